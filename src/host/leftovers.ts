/** Whether a thread left something behind that would act during the worker's next thread. Node.js lists only ref'd things. */
import asyncHooks from 'node:async_hooks';
import { Channel } from 'node:diagnostics_channel';
import type { EventEmitter } from 'node:events';
import fs from 'node:fs';
import { syncBuiltinESMExports } from 'node:module';
import { PerformanceObserver } from 'node:perf_hooks';
import { BroadcastChannel, MessagePort, Worker } from 'node:worker_threads';
import { noteExitWork } from '../core/process/exit-work.js';
import { hasLostModule } from '../core/process/shortage.js';
import { isPreloads } from './preloads.js';
import { wasStdinUsed } from './stdin.js';
import { areStreamsInUse, isStdioPort } from './streams.js';
import { announceTimers, type Timeout, timerListeners, timerPrototype } from './timers.js';

const HANDLE_CLASSES: Record<string, string[]> = {
  net: ['Socket', 'Server'],
  dgram: ['Socket'],
  child_process: ['ChildProcess'],
};
/** On Windows a report reads symbols through DbgHelp, and two threads that do so at once crash the process. */
const CAN_REPORT = process.platform !== 'win32';
const HANDLES = /^(tcp|udp|pipe|process|fs_event|fs_poll)$/;
const CONSOLE_METHODS = ['log', 'info', 'debug', 'warn', 'error'] as const;
const { moduleLoadList } = process as unknown as { moduleLoadList: string[] };

const unrefdTimers = new Set<Timeout>();
const watchedModules = new Set<string>();
let sweepAt = 64;
let modulesSeen = 0;
let mayHaveHandles = false;
/** Something was left whose end cannot be seen. */
let isSpoilt = false;
let mayHaveOtherListeners = false;
let hadCaptureCallback = false;
let openGroups = 0;
let firstConsole: Function[] = [];
let firstListeners: Function[] = [];
const firstListenersFor = { exit: [] as Function[], beforeExit: [] as Function[] };

function allListeners(): Function[] {
  return process.eventNames().flatMap((event) => (process as EventEmitter).rawListeners(event));
}

function sweepTimers(): void {
  for (const timer of unrefdTimers) if (timer._destroyed) unrefdTimers.delete(timer);
  sweepAt = Math.max(64, unrefdTimers.size * 2);
}

function noteTimer(timer: Timeout): void {
  if (!isPreloads(timer) && unrefdTimers.add(timer).size > sweepAt) sweepTimers();
}

function onUnref<T extends { unref(): unknown }>(prototype: T, note: (target: T) => unknown): void {
  const { unref } = prototype;
  prototype.unref = function (this: T): unknown {
    note(this);
    return unref.call(this);
  };
}

function onCall<T extends object>(owner: T, name: keyof T & string, note: () => void): void {
  const original = owner[name];
  if (typeof original !== 'function') return;
  const apply = (target: Function, self: unknown, args: unknown[]): unknown => (
    note(),
    Reflect.apply(target, self, args)
  );
  Reflect.set(owner, name, new Proxy(original, { apply }));
}

function spoil(): void {
  isSpoilt = true;
}

/** These subscribe to something with no handle, or with one that can be unref'd from the start. */
function watchSubscriptions(): void {
  const suspect = (): void => void (mayHaveHandles = true);
  onCall(fs, 'watch', suspect);
  onCall(fs, 'watchFile', suspect);
  onCall(fs.promises, 'watch', spoil);
  onCall(asyncHooks, 'createHook', spoil);
  onCall(PerformanceObserver.prototype, 'observe', spoil);
  onCall(Channel.prototype, 'subscribe', spoil);
  onCall(Channel.prototype, 'bindStore', spoil);
  // A preload may have imported them by name already.
  syncBuiltinESMExports();
}

/** Packages such as signal-exit hear of the exit by replacing `emit`. */
function watchEmit(): void {
  const own = Object.getOwnPropertyDescriptor(process, 'emit');
  Reflect.defineProperty(process, 'emit', {
    configurable: true,
    get: () => own?.get?.call(process) ?? own?.value ?? (Object.getPrototypeOf(process) as EventEmitter).emit,
    set(value: unknown) {
      Object.defineProperty(process, 'emit', { value, writable: true, enumerable: true, configurable: true });
      spoil();
      noteExitWork();
    },
  });
}

