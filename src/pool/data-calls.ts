/** `map`, `mapReduce`, `fold` and `stream`: their options, and the checks that come before they start. */
import { AsyncResource } from 'node:async_hooks';
import {
  checkArray,
  checkFunction,
  checkInteger,
  checkNumber,
  checkOptional,
  checkOptions,
  isAsyncFunction,
  wrongType,
} from '../core/base/checks.js';
import { checkSignal, checkTimeout, now, timeoutOf } from '../core/base/deadline.js';
import { consume, encode, Readers } from '../send/message.js';
import { type Future, futureFor } from '../future/future.js';
import type { RequiredArgs } from '../thread/thread.js';
import type { PoolClient } from './client.js';
import type { Items } from './input/items.js';
import { Reduction, type ReductionPlan } from './map/futures.js';
import type { FoldPlan, MapProgress } from './map/plan.js';
import { MapReader, type MapResults } from './map/results.js';
import { StreamReader } from './stream.js';
import { type Combine, COMBINE_IS_ASYNC } from './state/fold.js';

/** The options of `map`. */
export interface MapOptions {
  /** How many items a worker takes at a time. Default: chosen from the time that they take. */
  chunkSize?: number | undefined;
  /** The most items that are read ahead of the results. Default: all of an array, typed array or `Set`; a few chunks otherwise. */
  bufferSize?: number | undefined;
  /** With false, results come as they finish. Default: true. */
  ordered?: boolean | undefined;
  /** Milliseconds from the call, after which a wait for a result throws `TimeoutError`. Default: forever. */
  timeout?: number | undefined;
  /** Cancels the map and closes its input. Reading it then throws the signal's reason. */
  signal?: AbortSignal | undefined;
  /** Lower numbers start first, and ties in order. Default: 0. */
  priority?: number | undefined;
  /** Called on this thread while it reads the results, whenever more items have finished. */
  onProgress?: ((progress: MapProgress) => void) | undefined;
}

/** The options of `mapReduce`. */
export interface MapReduceOptions<R> {
  /** A copy of it comes before the first result, once. Without it, having no items is a `TypeError`. */
  initial?: R | undefined;
  /** How many items a worker takes and combines at a time. Default: as many as it can, shared with idle workers. */
  chunkSize?: number | undefined;
  /** Milliseconds from the call, after which it stops and fails with `TimeoutError`. Default: forever. */
  timeout?: number | undefined;
  /** Stops it, and fails the future with its reason. */
  signal?: AbortSignal | undefined;
  /** Lower numbers start first, and ties in order. Default: 0. */
  priority?: number | undefined;
  /** Called on this thread whenever more items have finished. */
  onProgress?: ((progress: MapProgress) => void) | undefined;
}

/** The functions and options of `fold`. */
export interface FoldOptions<T, Acc> extends Omit<MapReduceOptions<Acc>, 'initial'> {
  /** Makes an empty accumulator. Each run of neighbouring items starts from a new one. */
  create: () => Acc;
  /** Adds one item, and returns the accumulator, which it may change. It may be async. */
  add: (accumulator: Acc, item: T) => Acc | PromiseLike<Acc>;
  /** Joins the accumulators of two neighbouring runs, on the calling thread. It may change and return the first. */
  combine: (a: Acc, b: Acc) => Acc;
  /** A copy of it comes before the first accumulator, once. Default: none. */
  initial?: Acc | undefined;
}

/** A generator function, plain or async, or any function that gives an iterable. */
export type StreamSource<A extends readonly unknown[], T> = (
  ...args: A
) => Iterable<T> | AsyncIterable<T> | PromiseLike<Iterable<T> | AsyncIterable<T>>;

/** A stream with a buffer size, a timeout, a signal or a priority. */
export type StreamOptions<A extends readonly unknown[], T> = StreamSettings<A, T> & RequiredArgs<A>;

interface StreamSettings<A extends readonly unknown[], T> {
  /** The generator function. */
  target: StreamSource<A, T>;
  /** Copied at the call. */
  args?: readonly [...A] | undefined;
  /** The generator pauses this many items ahead of the reader. Default: 16, or a few milliseconds of work while the reader waits. */
  bufferSize?: number | undefined;
  /** Milliseconds from the generator's start, pauses included. Default: forever. */
  timeout?: number | undefined;
  /** Stops the generator. The loop then throws the signal's reason. */
  signal?: AbortSignal | undefined;
  /** Lower numbers start first, and ties in order. Default: 0. */
  priority?: number | undefined;
}

const REDUCTION_OPTIONS = ['initial', 'chunkSize', 'timeout', 'signal', 'priority', 'onProgress'];
const MAP_OPTIONS = ['chunkSize', 'bufferSize', 'ordered', 'timeout', 'signal', 'priority', 'onProgress'];
/** A larger `initial` is not sent to the workers just to check `combine`. */
const MOST_ENTRIES_SENT = 64;

