/** What a thread or a pool's worker still has to write when it ends without waiting for its event loop. */
import { FILE_FLUSH_WAIT_MS } from '../core/base/budgets.js';
import { hasRequest } from '../core/internals/requests.js';
import { beginExitWork, noteExitWork } from '../core/process/exit-work.js';
import { printError } from '../core/process/output.js';
import { hasLoggers, waitForLoggers } from './loggers.js';
import { afterRequests } from './requests.js';

/** For a pool's worker that goes idle. A task may have left lines with a logger, which the process must wait for. */
export function noteUnfinishedWrites(): void {
  if (hasRequest('file')) noteExitWork();
}

async function waitForFiles(threadName: string): Promise<void> {
  noteExitWork();
  beginExitWork();
  const outcome = await new Promise((resolve) => afterRequests('file', FILE_FLUSH_WAIT_MS, resolve));
  if (outcome === 'done') return;
  printError(
    `Thread "${threadName}" was still reading or writing a file ${FILE_FLUSH_WAIT_MS} ms after its last task, and ` +
      "has been cut off. Await that in the task, or in the pool's finalizer",
  );
}

/** Waits for the loggers' writes that are under way. Undefined if there is nothing to wait for. */
export function waitForThreadWrites(): Promise<unknown> | undefined {
  return hasLoggers() ? waitForLoggers() : undefined;
}

/** The same for a pool's worker, which also waits for the files that its tasks are still writing. */
export function waitForTaskWrites(threadName: string): Promise<unknown> | undefined {
  return hasRequest('file') ? waitForFiles(threadName).then(waitForLoggers) : waitForThreadWrites();
}
