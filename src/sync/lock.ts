/** `Lock`, over `mutex.ts`. */
import { asyncLimitsOf, type AsyncWaitOptions, timeoutOf, type WaitOptions } from '../core/base/deadline.js';
import { partsOf } from '../core/memory/shareable.js';
import { LockableBase } from './lockable.js';
import { Mutex, MUTEX_WORDS, ReleasedBy } from './mutex.js';

export let mutexOfLock: (lock: Lock) => Mutex;

/**
 * A lock that one thread holds at a time. Any thread may release it, and it is not re-entrant.
 * What a thread wrote to shared memory before `release` is visible to the next one that acquires.
 */
export class Lock extends LockableBase {
  readonly #mutex = new Mutex('Lock', partsOf(this).words, 0);

  constructor() {
    super(MUTEX_WORDS);
  }

  static {
    mutexOfLock = (lock) => lock.#mutex;
  }

  /** Whether some thread holds it. */
  get locked(): boolean {
    return !this.#mutex.ready();
  }

  acquire(options?: WaitOptions): boolean {
    return this.#mutex.lock(timeoutOf(options, 'refuse'));
  }

  async acquireAsync(options?: AsyncWaitOptions): Promise<boolean> {
    return this.#mutex.lockAsync(asyncLimitsOf(options, 'refuse'), ReleasedBy.Anybody);
  }

  /** @internal */
  override acquireForTask(options?: AsyncWaitOptions): Promise<boolean> {
    return this.#mutex.lockAsync(asyncLimitsOf(options, 'refuse'), ReleasedBy.Task);
  }

  tryAcquire(): boolean {
    return this.#mutex.lock(0);
  }

  release(): void {
    this.#mutex.unlock();
  }

  /** Unlocks it if its holder has died, which ends the `OwnerDiedError`s. Otherwise does nothing. */
  recover(): void {
    this.#mutex.recover();
  }

  /** @internal */
  protected describe(): string {
    return this.#mutex.describe();
  }
}
