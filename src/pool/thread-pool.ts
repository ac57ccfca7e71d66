/** `ThreadPool`, a second interface to an executor. */
import { inspect } from 'node:util';
import { checkArray, checkFunction, checkInteger, checkOptions } from '../core/base/checks.js';
import { asyncTimeoutOf, type AsyncWaitOptions, timeoutOf, type WaitOptions } from '../core/base/deadline.js';
import { ThreadError } from '../core/base/errors.js';
import { isSplittable } from '../data/splitting.js';
import { registerHandle } from '../send/common/registry.js';
import { type Future, futureFor } from '../future/future.js';
import { PoolClient } from './client.js';
import { openPool } from './settings.js';
import {
  clientOf,
  executorFor,
  POOL_OPTIONS,
  type PoolOptions,
  type TaskOptions,
  ThreadPoolExecutor,
} from './executor.js';
import {
  type FoldOptions,
  type MapOptions,
  type MapReduceOptions,
  priorityOption,
  sizeOption,
  startStream,
  type StreamOptions,
  type StreamSource,
} from './data-calls.js';
import type { AsyncForRangeOptions, ForRangeOptions } from './for-range.js';
import type { Items } from './input/items.js';
import type { MapResults } from './map/results.js';
import { WholeMap } from './map/futures.js';

/** The options of a `ThreadPool`'s maps. */
export type ChunkOptions = Pick<MapOptions, 'chunkSize' | 'priority'>;

const CHUNK_OPTIONS = ['chunkSize', 'priority'];

/** The options of `apply` and `applyAsync`. */
export type ApplyOptions = Pick<TaskOptions<[], unknown>, 'priority' | 'key'>;

/** The `bufferSize` that lets any other input be read to its end. */
const UNBOUNDED = 2 ** 30;

/** The executor for the next `ThreadPool` that is made, while one that was sent is unpacked. */
let adopted: ThreadPoolExecutor | undefined;

/** @internal */
export let executorOf: (pool: ThreadPool) => ThreadPoolExecutor;

/** The interface of Python's `multiprocessing.pool.ThreadPool`, over a `ThreadPoolExecutor`. */
export class ThreadPool<I extends readonly unknown[] = readonly never[]> implements Disposable {
  readonly #executor: ThreadPoolExecutor;

  /** @param workers Default: one for each core. */
  constructor(workers?: number, options?: PoolOptions<I>) {
    checkOptions(options, POOL_OPTIONS);
    if (workers !== undefined) checkInteger('workers', workers, 1);
    this.#executor =
      adopted ?? executorFor(new PoolClient(openPool('ThreadPool', { ...options, maxWorkers: workers })));
    adopted = undefined;
  }

