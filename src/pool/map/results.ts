/** Reading a map's results: one by one, or all at once. */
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
import { turnAfterSlowStep } from '../../core/wait/loop.js';
import { serveCalls } from '../../core/wait/serving.js';
import { READING, Reading } from '../input/items.js';
import { type Cursor, NONE, Reader } from '../results/reader.js';
import { type News, runAsync, runBlocking, type Steps, Wait } from '../results/steps.js';
import type { OpenMap } from './open-map.js';

/** The results of a map, for `for` and `for await`. Each is given once. */
export interface MapResults<R> extends Iterable<R>, AsyncIterable<R> {
  /** Blocks for all the results that are left. After its `TimeoutError` the map goes on, and none of them is lost. */
  toArray(options?: WaitOptions): R[];
  /** The async twin of `toArray`. An abort also closes the input, if some of that is unread. */
  toArrayAsync(options?: AsyncWaitOptions): Promise<R[]>;
}

/** A result, a worker's announcement, or one more item that has finished. */
function nextNewsOf(map: OpenMap): News {
  const { pages, results } = map;
  const { completed } = pages;
  const look = (): boolean => !results.isEmpty || pages.hasNews || pages.completed !== completed;
  return {
    kind: 'Future',
    isLong: true,
    ready: look,
    look,
    isHeldUpBy: (isStuck) => pages.isHeldUpBy(isStuck),
    subscribe: (listener) => map.subscribe(listener),
  };
}

class MapCursor implements Cursor {
  readonly #map: OpenMap;
  readonly #deadline: number;

  constructor(map: OpenMap) {
    this.#map = map;
    this.#deadline = now() + map.plan.timeout;
  }

  begin(isAsync: boolean): void {
    this.#map.beginReading(isAsync);
  }

  take(): unknown {
    const map = this.#map;
    map.feed();
    return map.results.isEmpty ? NONE : map.takeResult();
  }

  *waitAndTake(isAsync: boolean): Steps<unknown> {
    yield* this.waitForResult(isAsync, Infinity);
    return this.#map.results.isEmpty ? NONE : this.#map.takeResult();
  }

  /**
   * Waits until there is a result, none is to come, or the time `until` has passed. A wake-up for each quick item would
   * cost more than the item, so it first waits for a whole chunk, and only then asks to hear of the very next.
   */
  *waitForResult(isAsync: boolean, until: number): Steps<void> {
    const map = this.#map;
    const { pages } = map;
    const deadline = Math.min(this.#deadline, until);
    while (!this.#look()) {
      const timeout = timeLeft(deadline);
      if (timeout !== 0 && pages.tryHelp(timeout, isAsync)) continue;
      if (timeout !== 0 && pages.chunkSize > 1) {
        yield new Wait(nextNewsOf(map), Math.min(MAP_RESULT_DELAY_MS, timeout));
        if (this.#look()) return;
        if (pages.tryHelp(timeout, isAsync)) continue;
      }
      pages.isEager = true;
      try {
        map.collectUnannounced();
        if (this.#look() || (timeout === 0 && until < this.#deadline)) return;
        if (timeout === 0) this.#timeOut();
        yield new Wait(nextNewsOf(map), timeLeft(deadline));
      } finally {
        pages.isEager = false;
      }
    }
  }

  #timeOut(): never {
    this.#map.pages.askToStop();
    throw new TimeoutError(`The map did not finish in ${this.#map.plan.timeout} ms`);
  }

  /** Collects and reports progress. Returns whether there is a result, or none is to come. */
  #look(): boolean {
    const map = this.#map;
    map.collect();
    // Parts with no lines make room, and give no result after which the reader would feed the map.
    if (map.plan.listsResults) map.feed();
    map.reportProgress();
    return !map.results.isEmpty || map.isComplete;
  }

  interrupt(): void {
    if (this.#map.input.isAsync) this.#map.cancel();
  }

  *leave(isAsync: boolean): Steps<void> {
    this.#map.cancel();
    if (isAsync) yield this.#map.input.closed();
  }
}

/** @internal */
export class MapReader<R> extends Reader<R> implements MapResults<R> {
  readonly #map: OpenMap;
  readonly #cursor: MapCursor;

  constructor(map: OpenMap) {
    const cursor = new MapCursor(map);
    super(cursor);
    this.#map = map;
    this.#cursor = cursor;
    map.endWith(this);
  }

  get [READING](): Reading {
    const { input } = this.#map;
    return input.isAsync || input.isUndecided ? input.reading : Reading.BlockingFirst;
  }

  toArray(options?: WaitOptions): R[] {
    return runBlocking(this.#gather({ isAsync: false, timeout: timeoutOf(options, 'zero') }));
  }

  async toArrayAsync(options?: AsyncWaitOptions): Promise<R[]> {
    const timeout = timeoutOf(options, 'zero', ['timeout', 'signal']);
    const signal = options?.signal;
    checkSignal(signal);
    return await runAsync(this.#gather({ isAsync: true, timeout, signal }), signal);
  }

  /** Takes all the results. After its own timeout or abort it has taken none, and the next reader gets them. */
  *#gather({ isAsync, timeout, signal }: { isAsync: boolean; timeout: number; signal?: AbortSignal }): Steps<R[]> {
    const map = this.#map;
    const until = now() + timeout;
    const results: R[] = [];
    map.beginReading(isAsync);
    try {
      do {
        signal?.throwIfAborted();
        map.feed();
        if (map.results.isEmpty) yield* this.#cursor.waitForResult(isAsync, until);
        if (isAsync) yield turnAfterSlowStep();
        while (!map.results.isEmpty) results.push(map.takeResult() as R);
      } while (!map.isComplete && timeLeft(until) > 0);
    } catch (error) {
      if (signal?.aborted && error === signal.reason) {
        this.#giveUp(results);
        map.cutOffInput(error);
        yield map.input.closed();
      } else yield* this.#cursor.leave(isAsync);
      throw error;
    }
    if (!map.isComplete) {
      this.#giveUp(results);
      throw new TimeoutError(`The results of the map did not come in ${timeout} ms. It goes on, and can still be read`);
    }
    map.reportProgress();
    serveCalls();
    return results;
  }

  #giveUp(results: R[]): void {
    this.#map.results.putBack(results);
    this.#map.isGivenUp = true;
  }

  [inspect.custom](): string {
    const { pages, total, input } = this.#map;
    const done = total === undefined ? pages.completed : `${pages.completed} of ${total}`;
    const ways = input.isAsync
      ? 'for await, or await toArrayAsync()'
      : 'for, for await, toArray() or await toArrayAsync()';
    return `MapResults { ${done} done. Read them with ${ways} }`;
  }
}
