/** The supervisor's clocks for pools: the timeouts of tasks and folds. */
import { alarm } from '../core/base/deadline.js';
import { release, retain } from '../core/memory/heap.js';
import { fileFailure, markRead } from '../future/unread-failures.js';
import { provide } from '../supervisor/server.js';
import { evict } from './eviction.js';
import { stopFold } from './state/fold.js';
import type { ClockService } from './state/guard.js';
import { MapState } from './state/map-state.js';
import { PoolState } from './state/pool-state.js';
import * as tasks from './state/task.js';
import { Status } from './state/work.js';

const FIRST_SWEEP_AT = 64;

/** It has one reference to its pool, and one to its task or map. */
interface Clock {
  readonly pool: number;
  /** The slot of the worker that runs the task. A fold has none. */
  readonly slot: number | undefined;
  readonly cancel: () => void;
}

/** By the block of the task or map. */
const clocks = new Map<number, Clock>();
let sweepAt = FIRST_SWEEP_AT;

function startClock(pool: number, block: number, slot: number | undefined, timeout: number, ring: () => void): void {
  const cancel = alarm(timeout, () => {
    ring();
    endClock(block);
  });
  clocks.set(block, { pool, slot, cancel });
}

function endClock(block: number): void {
  const clock = clocks.get(block);
  if (!clock) return;
  clocks.delete(block);
  clock.cancel();
  release(block);
  release(clock.pool);
}

/** Ends the clocks of a dead worker's tasks, also of those that it ran for a task that waited for them. */
export function endClocksOf(slot: number): void {
  for (const [task, clock] of clocks) if (clock.slot === slot) endClock(task);
}

function timeFold(pool: number, map: number, timeout: number): void {
  startClock(pool, map, undefined, timeout, () => stopFold(new PoolState(pool), new MapState(map), evict));
}

function timeTask(pool: number, task: number, slot: number, timeout: number): void {
  startClock(pool, task, slot, timeout, () => timeOut(pool, task, slot, timeout));
  if (clocks.size < sweepAt) return;
  // Workers do not say when a task ends in time, so the clocks of such tasks are ended in batches.
  for (const [block, clock] of clocks) {
    if (clock.slot !== undefined && tasks.statusOf(block) < Status.Running) endClock(block);
  }
  sweepAt = Math.max(FIRST_SWEEP_AT, clocks.size * 2);
}

function timeOut(pool: number, task: number, slot: number, timeout: number): void {
  const running = Status.Running + slot;
  if (tasks.statusOf(task) !== running) return;
  const title = 'A task failed, and nobody read the error:\nTimeoutError: ';
  const failure = fileFailure(title, `The task ran for more than its ${timeout} ms`);
  tasks.setSupervisorFailure(task, failure);
  if (new PoolState(pool).tryEndTask(task, running, Status.TimedOut)) {
    tasks.askToStop(task, slot);
    evict(retain(pool), retain(task), tasks.guardOf(task)!.at, slot);
  } else markRead(failure);
}

export function serveClocks(): void {
  provide<ClockService>({ timeTask, timeFold, endClock, evict });
}
