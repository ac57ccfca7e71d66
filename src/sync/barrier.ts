/**
 * `Barrier`. Each party has an entry on a thread list, which records how its own round ended. A slow party therefore
 * holds up no later round, and cannot mistake that round's end for its own.
 *
 *   WAITING -> COMPLETE -> RELEASED     the last party arrives, runs the action, and lets the round go
 *   WAITING or COMPLETE -> BROKEN
 */
import { awaitDemand } from '../core/wait/await.js';
import { block, WaitMode } from '../core/wait/block.js';
import { callSync, checkInteger, checkOptional, checkOptions } from '../core/base/checks.js';
import {
  asyncTimeoutOf,
  type AsyncWaitOptions,
  checkTimeout,
  timeoutOf,
  type WaitOptions,
} from '../core/base/deadline.js';
import { BrokenBarrierError, DeadlockError } from '../core/base/errors.js';
import { Gate, GATE_WORDS } from '../core/wait/gate.js';
import { ASYNC, BLOCKING } from '../core/base/wait-kinds.js';
import { isDead, numberOf, ThreadList, THREAD_LIST_WORDS, setState, stateOf } from '../core/memory/thread-list.js';
import { partsOf, Shareable } from '../core/memory/shareable.js';
import { deathCount, hasDied, me } from '../core/memory/thread-table.js';
import type { Demand } from '../core/wait/waiter.js';

/** The options of a `Barrier`. */
export interface BarrierOptions {
  /** Run by the last party of each round, before any is released. It travels with the barrier. */
  action?: (() => void) | undefined;
  /** The timeout of a `wait` that gives none, in milliseconds. Default: forever. */
  timeout?: number | undefined;
}

const IS_BROKEN = 0;
/** The ident of the thread that is ending a round. */
const ACTOR = 1;
const LIST = 2;

const WAITING = 0;
const COMPLETE = 1;
const RELEASED = 2;
const BROKEN = 3;

function broken(): BrokenBarrierError {
  return new BrokenBarrierError(
    'The barrier is broken: a party timed out, was stopped or died, its action failed, or it was aborted or reset. ' +
      'Call reset() to use it again',
  );
}

/** A meeting point for a fixed number of parties, which can be used again and again. */
export class Barrier extends Shareable {
  readonly #words = partsOf(this).words;
  readonly #list = new ThreadList(this.#words, LIST);
  readonly #gate = new Gate(this.#words, LIST + THREAD_LIST_WORDS);
  readonly #parties: number;
  readonly #timeout: number;

  constructor(parties: number, options?: BarrierOptions) {
    checkInteger('parties', parties, 1);
    checkOptions(options, ['action', 'timeout']);
    checkOptional('action', options?.action, 'function');
    const timeout = checkTimeout(options?.timeout, 'zero');
    super(LIST + THREAD_LIST_WORDS + GATE_WORDS, [parties, { timeout }]);
    this.#parties = parties;
    this.#timeout = timeout;
    partsOf(this).callback = options?.action;
  }

