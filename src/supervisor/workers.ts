/**
 * Starts every worker, and deals with its exit. Node.js reports a worker's death on its parent's event loop, and
 * kills it when its parent ends. So all have one parent, which never blocks and ends last.
 */
import { MessageChannel, type MessagePort, SHARE_ENV, type Worker } from 'node:worker_threads';
import { alarm } from '../core/base/deadline.js';
import { release } from '../core/memory/heap.js';
import { clearSlot } from '../core/memory/holdings.js';
import { clearExitWork } from '../core/process/exit-work.js';
import { program } from '../core/process/link.js';
import { startOwnWorker } from '../core/process/own-files.js';
import { type Boot, buffer, mem } from '../core/memory/memory.js';
import { printError } from '../core/process/output.js';
import { hasDied, markDied, unpark, Slot, slotBase, slotCount } from '../core/memory/thread-table.js';
import { describeError, fileFailure, markRead, printFailure } from '../future/unread-failures.js';
import { loadLimits } from '../thread/limits.js';
import { stopKeepingAlive } from '../thread/keep-alive.js';
import {
  endRecord,
  Field,
  peekName,
  isTerminating,
  Kind,
  requestStop,
  State,
  stateOf,
  Stop,
} from '../thread/record.js';
import { FIRST_WORKER, recordIn, SlotState, slotState, swapState, type WorkerService } from '../thread/slots.js';
import { dropRefusedFlags, workerFlags } from './flags.js';
import { provide, serve } from './server.js';
import { recheckVault } from './vault-store.js';

export interface Death {
  /** A sentence about it. */
  readonly text: string;
  /** Somebody called `terminate()`, and so knows. */
  readonly wasAskedFor: boolean;
}

/** What a death means to pools, in the order of the calls. */
export interface PoolRecovery {
  /** A pool's worker has died. Returns whether a task or the pool now carries the failure. */
  failWork(slot: number, record: number, death: Death): boolean;
  /** The record of a pool's worker now shows its death. */
  replaceWorker(record: number): void;
  /** Any thread has died, perhaps while it was starting a pool's worker. */
  finishStart(slot: number): void;
}

const KILL_AGAIN_AFTER = 500;

let pools: PoolRecovery;
const workers = new Map<number, Worker>();
const expiries = new Map<number, () => void>();

function startWorker(slot: number, port: MessagePort): Worker {
  const treadleBoot: Boot = { buffer, slot, port, program: program() };
  for (;;) {
    try {
      return startOwnWorker({
        workerData: { treadleBoot },
        transferList: [port],
        env: SHARE_ENV,
        // Node.js would close what the worker opened, which other threads may still use.
        trackUnmanagedFds: false,
        execArgv: workerFlags(),
        resourceLimits: loadLimits(mem[slotBase(slot) + Slot.Limits]),
      });
    } catch (error) {
      if (!dropRefusedFlags(error)) throw error;
    }
  }
}

export function ensureWorker(slot: number): void {
  const state = slotState(slot);
  if (workers.has(slot) || state === SlotState.Free) return;
  const { port1, port2 } = new MessageChannel();
  const close = serve(port1, slot);
  let failure: unknown;
  const exited = (code: number): void => {
    close();
    workers.delete(slot);
    mem[slotBase(slot) + Slot.ThreadId] = 0;
    expiries.get(slot)?.();
    clearExitWork(slot);
    clearSlot(slot, () => vacate(slot, code, failure));
  };
  try {
    const worker = startWorker(slot, port2);
    workers.set(slot, worker.on('error', (error) => (failure = error)).on('exit', exited));
    mem[slotBase(slot) + Slot.ThreadId] = worker.threadId;
  } catch (error) {
    failure = error;
    setImmediate(exited, 1);
  }
}

function explain(record: number, code: number, failure: unknown): Death {
  const name = `Thread "${peekName(record)}"`;
  if (isTerminating(record)) return { text: `${name} was terminated`, wasAskedFor: true };
  let text = `${name} called process.exit(${code})`;
  if ((failure as NodeJS.ErrnoException | undefined)?.code === 'ERR_WORKER_OUT_OF_MEMORY') {
    text = `${name} ran out of heap memory. Raise resourceLimits.maxOldGenerationSizeMb, or have it keep less`;
  } else if (failure !== undefined) text = `${name} could not start: ${describeError(failure)}`;
  return { text, wasAskedFor: false };
}

function vacate(slot: number, code: number, failure: unknown): void {
  if (workers.has(slot)) return;
  for (;;) {
    const state = slotState(slot);
    // A worker that could not boot has left a reservation behind. The thread that gets the next will tell why.
    if (state < 0) return ensureWorker(slot);
    if (state === SlotState.Running) {
      const record = mem[slotBase(slot) + Slot.Record];
      recordDeath(slot, record, explain(record, code, failure));
    }
    if (swapState(slot, state, SlotState.Free)) break;
  }
  takeBackReservations();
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

function recordDeath(slot: number, record: number, death: Death): void {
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
  if (kind === Kind.PoolWorker) pools.replaceWorker(record);
  pools.finishStart(slot);
  const base = slotBase(slot);
  mem[base + Slot.Record] = mem[base + Slot.Backlog] = mem[base + Slot.Task] = mem[base + Slot.IsWindingUp] = 0;
  stopKeepingAlive(slot);
  release(record);
}

function takeBackReservations(): void {
  for (let slot = FIRST_WORKER; slot < slotCount(); slot++) {
    const state = slotState(slot);
    if (state >= 0 || !hasDied(-state)) continue;
    const record = mem[slotBase(slot) + Slot.Record];
    if (record !== 0) {
      recordDeath(slot, record, {
        text: `Thread "${peekName(record)}" never ran: the thread that was starting it died`,
        wasAskedFor: true,
      });
    }
    swapState(slot, state, workers.has(slot) ? SlotState.Idle : SlotState.Free);
    unpark(slot);
  }
}

/** Kills the worker if its thread is to be terminated. One that is still winding up its last thread will see that for itself. */
export function terminate(slot: number): void {
  const record = recordIn(slot);
  if (record !== 0 && isTerminating(record) && Atomics.load(mem, slotBase(slot) + Slot.IsWindingUp) === 0) {
    void workers.get(slot)?.terminate();
    // A kill that lands inside an inspector's call can be swallowed.
    alarm(KILL_AGAIN_AFTER, () => terminate(slot));
  }
  release(record);
}

export function superviseWorkers(recovery: PoolRecovery): void {
  pools = recovery;
  provide<WorkerService>({
    ensureWorker,
    terminate,
    expire(slot, ident, delay) {
      expiries.get(slot)?.();
      const expire = (): void => {
        const record = recordIn(slot);
        if (record !== 0 && mem[record + Field.Ident] === ident) requestStop(record, Stop.Expired);
        release(record);
      };
      expiries.set(slot, alarm(delay, expire));
    },
  });
}
