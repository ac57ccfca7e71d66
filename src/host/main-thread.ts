/** What the first thread does when its program is over: it waits for the others, and reports unread failures. */
import { setImmediate, setTimeout } from '../core/base/deadline.js';
import { noteExiting } from '../core/internals/exit.js';
import { recoverIfLost } from '../core/process/lifeline.js';
import { isBun } from '../core/process/runtime.js';
import { awaitDemand } from '../core/wait/await.js';
import { sleepListeners } from '../core/wait/block.js';
import { holdLoop, releaseLoop } from '../core/wait/loop.js';
import { serveCalls } from '../core/wait/serving.js';
import { threadEnding } from '../diagnostics/events.js';
import { printUnread } from '../future/unread-failures.js';
import { allDone } from '../thread/keep-alive.js';
import { endRecord, State, stateOf } from '../thread/record.js';
import { rootRecord } from '../thread/root.js';
import { followClosedPipes } from './closed-pipes.js';
import { adoptStreams, flushStreams } from './main-streams.js';
import { dismissWorkers } from './process-end.js';
import { flushLoadedFiles, relayLoadedFiles } from './watch-mode.js';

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
  const isDone = allDone.ready();
  // The threads' last calls of callbacks may start more work.
  serveCalls();
  if (isDone && allDone.ready()) return expectExit();
  isWaiting = true;
  holdLoop();
  void awaitDemand(allDone, { hidden: true }).then(() => {
    isWaiting = false;
    releaseLoop();
    // The wait may have ended before the event loop turned, and Node.js would then emit no further `beforeExit`.
    setImmediate(() => {});
  });
}

/** Notes that no work is left, and puts the library's `exit` listener last: the program's own may still use a pool. */
function expectExit(): void {
  process.off('exit', exiting);
  process.on('exit', exiting);
  hasRunOutOfWork = true;
  // Bun counts an immediate as work, and would never exit.
  const soon: (callback: () => void) => { unref(): unknown } = isBun ? setTimeout : setImmediate;
  // This runs only if a listener has given the event loop more to do.
  const ifLoopTurns = soon(() => {
    hasRunOutOfWork = false;
  });
  ifLoopTurns.unref();
}

function exiting(code: number): void {
  noteExiting();
  dismissWorkers({ isForced: !hasRunOutOfWork });
  const hadUnread = printUnread();
  if (hadUnread && !code && !process.exitCode) process.exitCode = 1;
  flushLoadedFiles();
  flushStreams();
}

export function adoptMainThread(): void {
  rootRecord();
  adoptStreams();
  sleepListeners.add(recoverIfLost);
  followClosedPipes();
  relayLoadedFiles();
  process.on('beforeExit', waitForThreads);
  process.on('exit', exiting);
}
