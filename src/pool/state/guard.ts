/**
 * A guard is one shared word for work that can be stopped: a stream, a fold's chunk, or a task with a timeout or a
 * signal. A worker that ignores the request is evicted, and the guard lets that hit it only inside that very work.
 *
 *   Inside  <-> Loading      by the worker, around loading a task's modules
 *   Loading  -> Overdue      by the supervisor, after the pool's `stopGrace`
 *   Inside | Overdue -> Evicted    by the supervisor, which then kills the worker
 *   Inside | Overdue -> Abandoned  by the supervisor, in place of that, if the worker has other runs and its loop turns
 *   any      -> Left         by the worker, or for a dead one
 */
import { mem } from '../../core/memory/memory.js';
import { client } from '../../core/process/link.js';
import { trySwap } from './work.js';

export const enum GuardState {
  None,
  Inside,
  Left,
  Evicted,
  Loading,
  Overdue,
  Abandoned,
}

/** What the supervisor does for pools. All but `endClock` take over one reference to the pool and one to the block. */
export type ClockService = {
  timeTask(pool: number, task: number, slot: number, timeout: number): void;
  timeFold(pool: number, map: number, timeout: number): void;
  endClock(block: number): void;
  /** Replaces the slot's worker unless it soon leaves the guard, which lies in the block. */
  evict(pool: number, block: number, guard: number, slot: number): void;
};

export const clockService = client<ClockService>();

export class Guard {
  readonly at: number;

  constructor(at: number) {
    this.at = at;
  }

  get state(): GuardState {
    return Atomics.load(mem, this.at);
  }

  enter(): void {
    Atomics.store(mem, this.at, GuardState.Inside);
  }

  tryMove(from: GuardState, to: GuardState): boolean {
    return trySwap(this.at, from, to);
  }

  /** A worker whose eviction has been decided must start nothing else, so it exits here. */
  leave(): void {
    if (Atomics.exchange(mem, this.at, GuardState.Left) === GuardState.Evicted) process.exit();
  }

  /** Leaves for a worker that has died, so that an eviction which is under way cannot hit its slot's next worker. */
  leaveForDead(): void {
    for (const state of [GuardState.Inside, GuardState.Loading, GuardState.Overdue])
      this.tryMove(state, GuardState.Left);
  }
}
