/** Whether a thread left something behind that would act during the worker's next thread. Node.js lists only ref'd things. */
import { BroadcastChannel, MessagePort, Worker } from 'node:worker_threads';
import { clearTimeout, setTimeout } from '../core/base/deadline.js';
import { isStdioPort } from './streams.js';

type Timeout = NodeJS.Timeout & { _destroyed?: boolean };

const EVENTS = ['exit', 'beforeExit', 'uncaughtException', 'unhandledRejection', 'warning'];
const HANDLE_CLASSES: Record<string, string[]> = {
  net: ['Socket', 'Server'],
  dgram: ['Socket'],
  child_process: ['ChildProcess'],
};
const HANDLES = /^(tcp|udp|pipe|process|fs_event|fs_poll)$/;
const { moduleLoadList } = process as unknown as { moduleLoadList: string[] };

const unrefdTimers = new Set<Timeout>();
let sweepAt = 64;
let listeners = 0;
let modulesSeen = 0;
let mayHaveHandles = false;
let hasChannels = false;
let firstExitListeners: Function[] = [];

function countListeners(): number {
  return EVENTS.reduce((sum, event) => sum + process.listenerCount(event), 0);
}

function sweepTimers(): void {
  for (const timer of unrefdTimers) if (timer._destroyed) unrefdTimers.delete(timer);
  sweepAt = Math.max(64, unrefdTimers.size * 2);
}

function noteTimer(timer: Timeout): void {
  if (unrefdTimers.add(timer).size > sweepAt) sweepTimers();
}

function onUnref<T extends { unref(): unknown }>(prototype: T, note: (target: T) => unknown): void {
  const { unref } = prototype;
  prototype.unref = function (this: T): unknown {
    note(this);
    return unref.call(this);
  };
}

function watchTimers(): void {
  const sample = setTimeout(() => {}, 0);
  clearTimeout(sample);
  const prototype = Object.getPrototypeOf(sample) as Timeout;
  onUnref(prototype, noteTimer);
  // `timers/promises` makes a timer unref'd from the start, which shows only as its constructor sets this field.
  const refed = Object.getOwnPropertySymbols(sample).find(({ description }) => description === 'refed');
  if (refed === undefined) return;
  Object.defineProperty(prototype, refed, {
    set(this: Timeout, value: boolean) {
      Object.defineProperty(this, refed, { value, writable: true, enumerable: true, configurable: true });
      if (!value) noteTimer(this);
    },
  });
}

export function watchForLeftovers(): void {
  watchTimers();
  for (const { prototype } of [BroadcastChannel, Worker]) onUnref(prototype, () => (hasChannels = true));
  onUnref(MessagePort.prototype, (port) => (hasChannels ||= port.listenerCount('message') > 0 && !isStdioPort(port)));
  listeners = countListeners();
  firstExitListeners = process.rawListeners('exit');
}

/** Removes the `exit` listeners that threads have added, and returns them. */
export function takeExitListeners(): Function[] {
  const isStillThere = (listener: Function): boolean => process.listenerCount('exit', listener) > 0;
  if (process.listenerCount('exit') === firstExitListeners.length && firstExitListeners.every(isStillThere)) return [];
  const added = process.rawListeners('exit').filter((listener) => !firstExitListeners.includes(listener));
  for (const listener of added) process.off('exit', listener as () => void);
  return added;
}

function watchHandlesOf(module: string): void {
  const classes = process.getBuiltinModule(module) as Record<string, { prototype: { unref(): unknown } }>;
  for (const name of HANDLE_CLASSES[module]) onUnref(classes[name].prototype, () => (mayHaveHandles = true));
}

/** A report takes a millisecond or two, so it is made only after an `unref`, or a load that may have hidden one. */
function hasOpenHandles(): boolean {
  while (modulesSeen < moduleLoadList.length) {
    const module = moduleLoadList[modulesSeen++].replace('NativeModule ', '');
    if (!Object.hasOwn(HANDLE_CLASSES, module)) continue;
    mayHaveHandles = true;
    watchHandlesOf(module);
  }
  if (!mayHaveHandles) return false;
  const report = process.report as NodeJS.ProcessReport & { excludeNetwork?: boolean };
  const { excludeNetwork } = report;
  report.excludeNetwork = true;
  const { libuv } = report.getReport() as { libuv: { type: string; is_active?: boolean }[] };
  report.excludeNetwork = excludeNetwork;
  return (mayHaveHandles = libuv.some(({ type, is_active }) => is_active && HANDLES.test(type)));
}

export function hasLeftovers(): boolean {
  if (unrefdTimers.size > 0) sweepTimers();
  return unrefdTimers.size > 0 || hasChannels || countListeners() !== listeners || hasOpenHandles();
}
