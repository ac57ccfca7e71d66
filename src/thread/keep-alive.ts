/** Whether any thread or pool still keeps the process alive. */
import { Gate } from '../core/wait/gate.js';
import { Global, mem } from '../core/memory/memory.js';
import { slotAt, slotCount } from '../core/memory/thread-table.js';
import type { Demand } from '../core/wait/waiter.js';
import { sizeOfStore } from '../shared/store.js';

const gate = new Gate(mem, Global.KeepAliveGate);

export function keepAlive(slot: number): void {
  slotAt(slot).keepsAlive = true;
}

export function stopKeepingAlive(slot: number): void {
  Atomics.add(mem, Global.KeepAliveEpoch, 1);
  slotAt(slot).keepsAlive = false;
  gate.wakeAll();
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
      const { workList } = slotAt(slot);
      if (workList !== 0 && sizeOfStore(mem, workList) !== 0) return false;
      if (slotAt(slot).keepsAlive) return false;
    }
    if (Atomics.load(mem, Global.KeepAliveEpoch) === epoch) return true;
  }
}

export const allDone: Demand = { kind: 'join', gate, ready: areAllDone, attempt: areAllDone };
