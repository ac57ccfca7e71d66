/** A worker: it runs one thread after another, and exits when one leaves something behind or none comes. */
import { executionAsyncId } from 'node:async_hooks';
import { IDLE_LIFETIME_MS, IDLE_SPIN_US } from '../core/base/budgets.js';
import { now, setImmediate } from '../core/base/deadline.js';
import { release } from '../core/memory/heap.js';
import { isDismissed, noteExitWork } from '../core/process/exit-work.js';
import { program } from '../core/process/program.js';
import { printError } from '../core/process/output.js';
import { allFlags } from '../core/process/warnings.js';
import { Spinner } from '../core/base/spin.js';
import { me, mySlot, ownSlot, park, unparkCount } from '../core/memory/thread-table.js';
import { forgetLarge } from '../send/ports/vault.js';
import { followSourceMaps } from '../send/program/source-maps.js';
import { sources } from '../future/inbox.js';
import { describeError } from '../future/unread-failures.js';
import { stopKeepingAlive } from '../thread/keep-alive.js';
import {
  End,
  endRecord,
  identOf,
  isTerminating,
  Kind,
  kindOf,
  setNativeId,
  type State,
  tryDecideEnd,
  wakeWatchers,
} from '../thread/record.js';
import { ownNativeId } from '../thread/root.js';
import { NOT_FOR_REUSE, SlotState } from '../thread/slots.js';
import { exitAfterChildren, hasChildren, watchChildren } from './children.js';
import { inNewContext, watchContexts } from './contexts.js';
import { hasLeftovers, watchForLeftovers } from './leftovers.js';
import { Life, Loop, type WorkLoop } from './life.js';
import { watchForLoggers } from './loggers.js';
import { ownStreamFiles } from './owned-files.js';
import { flushPreloads, setAsidePreloadListeners } from './preload-flush.js';
import { adoptPreloads, asThread } from './preloads.js';
import { watchProcessListeners } from './process-listeners.js';
import { installStdin } from './stdin.js';
import { installStreams } from './streams.js';
import { reportLoadedFiles } from './watch-mode.js';

const exit = process.exit.bind(process);
const spinner = new Spinner(IDLE_SPIN_US);
const assignment = { ready: (): boolean => ownSlot.state === SlotState.Running };
const nothing = (): void => {};
let life: Life | undefined;
let isRetiring = false;
let justUncaught: { error: unknown } | undefined;

/** Blocks until this worker is given a thread. Returns false if it has retired instead. */
function tryAwaitThread(): boolean {
  if (spinner.until(assignment)) return true;
  forgetLarge();
  const deadline = now() + IDLE_LIFETIME_MS;
  for (;;) {
    const unparks = unparkCount();
    if (assignment.ready()) return true;
    const left = isDismissed() ? 0 : deadline - now();
    if (left <= 0 && ownSlot.trySwapState(SlotState.Idle, SlotState.Retiring)) return false;
    park(unparks, left > 0 ? left : Infinity);
  }
}

/** Exits, or does all that an exit does for the program and stays only to reap its child processes. */
function leave(): void {
  if (!hasChildren()) exit();
  try {
    process.emit('exit', 0);
  } finally {
    exitAfterChildren();
  }
}

/** Ends this worker, which has no thread. It may return first. */
function retire(): void {
  isRetiring = true;
  const flushed = flushPreloads();
  if (flushed) void flushed.then(leave);
  else leave();
}

/** The library's one `exit` listener. One that it added later would count as work for which the process must wait. */
function exiting(): void {
  life?.exiting();
  if (isRetiring) for (const source of sources) source.abandon();
}

/** Shows the thread as ended. The worker goes on offer first, so that a joiner who starts another finds it free. */
function publish(state: State, loop: Loop): void {
  const { record, workLoop } = life!;
  life = undefined;
  const isReusable = !hasLeftovers() && loop === Loop.Empty && !workLoop?.isSpent && ownSlot.limits !== NOT_FOR_REUSE;
  if (!tryDecideEnd(record, End.Own)) exit();
  ownSlot.isWindingUp = true;
  ownSlot.workList = 0;
  ownSlot.record = 0;
  stopKeepingAlive(mySlot);
  ownSlot.state = isReusable ? SlotState.Idle : SlotState.Retiring;
  endRecord(record, state);
  workLoop?.ended();
  release(record);
  ownSlot.isWindingUp = false;
  if (!isReusable) retire();
}

/** Exits if the library itself fails, as when its memory is used up. The supervisor then ends the thread as dead. */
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
  process.nextTick(() => {
    justUncaught = undefined;
  });
  return false;
}

function passToThread(error: unknown): void {
  guarded(() => {
    if (!life) throw error;
    life.uncaught(error);
  });
}

function hasUsersListener(event: 'uncaughtException' | 'unhandledRejection'): boolean {
  return process.listenerCount(event) > 1;
}

function onUncaughtException(error: unknown): void {
  if (!hasUsersListener('uncaughtException') && !isEcho(error)) passToThread(error);
}

function onUnhandledRejection(error: unknown): void {
  if (hasUsersListener('unhandledRejection')) return;
  // Without the library's listener, Node.js would hand it to that one.
  if (hasUsersListener('uncaughtException')) throw error;
  passToThread(error);
}

/** Runs the threads that this worker is given. `workLoopFor` makes the body of one that is a pool's worker. */
export function serveThreads(workLoopFor: (record: number) => WorkLoop): void {
  installStreams();
  installStdin();
  watchForLoggers();
  ownStreamFiles();
  watchContexts();
  watchChildren();
  reportLoadedFiles();
  // Node.js cannot write the profile of a worker that the process's exit has killed.
  if (allFlags().some((flag) => /^--(cpu|heap)-prof$/.test(flag))) noteExitWork();
  const { exitCode } = process;

  const beginNext = (): void => {
    if (!tryAwaitThread()) return retire();
    const { record } = ownSlot;
    me.ident = identOf(record);
    if (isTerminating(record)) exit();
    setNativeId(record, ownNativeId());
    wakeWatchers(record);
    const workLoop = kindOf(record) === Kind.PoolWorker ? workLoopFor(record) : undefined;
    life = new Life(record, workLoop, publish);
    if (process.exitCode !== exitCode) process.exitCode = exitCode;
    followSourceMaps();
    process.argv = [...program().argv];
    inNewContext(() => life!.begin());
  };
  const onEmptyLoop = (): void => {
    if (isRetiring) return;
    guarded(() => {
      asThread(() => life?.loopIsEmpty());
      if (!life && !isRetiring) beginNext();
    });
    // Node.js emits `beforeExit` again only if the loop has had something to do.
    setImmediate(nothing);
  };
  const beginFirst = (): void => {
    setAsidePreloadListeners(onEmptyLoop);
    watchProcessListeners(exiting);
    watchForLeftovers();
    onEmptyLoop();
  };
  process.on('beforeExit', onEmptyLoop);
  process.on('exit', exiting);
  process.on('uncaughtException', onUncaughtException);
  process.on('unhandledRejection', onUnhandledRejection);
  // By then Node.js has finished loading this file, and has removed its listeners for that.
  setImmediate(() => adoptPreloads(beginFirst));
}
