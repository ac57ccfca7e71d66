/** The first thread's last wait: workers that run no thread of the user's get to flush before the process ends. */
import { now } from '../core/base/deadline.js';
import { FIRST_WORKER, mem } from '../core/memory/memory.js';
import { alertAll, park, Slot, slotBase, slotCount, unparkCount } from '../core/memory/thread-table.js';
import { hasBegunExitWork, hasExitWork } from '../core/process/exit-work.js';
import { printError } from '../core/process/output.js';
import { Process } from '../core/process/words.js';
import { SlotState, slotState } from '../thread/slots.js';

/** For a pool's worker that is inside a task, or has only just left one. */
const TASK_GRACE = 200;
/** For one whose event loop may be stuck, and for all when the program has called `process.exit()`. */
const PATIENCE = 5000;

/** For how many milliseconds in all to wait for the slot's worker. */
function patienceFor(slot: number, isForced: boolean): number {
  if (!hasExitWork(slot)) return 0;
  if (hasBegunExitWork(slot)) return isForced ? PATIENCE : Infinity;
  const base = slotBase(slot);
  if (slotState(slot) !== SlotState.Running || Atomics.load(mem, base + Slot.Record) === 0) return PATIENCE;
  const isPoolWorker = Atomics.load(mem, base + Slot.Backlog) !== 0;
  if (!isPoolWorker) return 0;
  return Atomics.load(mem, base + Slot.KeepsAlive) === 0 ? PATIENCE : TASK_GRACE;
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
      if (patience === PATIENCE)
        printError(
          `A worker's exit listeners or finalizer had not finished ${PATIENCE} ms after the process began to exit`,
        );
      break;
    }
    park(unparks, left);
  }
  // A later `exit` listener may still use threads.
  Atomics.store(mem, Process.IsExiting, 0);
}
