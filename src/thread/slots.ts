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
import { wantFirstWorker } from '../core/process/first-worker.js';
import { client } from '../core/process/link.js';
import { FIRST_WORKER, Global, MAX_SLOTS, mem } from '../core/memory/memory.js';
import { me, nextIdent, unpark, Slot, slotBase, slotCount } from '../core/memory/thread-table.js';
import { checkMayStartWorker } from './everywhere.js';
import { beginRecord, End, Field, claimEnd, State, stateOf } from './record.js';

export const enum SlotState {
  Free,
  Idle,
  Running,
  Retiring,
}

export type WorkerService = {
  /** Makes sure that the slot has a worker. */
  ensureWorker(slot: number): void;
  /** Kills the slot's worker if its thread is to be terminated. */
  terminate(slot: number): void;
  expire(slot: number, ident: number, delay: number): void;
};

export const workerService = client<WorkerService>();

export function swapState(slot: number, expected: number, state: number): boolean {
  return Atomics.compareExchange(mem, slotBase(slot) + Slot.State, expected, state) === expected;
}

export function slotState(slot: number): number {
  return Atomics.load(mem, slotBase(slot) + Slot.State);
}

/** Reserves an idle worker with these limits, or else a new one, which starts to boot at once. */
export function reserveSlot(limits: number, ensureWorker?: (slot: number) => void): number {
  checkMayStartWorker();
  for (let slot = FIRST_WORKER, count = slotCount(); slot < count; slot++) {
    const at = slotBase(slot) + Slot.Limits;
    if (mem[at] !== limits || !swapState(slot, SlotState.Idle, -me.ident)) continue;
    if (mem[at] === limits) return slot;
    cancelReservation(slot);
  }
  return reserveNewSlot(limits, ensureWorker);
}

export function reserveNewSlot(limits: number, ensureWorker: (slot: number) => void = askForWorker): number {
  for (let slot = FIRST_WORKER; slot < MAX_SLOTS; slot++) {
    for (let count; (count = Atomics.load(mem, Global.SlotCount)) <= slot;) {
      Atomics.compareExchange(mem, Global.SlotCount, count, slot + 1);
    }
    if (!swapState(slot, SlotState.Free, -me.ident)) continue;
    mem[slotBase(slot) + Slot.Limits] = limits;
    try {
      ensureWorker(slot);
    } catch (error) {
      swapState(slot, -me.ident, SlotState.Free);
      throw error;
    }
    return slot;
  }
  throw new ThreadError(
    `No more than ${MAX_SLOTS - FIRST_WORKER} threads can run at once. Give many small jobs to a ThreadPoolExecutor`,
  );
}

function askForWorker(slot: number): void {
  workerService.post('ensureWorker', [slot]);
  if (slot === FIRST_WORKER && mem[slotBase(slot) + Slot.Limits] === 0) wantFirstWorker();
}

export function cancelReservation(slot: number): void {
  swapState(slot, -me.ident, SlotState.Idle);
  unpark(slot);
}

/** Starts the thread in a reserved slot. */
export function launch(slot: number, record: number, backlog: number = 0): void {
  const base = slotBase(slot);
  Atomics.store(mem, base + Slot.Record, retain(record));
  beginRecord(record, (mem[base + Slot.Ident] = nextIdent()), slot);
  mem[base + Slot.Backlog] = backlog;
  mem[base + Slot.KeepsAlive] = 1 - mem[record + Field.IsDaemon];
  Atomics.store(mem, base + Slot.State, SlotState.Running);
  unpark(slot);
}

export function terminateRecord(record: number): void {
  if (stateOf(record) === State.Running && claimEnd(record, End.Terminating)) {
    workerService.post('terminate', [mem[record + Field.Slot]]);
  }
}

/** A reference to the record of the thread that runs in the slot, or 0. */
export function recordIn(slot: number): number {
  const at = slotBase(slot) + Slot.Record;
  const record = Atomics.load(mem, at);
  if (record === 0 || !tryRetain(record, Stable.Thread)) return 0;
  if (Atomics.load(mem, at) === record && stateOf(record) === State.Running) return record;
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
