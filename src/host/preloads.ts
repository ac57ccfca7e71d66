/**
 * The timers, servers and sockets that the program's preloads have opened in this worker. A thread may wait for them
 * while it runs, as for a client that a preload has connected. Once it has returned, they do not keep it from ending.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import type { Runtime } from 'node:inspector';
import { alarm, setImmediate } from '../core/base/deadline.js';
import { preloadFlags } from '../send/modules/loader.js';
import { askSession, hasInspector, openSession } from '../send/source/session.js';
import { isStdioPort } from './streams.js';
import { type Timeout, timerListeners, timerPrototype } from './timers.js';

interface Resource {
  ref?(): unknown;
  unref?(): unknown;
  _destroyed?: boolean;
}

interface Request {
  oncomplete?: Function;
  promise?: Promise<unknown>;
}

/** How long the first thread waits for a preload's I/O, such as the look-up before a server listens. */
const PATIENCE = 1000;

const internals = process as unknown as { _getActiveHandles?(): Resource[]; _getActiveRequests?(): Request[] };
const resources = new Set<Resource>();
/** Follows a preload's timer to those that it sets in turn. It costs nothing until such a timer fires. */
const inPreload = new AsyncLocalStorage<true>();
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

function adoptTimer(timer: Timeout): void {
  for (const resource of resources) if (resource._destroyed) resources.delete(resource);
  resources.add(timer);
  if (isLetGo) timer.unref();
}

function adoptAll(): void {
  for (const handle of internals._getActiveHandles?.() ?? []) if (!isStdioPort(handle)) resources.add(handle);
  const timers = findTimers();
  for (const timer of timers) {
    const callback = timer._onTimeout!;
    timer._onTimeout = (...args) => inPreload.run(true, () => callback.apply(timer, args));
    adoptTimer(timer);
  }
  if (timers.length > 0) timerListeners.add((timer) => inPreload.getStore() && timer.hasRef() && adoptTimer(timer));
}

function whenDone(request: Request, then: () => void): void {
  const { oncomplete, promise } = request;
  if (promise) promise.then(then, then);
  else request.oncomplete = (...args: unknown[]) => (then(), oncomplete!.apply(request, args));
}

/** Calls `then` once all that is open is known to be the preloads'. */
export function adoptPreloads(then: () => void): void {
  if (preloadFlags() === '') return then();
  let isOver = false;
  const finish = (): void => {
    isOver = true;
    stopAlarm();
    adoptAll();
    then();
  };
  const stopAlarm = alarm(PATIENCE, finish);
  const look = (): void => {
    if (isOver) return;
    const request = internals._getActiveRequests?.().find(({ oncomplete, promise }) => oncomplete ?? promise);
    if (request) whenDone(request, () => setImmediate(look));
    else finish();
  };
  look();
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
