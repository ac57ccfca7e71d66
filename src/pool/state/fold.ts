/**
 * What the sides of a `mapReduce` share. It is a map whose workers fold neighbouring results into one. Unlike a map's
 * items, its running items can be stopped: each seat has a guard, a task's block that stands for the seat's chunk.
 */
import { allocate, Block, cleared, holdCount, retain } from '../../core/memory/heap.js';
import { client } from '../../core/process/link.js';
import { mem } from '../../core/memory/memory.js';
import { alert } from '../../core/memory/thread-table.js';
import { announce, Guard, Job, Task } from './work.js';

export type FoldService = {
  /** It hands over one reference to the pool and one to the job. */
  timeFold(pool: number, job: number, timeout: number): void;
  endFold(job: number): void;
};

export const foldService = client<FoldService>();

/** It holds a guard for each seat, which the seat's worker makes. */
export function createGuards(seats: number): number {
  return cleared(allocate(Block.Holds + seats, seats), Block.Holds + seats);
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
