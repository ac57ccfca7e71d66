/** `ThreadPoolExecutor`: its options, and their checks. */
import { inspect } from 'node:util';
import { checkArray, checkFunction, checkNumber, checkOptional, checkOptions, wrongType } from '../core/base/checks.js';
import {
  asyncTimeoutOf,
  type AsyncWaitOptions,
  checkSignal,
  checkTimeout,
  timeoutOf,
  type WaitOptions,
} from '../core/base/deadline.js';
import { TimeoutError } from '../core/base/errors.js';
import { type Future, futureFor } from '../future/future.js';
import type { ResourceLimits } from '../thread/limits.js';
import type { RequiredArgs } from '../thread/thread.js';
import { Broadcast } from './broadcast.js';
import { PoolClient } from './client.js';
import { openPool } from './settings.js';
import {
  type FoldOptions,
  type MapOptions,
  type MapReduceOptions,
  startFold,
  priorityOption,
  startMap,
  startMapReduce,
  startStream,
  type StreamOptions,
  type StreamSource,
} from './data-calls.js';
import { type AsyncForRangeOptions, forRange, forRangeAsync, type ForRangeOptions } from './for-range.js';
import type { MapResults } from './map/results.js';
import { registerPoolHandle } from './handles.js';
import { type PoolStats, statsOf } from './state/stats.js';

/** How each worker of a pool is set up. */
export interface InitializerOptions<I extends readonly unknown[] = readonly never[]> {
  /** Runs in each worker before its first task, and may be async. If it fails, the pool is broken. */
  initializer?: ((...args: I) => unknown) | undefined;
  /** Copied for each worker. */
  initArgs?: readonly [...I] | undefined;
}

/** The options that a `ThreadPoolExecutor` and a `ThreadPool` share. */
export interface PoolOptions<I extends readonly unknown[] = readonly never[]> extends InitializerOptions<I> {
  /** Awaited in each worker that ends in good order: at shutdown, on retiring, and at the process's own end. */
  finalizer?: (() => unknown) | undefined;
  /** How many async tasks, or items of a map, a worker has under way. Default: 1. */
  concurrency?: number | undefined;
  /** This many workers start at once, and are kept. Default: 0. */
  minWorkers?: number | undefined;
  /** A worker above `minWorkers` ends after this many milliseconds without work. Default: never. */
  idleTimeout?: number | undefined;
  /** After this many tasks or items of a map, a worker is replaced by one with fresh modules. Default: no limit. */
  maxTasksPerWorker?: number | undefined;
  /** A worker whose heap holds more megabytes than this between tasks is replaced in good order. Default: no limit. */
  maxHeapMbPerWorker?: number | undefined;
  /** Each worker gets a copy as its whole `process.env`, before its preloads run. Default: they share the process's. */
  env?: Readonly<Record<string, string | undefined>> | undefined;
  /** The Node.js flags of each worker, such as `--import` or `--conditions`. Default: the process's. */
  execArgv?: readonly string[] | undefined;
  /** While this many tasks wait, a submit throws `FullError`, and a map reads no further ahead. Default: no limit. */
  maxPending?: number | undefined;
  /** How many milliseconds a task may go on after its timeout or abort, before its worker is killed. Default: 200. */
  stopGrace?: number | undefined;
}

/** @internal */
export const POOL_OPTIONS: readonly (keyof PoolOptions)[] = [
  'initializer',
  'initArgs',
  'finalizer',
  'concurrency',
  'minWorkers',
  'idleTimeout',
  'maxTasksPerWorker',
  'maxHeapMbPerWorker',
  'env',
  'execArgv',
  'maxPending',
  'stopGrace',
];

/** The options of a `ThreadPoolExecutor`. */
export interface ExecutorOptions<I extends readonly unknown[] = readonly never[]> extends PoolOptions<I> {
  /** Workers start as they are needed, up to this many. Default: one for each core, or `minWorkers` if that is more. */
  maxWorkers?: number | undefined;
  /** Workers are named `prefix_N`. Default: `ThreadPoolExecutor-N`. */
  threadNamePrefix?: string | undefined;
  /** For each worker. Default: Node's. */
  resourceLimits?: ResourceLimits | undefined;
}

/** A task with options. A timeout or a signal fails its future at once, and asks the task to stop. */
export type TaskOptions<A extends readonly unknown[], R> = TaskSettings<A, R> & RequiredArgs<A>;

interface TaskSettings<A extends readonly unknown[], R> {
  /** What the task runs. It may be async. */
  target: (...args: A) => R;
  /** Copied at the submit. */
  args?: readonly [...A] | undefined;
  /** Milliseconds from the task's start, which includes loading its modules. Default: forever. */
  timeout?: number | undefined;
  /** Fails the future with its reason. */
  signal?: AbortSignal | undefined;
  /** Lower numbers start first, and ties in order. Default: 0. */
  priority?: number | undefined;
  /** Tasks with one key run in order, one at a time, on the worker of one index. Default: none. */
  key?: string | number | undefined;
}

