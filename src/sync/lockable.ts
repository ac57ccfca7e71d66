/** What all locks have in common: `with`, `hold` and their async twins. */
import { callSync, checkFunction } from '../core/base/checks.js';
import type { AsyncWaitOptions, WaitOptions } from '../core/base/deadline.js';
import { TimeoutError } from '../core/base/errors.js';
import { Shareable } from '../core/memory/shareable.js';

/** Anything that can be acquired and released. */
export interface Lockable {
  /** Blocks until it is acquired. Returns false on timeout. */
  acquire(options?: WaitOptions): boolean;
  /** The async twin of `acquire`. One thread's async waiters are served in order. */
  acquireAsync(options?: AsyncWaitOptions): Promise<boolean>;
  /** Acquires it if that takes no waiting. */
  tryAcquire(): boolean;
  /** Releases it. */
  release(): void;
  /** Holds it while `fn` runs. Refuses a function that returns a promise. Throws `TimeoutError` on timeout. */
  with<T>(fn: () => T, options?: WaitOptions): T;
  /** Holds it until the result of `fn` settles. Rejects with `TimeoutError` on timeout. */
  withAsync<T>(fn: () => T, options?: AsyncWaitOptions): Promise<Awaited<T>>;
  /** Acquires it for `using _ = lock.hold()`. Throws `TimeoutError` on timeout. */
  hold(options?: WaitOptions): Disposable;
  /** The async twin of `hold`: `using _ = await lock.holdAsync()`. */
  holdAsync(options?: AsyncWaitOptions): Promise<Disposable>;
}

const taskHolds = new Set<Disposable>();

/** Releases what the `finally` blocks of async tasks would have, for a thread that ends before they do. */
export function releaseTaskHolds(): void {
  for (const hold of taskHolds) {
    try {
      hold[Symbol.dispose]();
    } catch {
      // A task that is inside Condition#waitAsync has already let go.
    }
  }
}

/** Forgets the holds that a thread never released, which the worker's next thread must not release. */
export function forgetTaskHolds(): void {
  taskHolds.clear();
}

/** The scoped forms of `Lockable`, written once over `acquire` and `release`. */
export abstract class LockableBase extends Shareable implements Lockable {
  abstract acquire(options?: WaitOptions): boolean;
  abstract acquireAsync(options?: AsyncWaitOptions): Promise<boolean>;
  abstract tryAcquire(): boolean;
  abstract release(): void;

  /** @internal Acquires for `withAsync` and `holdAsync`, where only this thread's event loop will release. */
  acquireForTask(options?: AsyncWaitOptions): Promise<boolean> {
    return this.acquireAsync(options);
  }

  with<T>(fn: () => T, options?: WaitOptions): T {
    checkFunction('fn', fn);
    if (!this.acquire(options)) throw this.#timedOut(options);
    try {
      return callSync('with() would let go before the promise of its function settles. Use withAsync()', fn);
    } finally {
      this.release();
    }
  }

  async withAsync<T>(fn: () => T, options?: AsyncWaitOptions): Promise<Awaited<T>> {
    checkFunction('fn', fn);
    if (!(await this.acquireForTask(options))) throw this.#timedOut(options);
    const hold = this.#heldByTask();
    try {
      return await fn();
    } finally {
      hold[Symbol.dispose]();
    }
  }

  hold(options?: WaitOptions): Disposable {
    if (!this.acquire(options)) throw this.#timedOut(options);
    return disposeOnce(() => this.release());
  }

  async holdAsync(options?: AsyncWaitOptions): Promise<Disposable> {
    if (!(await this.acquireForTask(options))) throw this.#timedOut(options);
    return this.#heldByTask();
  }

  #heldByTask(): Disposable {
    const hold = disposeOnce(() => {
      taskHolds.delete(hold);
      this.release();
    });
    taskHolds.add(hold);
    return hold;
  }

  #timedOut(options: WaitOptions | undefined): TimeoutError {
    return new TimeoutError(`The ${this.constructor.name} could not be acquired in ${options?.timeout} ms`);
  }
}

function disposeOnce(dispose: () => void): Disposable {
  let isDisposed = false;
  return {
    [Symbol.dispose](): void {
      if (isDisposed) return;
      isDisposed = true;
      dispose();
    },
  };
}
