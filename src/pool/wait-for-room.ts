/** One thread's waits for room in one pool. */
import { setImmediate } from '../core/base/deadline.js';
import { DeadlockError } from '../core/base/errors.js';
import { mem } from '../core/memory/memory.js';
import { mySlot } from '../core/memory/thread-table.js';
import { awaitDemand } from '../core/wait/await.js';
import { block } from '../core/wait/block.js';
import type { Demand } from '../core/wait/waiter.js';
import { ownPool, ownSeat } from './state/helping.js';
import { refusalOf } from './state/pool-errors.js';
import { type PoolState, Seat } from './state/pool-state.js';
import { hasRoom } from './state/room.js';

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
    const end = this.#begin(timeout);
    try {
      return block(
        this.#demand(timeout, () => hasRoom(this.#pool)),
        timeout,
      );
    } finally {
      end?.();
    }
  }

  async waitAsync(timeout: number, signal: AbortSignal | undefined): Promise<boolean> {
    const end = this.#begin(timeout);
    try {
      const demand = this.#demand(timeout, () => this.#promisePlace());
      return (await awaitDemand(demand, { timeout, signal })) || hasRoom(this.#pool);
    } finally {
      end?.();
    }
  }

  /** This thread is submitting a task. */
  usePlace(): void {
    if (this.#promised > 0) this.#promised--;
  }

  #promisePlace(): boolean {
    if (this.#pool.backlog === undefined) return true;
    if (!hasRoom(this.#pool, this.#promised)) return false;
    this.#promised++;
    if (!this.#willLapse) setImmediate(() => this.#lapse());
    return (this.#willLapse = true);
  }

  #lapse(): void {
    this.#willLapse = false;
    this.#pool.roomGate.nudge(mySlot, true);
    this.#promised = 0;
  }

  /** Shows that a worker of the pool waits for good, and returns the undoing. */
  #begin(timeout: number): (() => void) | undefined {
    if (ownPool !== this.#pool.at || timeout !== Infinity) return undefined;
    const at = ownSeat + Seat.RoomWaits;
    Atomics.add(mem, at, 1);
    return () => void (ownSeat + Seat.RoomWaits === at && Atomics.sub(mem, at, 1));
  }

  #demand(timeout: number, takeRoom: () => boolean): Demand {
    const pool = this.#pool;
    const attempt = (): boolean => {
      if (!pool.isOpen) throw refusalOf(pool);
      if (takeRoom()) return true;
      const isStuck = (): boolean => pool.seats.every((seat) => Atomics.load(mem, seat + Seat.RoomWaits) > 0);
      if (ownPool !== pool.at || timeout !== Infinity || !isStuck() || hasRoom(pool)) return false;
      throw new DeadlockError(
        "Every worker of the pool waits for room in it, so none is left to make room. Wait for a task's result instead, or raise maxPending",
      );
    };
    const ready = (): boolean => pool.isOpen && hasRoom(pool, this.#promised);
    return { kind: 'Queue', gate: pool.roomGate, competes: true, isLong: true, ready, attempt };
  }
}
