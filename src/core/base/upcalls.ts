/**
 * The calls from `core/` to the layers above it that are fixed for the life of a thread. `entry/library.ts` connects
 * them, and until then they do nothing. Listeners that come and go, such as `sleepListeners`, live beside their caller.
 */
import type { WaitKind } from './wait-kinds.js';

export const upcalls = {
  /** A wait is about to sleep. Returns what to call when it is over. */
  traceWait: (_kind: WaitKind, _isAsync: boolean): (() => void) | undefined => undefined,
  /** A blocking wait is about to sleep. Gives up the locks of critical sections, and returns what takes them back. */
  suspendSections: (): (() => void) | undefined => undefined,
  /** A run that has ignored a request to stop begins to wait. Returns what warns of that, and may throw. */
  prepareSwallowWarning: (): (() => void) => () => {},
  /** Node.js lacks a private member, and `loss` says what will not work. It never throws. */
  memberMissing(_name: string, _loss: string): void {},
  /** Has every worker make a call that this thread has made, before its next thread or task. */
  repeatInWorkers(_fn: Function, _args: readonly unknown[]): void {},
  /** This thread has just started its first supervisor. */
  supervisorStarted(): void {},
  /** The supervisor and all workers have stopped. This thread may hold latches. */
  supervisorGone(): void {},
  /** The same, once this thread holds none. */
  supervisorLost(_reason: string): void {},
};
