/**
 * An async read by a thread that already reads. If it is nested in that read, it must pass a waiting writer, who
 * waits for the outer one. If it is another task's, it must not, or overlapping tasks would starve the writer.
 * An `AsyncLocalStorage` could tell the two apart, but would slow every promise of the thread on Node.js 20 and 22.
 */
import { READERS_STANDSTILL_MS } from '../core/base/budgets.js';
import { alarm } from '../core/base/deadline.js';
import { callSites } from '../core/internals/call-sites.js';
import { type AwaitSettings, watch } from '../core/wait/await.js';
import type { Demand } from '../core/wait/waiter.js';

/** A frame that shows on the stack by name. It is a method, since minifiers keep those names. */
export const frames = {
  /** Runs the function of a `read.withAsync`. It shows in the async stack of all that the function awaits. */
  async insideAsyncRead<T>(fn: () => T): Promise<Awaited<T>> {
    return await fn();
  },
};

export function isInsideAsyncRead(): boolean {
  return callSites(Infinity)?.some((site) => site.getFunctionName()?.includes('insideAsyncRead')) ?? false;
}

/**
 * Waits its turn, for a read whose nesting the stack does not show, but no longer than the thread's reads make progress.
 * @param progress A number that changes when this thread lets go of a read. 0 when it has none.
 */
export function awaitUnlessStuck(demand: Demand, settings: AwaitSettings, progress: () => number): Promise<boolean> {
  let stopAlarm: (() => void) | undefined;
  let isOver = false;
  return new Promise<boolean>((resolve, reject) => {
    const withdraw = watch(demand, settings, {
      resolve(won) {
        isOver = true;
        resolve(won);
      },
      reject(error) {
        isOver = true;
        reject(error);
      },
    });
    const check = (last: number): void => {
      const current = progress();
      if (isOver || current === 0) return;
      try {
        if (current === last && demand.attempt()) {
          withdraw();
          return resolve(true);
        }
      } catch (error) {
        withdraw();
        return reject(error);
      }
      stopAlarm = alarm(READERS_STANDSTILL_MS, () => check(current));
    };
    check(0);
  }).finally(() => stopAlarm?.());
}
