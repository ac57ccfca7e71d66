/** Work that a task runs itself while it waits for it, since every other worker of its pool may be waiting too. */
import { DeadlockError } from '../../core/base/errors.js';
import { retain } from '../../core/memory/heap.js';
import { hold, letGo } from '../../core/memory/holdings.js';
import { mem } from '../../core/memory/memory.js';
import { running } from '../../core/wait/stop.js';
import { myBase, mySlot, Slot, slotBase, slotCount } from '../../core/memory/thread-table.js';
import { setUpWorker } from '../../thread/everywhere.js';
import { Field } from '../../thread/record.js';
import { type PoolState, Seat } from './pool-state.js';

/** The pool that this thread works for, or 0. */
export let ownPool = 0;
export let ownSeat = 0;

const unfinished = new Set<Promise<void>>();

export function setOwnPool(pool: number, seat: number): void {
  ownPool = pool;
  ownSeat = seat;
  Atomics.store(mem, myBase + Slot.Helps, 0);
}

/** Whether another seat's worker is idle, waking, starting or yet to be started. Each is marked before its work runs. */
function hasFreeSeat({ seats, list }: PoolState): boolean {
  const inChunks = new Set(seats.filter((seat) => Atomics.load(mem, seat + Seat.Page) !== 0));
  let busy = 1;
  for (let slot = 0; slot < slotCount(); slot++) {
    const base = slotBase(slot);
    if (slot === mySlot || Atomics.load(mem, base + Slot.Backlog) !== list.at) continue;
    const seat = mem[mem[base + Slot.Record] + Field.Seat];
    if (inChunks.has(seat) || Atomics.load(mem, base + Slot.Task) !== 0 || Atomics.load(mem, base + Slot.Helps) !== 0)
      busy++;
  }
  return busy < seats.length;
}

/**
 * Whether a wait should run the awaited work itself.
 * @param hasTimeLimit Helping would overrun the wait's timeout, or put the waiter in the way of the task's. Such work
 * is left to a worker that can still be had.
 */
export function mustHelp(pool: PoolState, hasTimeLimit: boolean): boolean {
  return ownPool === pool.at && !(hasTimeLimit && hasFreeSeat(pool));
}

/** Runs a task or an item, and keeps its block until it has ended, which may be after the wait for it has. */
export function help(block: number, run: () => Promise<void> | undefined, then?: () => void): void {
  const { scope } = running;
  const holding = hold(retain(block));
  const later = setUpWorker(false)?.then(run) ?? run();
  running.scope = scope;
  if (!later) return letGo(holding);
  const ended: Promise<void> = later.then(() => {
    unfinished.delete(ended);
    Atomics.store(mem, myBase + Slot.Helps, unfinished.size);
    letGo(holding);
    then?.();
  });
  Atomics.store(mem, myBase + Slot.Helps, unfinished.add(ended).size);
}

/** The worker is not free while work that it has begun for an earlier task goes on. */
export function unfinishedHelp(): Promise<unknown> | undefined {
  return unfinished.size === 0 ? undefined : Promise.all(unfinished);
}

export function waitsForItself(): DeadlockError {
  return new DeadlockError(
    'A task blocks on async work of its own pool, which has to run on this same thread. Await it instead',
  );
}
