/** `ClusterExecutor`: its options, their checks, and the life of its connections. */
import { inspect } from 'node:util';
import { DISCONNECT_AFTER_MS } from '../core/base/budgets.js';
import { onAbort } from '../core/base/abort.js';
import { checkArray, checkInteger, checkOptional, checkOptions, wrongType } from '../core/base/checks.js';
import { alarm, asyncTimeoutOf, checkSignal, checkTimeout } from '../core/base/deadline.js';
import {
  type AsyncWaitOptions,
  CancelledError,
  type MapProgress,
  type ShutdownOptions,
  ThreadError,
  TimeoutError,
} from '../index.js';
import type { Items } from '../pool/input/items.js';
import { fromJson } from './data.js';
import { ClusterMap } from './map.js';
import { type Outcome, pack, type Payload, VERSION } from './payload.js';
import { checkPlace, checkTasks, type Place, type QueueOptions } from './place.js';
import { type JobPlan, Session } from './session.js';

/** The options of a `ClusterExecutor`. */
export interface ClusterOptions<T extends object = object> extends QueueOptions {
  /** The object of functions that the machines serve. It gives each function its name. */
  tasks: T;
}

/** A task with a timeout, a signal or retries. */
export interface ClusterTaskOptions<F, A extends readonly unknown[]> {
  /** One of `tasks`, or its name. */
  target: F;
  /** Copied at the submit. */
  args?: readonly [...A] | undefined;
  /** Milliseconds from the task's start on its machine. Default: forever. */
  timeout?: number | undefined;
  /** Rejects with its reason. The job is removed if it waits, and stopped if it runs. */
  signal?: AbortSignal | undefined;
  /** How often a task that throws or times out is run in all. Default: 1. */
  attempts?: number | undefined;
}

/** The options of `ClusterExecutor#map`. */
export interface ClusterMapOptions {
  /** How many items make one job. Default: chosen from the time that they take. */
  chunkSize?: number | undefined;
  /** The most items that are read ahead of the results. Default: all of an array, typed array or `Set`; 64 chunks otherwise. */
  bufferSize?: number | undefined;
  /** With false, results come as their chunks finish. Default: true. */
  ordered?: boolean | undefined;
  /** Called while the results are read, whenever more items have finished. */
  onProgress?: ((progress: MapProgress) => void) | undefined;
}

/** The results of a map. */
export interface ClusterResults<R> extends AsyncIterable<R> {
  /** All of them, or the first failure. */
  toArrayAsync(): Promise<R[]>;
}

type ArgsOf<F> = F extends (...args: infer A) => unknown ? A : never;
type ResultOf<F> = F extends (...args: never[]) => infer R ? Awaited<R> : never;

/**
 * Gives tasks to the machines that `serve` a queue. Only a task's name and data travel, and it runs at least once.
 * @example await using cluster = new ClusterExecutor({ tasks, queue, connection }); await cluster.submit(tasks.add, 1, 2);
 */
export class ClusterExecutor<T extends object = object> implements AsyncDisposable {
  readonly #tasks: Map<string, Function>;
  readonly #names: Map<unknown, string>;
  readonly #place: Place;
  /** The maps that have input left. */
  readonly #maps = new Set<ClusterMap<unknown>>();
  readonly #idleListeners = new Set<() => void>();
  #session: Session | undefined;
  #closing: Promise<unknown> = Promise.resolve();
  #cancelDisconnect: (() => void) | undefined;
  /** Once it has, it waits out every outage, though it disconnects in between. */
  #hasReachedRedis = false;
  #isShutDown = false;

  constructor(options: ClusterOptions<T>) {
    checkOptions(options ?? null, ['tasks', 'queue', 'connection', 'prefix']);
    this.#tasks = checkTasks(options.tasks);
    // A function that has several names gets the first.
    this.#names = new Map([...this.#tasks].reverse().map(([name, task]) => [task, name]));
    this.#place = checkPlace(options);
  }

