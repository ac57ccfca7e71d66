/** What the first thread does in the supervisor's place, once that is gone and no other thread is left. */
import { clearSlot } from '../core/memory/holdings.js';
import { FIRST_WORKER, Global, mem, SUPERVISOR_SLOT } from '../core/memory/memory.js';
import { hasDied, markDied, Slot, slotBase, slotCount } from '../core/memory/thread-table.js';
import { clearExitWork } from '../core/process/exit-work.js';
import { Lane, laneOf } from '../core/process/output.js';
import { Process } from '../core/process/words.js';
import { peekName } from '../thread/record.js';
import { SlotState } from '../thread/slots.js';
import { type PoolRecovery, recordDeath } from './death.js';

function dropBacklogs(): void {
  for (const lane of [laneOf(1), laneOf(2)]) {
    Atomics.store(mem, lane + Lane.Written, mem[lane + Lane.Posted]);
    Atomics.notify(mem, lane + Lane.Written);
  }
}

/** Lets this thread take over their latches, and stop waiting for their output and their exits. It takes no latch. */
export function markAllDied(): void {
  const supervisor = mem[Process.SupervisorIdent];
  if (supervisor > 0 && !hasDied(supervisor)) markDied(SUPERVISOR_SLOT, supervisor);
  dropBacklogs();
  for (let slot = FIRST_WORKER; slot < slotCount(); slot++) {
    const base = slotBase(slot);
    const wasBusy = mem[base + Slot.Record] !== 0 || mem[base + Slot.IsWindingUp] !== 0;
    if (wasBusy && !hasDied(mem[base + Slot.Ident])) markDied(slot, mem[base + Slot.Ident]);
    clearExitWork(slot);
  }
}

export function failAllThreads(reason: string, pools: PoolRecovery): void {
  mem[Process.Era]++;
  mem[Global.VaultKiB] = mem[Global.SweepWanted] = 0;
  for (let slot = FIRST_WORKER; slot < slotCount(); slot++) {
    const base = slotBase(slot);
    const record = mem[base + Slot.Record];
    clearSlot(slot, () => {
      const text = record && `Thread "${peekName(record)}" was lost, since ${reason}`;
      if (text) recordDeath(slot, record, { text, wasAskedFor: false, isPassing: true }, pools);
      mem[base + Slot.ThreadId] = mem[base + Slot.IsWindingUp] = mem[base + Slot.KeepsAlive] = 0;
      Atomics.store(mem, base + Slot.State, SlotState.Free);
    });
  }
  dropBacklogs();
}
