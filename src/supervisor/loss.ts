/** What the first thread does in the supervisor's place, once that is gone and no other thread is left. */
import { clearSlot } from '../core/memory/holdings.js';
import { FIRST_WORKER, SUPERVISOR_SLOT } from '../core/memory/memory.js';
import { hasDied, markDied, slotAt, slotCount } from '../core/memory/thread-table.js';
import { resetVaultWords } from '../core/memory/vault-words.js';
import { clearExitWork } from '../core/process/exit-work.js';
import { laneOf, STDERR, STDOUT } from '../core/process/lane.js';
import { beginNextEra, supervisorIdent } from '../core/process/lifeline.js';
import { peekName } from '../thread/record.js';
import { SlotState } from '../thread/slots.js';
import { type PoolRecovery, recordDeath } from './death.js';

function dropPendingOutput(): void {
  for (const fd of [STDOUT, STDERR]) laneOf(fd).dropQueue();
}

/** Lets this thread take over their latches, and stop waiting for their output and their exits. It takes no latch. */
export function markAllDied(): void {
  const supervisor = supervisorIdent();
  if (supervisor > 0 && !hasDied(supervisor)) markDied(SUPERVISOR_SLOT, supervisor);
  dropPendingOutput();
  for (let slot = FIRST_WORKER; slot < slotCount(); slot++) {
    const { record, isWindingUp, ident } = slotAt(slot);
    const wasBusy = record !== 0 || isWindingUp;
    if (wasBusy && !hasDied(ident)) markDied(slot, ident);
    clearExitWork(slot);
  }
}

function failThreadIn(slot: number, reason: string, pools: PoolRecovery): void {
  const row = slotAt(slot);
  const { record } = row;
  clearSlot(slot, () => {
    if (record !== 0) {
      const text = `Thread "${peekName(record)}" was lost, since ${reason}`;
      recordDeath(slot, record, { text, wasAskedFor: false, isPassing: true }, pools);
    }
    row.threadId = 0;
    row.isWindingUp = false;
    row.keepsAlive = false;
    row.state = SlotState.Free;
  });
}

/** Ends every thread as dead, and frees all slots for the next supervisor. */
export function failAllThreads(reason: string, pools: PoolRecovery): void {
  beginNextEra();
  resetVaultWords();
  for (let slot = FIRST_WORKER; slot < slotCount(); slot++) failThreadIn(slot, reason, pools);
  dropPendingOutput();
}