  /** Runs one of `tasks` on some machine. The arguments are copied now. */
  submit<A extends unknown[], R>(fn: (...args: A) => R, ...args: A): Promise<Awaited<R>>;
  /** Runs the task of this name. */
  submit<K extends keyof T & string>(name: K, ...args: ArgsOf<T[K]>): Promise<ResultOf<T[K]>>;
  /** Runs a task that has a timeout, a signal or retries. */
  submit<R, A extends readonly unknown[] = []>(task: ClusterTaskOptions<(...args: A) => R, A>): Promise<Awaited<R>>;
  /** The same, by name. */
  submit<K extends keyof T & string>(task: ClusterTaskOptions<K, ArgsOf<T[K]>>): Promise<ResultOf<T[K]>>;
  async submit(task: unknown, ...rest: unknown[]): Promise<unknown> {
    const isOptions = typeof task === 'object' && task !== null;
    if (isOptions && rest.length > 0) throw wrongType('fn', 'a task, or { target, args } alone', task);
    const options = (isOptions ? task : { target: task, args: rest }) as ClusterTaskOptions<unknown, unknown[]>;
    checkOptions(options, ['target', 'args', 'timeout', 'signal', 'attempts']);
    const { target, args = [], signal, attempts = 1 } = options;
    const name = this.#nameOf(target);
    const timeout = checkTimeout(options.timeout, 'zero');
    checkArray('args', args);
    checkSignal(signal);
    checkInteger('attempts', attempts, 1);
    this.#checkOpen();
    const payload: Payload = { treadle: VERSION, args: pack([...args], 'args').json };
    if (timeout !== Infinity) payload.timeout = timeout;
    const outcome = await this.#run({ name, payload, attempts }, signal);
    return fromJson(outcome.values[0]);
  }

  /**
   * Runs one of `tasks` on each item, starting now, and gives the results to `for await`. A failing item throws at its
   * own position. Leaving the loop early cancels the rest.
   */
  map<I, R>(fn: (item: I) => R, items: Items<I>, options?: ClusterMapOptions): ClusterResults<Awaited<R>>;
  /** The same, by name. */
  map<K extends keyof T & string>(
    name: K,
    items: Items<ArgsOf<T[K]>[0]>,
    options?: ClusterMapOptions,
  ): ClusterResults<ResultOf<T[K]>>;
  map(task: unknown, items: Items<unknown>, options?: ClusterMapOptions): ClusterResults<unknown> {
    const name = this.#nameOf(task);
    if (!(Symbol.iterator in Object(items) || Symbol.asyncIterator in Object(items)))
      throw wrongType('items', 'an iterable', items);
    checkOptions(options, ['chunkSize', 'bufferSize', 'ordered', 'onProgress']);
    const { chunkSize, bufferSize, ordered, onProgress } = options ?? {};
    checkOptional('ordered', ordered, 'boolean');
    checkOptional('onProgress', onProgress, 'function');
    this.#checkOpen();
    const map: ClusterMap<unknown> = new ClusterMap(items, {
      chunkSize: chunkSize === undefined ? undefined : checkInteger('chunkSize', chunkSize, 1),
      bufferSize: bufferSize === undefined ? undefined : checkInteger('bufferSize', bufferSize, 1),
      isOrdered: ordered !== false,
      onProgress,
      run: (chunk, signal) => this.#run({ name, payload: { treadle: VERSION, items: chunk }, attempts: 1 }, signal),
      onInputEnd: () => {
        this.#maps.delete(map);
        if (this.#isShutDown) this.#disconnectIfIdle();
      },
    });
    this.#maps.add(map);
    return map;
  }

  #nameOf(task: unknown): string {
    if (typeof task !== 'function' && typeof task !== 'string')
      throw wrongType('fn', 'one of tasks, or its name', task);
    const name = typeof task === 'string' ? task : this.#names.get(task);
    if (name !== undefined && this.#tasks.has(name)) return name;
    const what = typeof task === 'string' ? `"${task}"` : task.name || 'The function';
    throw new RangeError(
      `${what} is not one of tasks, and code never travels. Add it to tasks, here and on the machines`,
    );
  }

  #checkOpen(): void {
    if (this.#isShutDown) throw new ThreadError('The executor is shut down, so it takes no more tasks');
  }

  #run(job: JobPlan, signal: AbortSignal | undefined): Promise<Outcome> {
    let ignoreSignal: (() => void) | undefined;
    return new Promise<Outcome>((resolve, reject) => {
      signal?.throwIfAborted();
      const session = this.#connect();
      const id = session.submit(job, resolve, reject);
      if (signal === undefined) return;
      ignoreSignal = onAbort(signal, () => {
        session.abort(id);
        reject(signal.reason);
      });
    }).finally(() => ignoreSignal?.());
  }

