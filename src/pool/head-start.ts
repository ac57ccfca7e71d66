/** Lets a process's first worker boot while its first task is encoded, which loads the inspector and the parser. */
import { FIRST_WORKER, mem } from '../core/memory/memory.js';
import { slotCount } from '../core/memory/thread-table.js';
import { cancelReservation, reserveSlot } from '../thread/slots.js';
import { Pool, type PoolState } from './state/pool-state.js';

/** The worker belongs to no pool yet: it is idle, and the next start finds it so. */
export function giveHeadStart(pool: PoolState): void {
  // A pool that recycles its workers takes no idle one.
  if (slotCount() > FIRST_WORKER || pool.maxTasksPerWorker !== Infinity || !pool.isOpen) return;
  try {
    cancelReservation(reserveSlot(mem[pool.at + Pool.Limits]));
  } catch {
    // The real start meets the same trouble, and knows whom to tell.
  }
}
