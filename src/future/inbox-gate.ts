/** Each slot has one gate at which it waits for every future and join, so that it can wait for any mix of them. */
import { Gate } from '../core/wait/gate.js';
import { Global, mem } from '../core/memory/memory.js';

const STRIDE = 80;
const gates: Gate[] = [];

export function inboxGate(slot: number): Gate {
  gates[slot] ??= new Gate(mem, Global.Inboxes + slot * STRIDE);
  return gates[slot];
}

export function wakeInbox(slot: number): void {
  inboxGate(slot).wakeAll();
}
