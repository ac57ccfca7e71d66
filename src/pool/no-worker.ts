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

function failBacklog(pool: PoolState, death: Death, size: number): void {
  const failure = fileTaskDeath(death);
  const failed = pool.list.endBacklog(Status.Died, failure, size);
  pool.count(Total.Failed, failed);
  if (failed === 0) markRead(failure);
  release(failure);
}

/** Call it once the worker's seat is vacant. Work that comes after that starts a worker for itself, and is spared. */
export function goOnWithout(pool: PoolState, death: Death, retry: Retry | undefined): void {
  const { size } = pool.list;
  if (retry?.mayBeNow && size !== 0 && shortageBehind(undefined) === undefined) return retry.start();
  if (!pool.isVacant) {
    const startIfNeeded = (): void => {
      if (pool.list.size !== 0) retry?.start();
    };
    if (size !== 0) later(pool, START_AGAIN_AFTER_MS, startIfNeeded);
    return;
  }
  const hadLatch = pool.list.tryWhileNothingStarts(() => {
    if (pool.isVacant) failBacklog(pool, death, size);
  });
  if (!hadLatch) return later(pool, LATCH_AGAIN_AFTER_MS, () => goOnWithout(pool, death, retry));
  pool.madeRoom();
  pool.announceNoWork();
}
