/** Waits for the calls that Node.js has under way in this worker, such as a write to a file or a look-up. */
import { alarm, setImmediate } from '../core/base/deadline.js';
import { type RequestKind, tryWatchRequest } from '../core/internals/requests.js';

/**
 * Waits for them, and for those that they lead to, for `timeout` milliseconds at most. It calls `then` in the very turn
 * in which none is left, since a timer may begin another in the next.
 */
export function afterRequests(kind: RequestKind, timeout: number, then: (outcome: 'done' | 'timed-out') => void): void {
  let hasTimedOut = false;
  const stopAlarm = alarm(timeout, () => {
    hasTimedOut = true;
    then('timed-out');
  });
  const look = (): void => {
    if (hasTimedOut || tryWatchRequest(kind, () => setImmediate(look))) return;
    stopAlarm();
    then('done');
  };
  look();
}
