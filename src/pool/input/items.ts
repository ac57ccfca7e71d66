/** The kinds of input that a map takes, and how each is opened and closed. */
import { types } from 'node:util';
import { wrongType } from '../../core/base/checks.js';
import { EmptyError, ShutDownError } from '../../core/base/errors.js';
import { Queue } from '../../shared/queue.js';

export type Items<T = unknown> = Iterable<T> | AsyncIterable<T>;

export const enum Reading {
  Blocking,
  Async,
  /** As the map's results are read. Until that is known, only as far as nothing has to wait. */
  Either,
  /** Blocking at the call, and then as the results are read. */
  BlockingFirst,
}

/** The library's own results say under this key how a map should read them. */
export const READING: unique symbol = Symbol('reading');

/** What `next` gives while an input that is read `Either` way has no item ready. */
export const NOT_YET: IteratorResult<unknown> = { value: undefined };

export interface AsyncInput {
  next(): IteratorResult<unknown> | PromiseLike<IteratorResult<unknown>>;
  /** @param isBusy A `next` is pending, and may stay so for ever. */
  close(isBusy: boolean): unknown;
  /** Releases the source after its own error. */
  cleanUp?(): void;
}

/** The number of items, where that is known without reading them. */
export function totalOf(items: Items): number | undefined {
  if (Array.isArray(items) || types.isTypedArray(items)) return items.length;
  return types.isSet(items) ? items.size : undefined;
}

function isPlainQueue(items: unknown): items is Queue {
  const { prototype } = Queue;
  return (
    items instanceof Queue &&
    items[Symbol.iterator] === prototype[Symbol.iterator] &&
    items[Symbol.asyncIterator] === prototype[Symbol.asyncIterator]
  );
}

export function readingOf(items: Items): Reading {
  const source = items as Partial<Iterable<unknown> & AsyncIterable<unknown> & { [READING]: Reading }> | undefined;
  if (isPlainQueue(items)) return Reading.Either;
  if (typeof source?.[Symbol.iterator] === 'function') return source[READING] ?? Reading.Blocking;
  if (typeof source?.[Symbol.asyncIterator] === 'function') return Reading.Async;
  throw wrongType('items', 'an iterable or an async iterable', items);
}

/** Opens an input that is read `Either` way, for what can be had with no wait. */
export function openUndecided(items: Iterable<unknown>): Iterator<unknown> {
  if (!isPlainQueue(items)) return { next: () => NOT_YET, return: () => items[Symbol.iterator]().return!() };
  return {
    next() {
      try {
        return { value: items.getNowait() };
      } catch (error) {
        return error instanceof EmptyError ? NOT_YET : endIfShutDown(error);
      }
    },
  };
}

function endIfShutDown(error: unknown): IteratorResult<never> {
  if (error instanceof ShutDownError) return { done: true, value: undefined };
  throw error;
}

/** What the sources of Node.js have. They are told by their shape, since loading their modules takes time. */
interface NodeSource {
  destroy?(): void;
  pipe?: unknown;
  getReader?(): { read(): Promise<IteratorResult<unknown>>; cancel(): Promise<void> };
  close?(): void;
  question?: unknown;
  input?: NodeSource;
  path?: unknown;
}

/** An async iterator's `return` waits behind a pending `next`. So sources that have a better way are closed by that. */
export function openAsync(items: AsyncIterable<unknown>): AsyncInput {
  if (isPlainQueue(items)) {
    const controller = new AbortController();
    const options = { signal: controller.signal };
    return {
      next: () => items.getAsync(options).then((value) => ({ value }), endIfShutDown),
      close: () => controller.abort(),
    };
  }
  const source = items as NodeSource;
  if (typeof source.getReader === 'function') {
    const reader = source.getReader();
    return { next: () => reader.read(), close: () => reader.cancel() };
  }
  const iterator = items[Symbol.asyncIterator]();
  const cleanUp = (): void => closeNodeSource(source);
  return {
    next: () => iterator.next(),
    cleanUp,
    async close(isBusy) {
      if (isBusy) cleanUp();
      try {
        await iterator.return?.();
      } finally {
        cleanUp();
      }
    },
  };
}

/** Leaving a loop over `readline` closes neither it nor its file, which would be read to the end for nobody. */
function closeNodeSource(source: NodeSource): void {
  if (typeof source.pipe === 'function') return source.destroy?.();
  if (typeof source.question !== 'function') return;
  source.close?.();
  if (source.input?.path) source.input.destroy?.();
}
