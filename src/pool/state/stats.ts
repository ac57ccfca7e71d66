/** Counting a pool's workers and tasks. */
import { blockIn } from '../../core/memory/box.js';
import { latched } from '../../core/memory/latch.js';
import { mem } from '../../core/memory/memory.js';
import { Slot, slotBase, slotCount } from '../../core/memory/thread-table.js';
import { loadWide } from '../../core/memory/wide-count.js';
import { isVacant, Pool, type PoolState, Seat } from './pool-state.js';
import { isTask, Item, itemAt, Page, Status, Task } from './work.js';

/** What a pool is doing. Each item of a map counts as a task. */
export interface PoolStats {
  /** The threads that it has now. */
  workers: number;
  /** Tasks that have not started. */
  pending: number;
  /** Tasks that a worker is in now. */
  running: number;
  /** Tasks that gave a result. */
  completed: number;
  /** Tasks that threw, timed out, were aborted or lost their worker. */
  failed: number;
  /** Tasks that were cancelled before they started. */
  cancelled: number;
}

/** @internal It counts the work itself, which costs a submit nothing and stays true whoever dies. */
export function statsOf(pool: PoolState): PoolStats {
  const total = (counter: Pool): number => loadWide(mem, pool.at + counter);
  let [pending, running] = [0, 0];
  const note = (status: Status): void => {
    if (status === Status.Pending) pending++;
    else if (status >= Status.Running) running++;
  };
  latched(mem, pool.list.getLatch, () => {
    const pages = new Set(pool.seats.map((seat) => mem[seat + Seat.Page]).filter((page) => page !== 0));
    for (const box of pool.list.boxes()) {
      const work = blockIn(box);
      if (isTask(work)) note(mem[work + Task.Status]);
      else pages.add(work);
    }
    for (const page of pages) for (let i = 0; i < mem[page + Page.Count]; i++) note(mem[itemAt(page, i) + Item.Status]);
    for (let slot = 0; slot < slotCount(); slot++) {
      const task = mem[slotBase(slot) + Slot.Backlog] === pool.list.at ? mem[slotBase(slot) + Slot.Task] : 0;
      if (task !== 0 && mem[task + Task.Status] === Status.Running + slot) running++;
    }
  });
  const workers = pool.seats.filter((seat) => !isVacant(seat)).length;
  return {
    workers,
    pending,
    running,
    completed: total(Pool.Completed),
    failed: total(Pool.Failed),
    cancelled: total(Pool.Cancelled),
  };
}