  static {
    executorOf = (pool) => pool.#executor;
    registerHandle<ThreadPool>({
      name: 'ThreadPool',
      matches: (value): value is ThreadPool => #executor in value,
      pack: (pool) => ({ data: pool.#executor }),
      unpack: (executor) => {
        adopted = executor as ThreadPoolExecutor;
        return new ThreadPool();
      },
    });
  }

  /** Runs `fn(...args)` in a worker, and blocks for its result. */
  apply<R, A extends unknown[] = []>(
    fn: (...args: A) => R,
    args?: readonly [...A],
    options?: ApplyOptions,
  ): Awaited<R> {
    return this.applyAsync(fn, args, options).result();
  }

  /** Runs `fn(...args)` in a worker. */
  applyAsync<R, A extends unknown[] = []>(
    fn: (...args: A) => R,
    args?: readonly [...A],
    options?: ApplyOptions,
  ): Future<Awaited<R>> {
    checkFunction('fn', fn);
    if (args !== undefined) checkArray('args', args);
    if (options === undefined) return this.#executor.submit(fn, ...((args ?? []) as A));
    checkOptions(options, ['priority', 'key']);
    return this.#executor.submit({ ...options, target: fn, args } as TaskOptions<A, R>);
  }

  /** As `ThreadPoolExecutor#broadcast`. */
  broadcast<A extends unknown[], R>(fn: (...args: A) => R, ...args: A): Future<Awaited<R>[]> {
    return this.#executor.broadcast(fn, ...args);
  }

  /** Runs `fn` on each item, and blocks for the results. The first failure is thrown, and cancels the rest. */
  map<T, R>(fn: (item: T) => R, items: Iterable<T>, options?: ChunkOptions): Awaited<R>[] {
    return this.mapAsync(fn, items, options).result();
  }

  /** As `map`, with a future of the results. An async input is read to its end, however far ahead that is. */
  mapAsync<T, R>(
    fn: (item: T) => R,
    items: Iterable<T> | AsyncIterable<T>,
    options?: ChunkOptions,
  ): Future<Awaited<R>[]> {
    return this.#mapWhole(fn, items, options, { isSpread: false });
  }

  /** As `map`, where each item is a list of arguments. */
  starmap<A extends unknown[], R>(
    fn: (...args: A) => R,
    argLists: Iterable<readonly [...A]>,
    options?: ChunkOptions,
  ): Awaited<R>[] {
    return this.starmapAsync(fn, argLists, options).result();
  }

  /** As `starmap`, with a future of the results. */
  starmapAsync<A extends unknown[], R>(
    fn: (...args: A) => R,
    argLists: Iterable<readonly [...A]>,
    options?: ChunkOptions,
  ): Future<Awaited<R>[]> {
    return this.#mapWhole(fn, argLists, options, { isSpread: true });
  }

  #mapWhole<R>(
    fn: Function,
    items: Items,
    options: ChunkOptions | undefined,
    { isSpread }: { isSpread: boolean },
  ): Future<R> {
    checkOptions(options, CHUNK_OPTIONS);
    const chunkSize = sizeOption('chunkSize', options?.chunkSize);
    const isReadNow = Symbol.iterator in Object(items) && !isSplittable(items);
    const all = isReadNow && !Array.isArray(items) ? [...(items as Iterable<unknown>)] : items;
    const bufferSize = isReadNow ? 0 : UNBOUNDED;
    const priority = priorityOption(options?.priority);
    const plan = { chunkSize, bufferSize, priority, isOrdered: true, timeout: Infinity, isSpread, isWhole: true };
    return futureFor(new WholeMap(clientOf(this.#executor).map(fn, all, plan)));
  }

  /** Gives the results in order, as they are ready, as `ThreadPoolExecutor#map` does. */
  imap<T, R>(
    fn: (item: T) => R,
    items: Iterable<T> | AsyncIterable<T>,
    options?: ChunkOptions,
  ): MapResults<Awaited<R>> {
    checkOptions(options, CHUNK_OPTIONS);
    return this.#executor.map(fn, items, options);
  }

  /** Gives the results as they finish. */
  imapUnordered<T, R>(
    fn: (item: T) => R,
    items: Iterable<T> | AsyncIterable<T>,
    options?: ChunkOptions,
  ): MapResults<Awaited<R>> {
    checkOptions(options, CHUNK_OPTIONS);
    return this.#executor.map(fn, items, { ...options, ordered: false });
  }

  /** Blocks until fewer than `maxPending` tasks wait. Returns false on timeout. */
  waitForRoom(options?: WaitOptions): boolean {
    return this.#executor.waitForRoom(options);
  }

  /** The async twin of `waitForRoom`. */
  waitForRoomAsync(options?: AsyncWaitOptions): Promise<boolean> {
    return this.#executor.waitForRoomAsync(options);
  }

  /** As `ThreadPoolExecutor#mapReduce`. */
  mapReduce<T, R>(
    fn: (item: T) => R | PromiseLike<R>,
    combine: (a: R, b: R) => R,
    items: Iterable<T> | AsyncIterable<T>,
    options?: MapReduceOptions<R>,
  ): Future<R> {
    return this.#executor.mapReduce(fn, combine, items, options);
  }

  /** As `ThreadPoolExecutor#fold`. */
  fold<T, Acc>(items: Iterable<T> | AsyncIterable<T>, options: FoldOptions<T, Acc>): Future<Acc> {
    return this.#executor.fold(items, options);
  }

  /** As `ThreadPoolExecutor#forRange`. */
  forRange(n: number, fn: (from: number, to: number) => void, options?: ForRangeOptions): void {
    this.#executor.forRange(n, fn, options);
  }

  /** The async twin of `forRange`. */
  forRangeAsync(n: number, fn: (from: number, to: number) => void, options?: AsyncForRangeOptions): Promise<void> {
    return this.#executor.forRangeAsync(n, fn, options);
  }

  /** As `ThreadPoolExecutor#stream`. */
  stream<A extends unknown[], T>(fn: StreamSource<A, T>, ...args: A): Iterable<T> & AsyncIterable<T>;
  /** Runs a generator that has a buffer size, a timeout or a signal. */
  stream<T, A extends readonly unknown[] = []>(options: StreamOptions<A, T>): Iterable<T> & AsyncIterable<T>;
  stream(task: Function | StreamOptions<unknown[], unknown>, ...rest: unknown[]): Iterable<unknown> {
    return startStream(clientOf(this.#executor), task, rest);
  }

  /** Takes no more tasks. Those that it has still run. */
  close(): void {
    this.#executor.shutdown({ wait: false });
  }

  /** After `close` or `terminate`, blocks until the workers are gone. Returns false on timeout. */
  join(options?: WaitOptions): boolean {
    return this.#closedClient().join(timeoutOf(options, 'zero'));
  }

  /** The async twin of `join`. */
  async joinAsync(options?: AsyncWaitOptions): Promise<boolean> {
    return this.#closedClient().joinAsync(asyncTimeoutOf(options, 'zero'), options?.signal);
  }

  #closedClient(): PoolClient {
    const client = clientOf(this.#executor);
    if (!client.pool.isClosed)
      throw new ThreadError('The pool is still open. Call close() or terminate() before join()');
    return client;
  }

  /** Cancels the tasks that have not started, and kills those that have. */
  terminate(): void {
    this.#executor.terminate();
  }

  /** The async twin of `terminate`. */
  terminateAsync(): Promise<void> {
    return this.#executor.terminateAsync();
  }

  /** Waits for its tasks and shuts it down. Python's `with` would kill them instead. */
  [Symbol.dispose](): void {
    this.#executor.shutdown();
  }

  /** @internal */
  [inspect.custom](): string {
    return inspect(this.#executor).replace('ThreadPoolExecutor', this.constructor.name);
  }
}
