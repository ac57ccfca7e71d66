/** Whether any thread or pool still keeps the process alive. */
import { Gate } from '../core/wait/gate.js';
import { Global, mem } from '../core/memory/memory.js';
import { Slot, slotBase, slotCount } from '../core/memory/thread-table.js';
import type { Demand } from '../core/wait/waiter.js';
import { sizeOfStore } from '../shared/store.js';

const gate = new Gate(mem, Global.KeepAliveGate);

export function keepAlive(slot: number): void {
  Atomics.store(mem, slotBase(slot) + Slot.KeepsAlive, 1);
}

export function stopKeepingAlive(slot: number): void {
  Atomics.add(mem, Global.KeepAliveEpoch, 1);
  Atomics.store(mem, slotBase(slot) + Slot.KeepsAlive, 0);
  gate.wakeAll();
}

/** A thread may hand its work to a slot that the scan has passed, and then end. The epoch shows that, so it rescans. */
function areAllDone(): boolean {
  for (;;) {
    const epoch = Atomics.load(mem, Global.KeepAliveEpoch);
    for (let slot = 0; slot < slotCount(); slot++) {
      // A worker raises its flag before it takes a task, so the backlog is read first.
      const backlog = Atomics.load(mem, slotBase(slot) + Slot.Backlog);
      if (backlog !== 0 && sizeOfStore(mem, backlog) !== 0) return false;
      if (Atomics.load(mem, slotBase(slot) + Slot.KeepsAlive) !== 0) return false;
    }
    if (Atomics.load(mem, Global.KeepAliveEpoch) === epoch) return true;
  }
}

export const allDone: Demand = { kind: 'join', gate, ready: areAllDone, attempt: areAllDone };
