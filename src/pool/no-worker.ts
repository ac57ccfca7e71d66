/**
 * A pool whose worker could not be had, for a reason that passes. The pool stays good. Its work waits if another
 * worker is left, and otherwise fails, so that nobody waits for as long as the trouble lasts. It waits for no latch.
 */
import { LATCH_AGAIN_AFTER_MS, START_AGAIN_AFTER_MS } from '../core/base/budgets.js';
import { alarm } from '../core/base/deadline.js';
import { release, retain } from '../core/memory/heap.js';
import { shortageBehind } from '../core/process/shortage.js';
import { markRead } from '../future/unread-failures.js';
import { type Death, fileDeath } from '../supervisor/death.js';
import { type PoolState, Total } from './state/pool-state.js';
import { Status } from './state/work.js';
import { endPins } from './state/work-list.js';

/** Another try at starting a worker. */
interface Retry {
  start(): void;
  /** Work that was submitted after a shortage must not fail with a worker that was started during it. */
  readonly mayBeNow: boolean;
}

export function fileTaskDeath(death: Death): number {
  return fileDeath('A task failed, and nobody read the error:', death);
}

/** Keeps the pool's block until then. */
function later(pool: PoolState, delay: number, action: () => void): void {
  retain(pool.at);
  alarm(delay, () => {
    action();
    release(pool.at);
  });
}

/** @param end Ends work with that entry among the unread failures, and returns how much. */
function fail(pool: PoolState, death: Death, end: (failure: number) => number): void {
  const failure = fileTaskDeath(death);
  const failed = end(failure);
  pool.count(Total.Failed, failed);
  if (failed === 0) markRead(failure);
  release(failure);
}

/** No other worker can run the pinned tasks of a vacant seat. */
function failStrandedPins(pool: PoolState, death: Death): void {
  if (pool.seatsInNeed.length === 0) return;
  const hadLatch = pool.list.tryWhileNothingStarts(() => {
    for (const seat of pool.seatsInNeed) fail(pool, death, (failure) => endPins(seat, Status.Died, failure));
  });
  if (!hadLatch) return later(pool, LATCH_AGAIN_AFTER_MS, () => failStrandedPins(pool, death));
  pool.madeRoom();
  pool.announceNoWork();
}

/** Call it once the worker's seat is vacant. Work that comes after that starts a worker for itself, and is spared. */
export function goOnWithout(pool: PoolState, death: Death, retry: Retry | undefined): void {
  const { size } = pool.list;
  const hasWork = size !== 0 || pool.seatsInNeed.length > 0;
  if (retry?.mayBeNow && hasWork && shortageBehind(undefined) === undefined) return retry.start();
  failStrandedPins(pool, death);
  if (!pool.isVacant) {
    const startIfNeeded = (): void => {
      if (pool.list.size !== 0 || pool.seatsInNeed.length > 0) retry?.start();
    };
    if (hasWork) later(pool, START_AGAIN_AFTER_MS, startIfNeeded);
    return;
  }
  const hadLatch = pool.list.tryWhileNothingStarts(() => {
    if (pool.isVacant) fail(pool, death, (failure) => pool.list.endBacklog(Status.Died, failure, size));
  });
  if (!hadLatch) return later(pool, LATCH_AGAIN_AFTER_MS, () => goOnWithout(pool, death, retry));
  pool.madeRoom();
  pool.announceNoWork();
}
