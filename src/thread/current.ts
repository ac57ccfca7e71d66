/** Finding threads, and sending them. */
import { retain } from '../core/memory/heap.js';
import { program } from '../core/process/program.js';
import { boot } from '../core/memory/memory.js';
import { ThreadExit } from '../core/wait/stop.js';
import { MAIN_IDENT, me } from '../core/memory/thread-table.js';
import { registerHandle } from '../send/common/registry.js';
import { DaemonThread, EventLoopThread } from './daemon-thread.js';
import { ThreadView, viewFor } from './view.js';
import { Kind, kindOf, markShared, State, stateOf, Summary } from './record.js';
import { ownNativeId, rootRecord } from './root.js';
import { forEachRunning } from './slots.js';
import { ExpiringTaskThread, FunctionThread, TaskThread } from './task-thread.js';
import { adoptThread, insideOf, Thread } from './thread.js';
import { Timer } from './timer.js';

/** By `Kind`. */
const CLASSES = [Thread, Timer, TaskThread, FunctionThread, ExpiringTaskThread, DaemonThread, EventLoopThread];

let current: Thread | undefined;
let root: Thread | undefined;
let foreignMain: Thread | undefined;

function adoptRecord(record: number): Thread {
  const kind = kindOf(record);
  const view = new ThreadView(kind, new Summary('')).attach(retain(record));
  return adoptThread(view, CLASSES[kind] ?? Thread);
}

/** @internal This thread's object for a record that the caller keeps alive. */
export function threadFor(record: number): Thread {
  if (root && record === rootRecord()) return root;
  const known = viewFor(record)?.owner as Thread | undefined;
  const thread = known ?? adoptRecord(record);
  if (record === rootRecord()) root = thread;
  return thread;
}

/** @internal */
export function setCurrentThread(thread: Thread | undefined): void {
  current = thread;
}

registerHandle<Thread>({
  name: 'Thread',
  matches: (value): value is Thread => value instanceof Thread,
  pack: (thread) => ({ data: undefined, block: insideOf(thread).view.share() }),
  unpack: (_, record) => threadFor(record),
});

/** An object for a running thread that has no record here. */
function foreignThread(facts: Pick<Summary, 'name' | 'ident' | 'isDaemon'>): Thread {
  const summary = Object.assign(new Summary(facts.name), facts, { state: State.Running });
  return adoptThread(new ThreadView(Kind.Foreign, summary), Thread);
}

/** The thread that calls it. In a `Worker` that treadle did not start, it is a daemon that cannot be joined. */
export function currentThread(): Thread {
  if (current) return current;
  return boot ? foreignThread({ name: 'Starting', ident: me.ident, isDaemon: true }) : threadFor(rootRecord());
}

/** The thread that the program started on. Joining it returns when the main program has nothing left to do. */
export function mainThread(): Thread {
  if (kindOf(rootRecord()) === Kind.Main) return threadFor(rootRecord());
  foreignMain ??= foreignThread({ name: 'MainThread', ident: MAIN_IDENT, isDaemon: false });
  return foreignMain;
}

/** The main thread, and every thread that is alive, in the order of their start. */
export function enumerate(): Thread[] {
  const threads = new Set([mainThread(), threadFor(rootRecord())]);
  forEachRunning((record) => {
    // Its maker may read the outcome as the only reader unless it sees the flag first.
    if (!viewFor(record)) markShared(record);
    if (stateOf(record) === State.Running) threads.add(threadFor(record));
  });
  return [...threads].sort((a, b) => a.ident! - b.ident!);
}

/** The length of `enumerate()`. */
export function activeCount(): number {
  let count = program().hasMainThread ? 1 : 2;
  forEachRunning(() => {
    count++;
  });
  return count;
}

/** The `ident` of the thread that calls it. */
export function getIdent(): number {
  return me.ident;
}

/** The system's id of the thread that calls it, on Linux. `undefined` elsewhere. */
export function getNativeId(): number | undefined {
  return ownNativeId() > 0 ? ownNativeId() : undefined;
}

function swallowExit(error: unknown): void {
  if (!(error instanceof ThreadExit) && process.listenerCount('uncaughtException') === 0) throw error;
}

/**
 * Ends this thread quietly, by throwing, so that `finally` blocks run. In a pool it ends only the task. The main
 * thread goes on with its event loop, and then waits for the other threads as usual.
 */
export function exitThread(): never {
  if (!boot && !process.listeners('uncaughtException').includes(swallowExit))
    process.once('uncaughtException', swallowExit);
  throw new ThreadExit('exitThread() was called. Throw this again if you catch it');
}
