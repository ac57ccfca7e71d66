/** The kinds of input that a map takes, and how each is read and closed. */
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

/** As an iterator, but `undefined` means that no item is there yet. */
export interface SyncInput {
  next(): IteratorResult<unknown> | undefined;
  return?(): unknown;
}

export interface AsyncInput {
  next(): IteratorResult<unknown> | PromiseLike<IteratorResult<unknown>>;
  /** @param isBusy A `next` is pending, and may stay so for ever. */
  close(isBusy: boolean): unknown;
  /** After an error of its own. */
  cleanUp?(): void;
}

export const DONE: IteratorResult<never> = { done: true, value: undefined };

function isPlainQueue(items: unknown): items is Queue {
  const { prototype } = Queue;
  return (
    items instanceof Queue &&
    items[Symbol.iterator] === prototype[Symbol.iterator] &&
    items[Symbol.asyncIterator] === prototype[Symbol.asyncIterator]
  );
}

export function readingOf(items: Items): Reading {
  const any = items as Partial<Iterable<unknown> & AsyncIterable<unknown> & { [READING]: Reading }> | undefined;
  if (isPlainQueue(items)) return Reading.Either;
  if (typeof any?.[Symbol.iterator] === 'function') return any[READING] ?? Reading.Blocking;
  if (typeof any?.[Symbol.asyncIterator] === 'function') return Reading.Async;
  throw wrongType('items', 'an iterable or an async iterable', items);
}

/** For an input that is read `Either` way: what can be had with no wait. */
export function openUndecided(items: Items): SyncInput {
  if (!isPlainQueue(items)) return { next: () => undefined, return: () => closeUnread(items as Iterable<unknown>) };
  return {
    next() {
      try {
        return { value: items.getNowait() };
      } catch (error) {
        return error instanceof EmptyError ? undefined : endIfShutDown(error);
      }
    },
  };
}

function closeUnread(items: Iterable<unknown>): void {
  items[Symbol.iterator]().return?.();
}

function endIfShutDown(error: unknown): IteratorResult<never> {
  if (error instanceof ShutDownError) return DONE;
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
