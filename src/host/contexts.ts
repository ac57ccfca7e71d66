/** `enterWith` changes the context of its caller too. In a pool that is the work loop, and so every later task. */
import { AsyncLocalStorage, AsyncResource } from 'node:async_hooks';
import { asThread } from './preloads.js';

/** From Node.js 24 on `run` enters too, and a long thread may make a storage for each request. */
const MOST_STORAGES = 1024;

const { enterWith } = AsyncLocalStorage.prototype;
const entered = new Set<AsyncLocalStorage<unknown>>();
let firstContext: AsyncResource;
let threadContext: AsyncResource;

export function watchContexts(): void {
  firstContext = new AsyncResource('treadle');
  Reflect.set(AsyncLocalStorage.prototype, 'enterWith', function (this: AsyncLocalStorage<unknown>, store: unknown) {
    if (entered.size < MOST_STORAGES) entered.add(this);
    enterWith.call(this, store);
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

/** Takes the caller back to that context. */
export function leaveContexts(): void {
  if (entered.size === 0) return;
  for (const storage of entered) {
    const first = threadContext.runInAsyncScope(() => storage.getStore());
    if (storage.getStore() !== first) enterWith.call(storage, first);
  }
  entered.clear();
}
