/** The only calls that go up the layers. `entry/library.ts` connects each of them, and nothing else may. */
import type { WaitKind } from './wait-kinds.js';

export const upcalls = {
  /** A wait is about to sleep. Returns what to call when it is over. */
  traceWait: (_kind: WaitKind, _isAsync: boolean): (() => void) | undefined => undefined,
  /** A blocking wait is about to sleep. Gives up the locks of critical sections, and returns what takes them back. */
  suspendSections: (): (() => void) | undefined => undefined,
  /** This thread has just started its first supervisor. */
  supervisorStarted(): void {},
  /** The supervisor and all workers have stopped. This thread may hold latches. */
  supervisorGone(): void {},
  /** The same, once this thread holds none. */
  supervisorLost(_reason: string): void {},
};
