/** Breaking this thread's async waits with requests to stop, and watching the waits of a run that has ignored one. */
import { SWALLOWED_REQUEST_MS } from '../base/budgets.js';
import { alarm } from '../base/deadline.js';
import { InterruptedError } from '../base/errors.js';
import { upcalls } from '../base/upcalls.js';
import { isLive, type Run, takeRequest } from './stop.js';

/** An async wait that a request can break. */
export interface Breakable {
  /** The run in which it began. */
  readonly run: Run | undefined;
  fail(error: unknown): void;
}

/** Each with what cancels its warning, if one is due. */
const waits = new Map<Breakable, (() => void) | undefined>();

/** Lets requests break the wait from now on. One that is pending does so at once. */
export function addBreakable(wait: Breakable): void {
  waits.set(wait, wait.run?.hasGoneOn ? warnLater(wait) : undefined);
  const request = takeRequest(wait.run);
  if (request) deliver(request, wait.run);
}

export function removeBreakable(wait: Breakable): void {
  waits.get(wait)?.();
  waits.delete(wait);
}

function warnLater(wait: Breakable): () => void {
  const warn = upcalls.prepareSwallowWarning();
  return alarm(SWALLOWED_REQUEST_MS, () => {
    try {
      warn();
    } catch (error) {
      wait.fail(error);
    }
  });
}

/** A request breaks all the waits of its run, and an interrupt those of every run. */
function deliver(request: Error, run: Run | undefined): void {
  const isForAll = request instanceof InterruptedError;
  for (const wait of [...waits.keys()]) {
    const isMeant = isForAll ? isLive(wait.run) : wait.run?.heir === run?.heir;
    if (isMeant) wait.fail(request);
  }
}

/** Breaks the waits for which a request is pending. */
export function deliverRequests(): void {
  const runs = new Set([...waits.keys()].map(({ run }) => run?.heir));
  for (const run of runs) {
    const request = isLive(run) ? takeRequest(run) : undefined;
    if (request) deliver(request, run);
  }
}
