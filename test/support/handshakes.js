import assert from 'node:assert/strict';
import { dumpThreads, Event, ThreadPoolExecutor } from 'treadle';
import { PATIENCE } from './harness.js';

/** The options of a wait that must succeed. */
export const SOON = { timeout: PATIENCE };

/** Returns once the thread is parked in a wait of this kind. Each look is a round trip to the thread. */
export function untilWaiting(thread, kind) {
  for (const deadline = performance.now() + PATIENCE; performance.now() < deadline;) {
    const dump = dumpThreads().find(({ ident }) => ident === thread.ident);
    assert.ok(dump, `${thread.name} ended before it waited`);
    if (dump.waitingFor?.kind === kind) return dump;
  }
  assert.fail(`${thread.name} never waited for ${kind}`);
}

/** A pool that is terminated when the test ends. */
export function poolFor(t, maxWorkers, options) {
  const pool = new ThreadPoolExecutor({ maxWorkers, ...options });
  t.after(() => pool.terminate());
  return pool;
}

/** Keeps one worker busy until `release()`. */
export function occupy(pool) {
  const [started, gate] = [new Event(), new Event()];
  const future = pool.submit(() => (started.set(), gate.wait()));
  assert.ok(started.wait(SOON));
  return { future, release: () => gate.set() };
}

/** The two ways to get an outcome. */
export const WAYS = {
  blocking: async (future) => future.result(SOON),
  awaited: (future) => future.resultAsync(SOON),
};
