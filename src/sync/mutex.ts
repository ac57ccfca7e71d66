/**
 * The algorithm behind `Lock`, `RLock` and the library's own long sections.
 *
 *   0                     free
 *   ident << 2            held
 *            | CONTENDED  somebody may sleep, so the release must wake the gate
 *            | BY_TASK    only the holder's event loop will release it, so that thread must not block on it
 *
 * A waiter sets CONTENDED before it sleeps. A release clears it and wakes one waiter, who sets it again whether it
 * wins or loses, for those still asleep.
 */
import { awaitDemand, type AwaitSettings } from '../core/wait/await.js';
import { block, WaitMode } from '../core/wait/block.js';
import { DeadlockError, OwnerDiedError, ThreadError } from '../core/base/errors.js';
import { Gate, GATE_WORDS } from '../core/wait/gate.js';
import { hasDied, me } from '../core/memory/thread-table.js';
import type { WaitKind } from '../core/base/wait-kinds.js';
import type { Demand } from '../core/wait/waiter.js';

const CONTENDED = 1;
const BY_TASK = 2;
export const MUTEX_WORDS: number = 1 + GATE_WORDS;

/** Who will release an async acquisition. */
export const enum ReleasedBy {
  Anybody = 0,
  /** Only a task on the holder's event loop. */
  Task = BY_TASK,
}

export function ownerDied(kind: WaitKind, ident: number): OwnerDiedError {
  return new OwnerDiedError(
    `Thread ${ident} died while it held this ${kind}. Repair the data that it guards, then call recover()`,
  );
}

export function heldByOwnTask(kind: WaitKind): DeadlockError {
  return new DeadlockError(
    `An async task of this thread holds the ${kind}, and cannot release it while the thread blocks. ` +
      'Use acquireAsync(), withAsync() or holdAsync()',
  );
}

export class Mutex implements Demand {
  readonly competes = true;
  readonly kind: WaitKind;
  readonly gate: Gate;
  readonly #words: Int32Array;
  readonly #at: number;
  readonly #heals: boolean;

  /** With `heals`, a dead holder's lock is taken over in silence. */
  constructor(kind: WaitKind, words: Int32Array, at: number, options?: { heals: boolean }) {
    this.kind = kind;
    this.gate = new Gate(words, at + 1);
    this.#words = words;
    this.#at = at;
    this.#heals = options?.heals ?? false;
  }

  holder(): number {
    return Atomics.load(this.#words, this.#at) >> 2;
  }

  get isHeldByTask(): boolean {
    return (Atomics.load(this.#words, this.#at) & ~CONTENDED) === ((me.ident << 2) | BY_TASK);
  }

  ready(): boolean {
    return Atomics.load(this.#words, this.#at) === 0;
  }

  attempt(releasedBy: ReleasedBy = ReleasedBy.Anybody): boolean {
    for (;;) {
      const word = Atomics.load(this.#words, this.#at);
      const isOrphan = this.#isOrphan(word);
      if (isOrphan && !this.#heals) throw ownerDied(this.kind, word >> 2);
      const isFree = word === 0 || isOrphan;
      const next = (isFree ? (me.ident << 2) | releasedBy : word) | CONTENDED;
      if (Atomics.compareExchange(this.#words, this.#at, word, next) === word) return isFree;
    }
  }

  /** Whether a dead thread holds it. The holder may have let go, and only then died, since `word` was read. */
  #isOrphan(word: number): boolean {
    return hasDied(word >> 2) && this.holder() === word >> 2;
  }

  /** Takes a lock that is free. It may fail while the lock is free, to let a starving waiter go first. */
  tryLockFast(): boolean {
    return !this.gate.isStarving && Atomics.compareExchange(this.#words, this.#at, 0, me.ident << 2) === 0;
  }

  lock(timeout: number, mode: WaitMode = WaitMode.Normal): boolean {
    if (this.tryLockFast()) return true;
    if (timeout !== 0 && this.isHeldByTask) throw heldByOwnTask(this.kind);
    return block(this, timeout, mode);
  }

  lockAsync(settings: AwaitSettings, releasedBy: ReleasedBy): Promise<boolean> {
    const { kind, gate, competes } = this;
    const attempt = (): boolean => this.attempt(releasedBy);
    const demand = { kind, gate, competes, attempt, ready: () => this.ready(), holder: () => this.holder() };
    return awaitDemand(demand, settings);
  }

  markHeldByTask(): void {
    Atomics.or(this.#words, this.#at, BY_TASK);
  }

  unlock(): void {
    const mine = me.ident << 2;
    const word = Atomics.compareExchange(this.#words, this.#at, mine, 0);
    if (word !== mine) this.#unlockSlowly(word);
  }

  #unlockSlowly(word: number): void {
    for (;;) {
      if (word === 0) throw new ThreadError(`The ${this.kind} cannot be released: it is not locked`);
      if (this.#isOrphan(word)) throw ownerDied(this.kind, word >> 2);
      const seen = Atomics.compareExchange(this.#words, this.#at, word, 0);
      if (seen === word) break;
      word = seen;
    }
    if (word & CONTENDED) this.gate.wake(1);
  }

  /** Frees the lock if its holder has died. This thread holds it while `reset` runs. */
  recover(reset?: () => void): void {
    const word = Atomics.load(this.#words, this.#at);
    if (!hasDied(word >> 2)) return;
    if (Atomics.compareExchange(this.#words, this.#at, word, (me.ident << 2) | CONTENDED) !== word) return;
    reset?.();
    this.unlock();
  }

  describe(): string {
    const holder = this.holder();
    if (holder === 0) return 'unlocked';
    return hasDied(holder) ? 'owner died' : 'locked';
  }
}
