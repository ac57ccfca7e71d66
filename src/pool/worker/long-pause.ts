/** A generator that waits long for its reader, and `TREADLE_PAUSED`: such generators hold every worker. */
import { STREAM_STALL_MS } from '../../core/base/budgets.js';
import { mem } from '../../core/memory/memory.js';
import { mySlot } from '../../core/memory/thread-table.js';
import { warn } from '../../core/process/warnings.js';
import { keepAlive, stopKeepingAlive } from '../../thread/keep-alive.js';
import { ownPool, ownSeat } from '../state/helping.js';
import { PoolState, Seat } from '../state/pool-state.js';
import { statsOf } from '../state/stats.js';

function warnIfStalled(name: string): void {
  const pool = new PoolState(ownPool);
  if (!pool.seats.every((seat) => Atomics.load(mem, seat + Seat.IsPaused) !== 0) || statsOf(pool).pending === 0) return;
  warn(
    'TREADLE_PAUSED',
    `stream(${name || '…'})`,
    'Tasks cannot start, since every worker of the pool is held by a stream that waits for its reader. A reader that ' +
      `waits for such a task waits for ever. Raise maxWorkers above ${pool.seats.length}, or give streams a pool of their own.`,
  );
}

/**
 * The timeouts of the waits for room, which is announced: they only set when to think of a warning. Meanwhile the
 * process may exit, since a reader that still wants the stream keeps it alive.
 */
export function* longPause(name: string): Generator<number> {
  stopKeepingAlive(mySlot);
  try {
    for (let timeout = STREAM_STALL_MS; ; timeout *= 2) {
      yield timeout;
      Atomics.store(mem, ownSeat + Seat.IsPaused, 1);
      warnIfStalled(name);
    }
  } finally {
    Atomics.store(mem, ownSeat + Seat.IsPaused, 0);
    keepAlive(mySlot);
  }
}
