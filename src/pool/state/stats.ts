/** Counting a pool's workers and tasks. */
import { type PoolState, Total } from './pool-state.js';

/** What a pool is doing. Each item of a map counts as a task. */
export interface PoolStats {
  /** The threads that it has now. */
  workers: number;
  /** Tasks that have not started. */
  pending: number;
  /** Tasks that a worker is in now. */
  running: number;
  /** Tasks that gave a result. */
  completed: number;
  /** Tasks that threw, timed out, were aborted or lost their worker. */
  failed: number;
  /** Tasks that were cancelled before they started. */
  cancelled: number;
}

/** @internal */
export function statsOf(pool: PoolState): PoolStats {
  const { pending, running } = pool.list.census();
  return {
    workers: pool.seats.filter((seat) => !seat.isVacant).length,
    pending,
    running,
    completed: pool.total(Total.Completed),
    failed: pool.total(Total.Failed),
    cancelled: pool.total(Total.Cancelled),
  };
}
