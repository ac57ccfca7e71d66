/** Whether a pool's work cannot end while some threads are stuck. A worker that waits for an async callback may be one. */
import { slotAt } from '../../core/memory/thread-table.js';
import type { IsStuck } from '../../core/wait/waiter.js';
import type { MapState } from './map-state.js';
import type { PoolState } from './pool-state.js';
import type { Seat } from './seat.js';
import * as tasks from './task.js';
import { runnerOf, Status } from './work.js';

/** The ident of the worker that runs the task, or 0. */
export function workerOf(task: number): number {
  const runner = runnerOf(tasks.statusOf(task));
  return runner === undefined ? 0 : slotAt(runner).ident;
}

function canNothingStart({ seats, concurrency }: PoolState, isStuck: IsStuck): boolean {
  return seats.every((seat) => isStuck(seat.occupant) && (concurrency === 1 || seat.load >= concurrency));
}

export function isTaskHeldUp(pool: PoolState, task: number, isStuck: IsStuck): boolean {
  return tasks.statusOf(task) === Status.Pending ? canNothingStart(pool, isStuck) : isStuck(workerOf(task));
}

export function isMapHeldUp(pool: PoolState, map: MapState, isStuck: IsStuck): boolean {
  const hasChunkOfMap = (seat: Seat): boolean => seat.tracks.some(({ page }) => page?.map.at === map.at);
  return pool.seats.some((seat) => isStuck(seat.occupant) && hasChunkOfMap(seat)) || canNothingStart(pool, isStuck);
}
