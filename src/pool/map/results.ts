/** Reading a map's results, by `for` or by `for await`. */
import { now, timeLeft } from '../../core/base/deadline.js';
import { TimeoutError } from '../../core/base/errors.js';
import { turnIfDue } from '../../core/wait/loop.js';
import { type Awaited, waitFor, waitForAsync } from '../../future/inbox.js';
import type { MapJob } from './job.js';

/** How far a map has come. */
export interface MapProgress {
  /** The items that have finished or failed. */
  completed: number;
  /** Known for an array, a typed array and a `Set`. */
  total: number | undefined;
}

/** How long a finished item may go unnoticed while the rest of its chunk runs. */
const NAP = 20;

/** @internal */
export class MapResults<R> implements Iterable<R>, AsyncIterable<R> {
  readonly #job: MapJob;
  readonly #timeout: number;
  readonly #deadline: number;
  readonly #onProgress: ((progress: MapProgress) => void) | undefined;
  #reported = 0;
  #generator: AsyncGenerator<R, void, undefined> | undefined;

  constructor(job: MapJob, timeout: number, onProgress: ((progress: MapProgress) => void) | undefined) {
    this.#job = job;
    this.#timeout = timeout;
    this.#deadline = now() + timeout;
    this.#onProgress = onProgress;
  }

  *[Symbol.iterator](): Generator<R, void, undefined> {
    const job = this.#job;
    job.markAttended();
    try {
      job.feed();
      for (;;) {
        if (!job.hasResult) for (const [news, timeout] of this.#waits(false)) waitFor(news, timeout);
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
    return (this.#generator ??= this.#generate());
  }

  async *#generate(): AsyncGenerator<R, void, undefined> {
    const job = this.#job;
    const subscribe = (listener: () => void): (() => void) => {
      job.onNews = listener;
      return () => (job.onNews = undefined);
    };
    job.markAttended();
    try {
      job.feed();
      for (;;) {
        if (!job.hasResult)
          for (const [news, timeout] of this.#waits(true)) await waitForAsync(news, subscribe, timeout);
        if (!job.hasResult) return;
        yield job.nextResult() as R;
        job.feed();
        const turn = turnIfDue();
        if (turn) await turn;
      }
    } finally {
      job.cancel();
    }
  }

  /**
   * The waits that it takes until there is a result, or none is to come. A wake-up for each quick item would cost more
   * than the item, so it first waits for a whole chunk, and only then asks to hear of the very next item.
   */
  *#waits(isAsync: boolean): Generator<[Awaited, number]> {
    const job = this.#job;
    const isOver = (): boolean => (job.collect(), this.report(), job.hasResult || job.isComplete);
    const news = (): Awaited => {
      const { completed } = job;
      const look = (): boolean => job.hasResult || job.hasNews || job.completed !== completed;
      return { kind: 'Future', isLong: true, ready: look, look };
    };
    while (!isOver()) {
      const timeout = timeLeft(this.#deadline);
      if (timeout !== 0 && job.help(timeout, isAsync)) continue;
      if (job.hasChunks && timeout !== 0) {
        yield [news(), Math.min(NAP, timeout)];
        if (isOver()) return;
      }
      job.isEager = true;
      try {
        job.takeResults();
        if (isOver()) return;
        if (timeout === 0) throw new TimeoutError(`The map did not finish in ${this.#timeout} ms`);
        yield [news(), timeLeft(this.#deadline)];
      } finally {
        job.isEager = false;
      }
    }
  }

  report(): void {
    if (this.#onProgress === undefined) return;
    const { completed, total } = this.#job;
    if (completed <= this.#reported) return;
    this.#reported = completed;
    this.#onProgress.call(undefined, { completed, total });
  }
}
