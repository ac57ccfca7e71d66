/**
 * What the sides of a `mapReduce` share. It is a map whose workers fold neighbouring results into one. Unlike a map's
 * items, its running items can be stopped: each seat has a guard, a task's block that stands for the seat's chunk.
 */
import { Block, holdCount, retain } from '../../core/memory/heap.js';
import { client } from '../../core/process/link.js';
import { mem } from '../../core/memory/memory.js';
import { alert } from '../../core/memory/thread-table.js';
import type { MapState } from './map-state.js';
import type { PoolState } from './pool-state.js';
import { announce, Guard, Job, Task } from './work.js';

export type FoldService = {
  /** It hands over one reference to the pool and one to the job. */
  timeFold(pool: number, job: number, timeout: number): void;
  endFold(job: number): void;
};

export const foldService = client<FoldService>();

export { createGuards } from './work.js';

export function startFoldClock(pool: PoolState, map: MapState, timeout: number): void {
  foldService.post('timeFold', [retain(pool.at), retain(map.at), timeout]);
}

export function endFoldClock(map: MapState): void {
  foldService.post('endFold', [map.at]);
}

export function cancelFold(pool: PoolState, map: MapState): void {
  stopFold(pool.at, map.at, (...args) => client<{ evict(...args: number[]): void }>().post('evict', args));
}

/** A worker enters its guard before it reads `Stop`, and this does the reverse, so no item starts unseen. */
export function stopFold(pool: number, job: number, evict: (pool: number, task: number, slot: number) => void): void {
  if (Atomics.exchange(mem, job + Job.Stop, 1) === 1) return;
  const guards = mem[job + Job.Guards];
  for (let i = 0; i < holdCount(guards); i++) {
    const guard = Atomics.load(mem, guards + Block.Holds + i);
    if (guard === 0 || Atomics.load(mem, guard + Task.Guard) !== Guard.Inside) continue;
    alert(mem[guard + Task.Owner]);
    evict(retain(pool), retain(guard), mem[guard + Task.Owner]);
  }
  announce(job);
}
