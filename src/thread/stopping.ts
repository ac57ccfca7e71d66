/** Asking a thread to stop, and hearing of it as an `AbortSignal`. */
import { alertListeners, listen } from '../core/wait/await.js';
import { stoppableRun } from '../core/wait/stop.js';
import { encode, Readers } from '../send/message.js';
import type { ThreadView } from './view.js';
import { offerReason, requestStop, Stop } from './record.js';

/** The reason as a message, or its type's name if it cannot be sent: that must not keep the thread from stopping. */
function encodeReason(reason: unknown): number {
  try {
    return encode(reason, 'reason', Readers.Many);
  } catch {
    return encode(Object.prototype.toString.call(reason), 'reason');
  }
}

export function askToStop(view: ThreadView, reason: unknown): void {
  if (view.isDone) return;
  const record = view.ensureRecord();
  if (reason !== undefined && !view.isStopping) offerReason(record, encodeReason(reason));
  requestStop(record, Stop.Asked);
}

/** Asks a thread to stop, and ends it at once if it has not started. */
export function cancelThread(view: ThreadView, reason?: unknown): void {
  askToStop(view, reason);
  view.cancel();
}

function abortIfAsked(): void {
  const run = stoppableRun();
  if (run?.controller?.signal.aborted === false && run.isRequested) run.error();
}

let neverAborted: AbortSignal | undefined;

/**
 * A signal that aborts when this thread, or the pool task that it runs, is asked to stop. For `fetch()` and the like.
 */
export function cancelSignal(): AbortSignal {
  const run = stoppableRun();
  if (run === undefined) {
    neverAborted ??= new AbortController().signal;
    return neverAborted;
  }
  run.controller ??= new AbortController();
  alertListeners.add(abortIfAsked);
  listen();
  abortIfAsked();
  return run.controller.signal;
}
