/** `Event`: one word and a gate. */
import { awaitDemand } from '../core/wait/await.js';
import { block } from '../core/wait/block.js';
import { asyncLimitsOf, type AsyncWaitOptions, timeoutOf, type WaitOptions } from '../core/base/deadline.js';
import { Gate, GATE_WORDS } from '../core/wait/gate.js';
import { partsOf, Shareable } from '../core/memory/shareable.js';
import type { Demand } from '../core/wait/waiter.js';

/** Counts changes: odd while set. A waiter waits for any change, so a `clear` cannot take back a `set`. */
const CHANGES = 0;

/** @internal The wait for the event to be set, or to have been set since this call. */
export let nextSetOf: (event: Event) => Demand;

/** A flag that threads can wait for. */
export class Event extends Shareable {
  readonly #words = partsOf(this).words;
  readonly #gate = new Gate(this.#words, 1);

  constructor() {
    super(1 + GATE_WORDS);
  }

  static {
    nextSetOf = (event) => event.#nextSet();
  }

  /** Whether the flag is set. */
  get isSet(): boolean {
    return (Atomics.load(this.#words, CHANGES) & 1) === 1;
  }

  /** Sets the flag and releases all who wait, even if it is cleared again at once. */
  set(): void {
    Atomics.or(this.#words, CHANGES, 1);
    this.#gate.wakeAll();
  }

  /** Clears the flag. */
  clear(): void {
    const changes = Atomics.load(this.#words, CHANGES);
    if (changes & 1) Atomics.compareExchange(this.#words, CHANGES, changes, changes + 1);
  }

  /** Blocks until the flag is set. Returns false on timeout. */
  wait(options?: WaitOptions): boolean {
    const timeout = timeoutOf(options, 'zero');
    return this.isSet || block(this.#nextSet(), timeout);
  }

  /** The async twin of `wait`. */
  async waitAsync(options?: AsyncWaitOptions): Promise<boolean> {
    return awaitDemand(this.#nextSet(), asyncLimitsOf(options, 'zero'));
  }

  #nextSet(): Demand {
    const cleared = Atomics.load(this.#words, CHANGES) & ~1;
    const ready = (): boolean => Atomics.load(this.#words, CHANGES) !== cleared;
    return { kind: 'Event', gate: this.#gate, ready, attempt: ready };
  }

  /** @internal */
  protected describe(): string {
    return this.isSet ? 'set' : 'unset';
  }
}
