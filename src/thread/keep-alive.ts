/** Whether any thread or pool still keeps the process alive. */
import { Gate } from '../core/wait/gate.js';
import { Global, mem } from '../core/memory/memory.js';
import { slotAt, slotCount } from '../core/memory/thread-table.js';
import type { Demand } from '../core/wait/waiter.js';
import { sizeOfStore, STORE_WORDS } from '../shared/store.js';

const gate = new Gate(mem, Global.KeepAliveGate);

export function keepAlive(slot: number): void {
  slotAt(slot).keepsAlive = true;
}

export function stopKeepingAlive(slot: number): void {
  Atomics.add(mem, Global.KeepAliveEpoch, 1);
  slotAt(slot).keepsAlive = false;
  gate.wakeAll();
}

/** A work list is two stores in a row: for work with no priority, and with one. */
function hasWaitingWork(slot: number): boolean {
  const { workList, pinList } = slotAt(slot);
  return workList !== 0 && [workList, workList + STORE_WORDS, pinList].some((at) => sizeOfStore(mem, at) !== 0);
}

/**
 * Whether nothing keeps the process alive. A thread may hand its work to a slot that the scan has passed, and then end.
 * The epoch shows that, and the scan is repeated.
 */
function areAllDone(): boolean {
  for (;;) {
    const epoch = Atomics.load(mem, Global.KeepAliveEpoch);
    for (let slot = 0; slot < slotCount(); slot++) {
      // A worker raises its flag before it takes a task, so the work list is read first.
      if (hasWaitingWork(slot)) return false;
      if (slotAt(slot).keepsAlive) return false;
    }
    if (Atomics.load(mem, Global.KeepAliveEpoch) === epoch) return true;
  }
}

export const allDone: Demand = { kind: 'join', gate, ready: areAllDone, attempt: areAllDone };
