/** A worker: it runs one thread after another, and exits when one leaves something behind or none comes. */
import { executionAsyncId } from 'node:async_hooks';
import { IDLE_LIFETIME_MS, IDLE_SPIN_US } from '../core/base/budgets.js';
import { now, setImmediate } from '../core/base/deadline.js';
import { release } from '../core/memory/heap.js';
import { isDismissed } from '../core/process/exit-work.js';
import { program } from '../core/process/program.js';
import { mem } from '../core/memory/memory.js';
import { printError } from '../core/process/output.js';
import { Spinner } from '../core/base/spin.js';
import { me, myBase, mySlot, park, unparkCount, Slot } from '../core/memory/thread-table.js';
import { forgetLarge } from '../send/ports/vault.js';
import { sources } from '../future/inbox.js';
import { describeError } from '../future/unread-failures.js';
import { stopKeepingAlive } from '../thread/keep-alive.js';
import { endRecord, End, Field, isTerminating, Kind, claimEnd, type State, wakeWatchers } from '../thread/record.js';
import { ownNativeId } from '../thread/root.js';
import { SlotState, slotState, swapState } from '../thread/slots.js';
import { inNewContext, watchContexts } from './contexts.js';
import { hasLeftovers, watchForLeftovers } from './leftovers.js';
import { type WorkLoop, Life } from './life.js';
import { watchForLoggers } from './loggers.js';
import { watchFileStreams } from './owned-files.js';
import { adoptPreloads, asThread } from './preloads.js';
import { installStdin } from './stdin.js';
import { installStreams } from './streams.js';

const exit = process.exit.bind(process);
const spinner = new Spinner(IDLE_SPIN_US);
const assignment = { ready: (): boolean => slotState(mySlot) === SlotState.Running };
const nothing = (): void => {};
let life: Life | undefined;
let isRetiring = false;
let justUncaught: { error: unknown } | undefined;

/** Blocks until this worker is given a thread. Returns false if it has retired instead. */
function awaitThread(): boolean {
  if (spinner.until(assignment)) return true;
  forgetLarge();
  for (const deadline = now() + IDLE_LIFETIME_MS; ;) {
    const unparks = unparkCount();
    if (assignment.ready()) return true;
    const left = isDismissed() ? 0 : deadline - now();
    if (left <= 0 && swapState(mySlot, SlotState.Idle, SlotState.Retiring)) return false;
    park(unparks, left > 0 ? left : Infinity);
  }
}

function retire(): never {
  isRetiring = true;
  return exit();
}

/** The library's one `exit` listener. One that it added later would count as work for which the process must wait. */
function exiting(): void {
  life?.exiting();
  if (isRetiring) for (const source of sources) source.abandon();
}

/** The worker goes on offer before its thread shows as ended, so that a joiner who starts another finds it free. */
function publish(state: State, isLoopEmpty: boolean): void {
  const { record, workLoop } = life!;
  life = undefined;
  const isReusable = !hasLeftovers() && isLoopEmpty && !workLoop?.isSpent;
  if (!claimEnd(record, End.Own)) exit();
  Atomics.store(mem, myBase + Slot.IsWindingUp, 1);
  mem[myBase + Slot.Record] = mem[myBase + Slot.Backlog] = 0;
  stopKeepingAlive(mySlot);
  Atomics.store(mem, myBase + Slot.State, isReusable ? SlotState.Idle : SlotState.Retiring);
  endRecord(record, state);
  workLoop?.ended();
  release(record);
  Atomics.store(mem, myBase + Slot.IsWindingUp, 0);
  if (!isReusable) retire();
}

/** The library itself has failed, as when its memory is used up. The supervisor then ends the thread as dead. */
function guarded(action: () => void): void {
  try {
    action();
  } catch (error) {
    printError(`A worker has failed outside the code of any thread:\n${describeError(error)}`);
    exit(1);
  }
}

/** Some releases of Node.js 22 and 24 report a worker's uncaught exception twice, the second time from no callback. */
function isEcho(error: unknown): boolean {
  if (justUncaught && Object.is(justUncaught.error, error) && executionAsyncId() === 0) return true;
  justUncaught = { error };
  process.nextTick(() => (justUncaught = undefined));
  return false;
}

export function serveThreads(workLoopFor: (record: number) => WorkLoop): void {
  installStreams();
  installStdin();
  watchForLoggers();
  watchFileStreams();
  watchContexts();
  const { exitCode } = process;

  const beginNext = (): void => {
    if (!awaitThread()) retire();
    const record = mem[myBase + Slot.Record];
    me.ident = mem[record + Field.Ident];
    if (isTerminating(record)) exit();
    Atomics.store(mem, record + Field.NativeId, ownNativeId());
    wakeWatchers(record);
    life = new Life(record, mem[record + Field.Kind] === Kind.PoolWorker ? workLoopFor(record) : undefined, publish);
    if (process.exitCode !== exitCode) process.exitCode = exitCode;
    process.argv = [...program().argv];
    inNewContext(() => life!.begin());
  };
  const turn = (): void => {
    guarded(() => {
      asThread(() => life?.loopIsEmpty());
      if (!life) beginNext();
    });
    // Node.js emits `beforeExit` again only if the loop has had something to do.
    setImmediate(nothing);
  };
  const uncaught = (event: string) => (error: unknown) => {
    if (process.listenerCount(event) > 1 || (event === 'uncaughtException' && isEcho(error))) return;
    if (event === 'unhandledRejection' && process.listenerCount('uncaughtException') > 1) throw error;
    guarded(() => {
      if (!life) throw error;
      life.uncaught(error);
    });
  };
  process.on('beforeExit', turn);
  process.on('exit', exiting);
  for (const event of ['uncaughtException', 'unhandledRejection']) process.on(event, uncaught(event));
  // By then Node.js has finished loading this file, and has removed its listeners for that.
  setImmediate(() => adoptPreloads(() => (watchForLeftovers(exiting), turn())));
}
