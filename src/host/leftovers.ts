/** Whether a thread left something behind that would act during the worker's next thread. Node.js lists only ref'd things. */
import { clearTimeout, setTimeout } from '../core/deadline.js';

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

function countListeners(): number {
  return EVENTS.reduce((sum, event) => sum + process.listenerCount(event), 0);
}

function sweepTimers(): void {
  for (const timer of unrefdTimers) if (timer._destroyed) unrefdTimers.delete(timer);
  sweepAt = Math.max(64, unrefdTimers.size * 2);
}

export function watchForLeftovers(): void {
  const sample = setTimeout(() => {}, 0);
  clearTimeout(sample);
  const prototype = Object.getPrototypeOf(sample) as Timeout;
  const { unref } = prototype;
  prototype.unref = function (this: Timeout): Timeout {
    if (unrefdTimers.add(this).size > sweepAt) sweepTimers();
    return unref.call(this);
  };
  listeners = countListeners();
}

function watchHandlesOf(module: string): void {
  for (const name of HANDLE_CLASSES[module]) {
    const { prototype } = (process.getBuiltinModule(module) as Record<string, { prototype: { unref(): unknown } }>)[
      name
    ];
    const { unref } = prototype;
    prototype.unref = function (this: unknown): unknown {
      mayHaveHandles = true;
      return unref.call(this);
    };
  }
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
  return unrefdTimers.size > 0 || countListeners() !== listeners || hasOpenHandles();
}
