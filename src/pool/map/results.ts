/** Reading a map's results: by `for`, by `for await`, or all at once. */
import { inspect } from 'node:util';
import { MAP_RESULT_DELAY_MS } from '../../core/base/budgets.js';
import {
  type AsyncWaitOptions,
  checkSignal,
  now,
  timeLeft,
  timeoutOf,
  type WaitOptions,
} from '../../core/base/deadline.js';
import { TimeoutError } from '../../core/base/errors.js';
import { turnIfDue } from '../../core/wait/loop.js';
import { type Awaited, waitFor, waitForAsync } from '../../future/inbox.js';
import { READING, type Reading } from './input.js';
import { interruptible, leavable } from './interruptible.js';
import type { MapJob } from './job.js';

/** How far a map has come. */
export interface MapProgress {
  /** The items that have finished or failed. */
  completed: number;
  /** Known for an array, a typed array and a `Set`. */
  total: number | undefined;
}

/** The results of a map, for `for` and `for await`. Each is given once. */
export interface MapResults<R> extends Iterable<R>, AsyncIterable<R> {
  /** Blocks for all the results that are left. After its `TimeoutError` the map goes on, and none of them is lost. */
  toArray(options?: WaitOptions): R[];
  /** The async twin of `toArray`. An abort also closes the input, if some of that is unread. */
  toArrayAsync(options?: AsyncWaitOptions): Promise<R[]>;
}

/** @internal Returns a function that calls `onProgress` if more items have finished. */
export function reporterFor(job: MapJob, onProgress: ((progress: MapProgress) => void) | undefined): () => void {
  let reported = 0;
  return () => {
    if (onProgress === undefined) return;
    const { completed, total } = job;
    if (completed <= reported) return;
    reported = completed;
    onProgress({ completed, total });
  };
}

/** Made out here, so that the job does not keep its reader alive through it. */
function callerOf(listeners: Set<() => void>): () => void {
  return () => listeners.forEach((each) => each());
}

/** @internal */
export class MapReader<R> implements MapResults<R> {
  readonly #job: MapJob;
  readonly #timeout: number;
  readonly #deadline: number;
  readonly #report: () => void;
  readonly #listeners = new Set<() => void>();
  #generator: AsyncGenerator<R, void, undefined> | undefined;

  constructor(job: MapJob, timeout: number, report: () => void) {
    this.#job = job;
    this.#timeout = timeout;
    this.#deadline = now() + timeout;
    this.#report = report;
    job.endWith(this);
  }

  get [READING](): Reading {
    return this.#job.readingOfResults;
  }

  [Symbol.iterator](): Generator<R, void, undefined> {
    return leavable(this.#generateBlocking(), () => this.#job.cancel());
  }

  *#generateBlocking(): Generator<R, void, undefined> {
    const job = this.#job;
    job.beginReading(false);
    try {
      job.feed();
      for (;;) {
        if (!job.hasResult) for (const [news, timeout] of this.#waits(false, Infinity)) waitFor(news, timeout);
        if (!job.hasResult) return;
        yield job.nextResult() as R;
        job.feed();
      }
    } finally {
      job.cancel();
    }
  }

  /** Loops that run at the same time share one generator, which serves them in turn. */
  [Symbol.asyncIterator](): AsyncGenerator<R, void, undefined> {
    const job = this.#job;
    const interrupt = (): unknown => job.isAsync && this.#cancel();
    return (this.#generator ??= interruptible(this.#generate(), interrupt, () => this.#leave()));
  }

  async *#generate(): AsyncGenerator<R, void, undefined> {
    const job = this.#job;
    try {
      job.beginReading(true);
      job.feed();
      for (;;) {
        if (!job.hasResult)
          for (const [news, timeout] of this.#waits(true, Infinity)) await waitForAsync(news, this.#subscribe, timeout);
        if (!job.hasResult) return;
        yield job.nextResult() as R;
        job.feed();
        const turn = turnIfDue();
        if (turn) await turn;
      }
    } finally {
      await this.#leave();
    }
  }

  #cancel(): void {
    this.#job.cancel();
    this.#job.onNews?.();
  }

  async #leave(): Promise<void> {
    this.#cancel();
    await this.#job.inputClosed();
  }

