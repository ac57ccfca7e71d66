/** What the first thread does when its program is over: it waits for the others, and reports unread failures. */
import { awaitDemand } from '../core/wait/await.js';
import { holdLoop, releaseLoop } from '../core/wait/loop.js';
import { threadEnding } from '../diagnostics/events.js';
import { printUnread } from '../future/unread-failures.js';
import { allDone } from '../thread/keep-alive.js';
import { endRecord, State, stateOf } from '../thread/record.js';
import { rootRecord } from '../thread/root.js';

let isWaiting = false;

function waitForThreads(): void {
  const record = rootRecord();
  if (stateOf(record) === State.Running) {
    void threadEnding(record);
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

export function adoptMainThread(): void {
  rootRecord();
  // Node.js would queue this thread's output behind a full pipe, and other threads' output would overtake it.
  for (const stream of [process.stdout, process.stderr]) {
    (stream as { _handle?: { setBlocking?(blocking: boolean): void } })._handle?.setBlocking?.(true);
  }
  process.on('beforeExit', waitForThreads);
  process.on('exit', (code) => {
    if (printUnread() && !code && !process.exitCode) process.exitCode = 1;
  });
}
