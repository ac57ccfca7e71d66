/**
 * The timers, servers and sockets that the program's preloads have opened in this worker. A thread may wait for them
 * while it runs, as for a client that a preload has connected. Once it has returned, they do not keep it from ending.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Server } from 'node:net';
import { PRELOAD_IO_WAIT_MS } from '../core/base/budgets.js';
import { activeHandles, type Handle, watchSockets } from '../core/internals/handles.js';
import { reportMissing } from '../core/internals/probe.js';
import { isStdioPort } from '../core/internals/stdio.js';
import { callbackOf, isEndedTimer, setCallback, type Timer, watchNewTimers } from '../core/internals/timers.js';
import { isNode } from '../core/process/runtime.js';
import { preloadFlags } from '../send/program/toolchains.js';
import { activeTimers } from './find-timers.js';
import { afterRequests } from './requests.js';
import { ThreadResources } from './thread-resources.js';

const enum Owner {
  Preload,
  Thread,
}

const resources = new Set<Handle>();
/** Whose code is running. It follows a preload's timer to those that it sets, and costs nothing until one fires. */
const owner = new AsyncLocalStorage<Owner>();
/** Set where the preloads' code is known only by not being a thread's, as when one awaits a timer. */
let marksThreads = false;
let areReleased = false;
/** Set where some of what the preloads have opened is out of reach. */
let threadResources: ThreadResources | undefined;

function isPreloadRunning(): boolean {
  const running = owner.getStore();
  return running === Owner.Preload || (marksThreads && running === undefined);
}

function adopt(resource: Handle): void {
  for (const old of resources) {
    if (isEndedTimer(old) || old.destroyed) resources.delete(old);
  }
  resources.add(resource);
  if (areReleased) resource.unref?.();
}

function adoptHandle(handle: Handle): void {
  adopt(handle);
  if ('listen' in handle) (handle as Server).on('connection', adopt);
}

/** Whether it is a promise's `resolve`. What follows that runs in the context of its `await`, and not in the timer's. */
function isResolver(callback: Function): boolean {
  return callback.name === '' && /\[native code\]/.test(`${callback}`);
}

/** Adopts the timers, and what their callbacks will open: further timers, servers and connections. */
function adoptTimers(timers: Timer[]): void {
  for (const timer of timers) {
    const callback = callbackOf(timer);
    if (isResolver(callback)) marksThreads = true;
    setCallback(timer, (...args) => owner.run(Owner.Preload, () => callback.apply(timer, args)));
    adopt(timer);
  }
  watchNewTimers((timer) => {
    if (timer.hasRef() && isPreloadRunning()) adopt(timer);
  });
  watchSockets((handle) => {
    if (isPreloadRunning()) adoptHandle(handle);
  });
}

/** The fallback: what cannot be unref'd stays as it is, and each thread's own timers and handles are counted instead. */
function followThreadsInstead(missing: string): void {
  if (!isNode) return;
  reportMissing(
    missing,
    'A preload keeps the event loop of each thread alive, so promises there are slower, and a thread does not wait ' +
      'for a job of zlib or crypto that it has not awaited. Have the preload unref() its timers and handles',
  );
  marksThreads = true;
  threadResources ??= new ThreadResources(() => owner.getStore() === Owner.Thread);
}

function mayHaveHandles(): boolean {
  return process.getActiveResourcesInfo().some((name) => name !== 'Timeout' && name !== 'Immediate');
}

function adoptAll(): void {
  const handles = activeHandles();
  const timers = activeTimers();
  for (const handle of handles ?? []) {
    if (!isStdioPort(handle)) adoptHandle(handle);
  }
  if (timers?.length) adoptTimers(timers);
  if (handles === undefined && mayHaveHandles()) followThreadsInstead('process._getActiveHandles');
  if (timers === undefined) followThreadsInstead("the inspector's search for timers");
}

/** Calls `then` once all that is open is known to be the preloads'. */
export function adoptPreloads(then: () => void): void {
  if (preloadFlags() === '') return then();
  afterRequests('any', PRELOAD_IO_WAIT_MS, () => {
    adoptAll();
    then();
  });
}

/** Runs a thread's code, so that what it opens does not count as a preload's. */
export function asThread(action: () => void): void {
  if (marksThreads) owner.run(Owner.Thread, action);
  else action();
}

export function belongsToPreload(timer: Timer): boolean {
  return resources.has(timer);
}

/** Lets the preloads keep the event loop alive, while a thread runs. */
export function holdPreloads(): void {
  if (!areReleased) return;
  areReleased = false;
  for (const resource of resources) resource.ref?.();
  if (threadResources) threadResources.isDraining = false;
}

/** Stops them from keeping it alive, once the thread has returned. */
export function releasePreloads(): void {
  if (areReleased) return;
  areReleased = true;
  for (const resource of resources) resource.unref?.();
  if (threadResources) threadResources.isDraining = true;
}
