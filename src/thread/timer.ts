/** A thread that runs after a delay. */
import { checkFunction, checkNumber } from '../core/base/checks.js';
import { sleep } from '../core/wait/sleep.js';
import { checkCancelled } from '../core/wait/stop.js';
import { Kind, requestStop, Stop } from './record.js';
import { cancelThread } from './stopping.js';
import { BODY, insideOf, KIND, Thread, type ThreadOptions } from './thread.js';

/** A thread that calls `fn(...args)` when `delay` milliseconds have passed since `start()`. */
export class Timer<T = unknown, A extends unknown[] = never[]> extends Thread<T> {
  constructor(delay: number, fn: (...args: A) => T | PromiseLike<T>, ...args: A) {
    checkNumber('delay', delay);
    checkFunction('fn', fn);
    super({ target: fn, args } as unknown as ThreadOptions<T>);
    insideOf(this).plan.setting = delay;
  }

  /** Keeps `fn` from being called, unless it has begun. */
  cancel(): void {
    cancelThread(insideOf(this).view);
  }

  /** @internal */
  override get [KIND](): Kind {
    return Kind.Timer;
  }

  /** @internal */
  override [BODY](): unknown {
    const { view, plan } = insideOf(this);
    sleep((plan.setting as number) - view.elapsed);
    if (!requestStop(view.record, Stop.TooLate)) checkCancelled();
    return this.run();
  }
}
