/** The blocking driver. */
import { SWALLOWED_REQUEST_MS, WAIT_SPIN_US } from '../base/budgets.js';
import { now, timeLeft } from '../base/deadline.js';
import { Spinner } from '../base/spin.js';
import { upcalls } from '../base/upcalls.js';
import { BLOCKING } from '../base/wait-kinds.js';
import type { Gate } from './gate.js';
import { announceLook } from './looks.js';
import { hasCallsToServe, serving } from './serving.js';
import { stoppableRun, takeRequest } from './stop.js';
import { park, unparkCount } from '../memory/thread-table.js';
import { beginBlockingWait, endBlockingWait, showFailedLook, startWatching, stopWatching } from './wait-status.js';
import { type Demand, Waiter } from './waiter.js';

export const enum WaitMode {
  /** A request to stop or to interrupt breaks the wait. */
  Normal,
  /** Nothing breaks the wait. */
  Firm,
  /** Firm, and the library's own affair: it is not traced, and does not spin. */
  Hidden,
}

/** Why a sleep has ended. */
const enum End {
  Met,
  TimedOut,
  /** This thread's callbacks have calls. They run outside the wait, so that it holds up nobody meanwhile. */
  HasCalls,
}

/** Called before each sleep of a blocking wait. Where `mayThrow`, an error from one ends the wait. */
export const sleepListeners: Set<(mayThrow: boolean) => void> = new Set();

const spinner = new Spinner(WAIT_SPIN_US);

/** Blocks until the demand is met. Returns false if `timeout` milliseconds pass first. */
export function block(demand: Demand, timeout: number, mode: WaitMode = WaitMode.Normal): boolean {
  if (timeout === 0) return demand.attempt();
  if (mode === WaitMode.Hidden) return sleepUntil(demand, now() + timeout, mode) === End.Met;
  if (!demand.isLong) spinner.until(demand);
  if (!demand.gate.isStarving && demand.attempt()) return true;

  const deadline = now() + timeout;
  for (;;) {
    const end = sleepOpenly(demand, deadline, mode);
    if (end !== End.HasCalls) return end === End.Met;
    serving.server?.serveIn(demand, deadline);
  }
}

/** Sleeps outside any critical section, and tells the trace. */
function sleepOpenly(demand: Demand, deadline: number, mode: WaitMode): End {
  const resume = upcalls.suspendSections();
  const woke = upcalls.traceWait(demand.kind, BLOCKING);
  try {
    return sleepUntil(demand, deadline, mode);
  } finally {
    woke?.();
    resume?.();
  }
}

/** The bits stay when the wait ends, since async waiters of this thread may need them. The next wake-up clears them. */
function watch(gates: readonly Gate[]): void {
  startWatching();
  for (const gate of gates) gate.enterAsync();
}

function sleepUntil(demand: Demand, deadline: number, mode: WaitMode): End {
  const waiter = new Waiter(demand, BLOCKING);
  const run = stoppableRun();
  let warning = mode === WaitMode.Normal && run?.hasGoneOn ? upcalls.prepareSwallowWarning() : undefined;
  const warnAt = warning ? now() + SWALLOWED_REQUEST_MS : Infinity;
  let won = false;
  beginBlockingWait();
  try {
    for (;;) {
      const unparks = unparkCount();
      demand.gate.enterBlocking();
      if (demand.watches) watch(demand.watches);
      won = waiter.look();
      if (won) return End.Met;
      const request = mode === WaitMode.Normal ? takeRequest(run) : undefined;
      if (request) throw request;
      for (const listener of sleepListeners) listener(mode === WaitMode.Normal);
      const left = timeLeft(deadline);
      if (left === 0) {
        won = demand.attempt();
        return won ? End.Met : End.TimedOut;
      }
      if (mode === WaitMode.Normal && hasCallsToServe(demand)) return End.HasCalls;
      if (warning && timeLeft(warnAt) === 0) {
        warning();
        warning = undefined;
      }
      showFailedLook(demand.kind, demand.holder?.() ?? 0);
      announceLook();
      park(unparks, Math.min(left, waiter.longestSleep, warning ? timeLeft(warnAt) : Infinity));
    }
  } finally {
    endBlockingWait();
    if (demand.watches) stopWatching();
    const wasWoken = demand.gate.leaveBlocking();
    waiter.leave(won, wasWoken);
    announceLook();
  }
}