  get #action(): (() => void) | undefined {
    return partsOf(this).callback;
  }

  /** How many parties make a round. */
  get parties(): number {
    return this.#parties;
  }

  /** How many parties wait now. */
  get waiting(): number {
    return this.#guard(() => this.#list.inState(WAITING).length);
  }

  /** Whether it is broken. */
  get broken(): boolean {
    return this.#guard(() => this.#words[IS_BROKEN] === 1);
  }

  /**
   * Blocks until all parties have arrived, and returns this one's place, from 0 to `parties - 1`.
   * A party that gives up breaks the barrier: on timeout all get `BrokenBarrierError`.
   */
  wait(options?: WaitOptions): number {
    const timeout = this.#limit(timeoutOf(options, 'zero'), options);
    const arrival = this.#arrival(BLOCKING);
    if (!arrival.attempt()) block(arrival, Infinity, WaitMode.Firm);
    const end = this.#proceed(arrival.entry);
    try {
      const hasEnded = block(end, timeout);
      if (!hasEnded && !this.#tryGiveUp(arrival.entry)) block(end, Infinity, WaitMode.Firm);
      return this.#place(arrival.entry);
    } finally {
      this.#leave(arrival.entry);
    }
  }

  /** The async twin of `wait`. An abort breaks the barrier too. */
  async waitAsync(options?: AsyncWaitOptions): Promise<number> {
    const timeout = this.#limit(asyncTimeoutOf(options, 'zero'), options);
    const arrival = this.#arrival(ASYNC);
    if (!arrival.attempt()) await awaitDemand(arrival, { firm: true });
    const end = this.#proceed(arrival.entry);
    try {
      const hasEnded = await awaitDemand(end, { timeout, signal: options?.signal });
      if (!hasEnded && !this.#tryGiveUp(arrival.entry)) await awaitDemand(end, { firm: true });
      return this.#place(arrival.entry);
    } finally {
      this.#leave(arrival.entry);
    }
  }

  /** Makes it whole and empty again. Parties that wait now get `BrokenBarrierError`. */
  reset(): void {
    this.#guard(() => {
      this.#break();
      this.#words[IS_BROKEN] = 0;
    });
  }

  /** Breaks it: present and later waits throw `BrokenBarrierError`, until `reset()`. */
  abort(): void {
    this.#guard(() => this.#break());
  }

  #limit(timeout: number, options: WaitOptions | undefined): number {
    return options?.timeout === undefined ? this.#timeout : timeout;
  }

  /** Joining a round, which waits only while the action of the last one runs. */
  #arrival(isAsync: boolean): Demand & { entry: number } {
    const arrival = {
      kind: 'Barrier' as const,
      gate: this.#gate,
      entry: 0,
      ready: () => Atomics.load(this.#words, ACTOR) === 0,
      attempt: () => {
        arrival.entry = this.#guard(() => this.#arrive(isAsync));
        return arrival.entry !== 0;
      },
    };
    return arrival;
  }

  /** Returns the party's entry, or 0 while the action of the last round runs. */
  #arrive(isAsync: boolean): number {
    if (this.#words[IS_BROKEN]) throw broken();
    if (this.#words[ACTOR] === me.ident && !isAsync)
      throw new DeadlockError('An action cannot wait at its own barrier');
    if (this.#words[ACTOR] !== 0) return 0;
    const entry = this.#list.add(isAsync, WAITING, this.#list.inState(WAITING).length);
    if (this.#isLast(entry)) {
      Atomics.store(this.#words, ACTOR, me.ident);
      this.#move(WAITING, COMPLETE);
      if (!this.#action) this.#endRound(RELEASED);
    }
    return entry;
  }

  /** Runs the action if this party is the last, and returns the wait for the round's end. */
  #proceed(entry: number): Demand {
    if (this.#action && this.#isLast(entry)) {
      try {
        callSync('The action of a barrier must not return a promise: nothing would wait for it', this.#action);
      } catch (error) {
        this.#guard(() => {
          this.#break();
          this.#endRound(BROKEN);
          this.#list.remove(entry);
        });
        throw error;
      }
      this.#guard(() => this.#endRound(RELEASED));
    }
    const ready = (): boolean => stateOf(entry) >= RELEASED;
    return { kind: 'Barrier', gate: this.#gate, ready, attempt: () => ready() || this.#guard(ready) };
  }

  #isLast(entry: number): boolean {
    return numberOf(entry) === this.#parties - 1;
  }

  /** Breaks the barrier, unless the party's round is already complete. */
  #tryGiveUp(entry: number): boolean {
    return this.#guard(() => {
      if (stateOf(entry) === WAITING) this.#break();
      return stateOf(entry) !== COMPLETE;
    });
  }

  #place(entry: number): number {
    if (stateOf(entry) === BROKEN) throw broken();
    return numberOf(entry);
  }

  #leave(entry: number): void {
    this.#guard(() => {
      if (stateOf(entry) === WAITING) this.#break();
      this.#list.remove(entry);
    });
  }

  /** Runs `section` under the latch. It first breaks a round that a death has made impossible. */
  #guard<T>(section: () => T): T {
    return this.#list.guard(() => {
      if (deathCount() > 0) this.#noticeDeaths();
      return section();
    });
  }

  #noticeDeaths(): void {
    if (hasDied(this.#words[ACTOR])) {
      this.#break();
      this.#endRound(BROKEN);
    }
    for (const entry of this.#list.filter(isDead)) {
      if (stateOf(entry) === WAITING) this.#break();
      this.#list.remove(entry);
    }
    // A thread may have died half-way through breaking it.
    if (this.#words[IS_BROKEN] && this.#list.inState(WAITING).length > 0) this.#break();
  }

  #break(): void {
    this.#words[IS_BROKEN] = 1;
    this.#move(WAITING, BROKEN);
    this.#gate.wakeAll();
  }

  #endRound(state: number): void {
    this.#move(COMPLETE, state);
    Atomics.store(this.#words, ACTOR, 0);
    this.#gate.wakeAll();
  }

  #move(from: number, to: number): void {
    for (const entry of this.#list.inState(from)) setState(entry, to);
  }

  /** @internal */
  protected describe(): string {
    return this.broken ? 'broken' : `waiting: ${this.waiting}/${this.parties}`;
  }
}
