/** Running work beside other work on one worker, so that neither's request to stop, error or context reaches the other. */
import { alertListeners, listen } from '../../core/wait/await.js';
import { runInNewStrand } from '../../core/wait/stop.js';
import { inOwnContext } from '../../host/contexts.js';
import { dropAbandonedRuns } from './pool-run.js';
import type { WorkerState } from './worker-state.js';

let answerPings: (() => void) | undefined;

/** Calls `work` in a strand and an async context of its own. */
export function runApart(worker: WorkerState, work: () => Promise<void> | undefined): Promise<void> | undefined {
  worker.holdContext();
  if (!answerPings) startAnswering(worker);
  return inOwnContext(() => runInNewStrand(work));
}

/** The supervisor spares a worker whose event loop answers it, and gives up only the run that will not stop. */
function startAnswering(worker: WorkerState): void {
  answerPings = () => {
    worker.seat.answerPings();
    worker.isCondemned = worker.seat.isCondemned;
    if (worker.isCondemned) dropAbandonedRuns();
  };
  alertListeners.add(answerPings);
  listen();
}

/** Call it when the worker's thread has ended. */
export function endStrands(worker: WorkerState): void {
  if (answerPings) alertListeners.delete(answerPings);
  answerPings = undefined;
  worker.releaseContext();
}
