/** The first thread's last wait: workers that run no thread of the user's get to flush before the process ends. */
import { EXIT_TASK_GRACE_MS, EXIT_WAIT_MS } from '../core/base/budgets.js';
import { now } from '../core/base/deadline.js';
import { FIRST_WORKER } from '../core/memory/memory.js';
import { park, slotAt, slotCount, unparkCount } from '../core/memory/thread-table.js';
import { beginDismissal, endDismissal, hasBegunExitWork, hasExitWork } from '../core/process/exit-work.js';
import { printError } from '../core/process/output.js';
import { hasCallsToServe, serving } from '../core/wait/serving.js';
import type { Demand } from '../core/wait/waiter.js';
import { allDone } from '../thread/keep-alive.js';
import { SlotState } from '../thread/slots.js';

export interface Exit {
  /** The program did not run out of work: it called `process.exit()`, or failed. */
  readonly isForced: boolean;
}

/** For how many milliseconds in all to wait for the slot's worker. */
function graceFor(slot: number, { isForced }: Exit): number {
  if (!hasExitWork(slot)) return 0;
  if (hasBegunExitWork(slot)) return isForced ? EXIT_WAIT_MS : Infinity;
  const row = slotAt(slot);
  const runsThread = row.state === SlotState.Running && row.record !== 0;
  if (!runsThread) return EXIT_WAIT_MS;
  const isPoolWorker = row.workList !== 0;
  if (!isPoolWorker) return 0;
  return row.keepsAlive ? EXIT_TASK_GRACE_MS : EXIT_WAIT_MS;
}

function longestGrace(exit: Exit): number {
  let longest = 0;
  for (let slot = FIRST_WORKER; slot < slotCount(); slot++) longest = Math.max(longest, graceFor(slot, exit));
  return longest;
}

/** A finalizer or a disposal may call back. The event loop turns no more, so an async callback fails. */
const EXIT_WAIT: Demand = { ...allDone, isHeldUpBy: () => true };

/** Blocks until no worker has any grace left. Returns the longest grace that ran out, or 0. */
function waitForWorkers(exit: Exit): number {
  const began = now();
  for (;;) {
    const unparks = unparkCount();
    const grace = longestGrace(exit);
    const left = began + grace - now();
    if (left <= 0) return grace;
    if (hasCallsToServe(EXIT_WAIT)) serving.server!.serveIn(EXIT_WAIT, began + grace);
    else park(unparks, left);
  }
}

/** Asks the workers that have work to do at exit to do it, and waits for them. */
export function dismissWorkers(exit: Exit): void {
  beginDismissal();
  if (waitForWorkers(exit) === EXIT_WAIT_MS) {
    printError(
      `A worker's exit listeners or finalizer had not finished ${EXIT_WAIT_MS} ms after the process began to exit`,
    );
  }
  // A later `exit` listener may still use threads.
  endDismissal();
}