  readonly #subscribe = (listener: () => void): (() => void) => {
    const listeners = this.#listeners.add(listener);
    this.#job.onNews ??= callerOf(listeners);
    return () => listeners.delete(listener);
  };

  toArray(options?: WaitOptions): R[] {
    const timeout = timeoutOf(options, 'zero');
    const [job, limit] = [this.#job, now() + timeout];
    const results: R[] = [];
    job.beginReading(false);
    try {
      do {
        job.feed();
        if (!job.hasResult) for (const [news, timeout] of this.#waits(false, limit)) waitFor(news, timeout);
      } while (this.#gather(results, limit));
    } catch (error) {
      job.cancel();
      throw error;
    }
    return this.#allOrNothing(results, timeout);
  }

  async toArrayAsync(options?: AsyncWaitOptions): Promise<R[]> {
    const timeout = timeoutOf(options, 'zero', ['timeout', 'signal']);
    const [job, limit, signal] = [this.#job, now() + timeout, options?.signal];
    checkSignal(signal);
    const results: R[] = [];
    try {
      job.beginReading(true);
      do {
        signal?.throwIfAborted();
        job.feed();
        if (!job.hasResult)
          for (const [news, timeout] of this.#waits(true, limit)) {
            await waitForAsync(news, this.#subscribe, timeout, signal);
            signal?.throwIfAborted();
          }
        await turnIfDue(true);
      } while (this.#gather(results, limit));
    } catch (error) {
      if (signal?.aborted && error === signal.reason) {
        job.putBack(results);
        job.cutOffInput(error);
        await job.inputClosed();
      } else await this.#leave();
      throw error;
    }
    return this.#allOrNothing(results, timeout);
  }

  /** Takes the results that are there. Returns whether to go on. */
  #gather(results: R[], limit: number): boolean {
    const job = this.#job;
    while (job.hasResult) results.push(job.nextResult() as R);
    return !job.isComplete && timeLeft(limit) > 0;
  }

  #allOrNothing(results: R[], timeout: number): R[] {
    if (this.#job.isComplete) return (this.#report(), results);
    this.#job.putBack(results);
    throw new TimeoutError(`The results of the map did not come in ${timeout} ms. It goes on, and can still be read`);
  }

  /**
   * The waits that it takes until there is a result, none is to come, or `limit` has passed. A wake-up for each quick
   * item would cost more than the item, so it first waits for a whole chunk, and only then asks to hear of the very next.
   */
  *#waits(isAsync: boolean, limit: number): Generator<[Awaited, number]> {
    const job = this.#job;
    const deadline = Math.min(this.#deadline, limit);
    const isOver = (): boolean => (job.collect(), this.#report(), job.hasResult || job.isComplete);
    const news = (): Awaited => {
      const { completed } = job;
      const look = (): boolean => job.hasResult || job.hasNews || job.completed !== completed;
      return { kind: 'Future', isLong: true, ready: look, look };
    };
    while (!isOver()) {
      const timeout = timeLeft(deadline);
      if (timeout !== 0 && job.help(timeout, isAsync)) continue;
      if (job.hasChunks && timeout !== 0) {
        yield [news(), Math.min(MAP_RESULT_DELAY_MS, timeout)];
        if (isOver()) return;
        if (job.mayNeedHelp && job.help(timeout, isAsync)) continue;
      }
      job.isEager = true;
      try {
        job.takeResults();
        if (isOver() || (timeout === 0 && limit < this.#deadline)) return;
        if (timeout === 0) throw new TimeoutError(`The map did not finish in ${this.#timeout} ms`);
        yield [news(), timeLeft(deadline)];
      } finally {
        job.isEager = false;
      }
    }
  }

  [inspect.custom](): string {
    const { completed, total, isAsync } = this.#job;
    const ways = isAsync ? 'for await, or await toArrayAsync()' : 'for, for await, toArray() or await toArrayAsync()';
    return `MapResults { ${completed}${total === undefined ? '' : ` of ${total}`} done. Read them with ${ways} }`;
  }
}
