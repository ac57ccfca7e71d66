/** What the first thread does when its program is over: it waits for the others, and reports unread failures. */
import { setImmediate, setTimeout } from '../core/base/deadline.js';
import { isBun } from '../core/process/runtime.js';
import { awaitDemand } from '../core/wait/await.js';
import { holdLoop, releaseLoop } from '../core/wait/loop.js';
import { threadEnding } from '../diagnostics/events.js';
import { printUnread } from '../future/unread-failures.js';
import { allDone } from '../thread/keep-alive.js';
import { endRecord, State, stateOf } from '../thread/record.js';
import { rootRecord } from '../thread/root.js';
import { adoptStreams, flushStreams } from './main-streams.js';
import { followNews } from './news.js';
import { dismissWorkers } from './process-end.js';

let isWaiting = false;
let hasRunOutOfWork = false;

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
  if (isWaiting) return;
  if (allDone.ready()) return expectExit();
  isWaiting = true;
  holdLoop();
  void awaitDemand(allDone, { hidden: true }).then(() => {
    isWaiting = false;
    releaseLoop();
    // The wait may have ended before the event loop turned, and Node.js would then emit no further `beforeExit`.
    setImmediate(() => {});
  });
}

/** The program's own `exit` listeners may still use a pool, so the library's comes last. */
function expectExit(): void {
  process.off('exit', exiting).on('exit', exiting);
  hasRunOutOfWork = true;
  // This runs only if a listener has given the event loop more to do.
  // Bun counts an immediate as work, and would never exit.
  const soon: (callback: () => void) => { unref(): unknown } = isBun ? setTimeout : setImmediate;
  soon(() => (hasRunOutOfWork = false)).unref();
}

function exiting(code: number): void {
  dismissWorkers(!hasRunOutOfWork);
  if (printUnread() && !code && !process.exitCode) process.exitCode = 1;
  flushStreams();
}

export function adoptMainThread(): void {
  rootRecord();
  adoptStreams();
  followNews();
  process.on('beforeExit', waitForThreads);
  process.on('exit', exiting);
}
