/** The timeouts of `mapReduce`. The supervisor keeps them, since the caller may be blocked or busy. */
import { alarm } from '../core/base/deadline.js';
import { release } from '../core/memory/heap.js';
import { provide } from '../supervisor/server.js';
import { type FoldService, stopFold } from './state/fold.js';

/** By job: what ends its clock. */
const clocks = new Map<number, () => void>();

function endFold(job: number): void {
  clocks.get(job)?.();
  clocks.delete(job);
}

export function timeFolds(evict: Parameters<typeof stopFold>[2]): void {
  const timeFold = (pool: number, job: number, timeout: number): void => {
    const cancel = alarm(timeout, () => (stopFold(pool, job, evict), endFold(job)));
    clocks.set(job, () => (cancel(), release(job), release(pool)));
  };
  provide<FoldService>({ timeFold, endFold });
}
