/**
 * The timers, servers and sockets that the program's preloads have opened in this worker. A thread may wait for them
 * while it runs, as for a client that a preload has connected. Once it has returned, they do not keep it from ending.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Runtime } from 'node:inspector';
import type { Server } from 'node:net';
import { PRELOAD_IO_WAIT_MS } from '../core/base/budgets.js';
import { preloadFlags } from '../send/program/modules/loader.js';
import { askSession, hasInspector, openSession } from '../send/program/engine/session.js';
import { afterRequests, isAnyRequest } from './requests.js';
import { isStdioPort } from './streams.js';
import { type Timeout, timerListeners, timerPrototype } from './timers.js';

interface Resource {
  ref?(): unknown;
  unref?(): unknown;
  _destroyed?: boolean;
  destroyed?: boolean;
}

const enum Owner {
  Preload,
  Thread,
}

const internals = process as unknown as { _getActiveHandles?(): Resource[] };
const resources = new Set<Resource>();
/** Follows a preload's timer to those that it sets in turn. It costs nothing until such a timer fires. */
const owner = new AsyncLocalStorage<Owner>();
/** Whether a preload awaits a timer. */
let isAwaiting = false;
let isLetGo = false;

/** Node.js lists no timers. The heap is searched once, while it holds little but the preloads. */
function findTimers(): Timeout[] {
  if (!process.getActiveResourcesInfo().includes('Timeout') || !hasInspector()) return [];
  const tray = { prototype: timerPrototype(), found: [] as Timeout[] };
  const session = openSession();
  Reflect.set(globalThis, '__treadleTimers', tray);
  try {
    const ask = <T>(method: string, params: object): T => askSession<T>(session, `Runtime.${method}`, params);
    const { result } = ask<Runtime.EvaluateReturnType>('evaluate', { expression: '__treadleTimers.prototype' });
    const { objects } = ask<Runtime.QueryObjectsReturnType>('queryObjects', { prototypeObjectId: result.objectId });
    ask('callFunctionOn', {
      objectId: objects.objectId,
      functionDeclaration: 'function(){__treadleTimers.found=this}',
    });
    return tray.found.filter((timer) => !timer._destroyed && timer.hasRef());
  } finally {
    Reflect.deleteProperty(globalThis, '__treadleTimers');
    session.disconnect();
  }
}

function adopt(resource: Resource): void {
  for (const old of resources) if (old._destroyed ?? old.destroyed) resources.delete(old);
  resources.add(resource);
  if (isLetGo) resource.unref?.();
}

function isPreloadRunning(): boolean {
  return owner.getStore() === Owner.Preload || (isAwaiting && owner.getStore() === undefined);
}

/** A preload's timer may open a server or a connection later. */
function followSockets(): void {
  const { Server, Socket } = process.getBuiltinModule('node:net');
  const follow = (prototype: object, name: string, note: (self: never) => void): void => {
    const apply = (method: Function, self: never, args: unknown[]): unknown => {
      if (isPreloadRunning()) note(self);
      return Reflect.apply(method, self, args);
    };
    Reflect.set(prototype, name, new Proxy(Reflect.get(prototype, name) as Function, { apply }));
  };
  follow(Server.prototype, 'listen', adoptHandle);
  follow(Socket.prototype, 'connect', adopt);
}

function adoptHandle(handle: Resource): void {
  adopt(handle);
  if ('listen' in handle) (handle as Server).on('connection', adopt);
}

/** A promise's `resolve`: what follows it runs in the context of its `await`, and not in the timer's. */
function isResolver(callback: Function): boolean {
  return callback.name === '' && /\[native code\]/.test(`${callback}`);
}

function adoptAll(): void {
  for (const handle of internals._getActiveHandles?.() ?? []) if (!isStdioPort(handle)) adoptHandle(handle);
  const timers = findTimers();
  for (const timer of timers) {
    const callback = timer._onTimeout!;
    isAwaiting ||= isResolver(callback);
    timer._onTimeout = (...args) => owner.run(Owner.Preload, () => callback.apply(timer, args));
    adopt(timer);
  }
  if (timers.length === 0) return;
  timerListeners.add((timer) => timer.hasRef() && isPreloadRunning() && adopt(timer));
  followSockets();
}

/** Calls `then` once all that is open is known to be the preloads'. */
export function adoptPreloads(then: () => void): void {
  if (preloadFlags() === '') return then();
  afterRequests(isAnyRequest, PRELOAD_IO_WAIT_MS, () => (adoptAll(), then()));
}

/** Runs a thread's code. Where a preload awaits its timers, its code is known only by not being the thread's. */
export function asThread(action: () => void): void {
  if (isAwaiting) owner.run(Owner.Thread, action);
  else action();
}

export function isPreloads(timer: Timeout): boolean {
  return resources.has(timer);
}

/** Sets whether they keep the event loop alive. */
export function holdPreloads(holds: boolean): void {
  if (resources.size === 0 || isLetGo !== holds) return;
  isLetGo = !holds;
  for (const resource of resources) resource[holds ? 'ref' : 'unref']?.();
}
