/** Failing a stalled promise: one that is pending while the event loop is empty, so that nothing will settle it. */
import { isThenable } from '../core/base/checks.js';
import { setImmediate } from '../core/base/deadline.js';
import { DeadlockError } from '../core/base/errors.js';
import { holdLoop, releaseLoop } from '../core/wait/loop.js';
import { stoppableRun } from '../core/wait/stop.js';
import { signalOf } from './stopping.js';

/** For `unlessStalled`: whether a request to stop is sure to come. */
export const REQUEST_IS_DUE = (): boolean => true;
export const NO_REQUEST_IS_DUE = (): boolean => false;

/** The innermost last. */
const handlers: (() => void)[] = [];

/** Tells the innermost promise that the worker's event loop is empty. Returns whether there is one. */
export function handleStall(): boolean {
  handlers.at(-1)?.();
  return handlers.length > 0;
}

/**
 * Settles as `result` does. If that stalls, it rejects: with the request to stop if there is one, and otherwise with
 * `DeadlockError`. But if a request is due, or the code listens for one, it first waits for that.
 */
export function unlessStalled(
  result: unknown,
  isRequestDue: () => boolean,
  options?: { isOutermost: boolean },
): unknown {
  if (!isThenable(result)) return result;
  const run = stoppableRun();
  let isHolding = false;
  const stopHolding = (): void => {
    if (isHolding) releaseLoop();
    isHolding = false;
  };
  let handler: () => void;
  return new Promise((resolve, reject) => {
    handler = () => {
      // Node.js tells of an empty loop again only after another turn, and other promises may have stalled too.
      if (handlers.length > 1) setImmediate(() => {});
      const mayBeHeard = run?.controller?.signal.aborted === false;
      if (run?.isRequested && !run.isCleaningUp) {
        // This also aborts the signal, and code that listens to that gets to end in its own way.
        const request = run.error();
        if (!mayBeHeard) reject(request);
        return;
      }
      if (run?.isCleaningUp || (!isRequestDue() && !mayBeHeard)) {
        return reject(
          new DeadlockError('The function returned a promise that nothing is left to settle: its event loop is empty'),
        );
      }
      isHolding = true;
      holdLoop();
      signalOf(run).addEventListener('abort', stopHolding);
    };
    if (options?.isOutermost) handlers.unshift(handler);
    else handlers.push(handler);
    result.then(resolve, reject);
  }).finally(() => {
    handlers.splice(handlers.lastIndexOf(handler), 1);
    stopHolding();
  });
}
