/** Lets a process's first workers boot while its first work is encoded, which loads the inspector and the parser. */
import { FIRST_WORKER } from '../core/memory/memory.js';
import { slotCount } from '../core/memory/thread-table.js';
import { cancelReservation, reserveSlot } from '../thread/slots.js';
import type { PoolState } from './state/pool-state.js';

/**
 * The workers belong to no pool yet: they are idle, and the next starts find them so.
 * @param count How many tasks or items are about to be submitted at once.
 */
export function giveHeadStart(pool: PoolState, count: number): void {
  const missing = FIRST_WORKER + Math.min(count, pool.maxWorkers) - slotCount();
  if (missing <= 0 || pool.needsFreshWorkers || !pool.isOpen) return;
  const slots: number[] = [];
  try {
    while (slots.length < missing) slots.push(reserveSlot(pool.limits));
  } catch {
    // The real start meets the same trouble, and knows whom to tell.
  }
  slots.forEach(cancelReservation);
}
