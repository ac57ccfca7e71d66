/**
 * The preloads' `beforeExit` listeners, with which a tracer or a logger flushes. They belong to the worker's end, and
 * not to each thread's: a preload runs once in a worker, and often listens only once.
 */
import type { EventEmitter } from 'node:events';
import { PRELOAD_FLUSH_WAIT_MS } from '../core/base/budgets.js';
import { clearTimeout, setTimeout } from '../core/base/deadline.js';
import { beginExitWork, noteExitWork } from '../core/process/exit-work.js';
import { printError } from '../core/process/output.js';
import { reportFailure } from '../future/unread-failures.js';
import { holdPreloads, releasePreloads } from './preloads.js';
import { afterRequests } from './requests.js';

const emitter: EventEmitter = process;
const listeners: Function[] = [];

/** Takes all `beforeExit` listeners but the library's off `process`. Call it before the worker's first thread. */
export function setAsidePreloadListeners(own: Function): void {
  for (const listener of emitter.rawListeners('beforeExit')) {
    if (listener === own) continue;
    emitter.off('beforeExit', listener as () => void);
    listeners.push(listener);
    noteExitWork();
  }
}

async function call(listener: Function): Promise<void> {
  try {
    await listener.call(process, 0);
  } catch (error) {
    reportFailure("Uncaught error in a preload's beforeExit listener:\n", error);
  }
}

/** Waits for what the listeners have begun without a promise, as far as that can be told from a thread's leftovers. */
function afterUnawaitedWork(isLoopIdle: boolean, then: () => void): void {
  if (isLoopIdle) process.once('beforeExit', then);
  else afterRequests('any', PRELOAD_FLUSH_WAIT_MS, then);
}

/** Calls them, once, and waits for their work. Undefined if there are none. The worker serves no thread after that. */
export function flushPreloads(): Promise<void> | undefined {
  if (listeners.length === 0) return undefined;
  beginExitWork();
  releasePreloads();
  const isLoopIdle = process.getActiveResourcesInfo().length === 0;
  holdPreloads();
  return new Promise((resolve) => {
    const giveUp = (): void => {
      printError(`A preload's beforeExit listener had not finished after ${PRELOAD_FLUSH_WAIT_MS} ms, and was cut off`);
      resolve();
    };
    const deadline = setTimeout(giveUp, PRELOAD_FLUSH_WAIT_MS);
    void Promise.all(listeners.splice(0).map(call)).then(() => {
      releasePreloads();
      deadline.unref();
      afterUnawaitedWork(isLoopIdle, () => {
        clearTimeout(deadline);
        resolve();
      });
    });
  });
}
