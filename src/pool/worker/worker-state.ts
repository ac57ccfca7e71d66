/** What a pool's worker knows of itself, from when it takes its seat until it leaves. */
import type { PoolState } from '../state/pool-state.js';
import type { Seat } from '../state/seat.js';

export class WorkerState {
  readonly pool: PoolState;
  readonly seat: Seat;
  /** How many tasks and items it has started. */
  started = 0;
  readonly #helps = new Set<Promise<void>>();

  constructor(pool: PoolState, seat: Seat) {
    this.pool = pool;
    this.seat = seat;
  }

  /** Notes async work that it has begun for a task that waited for it. It takes no other until that has ended. */
  addHelp(help: Promise<void>): void {
    this.#helps.add(help);
    this.seat.helps = this.#helps.size;
  }

  removeHelp(help: Promise<void>): void {
    this.#helps.delete(help);
    this.seat.helps = this.#helps.size;
  }

  /** Settles when all such work has ended. Undefined if there is none. */
  unfinishedHelp(): Promise<unknown> | undefined {
    return this.#helps.size === 0 ? undefined : Promise.all(this.#helps);
  }
}

let own: WorkerState | undefined;

export function setOwnWorker(worker: WorkerState | undefined): void {
  own = worker;
}

/** This thread, if it is a worker of the pool. */
export function ownWorkerIn(pool: PoolState): WorkerState | undefined {
  return own !== undefined && own.pool.at === pool.at ? own : undefined;
}
