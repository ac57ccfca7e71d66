import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import { asCompleted, CancelledError, Event, Future, getIdent, spawn, TimeoutError, wait, waitAsync } from 'treadle';
import { occupy, poolFor, SOON } from '../support/handshakes.js';
import { test } from '../support/harness.js';

const fail = () => {
  throw new Error('boom');
};

test('a future can be cancelled only before it starts', async (t) => {
  const pool = poolFor(t, 1);
  const [busy, ran] = [occupy(pool), new Event()];
  const pending = pool.submit(() => ran.set());
  assert.deepEqual([inspect(busy.future), inspect(pending)], ['Future { running }', 'Future { pending }']);
  assert.throws(() => pending.exception({ timeout: 1 }), TimeoutError);
  await assert.rejects(pending.resultAsync({ timeout: 1 }), TimeoutError);
  const awaited = assert.rejects(async () => pending, CancelledError);
  assert.deepEqual([busy.future.cancel(), pending.cancel(), pending.cancel()], [false, true, true]);
  assert.deepEqual([pending.done, pending.running, pending.cancelled], [true, false, true]);
  assert.throws(() => pending.exception(), CancelledError);
  assert.deepEqual(
    [...wait([pending], { timeout: 0 }).done, ...asCompleted([pending], { timeout: 0 })],
    [pending, pending],
  );
  await awaited;
  busy.release();
  pool.shutdown();
  assert.deepEqual(
    [ran.isSet, busy.future.cancel(), inspect(busy.future)],
    [false, false, 'Future { finished: true }'],
  );
  assert.throws(() => new Future(), TypeError);
});

test('then, catch and finally', async (t) => {
  const pool = poolFor(t, 1);
  let cleaned = false;
  assert.equal(await pool.submit(() => 1).then((n) => n + 1), 2);
  assert.equal(await pool.submit(fail).catch((error) => error.message), 'boom');
  assert.deepEqual([await pool.submit(() => 3).finally(() => (cleaned = true)), cleaned], [3, true]);
});

test('done callbacks run in order on this thread, by the time a wait returns', async (t) => {
  const pool = poolFor(t, 1);
  const waits = [
    (f) => f.result(),
    (f) => wait([f]),
    (f) => [...asCompleted([f])],
    (f) => f.resultAsync(),
    (f) => waitAsync([f]),
  ];
  for (const waitFor of waits) {
    const { future, release } = occupy(pool);
    const calls = [];
    future.addDoneCallback((done) => calls.push(done === future));
    future.addDoneCallback(() => calls.push(getIdent()));
    release();
    const waiting = waitFor(future);
    if (waiting instanceof Promise) await waiting;
    future.addDoneCallback(() => calls.push('late'));
    assert.deepEqual(calls, [true, getIdent(), 'late']);
  }
  assert.equal(
    await new Promise((resolve) => pool.submit(() => 5).addDoneCallback((done) => resolve(done.result()))),
    5,
  );
});

for (const [name, waitFor] of Object.entries({ wait, waitAsync })) {
  test(`${name} returns when it is told to, for tasks and threads alike`, async (t) => {
    const pool = poolFor(t, 2);
    const gate = new Event();
    const [slow, thread] = [pool.submit(() => gate.wait()), spawn(() => gate.wait()).future];
    const quick = pool.submit(() => 1);
    assert.deepEqual(await waitFor([slow, quick, quick], { returnWhen: 'first' }), {
      done: new Set([quick]),
      notDone: new Set([slow]),
    });
    const failing = pool.submit(fail);
    const { done } = await waitFor([slow, quick, failing, thread], { returnWhen: 'first-exception' });
    assert.ok(done.size === 2 && done.has(failing) && failing.exception());
    assert.equal((await waitFor([slow, thread], { timeout: 5 })).notDone.size, 2);
    const all = spawn(() => gate.set()) && (await waitFor([slow, thread, quick]));
    assert.deepEqual([all.done.size, all.notDone.size], [3, 0]);
    assert.deepEqual(await waitFor([]), { done: new Set(), notDone: new Set() });
    await assert.rejects(async () => waitFor([Promise.resolve()]), TypeError);
    await assert.rejects(async () => waitFor([], { returnWhen: 'any' }), RangeError);
  });
}

test('asCompleted gives futures in the order in which they finish', async (t) => {
  const pool = poolFor(t, 3);
  for (const isAsync of [false, true]) {
    const gates = [new Event(), new Event(), new Event()];
    const futures = gates.map((gate, i) => pool.submit(() => (gate.wait(), i)));
    const order = [];
    const note = (future) => (order.push(future.result()), gates[2 - order.length]?.set());
    assert.throws(() => [...asCompleted(futures, { timeout: 1 })], { name: 'TimeoutError', message: /3 of 3/ });
    gates[2].set();
    if (isAsync) for await (const future of asCompleted(futures, SOON)) note(future);
    else for (const future of asCompleted(futures, SOON)) note(future);
    assert.deepEqual(order, [2, 1, 0]);
  }
});

test('two async loops over one asCompleted share its futures', async (t) => {
  const pool = poolFor(t, 2);
  const futures = asCompleted(
    [1, 2, 3, 4, 5].map((n) => pool.submit((ms) => new Promise((r) => setTimeout(r, ms, ms)), n)),
  );
  const seen = [];
  const read = async () => {
    for await (const future of futures) seen.push(future.result());
  };
  await Promise.all([read(), read()]);
  assert.deepEqual(seen.sort(), [1, 2, 3, 4, 5]);
});
