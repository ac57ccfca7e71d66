/**
 * A task with buffers to move, when a worker is idle. The task goes on the list first, and the buffers follow straight
 * to the worker that claims it. That worker waits for them only while the submitter is inside `submit`.
 *
 *   Task.Handover: the submitter's ident -> 0, when the buffers have left
 *                                        -> FAILED, when `submit` throws instead
 */
import { HANDOVER_SPIN_US, HANDOVER_WAIT_MS } from '../../core/base/budgets.js';
import { release, retain } from '../../core/memory/heap.js';
import { mem } from '../../core/memory/memory.js';
import { canSpin, Spinner } from '../../core/base/spin.js';
import { hasDied, park, unpark, unparkCount } from '../../core/memory/thread-table.js';
import { discard, seal } from '../../send/message.js';
import { Pool, type PoolState } from './pool-state.js';
import { Status, Task } from './work.js';

const FAILED = -1;

const spinner = new Spinner(HANDOVER_SPIN_US);

export function hasIdleWorker(pool: PoolState): boolean {
  return canSpin && pool.list.isEmpty && (mem[pool.at + Pool.Spinner] !== 0 || pool.workGate.hasWaiters);
}

/** The slot of the worker that has claimed the task. */
function claimant(task: number): number | undefined {
  const status = Atomics.load(mem, task + Task.Status);
  return status >= Status.Running ? status - Status.Running : undefined;
}

function conclude(task: number, outcome: number): void {
  Atomics.store(mem, task + Task.Handover, outcome);
  const worker = claimant(task);
  if (worker !== undefined) unpark(worker);
}

/** The submitter's side, for a task that it has just pushed. If this throws, the task is let go and never runs. */
export function handOver(pool: PoolState, task: number, message: number): void {
  try {
    pool.wakeWorker();
    if (!spinner.until({ ready: () => Atomics.load(mem, task + Task.Status) !== Status.Pending }))
      Atomics.wait(mem, task + Task.Status, Status.Pending, HANDOVER_WAIT_MS);
    seal(message, claimant(task));
  } catch (error) {
    discard(retain(message));
    conclude(task, FAILED);
    release(task);
    throw error;
  }
  conclude(task, 0);
}

/** The worker's side. Returns false if the submit threw, or its thread died in it. */
export function awaitHandover(task: number): boolean {
  const at = task + Task.Handover;
  Atomics.notify(mem, task + Task.Status);
  spinner.until({ ready: () => Atomics.load(mem, at) <= 0 });
  for (;;) {
    const unparks = unparkCount();
    const submitter = Atomics.load(mem, at);
    if (submitter <= 0 || hasDied(submitter)) return Atomics.load(mem, at) === 0;
    park(unparks, Infinity);
  }
}
