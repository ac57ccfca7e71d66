/** `RLock`: a mutex and a depth. */
import { asyncLimitsOf, type AsyncWaitOptions, timeoutOf, type WaitOptions } from '../core/base/deadline.js';
import { ThreadError } from '../core/base/errors.js';
import { partsOf } from '../core/memory/shareable.js';
import { hasDied, me } from '../core/memory/thread-table.js';
import { LockableBase } from './lockable.js';
import { Mutex, MUTEX_WORDS, ownerDied, ReleasedBy } from './mutex.js';

/** Acquisitions beyond the first. Only the holder touches it, and it is 0 while the lock is free. */
const REENTRIES = MUTEX_WORDS;

export let mutexOfRLock: (lock: RLock) => Mutex;

/** @internal Brings the depth down to 1, so that one unlock frees the lock. Returns what puts the depth back. */
export function suspendReentries(lock: RLock): () => void {
  const { words } = partsOf(lock);
  const reentries = Atomics.exchange(words, REENTRIES, 0);
  return () => {
    Atomics.add(words, REENTRIES, reentries);
  };
}

/**
 * A lock that its holder may acquire again, and that only its holder may release. An async acquire neither
 * re-enters nor can be re-entered, so async tasks on one thread exclude each other.
 */
export class RLock extends LockableBase {
  readonly #words = partsOf(this).words;
  readonly #mutex = new Mutex('RLock', this.#words, 0);

  constructor() {
    super(MUTEX_WORDS + 1);
  }

  static {
    mutexOfRLock = (lock) => lock.#mutex;
  }

  /** Whether some thread holds it. */
  get locked(): boolean {
    return !this.#mutex.ready();
  }

  /** Whether this thread holds it. */
  get isOwned(): boolean {
    return this.#mutex.holder() === me.ident;
  }

  /** How many times this thread holds it. */
  get depth(): number {
    return this.isOwned ? this.#words[REENTRIES] + 1 : 0;
  }

  acquire(options?: WaitOptions): boolean {
    return this.#acquire(timeoutOf(options, 'refuse'));
  }

  async acquireAsync(options?: AsyncWaitOptions): Promise<boolean> {
    return this.#mutex.lockAsync(asyncLimitsOf(options, 'refuse'), ReleasedBy.Task);
  }

  tryAcquire(): boolean {
    return this.#acquire(0);
  }

  #acquire(timeout: number): boolean {
    if (!this.isOwned || this.#mutex.isHeldByTask) return this.#mutex.lock(timeout);
    this.#words[REENTRIES]++;
    return true;
  }

  release(): void {
    const holder = this.#mutex.holder();
    if (hasDied(holder)) throw ownerDied('RLock', holder);
    if (holder !== me.ident) throw new ThreadError('The RLock cannot be released: this thread does not hold it');
    if (this.#words[REENTRIES] > 0) this.#words[REENTRIES]--;
    else this.#mutex.unlock();
  }

  /** Unlocks it if its holder has died, which ends the `OwnerDiedError`s. Otherwise does nothing. */
  recover(): void {
    this.#mutex.recover(() => {
      this.#words[REENTRIES] = 0;
    });
  }

  /** @internal */
  protected describe(): string {
    return this.isOwned ? `locked, depth: ${this.depth}` : this.#mutex.describe();
  }
}
