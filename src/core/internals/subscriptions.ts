/** Tells when code in this thread subscribes to something that no list of Node's would show. */
import asyncHooks, { AsyncLocalStorage } from 'node:async_hooks';
import { Channel } from 'node:diagnostics_channel';
import type { EventEmitter } from 'node:events';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { PerformanceObserver } from 'node:perf_hooks';
import { BroadcastChannel, MessagePort, Worker } from 'node:worker_threads';
import { beforeCall, beforeUnref } from './patch.js';
import { isStdioPort } from './stdio.js';

export interface SubscriptionListeners {
  /** A file is watched. Its handle can be unref'd from the start, but shows in a diagnostic report until it closes. */
  onFileWatcher(): void;
  /** Something has begun whose end cannot be seen. */
  onHidden(): void;
}

export function watchSubscriptions({ onFileWatcher, onHidden }: SubscriptionListeners): void {
  beforeCall(fs, 'watch', onFileWatcher);
  beforeCall(fs, 'watchFile', onFileWatcher);
  beforeCall(fs.promises, 'watch', onHidden);
  beforeCall(asyncHooks, 'createHook', onHidden);
  beforeCall(PerformanceObserver.prototype, 'observe', onHidden);
  beforeCall(Channel.prototype, 'subscribe', onHidden);
  beforeCall(Channel.prototype, 'bindStore', onHidden);
  beforeUnref(BroadcastChannel.prototype, onHidden);
  beforeUnref(Worker.prototype, onHidden);
  beforeUnref(MessagePort.prototype, (port) => {
    if (port.listenerCount('message') > 0 && !isStdioPort(port)) onHidden();
  });
  // A preload may have imported them by name already.
  syncBuiltinESMExports();
}

/** Tells when `process.emit` is replaced, which is how packages such as signal-exit hear of the exit. */
export function watchProcessEmit(listener: () => void): void {
  const own = Object.getOwnPropertyDescriptor(process, 'emit');
  Reflect.defineProperty(process, 'emit', {
    configurable: true,
    get: () => own?.get?.call(process) ?? own?.value ?? (Object.getPrototypeOf(process) as EventEmitter).emit,
    set(value: unknown) {
      Object.defineProperty(process, 'emit', { value, writable: true, enumerable: true, configurable: true });
      listener();
    },
  });
}

/** Tells when a group of the console opens, with 1, and when one closes, with -1. */
export function watchConsoleGroups(listener: (change: 1 | -1) => void): void {
  beforeCall(console, 'group', () => listener(1));
  beforeCall(console, 'groupCollapsed', () => listener(1));
  beforeCall(console, 'groupEnd', () => listener(-1));
}

type Storage = AsyncLocalStorage<unknown>;

const { enterWith } = AsyncLocalStorage.prototype;

/** Tells of each storage that is about to be entered. From Node.js 24 on, `run` enters too. */
export function watchEnteredStorages(listener: (storage: Storage) => void): void {
  Reflect.set(AsyncLocalStorage.prototype, 'enterWith', function (this: Storage, store: unknown) {
    listener(this);
    enterWith.call(this, store);
  });
}

/** Enters a storage without telling that listener. */
export function enterUnwatched(storage: Storage, store: unknown): void {
  enterWith.call(storage, store);
}
