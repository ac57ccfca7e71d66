/**
 * A task with buffers to move, when a worker is idle. The task goes on the list first, and the buffers follow straight
 * to the worker that claims it. That worker waits for them only while the submitter is inside `submit`.
 *
 *   the submitter's ident -> DONE, when the buffers have left
 *                         -> FAILED, when `submit` throws instead
 */
import { HANDOVER_SPIN_US, HANDOVER_WAIT_MS } from '../../core/base/budgets.js';
import { canSpin, Spinner } from '../../core/base/spin.js';
import { release, retain } from '../../core/memory/heap.js';
import { hasDied, me, park, unpark, unparkCount } from '../../core/memory/thread-table.js';
import { discard, seal } from '../../send/message.js';
import type { PoolState } from './pool-state.js';
import * as tasks from './task.js';
import { runnerOf, Status } from './work.js';

const DONE = 0;
const FAILED = -1;

const spinner = new Spinner(HANDOVER_SPIN_US);

/** Marks a new task for a handover, if one is likely to pay. Push the task next, and then call `handOver`. */
export function tryBeginHandover(pool: PoolState, task: number): boolean {
  if (!canSpin || !pool.hasIdleWorker) return false;
  tasks.setHandover(task, me.ident);
  return true;
}

function conclude(task: number, state: number): void {
  tasks.setHandover(task, state);
  const runner = runnerOf(tasks.statusOf(task));
  if (runner !== undefined) unpark(runner);
}

/** The submitter's side. If this throws, it has released the task, which never runs. */
export function handOver(pool: PoolState, task: number, message: number): void {
  try {
    pool.wakeWorker();
    const isClaimed = spinner.until({ ready: () => tasks.statusOf(task) !== Status.Pending });
    if (!isClaimed) tasks.waitForClaim(task, HANDOVER_WAIT_MS);
    seal(message, runnerOf(tasks.statusOf(task)));
  } catch (error) {
    discard(retain(message));
    conclude(task, FAILED);
    release(task);
    throw error;
  }
  conclude(task, DONE);
}

/** The worker's side, for any task that it has claimed. Returns false if the submit threw, or its thread died in it. */
export function tryReceiveHandover(task: number): boolean {
  return tasks.handoverOf(task) === DONE || waitForHandover(task) === DONE;
}

function waitForHandover(task: number): number {
  const isConcluded = (state: number): boolean => state === DONE || state === FAILED;
  tasks.announceClaim(task);
  spinner.until({ ready: () => isConcluded(tasks.handoverOf(task)) });
  for (;;) {
    const unparks = unparkCount();
    const state = tasks.handoverOf(task);
    if (isConcluded(state) || hasDied(state)) return tasks.handoverOf(task);
    park(unparks, Infinity);
  }
}