/** @internal Checks a size. Returns 0, which stands for the default, if it was left out. */
export function sizeOption(name: string, size: number | undefined): number {
  return size === undefined ? 0 : checkInteger(name, size, 1);
}

/** @internal */
export function priorityOption(priority: number | undefined): number {
  return priority === undefined ? 0 : checkNumber('priority', priority);
}

/** @internal */
export function startMap<R>(client: PoolClient, fn: Function, items: Items, options?: MapOptions): MapResults<R> {
  const timeout = timeoutOf(options, 'zero', MAP_OPTIONS);
  const { chunkSize, bufferSize, ordered, signal, onProgress } = options ?? {};
  checkOptional('ordered', ordered, 'boolean');
  checkOptional('onProgress', onProgress, 'function');
  checkSignal(signal);
  const map = client.map(fn, items, {
    chunkSize: sizeOption('chunkSize', chunkSize),
    bufferSize: sizeOption('bufferSize', bufferSize),
    isOrdered: ordered !== false,
    timeout,
    signal,
    priority: priorityOption(options?.priority),
    onProgress,
  });
  return new MapReader(map);
}

/** @internal */
export function startMapReduce<R>(
  client: PoolClient,
  fn: Function,
  combine: Function,
  items: Items,
  options?: MapReduceOptions<R>,
): Future<R> {
  checkOptions(options, REDUCTION_OPTIONS);
  const initial = options?.initial;
  const fold = { combine: combine as Combine, initial: isSmall(initial) ? initial : undefined };
  return startReduction(client, fn, items, { fold, combine: fold.combine }, options);
}

function isSmall(value: unknown): boolean {
  if (Object(value) !== value) return true;
  const { size, length } = value as { size?: unknown; length?: unknown };
  return Number(size ?? length ?? Object.keys(value as object).length) <= MOST_ENTRIES_SENT;
}

/** @internal */
export function startFold<T, Acc>(client: PoolClient, items: Items, options: FoldOptions<T, Acc>): Future<Acc> {
  checkOptions(options ?? null, ['create', 'add', 'combine', ...REDUCTION_OPTIONS]);
  const { create, add, combine } = options;
  checkFunction('create', create);
  checkFunction('add', add);
  if (isAsyncFunction(create)) throw new TypeError('create must return an accumulator, not a promise');
  return startReduction(client, add, items, { fold: { create }, combine: combine as Combine, create }, options);
}

/** @param functions `fold` is what the workers get, and the others are used on this thread. */
function startReduction<R>(
  client: PoolClient,
  fn: Function,
  items: Items,
  { fold, combine, create }: Pick<ReductionPlan, 'combine' | 'create'> & { fold: FoldPlan },
  options: MapReduceOptions<R> = {},
): Future<R> {
  const timeout = checkTimeout(options.timeout, 'zero');
  const deadline = now() + timeout;
  const { signal, onProgress } = options;
  checkFunction('combine', combine);
  if (isAsyncFunction(combine)) throw new TypeError(COMBINE_IS_ASYNC);
  checkOptional('onProgress', onProgress, 'function');
  checkSignal(signal);
  // `combine` may change it, and the caller may use it again.
  const initial = consume(encode(options.initial, 'initial', Readers.Many), Readers.Many);
  const chunkSize = sizeOption('chunkSize', options.chunkSize);
  const priority = priorityOption(options.priority);
  const plan = { chunkSize, bufferSize: 0, isOrdered: true, timeout, signal, priority, onProgress, fold };
  const map = client.map(fn, items, plan);
  // The last results are combined on this thread, in whichever wait finds them.
  const context = new AsyncResource('TREADLE_FOLD');
  const combineHere: Combine = (a, b) => context.runInAsyncScope(combine, undefined, a, b);
  return futureFor(new Reduction(map, { combine: combineHere, create, initial, deadline }));
}

/** @internal */
export function startStream(
  client: PoolClient,
  task: Function | StreamOptions<unknown[], unknown>,
  rest: unknown[],
): StreamReader<unknown> {
  const isPlain = typeof task === 'function';
  if (!isPlain && (typeof task !== 'object' || task === null || rest.length > 0 || 'next' in task))
    throw wrongType('fn', 'a generator function, not yet called, or { target, args } alone', task);
  const options = (isPlain ? { target: task, args: rest } : task) as StreamOptions<unknown[], unknown>;
  checkOptions(options, ['target', 'args', 'bufferSize', 'timeout', 'signal', 'priority']);
  const { target, args = [], signal } = options;
  checkFunction('target', target);
  checkArray('args', args);
  checkSignal(signal);
  const bufferSize = sizeOption('bufferSize', options.bufferSize);
  const timeout = checkTimeout(options.timeout, 'zero');
  const priority = priorityOption(options.priority);
  return new StreamReader(client.stream({ target, args, bufferSize, timeout, signal, priority }));
}
