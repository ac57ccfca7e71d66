/** Whether a thread left something behind that would act during the worker's next thread. Node.js lists only ref'd things. */
import { HandleUnrefs } from '../core/internals/handles.js';
import { watchConsoleGroups, watchSubscriptions } from '../core/internals/subscriptions.js';
import { isEndedTimer, type Timer, watchUnrefdTimers } from '../core/internals/timers.js';
import { hasLostModule } from '../core/process/shortage.js';
import { belongsToPreload } from './preloads.js';
import { haveListenersChanged } from './process-listeners.js';
import { wasStdinUsed } from './stdin.js';
import { areStreamsInUse } from './streams.js';

/** On Windows a report reads symbols through DbgHelp, and two threads that do so at once crash the process. */
const CAN_REPORT = process.platform !== 'win32';
const HANDLE_TYPES = /^(tcp|udp|pipe|process|fs_event|fs_poll)$/;
const CONSOLE_METHODS = ['log', 'info', 'debug', 'warn', 'error'] as const;
const FEWEST_TIMERS_TO_SWEEP = 64;

const unrefdTimers = new Set<Timer>();
let sweepAtSize = FEWEST_TIMERS_TO_SWEEP;
const handleUnrefs = new HandleUnrefs(suspectHandles);
let mayHaveHandles = false;
let hasHiddenSubscription = false;
let openGroups = 0;
let firstConsole: Function[] = [];

function sweepTimers(): void {
  for (const timer of unrefdTimers) {
    if (isEndedTimer(timer)) unrefdTimers.delete(timer);
  }
  sweepAtSize = Math.max(FEWEST_TIMERS_TO_SWEEP, unrefdTimers.size * 2);
}

function noteUnrefdTimer(timer: Timer): void {
  if (belongsToPreload(timer)) return;
  unrefdTimers.add(timer);
  if (unrefdTimers.size > sweepAtSize) sweepTimers();
}

function hasUnrefdTimers(): boolean {
  if (unrefdTimers.size > 0) sweepTimers();
  return unrefdTimers.size > 0;
}

function suspectHandles(): void {
  mayHaveHandles = true;
}

function reportShowsHandles(): boolean {
  const report = process.report as NodeJS.ProcessReport & { excludeNetwork?: boolean };
  const { excludeNetwork } = report;
  report.excludeNetwork = true;
  const { libuv } = report.getReport() as { libuv: { type: string; is_active?: boolean }[] };
  report.excludeNetwork = excludeNetwork;
  return libuv.some(({ type, is_active }) => is_active && HANDLE_TYPES.test(type));
}

/** A report takes a millisecond or two, so it is made only after an `unref`, or a load that may have hidden one. */
function hasOpenHandles(): boolean {
  handleUnrefs.catchUp();
  if (mayHaveHandles && CAN_REPORT) mayHaveHandles = reportShowsHandles();
  return mayHaveHandles;
}

/** Test runners and progress bars replace its methods. */
function isConsoleChanged(): boolean {
  return openGroups > 0 || CONSOLE_METHODS.some((name, i) => console[name] !== firstConsole[i]);
}

/** Call it when the preloads have run. */
export function watchForLeftovers(): void {
  watchUnrefdTimers(noteUnrefdTimer);
  watchSubscriptions({
    onFileWatcher: suspectHandles,
    onHidden() {
      hasHiddenSubscription = true;
    },
  });
  // Much code loads it, and without a report each late load would cost a worker.
  if (!CAN_REPORT) handleUnrefs.watch('net');
  watchConsoleGroups((change) => {
    openGroups = Math.max(0, openGroups + change);
  });
  firstConsole = CONSOLE_METHODS.map((name) => console[name]);
}

export function hasLeftovers(): boolean {
  return (
    haveListenersChanged() ||
    hasUnrefdTimers() ||
    hasHiddenSubscription ||
    hasLostModule() ||
    areStreamsInUse() ||
    isConsoleChanged() ||
    wasStdinUsed() ||
    hasOpenHandles()
  );
}
