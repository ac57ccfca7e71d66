/**
 * Starts every worker, and deals with its exit. Node.js reports a worker's death on its parent's event loop, and
 * kills it when its parent ends. So all have one parent, which never blocks and ends last.
 */
import { MessageChannel, type MessagePort, SHARE_ENV, type Worker } from 'node:worker_threads';
import { KILL_AGAIN_AFTER_MS, PARENT_KILL_DELAY_MS } from '../core/base/budgets.js';
import { alarm } from '../core/base/deadline.js';
import { release } from '../core/memory/heap.js';
import { clearSlot } from '../core/memory/holdings.js';
import { clearExitWork } from '../core/process/exit-work.js';
import { tryDropRefusedFlags } from '../core/process/flags.js';
import { workerOptions, type WorkerSettings } from '../core/process/worker-options.js';
import { startOwnWorker } from '../core/process/own-files.js';
import { FIRST_WORKER } from '../core/memory/memory.js';
import { shortageBehind } from '../core/process/shortage.js';
import { hasDied, slotAt, slotCount, unpark } from '../core/memory/thread-table.js';
import { describeError } from '../future/unread-failures.js';
import { loadLimits } from '../thread/limits.js';
import { hasLostModule, identOf, isTerminating, nativeIdOf, peekName, requestStop, Stop } from '../thread/record.js';
import { recordIn, SlotState, type WorkerService } from '../thread/slots.js';
import { type Death, type PoolRecovery, recordDeath } from './death.js';
import { closeOwnedFiles } from './owned-files.js';
import { Parenthood, type ParentService } from './parenthood.js';
import { provide, serve } from './server.js';

const NO_DESCRIPTOR = { code: 'EMFILE', message: 'The process had too many open files (EMFILE)' };

let pools: PoolRecovery;
const workers = new Map<number, Worker>();
/** For each slot, what cancels its thread's expiry. */
const expiries = new Map<number, () => void>();
const parents = new Map<number, Parenthood>();

function startWorker(slot: number, port: MessagePort, own: WorkerSettings | undefined): Worker {
  const settings = own ?? { resourceLimits: loadLimits(slotAt(slot).limits) };
  for (;;) {
    try {
      const options = workerOptions(slot, settings);
      options.workerData.treadleBoot.port = port;
      return startOwnWorker({ ...options, transferList: [port], env: settings.env ?? SHARE_ENV });
    } catch (error) {
      if (settings.execArgv || !tryDropRefusedFlags(error)) throw error;
    }
  }
}

export function ensureWorker(slot: number, own?: WorkerSettings): void {
  if (workers.has(slot) || slotAt(slot).state === SlotState.Free) return;
  const { port1, port2 } = new MessageChannel();
  supervise(slot, port1, () => startWorker(slot, port2, own), own);
}

/** Ends what is done for a worker that runs no more of the program's code. */
function dropDuties(slot: number): void {
  slotAt(slot).threadId = 0;
  expiries.get(slot)?.();
  closeOwnedFiles(slot);
  clearExitWork(slot);
}

function supervise(slot: number, port: MessagePort, start: () => Worker, own?: WorkerSettings): void {
  const close = serve(port, slot);
  let failure: unknown;
  const exited = (code: number): void => {
    close();
    workers.delete(slot);
    parents.delete(slot);
    dropDuties(slot);
    clearSlot(slot, () => vacate(slot, code, failure, own));
  };
  try {
    const worker = start();
    worker.on('error', (error) => {
      failure = error;
    });
    worker.on('exit', exited);
    workers.set(slot, worker);
    slotAt(slot).threadId = worker.threadId;
  } catch (error) {
    failure = error;
    setImmediate(exited, 1);
  }
}

/** Why the thread could not start, if the cause is one that passes. */
function shortageAtStart(record: number, failure: unknown): string | undefined {
  if (hasLostModule(record)) return shortageBehind(NO_DESCRIPTOR);
  const hasRun = nativeIdOf(record) !== 0;
  return hasRun ? undefined : shortageBehind(failure);
}