/** Call it when the library and the preloads have added their own listeners. */
export function watchForLeftovers(ownExitListener: Function): void {
  announceTimers();
  onUnref(timerPrototype(), noteTimer);
  // `timers/promises` makes a timer unref'd from the start.
  timerListeners.add((timer) => timer.hasRef() || noteTimer(timer));
  for (const { prototype } of [BroadcastChannel, Worker]) onUnref(prototype, spoil);
  onUnref(MessagePort.prototype, (port) => (isSpoilt ||= port.listenerCount('message') > 0 && !isStdioPort(port)));
  watchSubscriptions();
  // Much loads it, and without a report each late load would cost a worker.
  if (!CAN_REPORT) watchHandlesOf('net');
  watchConsole();
  process.on('removeListener', () => (mayHaveOtherListeners = true));
  process.on('newListener', (event: string | symbol) => {
    mayHaveOtherListeners = true;
    if (Object.hasOwn(firstListenersFor, event)) noteExitWork();
  });
  firstListeners = allListeners();
  for (const event of ['exit', 'beforeExit'] as const) firstListenersFor[event] = process.rawListeners(event);
  hadCaptureCallback = process.hasUncaughtExceptionCaptureCallback();
  // Node.js has one of its own, for the streams that the library replaces.
  const isForeign = (listener: Function): boolean => listener !== ownExitListener && !/workerStdio/.test(`${listener}`);
  if (Object.hasOwn(process, 'emit') || firstListenersFor.exit.some(isForeign)) noteExitWork();
  watchEmit();
}

/** Removes the listeners that threads have added for the event, and returns them. */
export function takeListeners(event: keyof typeof firstListenersFor): Function[] {
  if (!mayHaveOtherListeners) return [];
  const added = process.rawListeners(event).filter((listener) => !firstListenersFor[event].includes(listener));
  for (const listener of added) (process as EventEmitter).off(event, listener as () => void);
  // The module that added one stays loaded, and would add none for the next thread.
  if (added.length > 0) spoil();
  return added;
}

function watchHandlesOf(module: string): void {
  watchedModules.add(module);
  const classes = process.getBuiltinModule(module) as Record<string, { prototype: { unref(): unknown } }>;
  for (const name of HANDLE_CLASSES[module]) onUnref(classes[name].prototype, () => (mayHaveHandles = true));
}

/** A report takes a millisecond or two, so it is made only after an `unref`, or a load that may have hidden one. */
function hasOpenHandles(): boolean {
  while (modulesSeen < moduleLoadList.length) {
    const module = moduleLoadList[modulesSeen++].replace('NativeModule ', '');
    if (!Object.hasOwn(HANDLE_CLASSES, module) || watchedModules.has(module)) continue;
    mayHaveHandles = true;
    watchHandlesOf(module);
  }
  if (!mayHaveHandles || !CAN_REPORT) return mayHaveHandles;
  const report = process.report as NodeJS.ProcessReport & { excludeNetwork?: boolean };
  const { excludeNetwork } = report;
  report.excludeNetwork = true;
  const { libuv } = report.getReport() as { libuv: { type: string; is_active?: boolean }[] };
  report.excludeNetwork = excludeNetwork;
  return (mayHaveHandles = libuv.some(({ type, is_active }) => is_active && HANDLES.test(type)));
}

/** Test runners and progress bars replace its methods. */
function isConsoleChanged(): boolean {
  return openGroups > 0 || CONSOLE_METHODS.some((name, i) => console[name] !== firstConsole[i]);
}

function watchConsole(): void {
  for (const name of ['group', 'groupCollapsed'] as const) onCall(console, name, () => openGroups++);
  onCall(console, 'groupEnd', () => (openGroups = Math.max(0, openGroups - 1)));
  firstConsole = CONSOLE_METHODS.map((name) => console[name]);
}

function hasOtherListeners(): boolean {
  if (process.hasUncaughtExceptionCaptureCallback() !== hadCaptureCallback) return true;
  if (!mayHaveOtherListeners) return false;
  const listeners = allListeners();
  return (mayHaveOtherListeners =
    listeners.length !== firstListeners.length || listeners.some((listener, i) => listener !== firstListeners[i]));
}

export function hasLeftovers(): boolean {
  if (unrefdTimers.size > 0) sweepTimers();
  return (
    hasOtherListeners() ||
    unrefdTimers.size > 0 ||
    isSpoilt ||
    hasLostModule() ||
    areStreamsInUse() ||
    isConsoleChanged() ||
    wasStdinUsed() ||
    hasOpenHandles()
  );
}
