/** The thread that loaded the library first: its record, and what it does when the program is over. */
import { readlinkSync } from 'node:fs';
import { isMainThread, threadId } from 'node:worker_threads';
import { awaitDemand } from '../core/wait/await.js';
import { linkEvents } from '../core/process/link.js';
import { holdLoop, releaseLoop } from '../core/wait/loop.js';
import { mem, ROOT_SLOT } from '../core/memory/memory.js';
import { me, Slot, slotBase } from '../core/memory/thread-table.js';
import { threadEvents } from './hooks.js';
import { printUnread } from '../future/unread-failures.js';
import { allDone } from './keep-alive.js';
import { beginRecord, createRecord, endRecord, Field, Kind, setTime, State, stateOf, timeOf } from './record.js';

let nativeId: number | undefined;

/** -1 where the system does not tell. */
export function ownNativeId(): number {
  try {
    return (nativeId ??= Number(readlinkSync('/proc/thread-self').split('/').pop()));
  } catch {
    return (nativeId = -1);
  }
}

/** It is made before any other thread exists, and is never freed. */
export function rootRecord(): number {
  const at = slotBase(ROOT_SLOT) + Slot.Record;
  if (mem[at] !== 0) return mem[at];
  const record = isMainThread
    ? createRecord(Kind.Main, 'MainThread', false)
    : createRecord(Kind.Foreign, `Worker-${threadId}`, true);
  mem[record + Field.NativeId] = ownNativeId();
  beginRecord(record, me.ident, ROOT_SLOT);
  const age = isMainThread ? process.uptime() * 1000 : 0;
  for (const field of [Field.StartClock, Field.StartDate]) setTime(record, field, timeOf(record, field) - age);
  return (mem[at] = record);
}

let isWaiting = false;

function waitForThreads(): void {
  const record = rootRecord();
  if (stateOf(record) === State.Running) {
    void threadEvents.ending(record);
    endRecord(record, State.Finished);
  }
  // Later listeners, and their promises, may still start threads.
  queueMicrotask(() => process.nextTick(holdUntilAllDone));
}

function holdUntilAllDone(): void {
  if (isWaiting || allDone.ready()) return;
  isWaiting = true;
  holdLoop();
  void awaitDemand(allDone, { hidden: true }).then(() => {
    isWaiting = false;
    releaseLoop();
  });
}

linkEvents.started = () => {
  rootRecord();
  // Node.js would queue this thread's output behind a full pipe, and other threads' output would overtake it.
  for (const stream of [process.stdout, process.stderr]) {
    (stream as { _handle?: { setBlocking?(blocking: boolean): void } })._handle?.setBlocking?.(true);
  }
  process.on('beforeExit', waitForThreads);
  process.on('exit', (code) => {
    if (printUnread() && !code && !process.exitCode) process.exitCode = 1;
  });
};
