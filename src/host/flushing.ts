/** What a thread or a pool's worker still has to write when it ends without waiting for its event loop. */
import { FILE_FLUSH_WAIT_MS } from '../core/base/budgets.js';
import { beginExitWork, noteExitWork } from '../core/process/exit-work.js';
import { printError } from '../core/process/output.js';
import { hasLoggers, loggersAtRest } from './loggers.js';
import { afterRequests, findRequest, isFileRequest } from './requests.js';

/** For a pool's worker that goes idle. A task may have left lines with a logger, which the process must wait for. */
export function noteUnfinishedWrites(): void {
  if (findRequest(isFileRequest)) noteExitWork();
}

async function filesAtRest(name: string): Promise<void> {
  noteExitWork();
  beginExitWork();
  if (await new Promise((resolve) => afterRequests(isFileRequest, FILE_FLUSH_WAIT_MS, resolve))) return;
  printError(
    `Thread "${name}" was still reading or writing a file ${FILE_FLUSH_WAIT_MS} ms after its last task, and has been cut off. ` +
      "Await that in the task, or in the pool's finalizer",
  );
}

/** Undefined if there is nothing to wait for. */
export function writesAtRest(name: string, isPoolWorker: boolean): Promise<unknown> | undefined {
  if (isPoolWorker && findRequest(isFileRequest)) return filesAtRest(name).then(loggersAtRest);
  return hasLoggers() ? loggersAtRest() : undefined;
}
