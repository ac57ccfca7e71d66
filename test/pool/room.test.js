import assert from 'node:assert/strict';
import {
  AtomicInt,
  BrokenExecutorError,
  DeadlockError,
  Event,
  FullError,
  Semaphore,
  spawn,
  ThreadPool,
  transfer,
} from 'treadle';
import { occupy, poolFor, SOON, untilWaiting } from '../support/handshakes.js';
import { test } from '../support/harness.js';

const same = (n) => n;
const range = (length) => Array.from({ length }, (_, i) => i);

function fullPool(t, maxPending) {
  const pool = poolFor(t, 1, { maxPending });
  const busy = occupy(pool);
  return { pool, busy, futures: range(maxPending).map((n) => pool.submit(same, n)) };
}

test('a full pool refuses a task, and takes nothing from it', (t) => {
  const { pool, busy, futures } = fullPool(t, 3);
  const buffer = new ArrayBuffer(8);
  assert.throws(() => pool.submit(same, transfer(buffer)), {
    name: 'FullError',
    message: /maxPending of 3.*waitForRoom/,
  });
  assert.deepEqual([buffer.byteLength, pool.stats.pending, pool.waitForRoom({ timeout: 0 })], [8, 3, false]);
  busy.release();
  assert.equal(pool.waitForRoom(SOON), true);
  assert.deepEqual(
    [...futures, pool.submit(same, 3)].map((future) => future.result(SOON)),
    range(4),
  );
});

test('a wait for room times out, and obeys its signal', async (t) => {
  const { pool } = fullPool(t, 1);
  assert.deepEqual([pool.waitForRoom({ timeout: 5 }), await pool.waitForRoomAsync({ timeout: 5 })], [false, false]);
  await assert.rejects(pool.waitForRoomAsync({ signal: AbortSignal.timeout(5) }), { name: 'TimeoutError' });
  assert.throws(() => pool.waitForRoom(5), TypeError);
  const open = poolFor(t, 1);
  assert.deepEqual([open.waitForRoom(), await open.waitForRoomAsync()], [true, true]);
});

test('a cancel, an abort and a map that is left each make room, and wake a waiter', async (t) => {
  const pool = poolFor(t, 1, { maxPending: 2 });
  occupy(pool);
  pool.submit(same, 0);
  const controller = new AbortController();
  const FILLERS = [
    (future = pool.submit(same, 1)) =>
      () =>
        future.cancel(),
    (future = pool.submit({ target: same, signal: controller.signal })) =>
      () => (controller.abort(), future.exception()),
    (results = pool.map(same, [1], { timeout: 0 })) =>
      () =>
        assert.throws(() => [...results], /did not finish/),
  ];
  for (const fill of FILLERS) {
    const withdraw = fill();
    assert.throws(() => pool.submit(same, 2), FullError);
    const room = pool.waitForRoomAsync();
    withdraw();
    assert.equal(await room, true);
  }
});

test('threads that race for the places get exactly as many as there are', (t) => {
  const pool = poolFor(t, 1, { maxPending: 500 });
  occupy(pool);
  const go = new Event();
  const fill = () => {
    go.wait();
    for (let count = 0; ; count++) {
      try {
        pool.submit(same, count);
      } catch (error) {
        if (error instanceof FullError) return count;
        throw error;
      }
    }
  };
  const threads = range(3).map(() => spawn(fill));
  go.set();
  assert.deepEqual([threads.reduce((sum, thread) => sum + thread.result(SOON), 0), pool.stats.pending], [500, 500]);
});

test('threads that wait for room get all their tasks through', (t) => {
  const [pool, sum] = [poolFor(t, 2, { maxPending: 2 }), new AtomicInt()];
  const add = (total) => void total.add(1);
  const feed = async (isAsync) => {
    for (let sent = 0; sent < 300;) {
      if (isAsync) await pool.waitForRoomAsync();
      else pool.waitForRoom();
      try {
        pool.submit(add, sum);
        sent++;
      } catch (error) {
        if (!(error instanceof FullError)) throw error;
      }
      if (pool.stats.pending > 2) throw new Error('Too many wait');
    }
  };
  for (const thread of [false, false, true].map((isAsync) => spawn(feed, isAsync))) thread.result(SOON);
  pool.shutdown(SOON);
  assert.equal(sum.load(), 900);
});

