/** When a worker leaves a pool that goes on, and how it does so without stranding work. */
import { now, timeLeft } from '../../core/base/deadline.js';
import { me } from '../../core/memory/thread-table.js';
import { isDismissed } from '../../core/process/exit-work.js';
import { hasLostModule } from '../../core/process/shortage.js';
import { Health } from '../state/pool-state.js';
import { HeapLimit } from './heap-limit.js';
import type { WorkerState } from './worker-state.js';

export class Retirement {
  readonly #worker: WorkerState;
  readonly #maxTasks: number;
  readonly #heapLimit: HeapLimit | undefined;
  readonly #idleTimeout: number;
  #idleUntil = 0;
  /** How many tasks the worker had started when it last became idle. */
  #startedWhenIdle = -1;
  #hasIdledOut = false;

  constructor(worker: WorkerState) {
    const { pool, seat } = worker;
    this.#worker = worker;
    this.#maxTasks = pool.maxTasksPerWorker;
    if (pool.maxHeapMbPerWorker !== Infinity) this.#heapLimit = new HeapLimit(pool.maxHeapMbPerWorker);
    this.#idleTimeout = pool.keeps(seat) ? Infinity : pool.idleTimeout;
  }

  get tasksLeft(): number {
    return this.#maxTasks - this.#worker.started;
  }

  get isOutOfTasks(): boolean {
    return this.#worker.started >= this.#maxTasks;
  }

  /** Whether it must end now, since the process is exiting. */
  get isDismissed(): boolean {
    return isDismissed();
  }

  get isDue(): boolean {
    return this.#hasIdledOut || this.#isWornOut || this.#worker.isCondemned || isDismissed() || hasLostModule();
  }

  /** Why the worker leaves: the option behind that, if there is one. */
  get reason(): string {
    if (this.#hasIdledOut) return 'idleTimeout';
    if (this.#worker.isCondemned) return 'stopGrace';
    if (this.isOutOfTasks) return 'maxTasksPerWorker';
    if (this.#isWornOut) return 'maxHeapMbPerWorker';
    if (hasLostModule()) return 'failedImport';
    return this.#worker.pool.health === Health.Broken ? 'initializer' : 'shutdown';
  }

  /** Each worker runs one task at least, or a limit that a fresh heap exceeds would replace workers without end. */
  get #isWornOut(): boolean {
    const { started } = this.#worker;
    return this.isOutOfTasks || (this.#heapLimit !== undefined && started > 0 && this.#heapLimit.isExceeded());
  }

  /** For a worker that has just found no work: how much longer it may wait for some. */
  idleTimeLeft(): number {
    if (this.#idleTimeout === Infinity) return Infinity;
    if (this.#startedWhenIdle !== this.#worker.started) this.#idleUntil = now() + this.#idleTimeout;
    this.#startedWhenIdle = this.#worker.started;
    return timeLeft(this.#idleUntil);
  }

  idleOut(): void {
    this.#hasIdledOut = true;
  }

  /** Wakes another worker for the work that is left, since this one may have used up its wake-up. */
  passOnWork(): void {
    const { pool } = this.#worker;
    if (isDismissed()) return;
    if (!pool.list.isEmpty || pool.list.hasItemsToShare()) pool.wakeWorker();
  }

  /**
   * A submitter adds its task and then looks for a vacant seat; this vacates the seat and then looks for tasks. One of
   * the two starts a worker. It does so while this thread still keeps the process alive.
   */
  giveUpSeat(): void {
    const { pool, seat } = this.#worker;
    pool.vacate(seat, me.ident);
    const isNeeded = (this.isDue && pool.keeps(seat)) || seat.hasOwnWork;
    if (isNeeded && !isDismissed()) pool.addWorker([seat]);
    this.passOnWork();
  }
}
