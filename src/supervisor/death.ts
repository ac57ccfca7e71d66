/** Making a thread's death known: to its joiners, its pool and all who wait for what it held. */
import { release } from '../core/memory/heap.js';
import { mem } from '../core/memory/memory.js';
import { markDied, Slot, slotBase } from '../core/memory/thread-table.js';
import { printError } from '../core/process/output.js';
import { fileFailure, markRead, printFailure } from '../future/unread-failures.js';
import { stopKeepingAlive } from '../thread/keep-alive.js';
import { endRecord, Field, Kind, State, stateOf } from '../thread/record.js';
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

/** Never throws: with no memory left for the text, the death must still be told. */
export function fileDeath(title: string, { text, wasAskedFor }: Death): number {
  try {
    const entry = fileFailure(`${title}\nThreadDiedError: `, text);
    return wasAskedFor ? markRead(entry) : entry;
  } catch {
    printError(text);
    return 0;
  }
}

export function recordDeath(slot: number, record: number, death: Death, pools: PoolRecovery): void {
  const kind: Kind = mem[record + Field.Kind];
  // Until the death is known, nobody takes over the thread's latches or its seat, so its work stands still.
  const isCarried = kind === Kind.PoolWorker && pools.failWork(slot, record, death);
  markDied(slot, mem[record + Field.Ident]);
  recheckVault();
  if (stateOf(record) <= State.Running) {
    const entry = fileDeath('A thread died:', { ...death, wasAskedFor: death.wasAskedFor || isCarried });
    const isTask = kind >= Kind.TaskThread && kind <= Kind.ExpiringTaskThread;
    const isLoop = kind === Kind.DaemonThread || kind === Kind.EventLoopThread;
    if (entry !== 0 && (isLoop || !(isTask || isCarried || death.wasAskedFor))) printFailure(entry);
    // It may have died half-way through leaving an outcome.
    release(Atomics.exchange(mem, record + Field.Outcome, 0));
    release(Atomics.exchange(mem, record + Field.Failure, entry));
    endRecord(record, State.Died);
  }
  if (kind === Kind.PoolWorker) pools.replaceWorker(record, death);
  pools.finishStart(slot);
  const base = slotBase(slot);
  mem[base + Slot.Record] = mem[base + Slot.Backlog] = mem[base + Slot.Task] = mem[base + Slot.IsWindingUp] = 0;
  stopKeepingAlive(slot);
  release(record);
}
