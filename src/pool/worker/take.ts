/**
 * How a worker gets its next work. A chunk is only a hint of which items to try: each is claimed when it starts. So
 * a worker with nothing to do can share another's chunk, and no item waits behind a long one.
 */
import { blockIn } from '../../core/memory/box.js';
import { release, retain } from '../../core/memory/heap.js';
import { latch, latched, unlatch } from '../../core/memory/latch.js';
import { mem } from '../../core/memory/memory.js';
import { myBase, Slot } from '../../core/memory/thread-table.js';
import { isVacant, type PoolState, Seat } from '../state/pool-state.js';
import { chunkSizeOf, isTask, Item, itemAt, Job, Page, RUNNING_HERE, Status, swapStatus, Task } from '../state/work.js';

export { chunkSizeOf };

function assignChunk(seat: number, page: number, from: number, to: number): number {
  mem[seat + Seat.From] = from;
  mem[seat + Seat.To] = to;
  return (mem[seat + Seat.Page] = retain(page));
}

function takeFromList({ list }: PoolState, seat: number, most: number): number {
  for (let box; (box = list.front()) !== 0;) {
    const work = blockIn(box);
    if (isTask(work)) {
      // Noted first, so that if this thread dies at any point, the supervisor finds a task that it had claimed.
      mem[myBase + Slot.Task] = work;
      const isMine = swapStatus(work + Task.Status, Status.Pending, RUNNING_HERE);
      list.drop();
      if (isMine) return work;
      mem[myBase + Slot.Task] = 0;
      release(work);
      continue;
    }
    const [from, count] = [mem[work + Page.Cursor], mem[work + Page.Count]];
    const job = mem[work + Page.Job];
    // The longer a run, the fewer partial results cross. Idle workers share it.
    const isOneRun = mem[job + Job.Guards] !== 0 && mem[job + Job.ChunkSize] === 0;
    const to = Math.min(count, isOneRun ? count : from + chunkSizeOf(job), from + most);
    assignChunk(seat, work, from, to);
    Atomics.store(mem, work + Page.Cursor, to);
    if (to === count) {
      list.drop();
      release(work);
    }
    return work;
  }
  return 0;
}

/** The items of the seat's chunk that another worker may take. A chunk of a size that the user chose stays whole. */
function spareItems(seat: number): number[] {
  const page = mem[seat + Seat.Page];
  const pending: number[] = [];
  if (page === 0 || (mem[mem[page + Page.Job] + Job.ChunkSize] !== 0 && !isVacant(seat))) return pending;
  for (let i = mem[seat + Seat.From]; i < mem[seat + Seat.To]; i++) {
    if (mem[itemAt(page, i) + Item.Status] === Status.Pending) pending.push(i);
  }
  return pending;
}

function shareChunk(pool: PoolState, seat: number, most: number): number {
  for (const other of pool.seats) {
    const spare = mem[other + Seat.Page] === 0 ? undefined : spareItems(other);
    if (!spare?.length) continue;
    const from = spare[spare.length >> 1];
    return assignChunk(seat, mem[other + Seat.Page], from, Math.min(spare.at(-1)! + 1, from + most));
  }
  return 0;
}

export function hasItemsToShare(pool: PoolState): boolean {
  return latched(mem, pool.list.getLatch, () => pool.seats.some((seat) => spareItems(seat).length > 0));
}

/** A task that is now running here, or the page of a chunk of at most `most` items that is now in the seat, or 0. */
export function take(pool: PoolState, seat: number, most: number): number {
  latch(mem, pool.list.getLatch);
  try {
    // A worker that died in this seat may have left a chunk.
    return mem[seat + Seat.Page] || takeFromList(pool, seat, most) || shareChunk(pool, seat, most);
  } finally {
    unlatch(mem, pool.list.getLatch);
  }
}

export function leaveChunk(pool: PoolState, seat: number): void {
  release(latched(mem, pool.list.getLatch, () => Atomics.exchange(mem, seat + Seat.Page, 0)));
}
