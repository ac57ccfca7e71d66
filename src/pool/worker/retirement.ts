/** When a worker leaves a pool that goes on, and how it does so without stranding work. */
import { now, timeLeft } from '../../core/base/deadline.js';
import { mem } from '../../core/memory/memory.js';
import { me } from '../../core/memory/thread-table.js';
import { isDismissed } from '../../core/process/exit-work.js';
import { hasLostModule } from '../../core/process/shortage.js';
import { Field } from '../../thread/record.js';
import type { PoolState } from '../state/pool-state.js';
import { hasItemsToShare } from './take.js';

/** The tasks and items that this worker has started since it joined its pool. */
export const started: { count: number } = { count: 0 };

export class Retirement {
  readonly #pool: PoolState;
  readonly #maxTasks: number;
  readonly #idleTimeout: number;
  #idleUntil = 0;
  #countWhenIdle = -1;
  #hasIdledOut = false;

  constructor(pool: PoolState, seat: number) {
    this.#pool = pool;
    this.#maxTasks = pool.maxTasksPerWorker;
    this.#idleTimeout = pool.keeps(seat) ? Infinity : pool.idleTimeout;
    started.count = 0;
  }

  get tasksLeft(): number {
    return this.#maxTasks - started.count;
  }

  get isDue(): boolean {
    return this.#hasIdledOut || started.count >= this.#maxTasks || isDismissed() || hasLostModule();
  }

  /** For a worker that has just found no work: how much longer it may wait for some. */
  idleTimeLeft(): number {
    if (this.#idleTimeout === Infinity) return Infinity;
    if (this.#countWhenIdle !== started.count) this.#idleUntil = now() + this.#idleTimeout;
    this.#countWhenIdle = started.count;
    return timeLeft(this.#idleUntil);
  }

  idleOut(): void {
    this.#hasIdledOut = true;
  }

  /** It may have used up a wake-up that was meant for whoever can work. */
  passOnWork(): void {
    if (isDismissed()) return;
    if (!this.#pool.list.isEmpty || hasItemsToShare(this.#pool)) this.#pool.wakeWorker();
  }

  /**
   * A submitter adds its task and then looks for a vacant seat; this vacates the seat and then looks for tasks. One of
   * the two starts a worker. It does so while this thread still keeps the process alive.
   */
  giveUpSeat(record: number): void {
    const pool = this.#pool;
    const seat = Atomics.exchange(mem, record + Field.Seat, 0);
    pool.vacate(seat, me.ident);
    if (this.isDue && pool.keeps(seat) && !isDismissed()) pool.addWorker(undefined, [seat]);
    this.passOnWork();
  }
}
