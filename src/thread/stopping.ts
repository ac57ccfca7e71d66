/** Asking a thread to stop, and hearing of it as an `AbortSignal`. */
import { SWALLOWED_REQUEST_MS } from '../core/base/budgets.js';
import { ownSlot } from '../core/memory/thread-table.js';
import { warn } from '../core/process/warnings.js';
import { alertListeners, listen } from '../core/wait/await.js';
import { liveRuns, type Run, stoppableRun } from '../core/wait/stop.js';
import { encode, Readers } from '../send/message.js';
import { placeOfCaller } from '../send/program/engine/place.js';
import type { ThreadView } from './view.js';
import { nameOf, offerReason, requestStop, Stop } from './record.js';

/** The reason as a message, or its type's name if it cannot be sent: that must not keep the thread from stopping. */
function encodeReason(reason: unknown): number {
  try {
    return encode(reason, 'reason', Readers.Many);
  } catch {
    return encode(Object.prototype.toString.call(reason), 'reason');
  }
}

/** Gives the reason for a request that is still to come. */
export function explainStop(view: ThreadView, reason: unknown): void {
  if (reason === undefined || view.isDone || view.isStopping) return;
  offerReason(view.ensureRecord(), encodeReason(reason));
}

export function askToStop(view: ThreadView, reason: unknown): void {
  explainStop(view, reason);
  if (!view.isDone) requestStop(view.ensureRecord(), Stop.Asked);
}

/** Asks a thread to stop, and ends it at once if it has not started. */
export function cancelThread(view: ThreadView, reason?: unknown): void {
  askToStop(view, reason);
  view.cancel();
}

/** A scope does the same for the run of its body. */
function abortIfAsked(): void {
  for (const run of liveRuns()) run.abortSignalIfAsked();
}

/** Returns what warns that this thread has ignored a request to stop, and is blocked in the wait that begins now. */
export function prepareSwallowWarning(): () => void {
  const place = placeOfCaller();
  return () =>
    warn(
      'TREADLE_IGNORED_STOP',
      place,
      `Thread "${nameOf(ownSlot.record)}" was asked to stop, went on, and has been blocked here for ` +
        `${SWALLOWED_REQUEST_MS / 1000} s. A request breaks one wait only. Throw the CancelledError again where you ` +
        'catch it, and use select() in place of a Promise.race over waits, whose loser can swallow it.',
    );
}

let neverAborted: AbortSignal | undefined;

/**
 * A signal that aborts when this thread, or the pool task that it runs, is asked to stop. For `fetch()` and the like.
 */
export function cancelSignal(): AbortSignal {
  return signalOf(stoppableRun());
}

export function signalOf(run: Run | undefined): AbortSignal {
  if (run === undefined) {
    neverAborted ??= new AbortController().signal;
    return neverAborted;
  }
  run.controller ??= new AbortController();
  alertListeners.add(abortIfAsked);
  listen();
  run.abortSignalIfAsked();
  return run.controller.signal;
}
