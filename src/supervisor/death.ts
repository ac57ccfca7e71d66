/** Making a thread's death known: to its joiners, its pool and all who wait for what it held. */
import { release } from '../core/memory/heap.js';
import { markDied, slotAt } from '../core/memory/thread-table.js';
import { printError } from '../core/process/output.js';
import { fileFailure, markRead, printFailure } from '../future/unread-failures.js';
import { stopKeepingAlive } from '../thread/keep-alive.js';
import {
  endRecord,
  identOf,
  isDaemonLoop,
  isTaskThread,
  Kind,
  kindOf,
  setFailure,
  setOutcome,
  State,
  stateOf,
} from '../thread/record.js';
import { announceScopeNews } from '../thread/scope-state.js';
import { recheckVault } from './vault-store.js';

export interface Death {
  /** A sentence about it. */
  readonly text: string;
  /** Somebody called `terminate()`, and so knows. */
  readonly wasAskedFor: boolean;
  /** The cause is the process's and not the thread's, and may pass: a shortage, or the loss of the supervisor. */
  readonly isPassing?: boolean;
}

/** What a death means to pools, in the order of the calls. */
export interface PoolRecovery {
  /** A pool's worker has died. Returns whether a task or the pool now carries the failure. */
  failWork(slot: number, record: number, death: Death): boolean;
  /** The record of a pool's worker now shows its death. */
  replaceWorker(record: number, death: Death): void;
  /** Any thread has died, perhaps while it was starting a pool's worker. */
  finishStart(slot: number): void;
}

/** Files it among the unread failures, and returns its entry. With no memory left for that, it prints it and returns 0. */
export function fileDeath(title: string, { text, wasAskedFor }: Death): number {
  try {
    const entry = fileFailure(`${title}\nThreadDiedError: `, text);
    return wasAskedFor ? markRead(entry) : entry;
  } catch {
    printError(text);
    return 0;
  }
}

/** A daemon's loop is never read, and a task thread's outcome is meant to be. Others are printed unless somebody knows. */
function isPrintedAtOnce(kind: Kind, death: Death): boolean {
  if (isDaemonLoop(kind)) return true;
  return !isTaskThread(kind) && !death.wasAskedFor;
}

function endAsDead(record: number, death: Death): void {
  const entry = fileDeath('A thread died:', death);
  if (entry !== 0 && isPrintedAtOnce(kindOf(record), death)) printFailure(entry);
  // It may have died half-way through leaving an outcome.
  setOutcome(record, 0);
  setFailure(record, entry);
  endRecord(record, State.Died);
}

/** Makes the death of the slot's thread known, and empties the slot. */
export function recordDeath(slot: number, record: number, death: Death, pools: PoolRecovery): void {
  const isPoolWorker = kindOf(record) === Kind.PoolWorker;
  // Until the death is known, nobody takes over the thread's latches or its seat, so its work stands still.
  const isCarried = isPoolWorker && pools.failWork(slot, record, death);
  markDied(slot, identOf(record));
  recheckVault();
  // It may have been half-way through telling of a failure.
  announceScopeNews();
  if (stateOf(record) <= State.Running) endAsDead(record, { ...death, wasAskedFor: death.wasAskedFor || isCarried });
  if (isPoolWorker) pools.replaceWorker(record, death);
  pools.finishStart(slot);
  slotAt(slot).clearThread();
  stopKeepingAlive(slot);
  release(record);
}