function describeExit(code: number, failure: unknown): string {
  if (failure === undefined) return `called process.exit(${code})`;
  if ((failure as NodeJS.ErrnoException | null)?.code === 'ERR_WORKER_OUT_OF_MEMORY') {
    return 'ran out of heap memory. Raise resourceLimits.maxOldGenerationSizeMb, or have it keep less';
  }
  return `could not start: ${describeError(failure)}`;
}

function explain(record: number, code: number, failure: unknown): Death {
  const name = `Thread "${peekName(record)}"`;
  if (isTerminating(record)) return { text: `${name} was terminated`, wasAskedFor: true };
  const shortage = shortageAtStart(record, failure);
  if (shortage) return { text: `${name} could not start. ${shortage}`, wasAskedFor: false, isPassing: true };
  return { text: `${name} ${describeExit(code, failure)}`, wasAskedFor: false };
}

/** Frees the slot of a worker that has exited, and ends its thread as dead if it had one. */
function vacate(slot: number, code: number, failure: unknown, own: WorkerSettings | undefined): void {
  if (workers.has(slot)) return;
  for (;;) {
    const { state } = slotAt(slot);
    // A worker that could not boot has left a reservation behind. The thread that gets the next will tell why.
    if (state < 0) return ensureWorker(slot, own);
    if (state === SlotState.Running) {
      const { record } = slotAt(slot);
      recordDeath(slot, record, explain(record, code, failure), pools);
    }
    if (slotAt(slot).trySwapState(state, SlotState.Free)) break;
  }
  takeBackReservations();
}

/** The slot, and all that the worker holds, stay its own until it exits. */
function countAsGone(slot: number): void {
  dropDuties(slot);
  const row = slotAt(slot);
  if (row.state !== SlotState.Running) return;
  recordDeath(slot, row.record, explain(row.record, 0, undefined), pools);
  row.state = SlotState.Retiring;
  takeBackReservations();
}

/** Frees the slots that dead threads had reserved. */
function takeBackReservations(): void {
  for (let slot = FIRST_WORKER; slot < slotCount(); slot++) {
    const { state } = slotAt(slot);
    if (state >= 0 || !hasDied(-state)) continue;
    const { record } = slotAt(slot);
    if (record !== 0) {
      const text = `Thread "${peekName(record)}" never ran: the thread that was starting it died`;
      recordDeath(slot, record, { text, wasAskedFor: true }, pools);
    }
    slotAt(slot).trySwapState(state, workers.has(slot) ? SlotState.Idle : SlotState.Free);
    unpark(slot);
  }
}

/** Kills the worker if its thread is to be terminated. One that is still winding up its last thread will see that for itself. */
export function terminate(slot: number): void {
  const record = recordIn(slot);
  if (record !== 0 && isTerminating(record) && !slotAt(slot).isWindingUp) {
    const isAsked = parents.get(slot)?.tryAskToDie();
    if (!isAsked) void workers.get(slot)?.terminate();
    // A kill that lands inside an inspector's call can be swallowed.
    alarm(isAsked ? PARENT_KILL_DELAY_MS : KILL_AGAIN_AFTER_MS, () => terminate(slot));
  }
  release(record);
}

/** Asks the slot's thread to stop after `delay` milliseconds, if it is still the one with that ident. */
function expire(slot: number, ident: number, delay: number): void {
  expiries.get(slot)?.();
  const cancel = alarm(delay, () => {
    const record = recordIn(slot);
    if (record !== 0 && identOf(record) === ident) requestStop(record, Stop.Expired);
    release(record);
  });
  expiries.set(slot, cancel);
}

export function superviseWorkers(recovery: PoolRecovery): void {
  pools = recovery;
  provide<WorkerService>({ ensureWorker, terminate, expire });
  provide<ParentService>({ noteParent: (slot, buffer) => parents.set(slot, new Parenthood(buffer)), countAsGone });
}
