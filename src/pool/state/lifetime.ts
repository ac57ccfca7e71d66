/**
 * How a pool's memory comes back. A handle is a block that stands for one way to reach the pool: an executor in some
 * thread, or one in a message. When the last goes, the pool finishes its tasks and lets its workers go.
 */
import { blockIn } from '../../core/memory/box.js';
import { allocate, Block, defineFinalizer, Finalizer, release, retain, setFinalizer } from '../../core/memory/heap.js';
import { latched } from '../../core/memory/latch.js';
import { mem } from '../../core/memory/memory.js';
import { Slot, slotBase } from '../../core/memory/thread-table.js';
import { BODY } from '../../shared/container.js';
import { Fifo } from '../../shared/fifo.js';
import { StoreWord } from '../../shared/store.js';
import { allDone } from '../../thread/keep-alive.js';
import { Pool, PoolState, Seat } from './pool-state.js';
import { StreamWord } from './stream-buffer.js';
import { isTask, Item, itemAt, Page, Status, Task } from './work.js';

export function newHandle(pool: number): number {
  const handle = allocate(Block.Holds + 1, 1);
  mem[handle + Block.Holds] = retain(setFinalizer(pool, Finalizer.Pool));
  Atomics.add(mem, pool + Pool.Handles, 1);
  return setFinalizer(handle, Finalizer.PoolHandle);
}

export function poolOf(handle: number): number {
  return mem[handle + Block.Holds];
}

defineFinalizer(Finalizer.PoolHandle, (handle) => {
  if (Atomics.sub(mem, poolOf(handle) + Pool.Handles, 1) !== 1) return;
  const pool = new PoolState(poolOf(handle));
  // Nobody is left who could be adding work, so this needs no latch.
  Atomics.store(mem, pool.list.at + StoreWord.IsClosed, 1);
  pool.workGate.wakeAll();
});

defineFinalizer(Finalizer.Pool, (at) => {
  const pool = new PoolState(at);
  for (const seat of pool.seats) release(mem[seat + Seat.Page]);
  pool.list.dispose();
});

/** What the owner of a map has not taken out, since it was killed or had ended. */
defineFinalizer(Finalizer.MapPage, (page) => {
  for (let index = mem[page + Page.Count] - 1; index >= 0; index--) {
    const item = itemAt(page, index);
    const status: Status = mem[item + Item.Status];
    if (status === Status.Pending || status === Status.Value || status === Status.Error)
      release(blockIn(item + Item.Box));
    if (status === Status.Error || status === Status.Died) release(mem[item + Item.Failure]);
  }
});

defineFinalizer(Finalizer.Stream, (at) => new Fifo(mem, at + StreamWord.Channel + BODY).dispose());

/** For whoever has ended a task that was pending. No worker may come for it soon, so its memory goes now. */
export function discardUnstarted({ list, exitGate }: PoolState, task: number): void {
  release(Atomics.exchange(mem, task + Task.Call, 0));
  latched(mem, list.getLatch, () => {
    for (let box; (box = list.front()) !== 0;) {
      const work = blockIn(box);
      const status = isTask(work) ? Atomics.load(mem, work + Task.Status) : Status.Pending;
      if (status !== Status.Cancelled && status !== Status.Dropped) return;
      list.drop();
      release(work);
    }
  });
  if (!list.isEmpty) return;
  exitGate.wakeAll();
  allDone.gate.wakeAll();
}

/** For the supervisor: drops a dead worker's reference to its task, before anybody can take over its latches. */
export function releaseTaskOf(slot: number, ident: number, { list }: PoolState): void {
  const task = Atomics.exchange(mem, slotBase(slot) + Slot.Task, 0);
  // Under the latch, the reference may still have been the list's.
  if (Atomics.load(mem, list.getLatch) >> 1 !== ident) release(task);
}
