/** Asking a thread to stop, and hearing of it as an `AbortSignal`. */
import { alertListeners, listen } from '../core/wait/await.js';
import { release } from '../core/memory/heap.js';
import { mem } from '../core/memory/memory.js';
import { running } from '../core/wait/stop.js';
import { encode, Readers } from '../send/message.js';
import type { Handle } from './handle.js';
import { Field, requestStop, Stop } from './record.js';

/** A reason that cannot be sent must not keep the thread from stopping. */
function encodeReason(reason: unknown): number {
  try {
    return encode(reason, 'reason', Readers.Many);
  } catch {
    return encode(Object.prototype.toString.call(reason), 'reason');
  }
}

export function askToStop(handle: Handle, reason: unknown): void {
  if (handle.isDone) return;
  const record = handle.ensureRecord();
  if (reason !== undefined && !handle.isStopping) {
    const message = encodeReason(reason);
    if (Atomics.compareExchange(mem, record + Field.Reason, 0, message) !== 0) release(message);
  }
  requestStop(record, Stop.Asked);
}

/** The request has been dealt with, so that clean-up code can wait. */
export function spendRequest(): void {
  if (running.scope) running.scope.isSpent = running.scope.isCleaningUp = true;
}

function abortIfAsked(): void {
  const { scope } = running;
  if (scope?.controller?.signal.aborted === false && scope.isRequested) scope.error();
}

let neverAborted: AbortSignal | undefined;

/** A signal that aborts when this thread, or the pool task that it runs, is asked to stop. For `fetch()` and the like. */
export function cancelSignal(): AbortSignal {
  const { scope } = running;
  if (scope === undefined) return (neverAborted ??= new AbortController().signal);
  scope.controller ??= new AbortController();
  alertListeners.add(abortIfAsked);
  listen();
  abortIfAsked();
  return scope.controller.signal;
}
