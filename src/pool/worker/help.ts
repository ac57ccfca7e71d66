/** Work that a task runs itself while it waits for it, since every other worker of its pool may be waiting too. */
import { DeadlockError } from '../../core/base/errors.js';
import { retain } from '../../core/memory/heap.js';
import { hold, releaseHolding } from '../../core/memory/holdings.js';
import { currentRun, switchRun } from '../../core/wait/stop.js';
import { setUpInsideTask } from '../../thread/everywhere.js';
import type { Page } from '../state/page.js';
import type { PoolState } from '../state/pool-state.js';
import { beginChunk } from './fold-run.js';
import { TaskRun } from './task-run.js';
import { ownWorkerIn, type WorkerState } from './worker-state.js';

export function isWorkerOf(pool: PoolState): boolean {
  return ownWorkerIn(pool) !== undefined;
}

/**
 * Whether a wait should run the awaited work itself.
 * @param hasTimeLimit Helping would overrun the wait's timeout, or put the waiter in the way of the task's. Such work
 * is left to any other worker that is idle, waking, starting or yet to be started.
 */
export function mustHelp(pool: PoolState, hasTimeLimit: boolean): boolean {
  const worker = ownWorkerIn(pool);
  if (!worker) return false;
  return !hasTimeLimit || worker.pool.seats.every((seat) => seat === worker.seat || seat.isBusy);
}

/** Runs a task that this worker has just claimed. `onAsyncEnd` is called only if it ends after this returns. */
export function helpWithTask(pool: PoolState, task: number, onAsyncEnd: () => void): void {
  const worker = ownWorkerIn(pool)!;
  help(worker, task, () => new TaskRun(worker, task, undefined).runLoaded(), onAsyncEnd);
}

/** Runs the item, unless another worker has started it. */
export function helpWithItem(pool: PoolState, page: Page, index: number): void {
  const worker = ownWorkerIn(pool)!;
  help(worker, page.at, () => beginChunk(worker, { page, from: index, to: index + 1, isNested: true }).run());
}

/** Keeps the work's block until the work has ended, which may be after the wait for it has. */
function help(worker: WorkerState, block: number, run: () => Promise<void> | undefined, onAsyncEnd?: () => void): void {
  const holding = hold(retain(block));
  const setUp = setUpInsideTask();
  const rest = setUp ? setUp.then(() => keepingCurrentRun(run)) : keepingCurrentRun(run);
  if (!rest) return releaseHolding(holding);
  const ended: Promise<void> = rest.then(() => {
    worker.removeHelp(ended);
    releaseHolding(holding);
    onAsyncEnd?.();
  });
  worker.addHelp(ended);
}

function keepingCurrentRun(run: () => Promise<void> | undefined): Promise<void> | undefined {
  const waiter = currentRun();
  const rest = run();
  switchRun(waiter);
  return rest;
}

export function waitsForItself(): DeadlockError {
  return new DeadlockError(
    'A task blocks on async work of its own pool, which has to run on this same thread. Await it instead',
  );
}
