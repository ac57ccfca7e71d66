/** Threads that can be cancelled, or that expire. */
import { types } from 'node:util';
import { checkFunction, checkNumber, checkOptions, wrongType } from '../core/base/checks.js';
import { stoppableRun } from '../core/wait/stop.js';
import { me, mySlot } from '../core/memory/thread-table.js';
import { Kind, markExpired, requestStop, Stop, stopOf } from './record.js';
import { workerService } from './slots.js';
import { REQUEST_IS_DUE, unlessStalled } from './stall.js';
import { cancelThread } from './stopping.js';
import { BODY, insideOf, KIND, OPTION_KEYS, Thread, type ThreadOptions } from './thread.js';

/** A thread that can be cancelled. Its error goes only to its future, and is printed at exit if nobody read it. */
export class TaskThread<T = unknown, A extends readonly unknown[] = readonly never[]> extends Thread<T, A> {
  /**
   * Asks it to stop. The library wait that it is in, or the next that would block, throws `CancelledError`, and so
   * does `checkCancelled()`. Before `start()`, it is cancelled at once.
   * @param reason Becomes the error's `cause`.
   */
  cancel(reason?: unknown): void {
    cancelThread(insideOf(this as Thread).view, reason);
  }

  /** @internal */
  override get [KIND](): Kind {
    return Kind.TaskThread;
  }
}

/** A `TaskThread` that runs `fn(...args)`. */
export class FunctionThread<T = unknown, A extends unknown[] = never[]> extends TaskThread<T> {
  constructor(fn: (...args: A) => T | PromiseLike<T>, ...args: A) {
    checkFunction('fn', fn);
    super({ target: fn, args } as unknown as ThreadOptions<T>);
  }

  /** @internal */
  override get [KIND](): Kind {
    return Kind.FunctionThread;
  }
}

/** The options of an `ExpiringTaskThread`. */
export type ExpiringThreadOptions<T = unknown, A extends readonly unknown[] = readonly never[]> = ThreadOptions<
  T,
  A
> & {
  /** Milliseconds after `start()`, or a date. */
  expiry: number | Date;
};

/** A `TaskThread` that is asked to stop at a set time. If it notices, `onExpiry` gives its result. */
export class ExpiringTaskThread<T = unknown, A extends readonly unknown[] = readonly never[]> extends TaskThread<T, A> {
  constructor(options: ExpiringThreadOptions<T, A>) {
    checkOptions(options, [...OPTION_KEYS, 'expiry']);
    const { expiry, ...rest } = options ?? {};
    if (typeof expiry !== 'number' && !types.isDate(expiry))
      throw wrongType('expiry', 'milliseconds or a Date', expiry);
    checkNumber('expiry', Number(expiry));
    super(rest as ThreadOptions<T, A>);
    insideOf(this as Thread).plan.setting = expiry;
  }

  /**
   * Gives the result of a task that has expired, such as its best answer so far. It may throw `TimeoutError` instead.
   */
  onExpiry(): T | undefined | PromiseLike<T | undefined> {
    return undefined;
  }

  /** Whether it was stopped by its expiry. */
  get expired(): boolean {
    return insideOf(this as Thread).view.hasExpired;
  }

  /** @internal */
  override get [KIND](): Kind {
    return Kind.ExpiringTaskThread;
  }

  /** @internal */
  override async [BODY](): Promise<unknown> {
    const { view, plan } = insideOf(this as Thread);
    const lifetime = typeof plan.setting === 'number' ? plan.setting : Number(plan.setting) - view.startDate;
    const delay = lifetime - view.elapsed;
    if (delay <= 0) requestStop(view.record, Stop.Expired);
    else if (delay !== Infinity) workerService.post('expire', [mySlot, me.ident, delay]);
    try {
      return await unlessStalled(this.run(), REQUEST_IS_DUE);
    } catch (error) {
      if (!stoppableRun()!.caused(error) || stopOf(view.record) !== Stop.Expired) throw error;
      stoppableRun()?.beginCleanUp();
      markExpired(view.record);
      return await this.onExpiry();
    }
  }
}
