/** The first thread's last wait: workers that run no thread of the user's get to flush before the process ends. */
import { EXIT_TASK_GRACE_MS, EXIT_WAIT_MS } from '../core/base/budgets.js';
import { now } from '../core/base/deadline.js';
import { FIRST_WORKER, mem } from '../core/memory/memory.js';
import { alertAll, park, Slot, slotBase, slotCount, unparkCount } from '../core/memory/thread-table.js';
import { hasBegunExitWork, hasExitWork } from '../core/process/exit-work.js';
import { printError } from '../core/process/output.js';
import { Process } from '../core/process/words.js';
import { SlotState, slotState } from '../thread/slots.js';

/** For how many milliseconds in all to wait for the slot's worker. */
function patienceFor(slot: number, isForced: boolean): number {
  if (!hasExitWork(slot)) return 0;
  if (hasBegunExitWork(slot)) return isForced ? EXIT_WAIT_MS : Infinity;
  const base = slotBase(slot);
  if (slotState(slot) !== SlotState.Running || Atomics.load(mem, base + Slot.Record) === 0) return EXIT_WAIT_MS;
  const isPoolWorker = Atomics.load(mem, base + Slot.Backlog) !== 0;
  if (!isPoolWorker) return 0;
  return Atomics.load(mem, base + Slot.KeepsAlive) === 0 ? EXIT_WAIT_MS : EXIT_TASK_GRACE_MS;
}

/** @param isForced The program did not run out of work: it called `process.exit()`, or failed. */
export function dismissWorkers(isForced: boolean): void {
  const began = now();
  Atomics.store(mem, Process.IsExiting, 1);
  alertAll();
  for (;;) {
    const unparks = unparkCount();
    let patience = 0;
    for (let slot = FIRST_WORKER; slot < slotCount(); slot++)
      patience = Math.max(patience, patienceFor(slot, isForced));
    const left = began + patience - now();
    if (left <= 0) {
      if (patience === EXIT_WAIT_MS)
        printError(
          `A worker's exit listeners or finalizer had not finished ${EXIT_WAIT_MS} ms after the process began to exit`,
        );
      break;
    }
    park(unparks, left);
  }
  // A later `exit` listener may still use threads.
  Atomics.store(mem, Process.IsExiting, 0);
}