  #connect(): Session {
    this.#cancelDisconnect?.();
    if (this.#session?.hasFailed) this.#disconnect();
    this.#session ??= new Session(this.#place, {
      isPatient: this.#hasReachedRedis,
      onIdle: () => this.#disconnectIfIdle(),
    });
    return this.#session;
  }

  /** A map that outlives the shutdown is one of a whole array, and has more jobs to add. */
  get #isBusy(): boolean {
    return this.#session?.isIdle === false || (this.#isShutDown && this.#maps.size > 0);
  }

  #disconnectIfIdle(): void {
    if (this.#isBusy) return;
    this.#cancelDisconnect?.();
    if (this.#isShutDown || this.#session?.hasFailed) this.#disconnect();
    else this.#cancelDisconnect = alarm(DISCONNECT_AFTER_MS, () => this.#disconnect());
    for (const listener of this.#idleListeners) listener();
  }

  #disconnect(): void {
    if (this.#session?.hasReachedRedis) this.#hasReachedRedis = true;
    this.#closing = Promise.all([this.#closing, this.#session?.close()]).then(() => {});
    this.#session = undefined;
  }

  /** Takes no more tasks, and by default waits for those that it has. Rejects with `TimeoutError` on timeout. */
  async shutdownAsync(options?: ShutdownOptions & AsyncWaitOptions): Promise<void> {
    const timeout = asyncTimeoutOf(options, 'zero', ['wait', 'cancelFutures', 'timeout', 'signal']);
    const { wait, cancelFutures, signal } = options ?? {};
    checkOptional('wait', wait, 'boolean');
    checkOptional('cancelFutures', cancelFutures, 'boolean');
    this.#isShutDown = true;
    // A map begins to read its input in a microtask.
    await undefined;
    const cutShort = [...this.#maps].filter((map) => cancelFutures || !map.isWhole);
    const error = cancelFutures
      ? new CancelledError('The rest of the map was cancelled')
      : new ThreadError(
          'The executor was shut down before a map had read all of its input. Read its results to the end first, or leave its loop',
        );
    for (const map of cutShort) map.cutOffInput(error);
    if (cancelFutures) this.#session?.cancelWaiting();
    this.#disconnectIfIdle();
    if (wait !== false) {
      if (this.#isBusy) await this.#untilIdle(timeout, signal);
      await this.#closing;
    }
    if (cutShort.length > 0 && !cancelFutures) throw error;
  }

  #untilIdle(timeout: number, signal: AbortSignal | undefined): Promise<void> {
    const undo: (() => void)[] = [];
    return new Promise<void>((resolve, reject) => {
      signal?.throwIfAborted();
      this.#idleListeners.add(resolve);
      undo.push(() => this.#idleListeners.delete(resolve));
      const late = (): void => reject(new TimeoutError(`The tasks were not done in ${timeout} ms. They go on`));
      if (timeout !== Infinity) undo.push(alarm(timeout, late));
      if (signal) undo.push(onAbort(signal, () => reject(signal.reason)));
    }).finally(() => undo.forEach((step) => step()));
  }

  /** Calls `shutdownAsync()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.shutdownAsync();
  }

  /** @internal */
  [inspect.custom](): string {
    return `ClusterExecutor${this.#isShutDown ? ' (shut down)' : ''} { queue: ${inspect(this.#place.queue)} }`;
  }
}
