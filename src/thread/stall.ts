/** A promise can be pending while the event loop is empty, so that nothing will ever settle it. That must not hang. */
import { isThenable } from '../core/base/checks.js';
import { DeadlockError } from '../core/base/errors.js';
import { holdLoop, releaseLoop } from '../core/wait/loop.js';
import { running } from '../core/wait/stop.js';
import { cancelSignal } from './stopping.js';

/** The innermost last. */
const handlers: (() => void)[] = [];

/** For a worker whose event loop is empty. Returns whether it was awaiting something. */
export function handleStall(): boolean {
  handlers.at(-1)?.();
  return handlers.length > 0;
}

/**
 * Settles as `result` does. If that stalls, it rejects: with the request to stop if there is one, and otherwise with
 * `DeadlockError`. But if a request is due, or the code listens for one, it first waits for that.
 */
export function unlessStalled(result: unknown, isRequestDue: () => boolean, isOutermost: boolean = false): unknown {
  if (!isThenable(result)) return result;
  const { scope } = running;
  let isHolding = false;
  const letGo = (): void => {
    if (isHolding) releaseLoop();
    isHolding = false;
  };
  let handler: () => void;
  return new Promise((resolve, reject) => {
    handler = () => {
      const mayBeHeard = scope?.controller?.signal.aborted === false;
      if (scope?.isRequested && !scope.isCleaningUp) return mayBeHeard ? void scope.error() : reject(scope.error());
      if (scope?.isCleaningUp || (!isRequestDue() && !mayBeHeard)) {
        return reject(
          new DeadlockError('The function returned a promise that nothing is left to settle: its event loop is empty'),
        );
      }
      isHolding = true;
      holdLoop();
      cancelSignal().addEventListener('abort', letGo);
    };
    handlers[isOutermost ? 'unshift' : 'push'](handler);
    result.then(resolve, reject);
  }).finally(() => {
    handlers.splice(handlers.lastIndexOf(handler), 1);
    letGo();
  });
}
