/**
 * A pool whose worker could not be had, for a reason that passes. The pool stays good. Its work waits if another
 * worker is left, and otherwise fails, so that nobody waits for as long as the trouble lasts. It takes no latch.
 */
import { START_AGAIN_AFTER_MS } from '../core/base/budgets.js';
import { alarm } from '../core/base/deadline.js';
import { blockIn } from '../core/memory/box.js';
import { release, retain } from '../core/memory/heap.js';
import { tryLatch, unlatch } from '../core/memory/latch.js';
import { mem } from '../core/memory/memory.js';
import { shortageBehind } from '../core/process/shortage.js';
import { markRead } from '../future/unread-failures.js';
import { type Death, fileDeath } from '../supervisor/death.js';
import { allDone } from '../thread/keep-alive.js';
import { isVacant, Pool, type PoolState, Seat } from './state/pool-state.js';
import { announce, endPendingItem, endTask, isTask, Item, itemAt, Page, Status, Task } from './state/work.js';

/** Under the list's get latch, with no worker in the pool. */
function failWaitingWork(pool: PoolState, death: Death, waiting: number): void {
  const entry = fileDeath('A task failed, and nobody read the error:', death);
  let failed = 0;
  const fail = (statusAt: number, entryAt: number, end: () => boolean): void => {
    if (Atomics.load(mem, statusAt) !== Status.Pending) return;
    mem[entryAt] = entry && retain(entry);
    if (end()) failed++;
    else release(Atomics.exchange(mem, entryAt, 0));
  };
  const end = (work: number): void => {
    if (isTask(work)) {
      fail(work + Task.Status, work + Task.SupervisorFailure, () => endTask(work, Status.Pending, Status.Died));
    } else {
      const count = (mem[work + Page.Cursor] = mem[work + Page.Count]);
      for (let i = 0; i < count; i++) {
        const item = itemAt(work, i);
        fail(item + Item.Status, item + Item.Failure, () => endPendingItem(item, Status.Died));
      }
      announce(mem[work + Page.Job]);
    }
    release(work);
  };
  for (const seat of pool.seats) if (mem[seat + Seat.Page] !== 0) end(Atomics.exchange(mem, seat + Seat.Page, 0));
  for (let box; waiting-- > 0 && (box = pool.list.front()) !== 0;) {
    const work = blockIn(box);
    pool.list.drop();
    end(work);
  }
  pool.count(Pool.Failed, failed);
  release(failed === 0 ? markRead(entry) : entry);
}

/**
 * Call it once the worker's seat is vacant. Work that comes after that starts a worker for itself, and is spared.
 * @param retry Starts another worker.
 * @param mayRetryNow Work that was submitted after a shortage must not fail with a worker that was started during it.
 */
export function goOnWithout(pool: PoolState, death: Death, retry: () => void, mayRetryNow: boolean): void {
  const waiting = pool.list.size;
  if (mayRetryNow && waiting !== 0 && shortageBehind(undefined) === undefined) return retry();
  const later = (delay: number, action: () => void): void => {
    retain(pool.at);
    alarm(delay, () => (action(), release(pool.at)));
  };
  const hasWork = (): boolean => pool.list.size !== 0;
  if (!pool.seats.every(isVacant)) return void (hasWork() && later(START_AGAIN_AFTER_MS, () => hasWork() && retry()));
  // Its holder may be dead, which only this thread's event loop can find out.
  if (!tryLatch(mem, pool.list.getLatch)) return later(1, () => goOnWithout(pool, death, retry, mayRetryNow));
  try {
    if (pool.seats.every(isVacant)) failWaitingWork(pool, death, waiting);
  } finally {
    unlatch(mem, pool.list.getLatch);
  }
  pool.madeRoom();
  pool.exitGate.wakeAll();
  allDone.gate.wakeAll();
}
