/** Where waits meet callbacks: a thread runs the calls of its callbacks inside its blocking waits. See `callback/`. */
import type { WaitKind } from '../base/wait-kinds.js';
import type { Demand } from './waiter.js';

export interface CallServer {
  /** Whether `serveIn` has anything to do. If not, a change of that must unpark this thread. */
  hasWorkIn(wait: Demand): boolean;
  /** Runs calls for a moment, and starts none after the deadline. The thread is at no gate meanwhile. */
  serveIn(wait: Demand, deadline: number): void;
  /** Runs the calls that have come so far, and returns whether there were any. */
  catchUp(): boolean;
  /** Fails all calls, present and later, since the thread has ended. */
  close(): void;
}

/** It has a server only while another thread, or a message, has one of its callbacks. */
export const serving: { server: CallServer | undefined } = { server: undefined };

/** These waits are for the right to touch something. A callback could run into the very state that they guard. */
const EXCLUSIVE = new Set<WaitKind>(['Lock', 'RLock', 'RWLock', 'Semaphore', 'Condition', 'Shared']);

export function hasCallsToServe(wait: Demand): boolean {
  const { server } = serving;
  return server !== undefined && !EXCLUSIVE.has(wait.kind) && server.hasWorkIn(wait);
}

/** Runs the calls that have come so far, and returns whether there were any. */
export function serveCalls(): boolean {
  return serving.server?.catchUp() ?? false;
}
