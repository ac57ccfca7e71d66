/** What the supervisor does for a pool when a thread has died. It takes no latch. */
import { release } from '../core/memory/heap.js';
import { SUPERVISOR_SLOT } from '../core/memory/memory.js';
import { mySlot, slotAt } from '../core/memory/thread-table.js';
import { markRead } from '../future/unread-failures.js';
import { type Death, fileDeath, type PoolRecovery } from '../supervisor/death.js';
import { ensureWorker } from '../supervisor/workers.js';
import { copyHooks, identOf, isRetry, markRetry, poolOf, seatOf } from '../thread/record.js';
import { endClocksOf } from './clocks.js';
import { deathForTasks } from './eviction.js';
import { fileTaskDeath, goOnWithout } from './no-worker.js';
// The supervisor may drop the last reference to any block of a pool.
import './state/lifetime.js';
import { PoolState, type WorkerStart } from './state/pool-state.js';
import { failWorkIn, vacateAfterDeath } from './state/recovery.js';
import { WorkerChange } from './state/reports.js';
import type { Seat } from './state/seat.js';

/** Undefined once the worker has given its seat up. */
function seatOfWorker(pool: PoolState, record: number): Seat | undefined {
  return seatOf(record) === 0 ? undefined : pool.seatAt(seatOf(record));
}

function failWork(slot: number, record: number, death: Death): boolean {
  const pool = new PoolState(poolOf(record));
  const seat = seatOfWorker(pool, record);
  pool.stopSpinning(identOf(record));
  endClocksOf(slot);
  const forTasks = deathForTasks(record, death);
  if (!seat) return false;
  pool.workerReports.reportWorker(seat.index, WorkerChange.Die, death.text);
  if (pool.isActor) return failActor(pool, seat, slot, death);
  if (seat.isSetUp || death.wasAskedFor || death.isPassing) {
    // A worker that died as it started may never have had the seat.
    const hadWork = seat.occupant === identOf(record) && failWorkIn(pool, seat, slot, () => fileTaskDeath(forTasks));
    return hadWork || death.isPassing === true;
  }
  const failure = fileDeath('A worker of a pool died before it was set up:', death);
  if (!pool.tryMarkBroken(failure, 0)) release(markRead(failure));
  return true;
}

/** An actor's object has gone with its thread, so its pool is broken. A call that was running tells of the death. */
function failActor(pool: PoolState, seat: Seat, slot: number, death: Death): true {
  const hadCall = failWorkIn(pool, seat, slot, () => fileTaskDeath(death));
  const failure = fileDeath('An actor died:', { ...death, wasAskedFor: death.wasAskedFor || hadCall });
  if (!pool.tryMarkBroken(failure, 0)) release(markRead(failure));
  return true;
}

function replaceWorker(dead: number, death: Death): void {
  const pool = new PoolState(poolOf(dead));
  const seats = vacateAfterDeath(pool, seatOfWorker(pool, dead), identOf(dead));
  if (pool.isActor) return;
  if (!death.isPassing) return addWorker(pool, seats, (record) => copyHooks(dead, record));
  const start = (): void => addWorker(pool, pool.seats, markRetry);
  goOnWithout(pool, death, { start, mayBeNow: mySlot === SUPERVISOR_SLOT && !isRetry(dead) });
}

/** Starts the worker for which a dead thread kept a seat, since other threads may have submitted meanwhile. */
function finishStart(slot: number): void {
  const at = slotAt(slot).takeStartsFor();
  if (at === 0) return;
  const pool = new PoolState(at);
  addWorker(pool, pool.list.size === 0 ? [] : pool.seats, () => {});
}

function addWorker(pool: PoolState, seats: readonly Seat[], prepare: WorkerStart['prepare']): void {
  try {
    // The first thread comes here too, when it has lost the supervisor.
    if (mySlot !== SUPERVISOR_SLOT) throw new Error("treadle's supervisor has died");
    for (const seat of pool.seatsInNeed) pool.addWorker([seat], { ensureWorker, prepare });
    pool.addWorker(seats, { ensureWorker, prepare });
  } catch (error) {
    const text = `A pool lost its last worker: ${(error as Error).message}`;
    goOnWithout(pool, { text, wasAskedFor: false }, undefined);
  }
}

export const poolRecovery: PoolRecovery = { failWork, replaceWorker, finishStart };