/** The options of `shutdown`. */
export interface ShutdownOptions {
  /** Waits until the tasks are done and the workers gone. Default: true. */
  wait?: boolean | undefined;
  /** Cancels the tasks that have not started. Default: false. */
  cancelFutures?: boolean | undefined;
}

/** @internal */
export let clientOf: (executor: ThreadPoolExecutor) => PoolClient;
/** @internal */
export let executorFor: (client: PoolClient) => ThreadPoolExecutor;

/**
 * A pool of threads for many small tasks. A task is any function, sync or async. The pool can be sent to other threads.
 * @example using pool = new ThreadPoolExecutor(); const squares = [...pool.map((n) => n * n, [1, 2, 3])];
 */
export class ThreadPoolExecutor<I extends readonly unknown[] = readonly never[]>
  implements Disposable, AsyncDisposable
{
  readonly #client: PoolClient;

  constructor(options?: ExecutorOptions<I>) {
    if (options instanceof PoolClient) this.#client = options;
    else {
      checkOptions(options, ['maxWorkers', 'threadNamePrefix', ...POOL_OPTIONS, 'resourceLimits']);
      this.#client = new PoolClient(openPool('ThreadPoolExecutor', options ?? {}));
    }
  }

  static {
    clientOf = (executor) => executor.#client;
    executorFor = (client) => new ThreadPoolExecutor(client as ExecutorOptions);
  }

  /** Runs `fn(...args)` in a worker. The arguments, and what `fn` captures, are copied now. */
  submit<A extends unknown[], R>(fn: (...args: A) => R, ...args: A): Future<Awaited<R>>;
  /** Runs a task that has options. If it does not stop soon after it is asked to, its worker is replaced. */
  submit<R, A extends readonly unknown[] = []>(task: TaskOptions<A, R>): Future<Awaited<R>>;
  submit(task: Function | TaskOptions<unknown[], unknown>, ...rest: unknown[]): Future {
    const { submissions } = this.#client;
    if (typeof task === 'function') return futureFor(submissions.submit(task, rest));
    if (typeof task !== 'object' || task === null || rest.length > 0)
      throw wrongType('fn', 'a function, or { target, args } alone', task);
    checkOptions(task, ['target', 'args', 'timeout', 'signal', 'priority', 'key']);
    const { target, args = [], signal, key } = task;
    checkFunction('target', target);
    checkArray('args', args);
    checkSignal(signal);
    const timeout = checkTimeout(task.timeout, 'zero');
    const priority = priorityOption(task.priority);
    const pin = key === undefined ? undefined : this.#client.pinFor(checkKey(key));
    return futureFor(submissions.submit(target, args, { timeout, signal, priority, pin }));
  }

  /**
   * Runs `fn(...args)` once on each worker that the pool has now, ahead of the tasks that wait. Gives the results by
   * worker index once all have run it, or the first error. Later workers do not run it.
   */
  broadcast<A extends unknown[], R>(fn: (...args: A) => R, ...args: A): Future<Awaited<R>[]> {
    checkFunction('fn', fn);
    return futureFor(new Broadcast(this.#client.submissions, fn, args));
  }

  /**
   * Runs `fn` on each item, starting now, and gives the results to `for` or `for await`. A failing item throws at its
   * own position. Leaving the loop early cancels the rest.
   */
  map<T, R>(fn: (item: T) => R, items: Iterable<T> | AsyncIterable<T>, options?: MapOptions): MapResults<Awaited<R>> {
    return startMap(this.#client, fn, items, options);
  }

  /**
   * Runs `fn` on each item, and joins the results in order with `combine`, mostly in the workers. `combine` must be
   * associative, and may change and return its first argument. Any failure stops the rest.
   * @example const total = await pool.mapReduce((n) => n * n, (a, b) => a + b, [1, 2, 3]);
   */
  mapReduce<T, R>(
    fn: (item: T) => R | PromiseLike<R>,
    combine: (a: R, b: R) => R,
    items: Iterable<T> | AsyncIterable<T>,
    options?: MapReduceOptions<R>,
  ): Future<R> {
    return startMapReduce(this.#client, fn, combine, items, options);
  }

  /**
   * Counts or groups items. Workers `add` runs of neighbouring items to accumulators from `create`, and those are joined
   * in order with `combine`. With no items it gives `create()`. Any failure stops the rest.
   * @example const count = await pool.fold(lines, { create: () => 0, add: (n) => n + 1, combine: (a, b) => a + b });
   */
  fold<T, Acc>(items: Iterable<T> | AsyncIterable<T>, options: FoldOptions<T, Acc>): Future<Acc> {
    return startFold(this.#client, items, options);
  }

  /**
   * Calls `fn(from, to)` for parts that cover 0 up to `n` exactly once, and blocks until all are done. This thread runs
   * parts too, in the place of one worker. It is for loops over a `sharedArray`.
   * @example pool.forRange(cells.length, (from, to) => { for (let i = from; i < to; i++) cells[i] = Math.sqrt(i); });
   */
  forRange(n: number, fn: (from: number, to: number) => void, options?: ForRangeOptions): void {
    forRange(this.#client, n, fn, options);
  }

  /** The async twin of `forRange`. Only the workers run parts. */
  forRangeAsync(n: number, fn: (from: number, to: number) => void, options?: AsyncForRangeOptions): Promise<void> {
    return forRangeAsync(this.#client, n, fn, options);
  }

  /**
   * Runs a generator, plain or async, as one task, and gives what it yields to `for` or `for await`. It pauses 16 items
   * ahead of the reader. Leaving the loop stops it, and runs its `finally`.
   */
  stream<A extends unknown[], T>(fn: StreamSource<A, T>, ...args: A): Iterable<T> & AsyncIterable<T>;
  /** Runs a generator that has a buffer size, a timeout or a signal. */
  stream<T, A extends readonly unknown[] = []>(options: StreamOptions<A, T>): Iterable<T> & AsyncIterable<T>;
  stream(task: Function | StreamOptions<unknown[], unknown>, ...rest: unknown[]): Iterable<unknown> {
    return startStream(this.#client, task, rest);
  }

  /** Blocks until fewer than `maxPending` tasks wait. Returns false on timeout. Throws, as `submit` would, after a shutdown. */
  waitForRoom(options?: WaitOptions): boolean {
    return this.#client.submissions.room.wait(timeoutOf(options, 'zero'));
  }

  /** The async twin of `waitForRoom`. It lets only as many of this thread's waiters go as there is room for. */
  async waitForRoomAsync(options?: AsyncWaitOptions): Promise<boolean> {
    return this.#client.submissions.room.waitAsync(asyncTimeoutOf(options, 'zero'), options?.signal);
  }

  /** Takes no more tasks, and by default blocks until those that it has are done. Throws `TimeoutError` on timeout. */
  shutdown(options?: ShutdownOptions & WaitOptions): void {
    const timeout = timeoutOf(options, 'zero', ['wait', 'cancelFutures', 'timeout']);
    const error = this.#close(options);
    if (options?.wait !== false && !this.#client.join(timeout)) throw stillBusy(timeout);
    if (error) throw error;
  }

  /** The async twin of `shutdown`. */
  async shutdownAsync(options?: ShutdownOptions & AsyncWaitOptions): Promise<void> {
    const timeout = asyncTimeoutOf(options, 'zero', ['wait', 'cancelFutures', 'timeout', 'signal']);
    const error = this.#close(options);
    if (options?.wait !== false && !(await this.#client.joinAsync(timeout, options?.signal))) throw stillBusy(timeout);
    if (error) throw error;
  }

  #close(options: ShutdownOptions | undefined): Error | undefined {
    checkOptional('wait', options?.wait, 'boolean');
    checkOptional('cancelFutures', options?.cancelFutures, 'boolean');
    return this.#client.close({ cancels: options?.cancelFutures === true });
  }

  /** Cancels the tasks that have not started, kills those that have with `ThreadDiedError`, and returns when all are gone. */
  terminate(): void {
    this.#client.terminate();
  }

  /** The async twin of `terminate`. */
  terminateAsync(): Promise<void> {
    return this.#client.terminateAsync();
  }

  /** What it is doing now. */
  get stats(): PoolStats {
    return statsOf(this.#client.pool);
  }

  /** Calls `shutdown()`. */
  [Symbol.dispose](): void {
    this.shutdown();
  }

  /** Calls `shutdownAsync()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.shutdownAsync();
  }

  /** @internal */
  [inspect.custom](): string {
    const state = this.#client.pool.isClosed ? ' (shut down)' : '';
    return `${this.constructor.name}${state} ${inspect(this.stats, { breakLength: Infinity, compact: true })}`;
  }
}

function checkKey(key: unknown): string | number {
  if (typeof key === 'string') return key;
  if (typeof key === 'number') return checkNumber('key', key);
  throw wrongType('key', 'a string or a number', key);
}

function stillBusy(timeout: number): TimeoutError {
  return new TimeoutError(`The pool's tasks were not done in ${timeout} ms. They go on, unless you call terminate()`);
}

registerPoolHandle<ThreadPoolExecutor>({
  name: 'ThreadPoolExecutor',
  matches: (value): value is ThreadPoolExecutor => value instanceof ThreadPoolExecutor,
  clientOf,
  adopt: (at) => executorFor(new PoolClient(at)),
});
