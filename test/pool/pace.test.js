import assert from 'node:assert/strict';
import { AtomicInt, Event, Semaphore, sharedArray, sleep } from 'treadle';
import { poolFor, SOON } from '../support/handshakes.js';
import { test } from '../support/harness.js';

/** A worker asks what is on its event loop after that has had a turn, and before it sleeps for long. */
function watchSleeps(blocks, turned) {
  const [{ wait }, { getActiveResourcesInfo }] = [Atomics, process];
  Atomics.wait = (...args) => (blocks[globalThis.hasTurned ? 1 : 0]++, wait(...args));
  process.getActiveResourcesInfo = () => {
    const resources = getActiveResourcesInfo();
    if (globalThis.hasTurned === false) turned.release();
    globalThis.hasTurned = true;
    return resources;
  };
}

/** `step` runs a task, and leaves the worker idle for `gap`. It gives the blocks before and after the loop's turn. */
function watchedPool(t) {
  const [blocks, turned] = [sharedArray(Int32Array, 2), new Semaphore(0)];
  // A pool that recycles takes a fresh worker, and not one that an earlier test has patched.
  const pool = poolFor(t, 1, { initializer: watchSleeps, initArgs: [blocks, turned], maxTasksPerWorker: 1e9 });
  const task = () => void ((globalThis.hasTurned = false), blocks.fill(0));
  const step = (gap) => {
    pool.submit(task).result(SOON);
    assert.ok(turned.acquire(SOON));
    sleep(gap);
    return [...blocks];
  };
  return { pool, step };
}

test('a worker whose tasks come rarely stops blocking in vain, and blocks again when they come quickly', (t) => {
  const { step } = watchedPool(t);
  for (let i = 0; i < 4; i++) step(110);
  assert.equal(step(110)[1], 0);
  const deadline = performance.now() + SOON.timeout;
  while (step(5)[1] === 0) assert.ok(performance.now() < deadline, 'it never blocks again');
});

test('at a slow pace, what a task leaves behind still runs, and a shutdown is still heard', (t) => {
  const { pool, step } = watchedPool(t);
  for (let i = 0; i < 4; i++) step(110);
  const [steps, done] = [new AtomicInt(), new Event()];
  const leave = async () => {
    for (const later of [queueMicrotask, process.nextTick, setImmediate, setTimeout]) {
      await new Promise((resolve) => later(resolve));
      steps.add(1);
    }
    done.set();
  };
  pool.submit(() => void leave());
  assert.deepEqual([done.wait(SOON), steps.load()], [true, 4]);
  pool.shutdown(SOON);
});