test("each of one thread's async waiters finds its place free, in order, even if some do not use theirs", async (t) => {
  const { pool, busy } = fullPool(t, 2);
  const order = new AtomicInt();
  const request = async (n) => (
    await pool.waitForRoomAsync(),
    n % 2 ? n >> 1 : pool.submit((next) => next.add(1), order)
  );
  const all = Promise.all(range(200).map(request));
  busy.release();
  assert.deepEqual(
    await all,
    range(200).map((n) => n >> 1),
  );
});

for (const [name, end] of Object.entries({
  shutdown: (pool) => pool.shutdown({ wait: false }),
  terminate: (pool) => pool.terminate(),
})) {
  test(`${name} wakes those who wait for room`, async (t) => {
    const { pool } = fullPool(t, 1);
    const blocked = spawn(() => {
      try {
        return pool.waitForRoom();
      } catch (error) {
        return error.message;
      }
    });
    untilWaiting(blocked, 'Queue');
    const awaited = range(3).map(() => assert.rejects(pool.waitForRoomAsync(), /shut down/));
    end(pool);
    assert.match(blocked.result(SOON), /shut down/);
    await Promise.all(awaited);
    assert.throws(() => pool.submit(same, 1), /shut down/);
  });
}

test('a pool that breaks wakes those who wait for room', async (t) => {
  const go = new Event();
  const pool = poolFor(t, 1, { maxPending: 1, initializer: () => (go.wait(), process.exit()) });
  pool.submit(same, 1);
  const room = pool.waitForRoomAsync();
  go.set();
  await assert.rejects(room, BrokenExecutorError);
});

test('the last worker that could make room may not wait for it', (t) => {
  const pool = poolFor(t, 1, { maxPending: 1 });
  for (const wait of [() => pool.waitForRoom(), () => pool.waitForRoomAsync()]) {
    pool.waitForRoom(SOON);
    assert.throws(() => pool.submit(() => (pool.submit(same, 1), wait())).result(SOON), DeadlockError);
  }
});

test('a map reads no further ahead than there is room', (t) => {
  const pool = poolFor(t, 1, { maxPending: 3 });
  const busy = occupy(pool);
  pool.submit(same, 0);
  let read = 0;
  const counted = (function* () {
    while (read < 50) yield read++;
  })();
  const maps = [pool.map(same, counted), pool.map(same, range(50)), pool.map(same, range(50), { chunkSize: 8 })];
  assert.deepEqual([read, pool.stats.pending], [2, 3]);
  busy.release();
  for (const results of maps) assert.deepEqual([...results], range(50));
  for (const pending of pool.map(() => pool.stats.pending, range(200))) assert.ok(pending <= 3);
});

test('each item that starts makes room, also inside a chunk', (t) => {
  const [pool, turns] = [poolFor(t, 1, { maxPending: 4 }), new Semaphore(0)];
  const results = pool.map(() => turns.acquire(), range(4), { chunkSize: 4 });
  for (let i = 0; i < 4; i++) {
    assert.ok(pool.waitForRoom(SOON));
    pool.submit(same, i);
    assert.throws(() => pool.submit(same, i), FullError);
    turns.release();
  }
  assert.equal([...results].length, 4);
});

test('a ThreadPool has the same bound', async (t) => {
  const [pool, go] = [new ThreadPool(1, { maxPending: 1 }), new Event()];
  t.after(() => pool.terminateAsync());
  pool.applyAsync(() => go.wait());
  assert.ok(pool.waitForRoom(SOON));
  pool.applyAsync(same, [1]);
  assert.throws(() => pool.applyAsync(same, [2]), FullError);
  go.set();
  assert.ok(await pool.waitForRoomAsync(SOON));
  assert.deepEqual([pool.map(same, range(9)), [...pool.imap(same, range(9))]], [range(9), range(9)]);
});
