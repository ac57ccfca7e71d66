/** One thread's waits for room in one pool. */
import { setImmediate } from '../core/base/deadline.js';
import { DeadlockError } from '../core/base/errors.js';
import { ASYNC } from '../core/base/wait-kinds.js';
import { mySlot } from '../core/memory/thread-table.js';
import { awaitDemand } from '../core/wait/await.js';
import { block } from '../core/wait/block.js';
import type { Demand } from '../core/wait/waiter.js';
import { refusalOf } from './state/pool-errors.js';
import type { PoolState } from './state/pool-state.js';
import { hasRoom } from './state/room.js';
import { ownWorkerIn, type WorkerState } from './worker/worker-state.js';

export class RoomWaits {
  readonly #pool: PoolState;
  /**
   * Async waiters that were let go and have not submitted yet. Without this, one free place would let all of them go,
   * and all but one would get `FullError`. It lapses at the event loop's next turn, since they need not submit.
   */
  #promised = 0;
  #willLapse = false;

  constructor(pool: PoolState) {
    this.#pool = pool;
  }

  wait(timeout: number): boolean {
    const { concurrency } = this.#pool;
    const worker = this.#begin(timeout, concurrency);
    try {
      const demand = this.#demand(worker, () => hasRoom(this.#pool));
      return block(demand, timeout);
    } finally {
      this.#end(worker, concurrency);
    }
  }

  async waitAsync(timeout: number, signal: AbortSignal | undefined): Promise<boolean> {
    const worker = this.#begin(timeout, 1);
    try {
      const demand = this.#demand(worker, () => this.#tryPromisePlace());
      return (await awaitDemand(demand, { timeout, signal })) || hasRoom(this.#pool);
    } finally {
      this.#end(worker, 1);
    }
  }

  /** This thread is submitting a task. */
  usePlace(): void {
    if (this.#promised > 0) this.#promised--;
  }

  #tryPromisePlace(): boolean {
    if (this.#pool.maxPending === Infinity) return true;
    if (!hasRoom(this.#pool, this.#promised)) return false;
    this.#promised++;
    if (!this.#willLapse) setImmediate(() => this.#lapse());
    this.#willLapse = true;
    return true;
  }

  #lapse(): void {
    this.#willLapse = false;
    this.#pool.roomGate.wakeThread(mySlot, ASYNC);
    this.#promised = 0;
  }

  /** If this thread is a worker of the pool and waits with no timeout, shows that in its seat and returns the worker. */
  #begin(timeout: number, runsHeldUp: number): WorkerState | undefined {
    const worker = timeout === Infinity ? ownWorkerIn(this.#pool) : undefined;
    worker?.seat.addRoomWaits(runsHeldUp);
    return worker;
  }

  /** An async wait can outlast the worker's time in its seat. */
  #end(worker: WorkerState | undefined, runsHeldUp: number): void {
    if (worker === ownWorkerIn(this.#pool)) worker?.seat.addRoomWaits(-runsHeldUp);
  }

  #demand(worker: WorkerState | undefined, tryTakeRoom: () => boolean): Demand {
    const pool = this.#pool;
    const attempt = (): boolean => {
      if (!pool.isOpen) throw refusalOf(pool);
      if (tryTakeRoom()) return true;
      const isStuck = worker !== undefined && pool.seats.every((seat) => seat.waitsForRoom) && !hasRoom(pool);
      if (!isStuck) return false;
      throw new DeadlockError(
        "Every worker of the pool waits for room in it, so none is left to make room. Wait for a task's result instead, or raise maxPending",
      );
    };
    const ready = (): boolean => pool.isOpen && hasRoom(pool, this.#promised);
    return { kind: 'Queue', gate: pool.roomGate, competes: true, isLong: true, ready, attempt };
  }
}
