/**
 * Giving a thread a worker. A slot's state is one of these, or minus the ident of a thread that has reserved it:
 *
 *   Free -> reserved -> Running -> Idle -> reserved …     a warm start needs no supervisor
 *   Running or Idle -> Retiring -> Free                   the worker exits
 *
 * If a thread dies with a reservation, the supervisor takes it back.
 */
import { ThreadError } from '../core/base/errors.js';
import { release, retain, Stable, tryRetain } from '../core/memory/heap.js';
import { client } from '../core/process/link.js';
import type { Environment, WorkerSettings } from '../core/process/worker-options.js';
import { FIRST_WORKER, MAX_SLOTS } from '../core/memory/memory.js';
import { extendTableTo, me, nextIdent, slotAt, slotCount, unpark } from '../core/memory/thread-table.js';
import { shareSourceMaps } from '../send/program/source-maps.js';
import { checkMayStartWorker } from './everywhere.js';
import { loadLimits } from './limits.js';
import { beginRecord, End, isDaemon, slotOf, State, stateOf, tryDecideEnd } from './record.js';

export const enum SlotState {
  Free,
  Idle,
  Running,
  Retiring,
}

/** In the place of a slot's limits, for a worker with an environment of its own. It serves one thread only. */
export const NOT_FOR_REUSE = -1;

/** Makes sure that the slot has a worker. `own` is for one that is `NOT_FOR_REUSE`. */
export type EnsureWorker = (slot: number, own?: WorkerSettings) => void;

/** What a thread asks of its worker, beyond limits. */
export interface WorkerWish {
  readonly environment?: Environment | undefined;
  /** It must have run no other thread. */
  readonly isFresh?: boolean;
  readonly ensureWorker?: EnsureWorker | undefined;
}

export type WorkerService = {
  ensureWorker: EnsureWorker;
  /** Kills the slot's worker if its thread is to be terminated. */
  terminate(slot: number): void;
  expire(slot: number, ident: number, delay: number): void;
};

export const workerService = client<WorkerService>();

/** Reserves an idle worker with these limits, or else a new one, which starts to boot at once. */
export function reserveSlot(limits: number, wish: WorkerWish = {}): number {
  checkMayStartWorker();
  shareSourceMaps();
  if (wish.isFresh || wish.environment) return reserveNewSlot(limits, wish);
  for (let slot = FIRST_WORKER, count = slotCount(); slot < count; slot++) {
    const row = slotAt(slot);
    if (row.limits !== limits || !row.trySwapState(SlotState.Idle, -me.ident)) continue;
    // The slot may have got another worker between the two steps.
    if (row.limits === limits) return slot;
    cancelReservation(slot);
  }
  return reserveNewSlot(limits, wish);
}

function reserveNewSlot(limits: number, { environment, ensureWorker = askForWorker }: WorkerWish): number {
  const own = environment && { ...environment, resourceLimits: loadLimits(limits) };
  for (let slot = FIRST_WORKER; slot < MAX_SLOTS; slot++) {
    extendTableTo(slot);
    if (!slotAt(slot).trySwapState(SlotState.Free, -me.ident)) continue;
    slotAt(slot).limits = own ? NOT_FOR_REUSE : limits;
    try {
      ensureWorker(slot, own);
    } catch (error) {
      slotAt(slot).trySwapState(-me.ident, SlotState.Free);
      throw error;
    }
    return slot;
  }
  throw new ThreadError(
    `No more than ${MAX_SLOTS - FIRST_WORKER} threads can run at once. Give many small tasks to a ThreadPoolExecutor`,
  );
}

function askForWorker(slot: number, own?: WorkerSettings): void {
  workerService.post('ensureWorker', [slot, own]);
}

export function cancelReservation(slot: number): void {
  slotAt(slot).trySwapState(-me.ident, SlotState.Idle);
  unpark(slot);
}

/**
 * Starts the thread in a reserved slot.
 * @param workList For a pool's worker, the pool's.
 * @param pinList For a pool's worker, its seat's.
 */
export function launch(slot: number, record: number, workList: number = 0, pinList: number = 0): void {
  const row = slotAt(slot);
  row.record = retain(record);
  row.ident = nextIdent();
  beginRecord(record, row.ident, slot);
  if (workList !== 0) row.pinList = pinList;
  row.workList = workList;
  row.keepsAlive = !isDaemon(record);
  row.state = SlotState.Running;
  unpark(slot);
}

export function terminateRecord(record: number): void {
  if (stateOf(record) === State.Running && tryDecideEnd(record, End.Terminating)) {
    workerService.post('terminate', [slotOf(record)]);
  }
}

/** A reference to the record of the thread that runs in the slot, or 0. */
export function recordIn(slot: number): number {
  const { record } = slotAt(slot);
  if (record === 0 || !tryRetain(record, Stable.Thread)) return 0;
  if (slotAt(slot).record === record && stateOf(record) === State.Running) return record;
  release(record);
  return 0;
}

export function forEachRunning(visit: (record: number, slot: number) => void): void {
  for (let slot = FIRST_WORKER; slot < slotCount(); slot++) {
    const record = recordIn(slot);
    try {
      if (record !== 0) visit(record, slot);
    } finally {
      release(record);
    }
  }
}
