/** Work that a task runs itself while it waits for it, since every other worker of its pool may be waiting too. */
import { DeadlockError } from '../../core/base/errors.js';
import { retain } from '../../core/memory/heap.js';
import { hold, releaseHolding } from '../../core/memory/holdings.js';
import { currentRun, currentStrand, firstStrand, switchRun } from '../../core/wait/stop.js';
import { inOwnContext } from '../../host/contexts.js';
import { setUpInsideTask } from '../../thread/everywhere.js';
import type { Page } from '../state/page.js';
import type { PoolState } from '../state/pool-state.js';
import { beginChunk } from './fold-run.js';
import { runNested } from './origins.js';
import { runApart } from './strands.js';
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
export function helpWithTask(pool: PoolState, task: number, isAsync: boolean, onAsyncEnd: () => void): void {
  const worker = ownWorkerIn(pool)!;
  const waiter = currentRun();
  const start = (): Promise<void> | undefined => {
    const run = new TaskRun(worker, task, undefined);
    run.waiter = waiter;
    return run.runLoaded();
  };
  help(worker, retain(task), start, isAsync, onAsyncEnd);
}

/** Runs the item, unless another worker has started it. */
export function helpWithItem(pool: PoolState, page: Page, index: number, isAsync: boolean): void {
  const worker = ownWorkerIn(pool)!;
  const chunk = { page, from: index, to: index + 1, track: worker.seat.tracks[0], isNested: true };
  help(worker, retain(page.at), () => beginChunk(worker, chunk).run(), isAsync);
}

/**
 * Takes over a reference to the work's block, and keeps it until the work has ended, which may be after the wait for it
 * has. Returns whether the work goes on.
 * @param isAsync Whether the wait is. Only then can the work go on beside the waiter, and needs a strand.
 */
export function help(
  worker: WorkerState,
  block: number,
  start: () => Promise<void> | undefined,
  isAsync: boolean,
  onAsyncEnd?: () => void,
): boolean {
  const holding = hold(block);
  const isApart = isAsync || currentStrand() !== firstStrand;
  const run = (): Promise<void> | undefined =>
    runNested(() => (isApart ? runApart(worker, start) : inOwnContext(() => keepingCurrentRun(start))), !isAsync);
  const setUp = setUpInsideTask();
  const rest = setUp ? setUp.then(run) : run();
  if (!rest) {
    releaseHolding(holding);
    return false;
  }
  const ended: Promise<void> = rest.then(() => {
    worker.removeHelp(ended);
    releaseHolding(holding);
    onAsyncEnd?.();
  });
  worker.addHelp(ended);
  return true;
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
