/**
 * Keeps one thread's or task's async context from the next. `enterWith` changes the context of its caller too, which
 * in a pool is the work loop.
 */
import { type AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { enterUnwatched, watchEnteredStorages } from '../core/internals/subscriptions.js';
import { currentStrand, firstStrand } from '../core/wait/stop.js';
import { asThread } from './preloads.js';

/** A long thread may make a storage for each request. */
const MOST_STORAGES = 1024;

const entered = new Set<AsyncLocalStorage<unknown>>();
let firstContext: AsyncResource;
let threadContext: AsyncResource;

export function watchContexts(): void {
  firstContext = new AsyncResource('treadle');
  watchEnteredStorages((storage) => {
    if (entered.size < MOST_STORAGES) entered.add(storage);
  });
}

/** Runs a thread in the context that the worker began with. `enterWith` writes to the resource, so each has its own. */
export function inNewContext(action: () => void): void {
  entered.clear();
  const begin = (): void => {
    threadContext = new AsyncResource('treadle');
    new AsyncResource('treadle').runInAsyncScope(action);
  };
  firstContext.runInAsyncScope(asThread, undefined, begin);
}

/** Calls `action` in the context that its thread began with. What it enters does not reach the caller. */
export function inOwnContext<T>(action: () => T): T {
  return threadContext.runInAsyncScope(() => new AsyncResource('treadle').runInAsyncScope(action));
}

/** Takes the caller back to the context that its thread began with. A later strand has begun in a context of its own. */
export function leaveContexts(): void {
  if (entered.size === 0 || currentStrand() !== firstStrand) return;
  for (const storage of entered) {
    const first = threadContext.runInAsyncScope(() => storage.getStore());
    if (storage.getStore() !== first) enterUnwatched(storage, first);
  }
  entered.clear();
}
