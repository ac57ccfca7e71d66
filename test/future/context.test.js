import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { getEventListeners } from 'node:events';
import { Event, Queue, spawn, wait, waitAsync } from 'treadle';
import { occupy, poolFor, SOON } from '../support/handshakes.js';
import { runProgram, test } from '../support/harness.js';

for (const [way, waitForAll] of Object.entries({ blocking: wait, awaited: waitAsync })) {
  test(`a done callback runs in the context that added it, when the wait is ${way}`, async (t) => {
    const [request, go, pool, seen] = [new AsyncLocalStorage(), new Event(), poolFor(t, 2), []];
    const futures = [pool.submit(() => go.wait()), pool.submit(() => go.wait()), spawn(() => go.wait()).future];
    const note = (future, i) => future.addDoneCallback(() => (seen[i] = request.getStore()));
    futures.forEach((future, i) => request.run(i, note, future, i));
    note(futures[0], 3);
    go.set();
    await request.run('waiter', waitForAll, futures, SOON);
    assert.deepEqual(seen, [0, 1, 2, undefined]);
  });
}

test('callbacks and tasks switch on no async hook', async () => {
  // A promise has an async id only while a hook is on.
  const { stdout } = await runProgram(`
    import { executionAsyncId } from 'node:async_hooks';
    import { ThreadPoolExecutor } from 'treadle';
    const idInPromise = async () => (await null, executionAsyncId());
    const future = new ThreadPoolExecutor().submit(idInPromise);
    await new Promise((resolve) => future.addDoneCallback(resolve));
    console.log(future.result(), await idInPromise());`);
  assert.equal(stdout, '0 0\n');
});

for (const isAborted of [false, true]) {
  test(`thousands of tasks and waits share one listener, which goes when they ${isAborted ? 'abort' : 'end'}`, async (t) => {
    const [pool, controller, go, queue] = [poolFor(t, 1), new AbortController(), new Event(), new Queue()];
    const { signal } = controller;
    const busy = occupy(pool);
    const all = Array.from({ length: 2000 }, () => pool.submit({ target: Math.abs, args: [1], signal }));
    for (let i = 0; i < 20; i++)
      all.push(go.waitAsync({ signal }), queue.getAsync({ signal }), busy.future.resultAsync({ signal }));
    assert.equal(getEventListeners(signal, 'abort').length, 1);
    if (isAborted) controller.abort();
    for (let i = 0; i < 20; i++) queue.put(i);
    go.set();
    busy.release();
    const reasons = new Set((await Promise.allSettled(all)).map(({ reason }) => reason));
    assert.deepEqual([[...reasons], getEventListeners(signal, 'abort')], [[signal.reason], []]);
  });
}
