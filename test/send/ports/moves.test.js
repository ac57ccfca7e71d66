// Moved buffers go straight to an idle worker, and through the supervisor when all are busy.
import assert from 'node:assert/strict';
import { markAsUntransferable, MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import { AtomicInt, Event, SendError, sharedArray, spawn, transfer } from 'treadle';
import { poolFor, SOON } from '../../support/handshakes.js';
import { runProgram, test } from '../../support/harness.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const next = (numbers) => (numbers[0]++, transfer(numbers));

test('a buffer makes many trips, awaited and blocking, and is detached at each', async (t) => {
  const pool = poolFor(t, 2);
  let numbers = new Int32Array(1000);
  for (let i = 0; i < 2000; i++) {
    const future = pool.submit(next, transfer(numbers));
    assert.equal(numbers.length, 0);
    numbers = i % 2 ? await future : future.result(SOON);
  }
  assert.deepEqual([numbers.length, numbers[0]], [1000, 2000]);
});

test('each future of a burst has its own buffer, in whatever order they are read', (t) => {
  const pool = poolFor(t, 3);
  const futures = range(500).map((i) => pool.submit(next, transfer(Int32Array.of(i))));
  assert.deepEqual(
    futures.reverse().map((future) => future.result(SOON)[0]),
    range(500).map((i) => 500 - i),
  );
});

test('a result that is read before an earlier one of the same worker leaves that one whole', (t) => {
  const pool = poolFor(t, 1);
  const ran = new Event();
  const [early, late] = [10, 20].map((n) => pool.submit(next, Int32Array.of(n)));
  pool.submit((event) => event.set(), ran);
  // A wait for a future would collect the results in order. A wait for an event collects none.
  assert.ok(ran.wait(SOON));
  assert.deepEqual([late.result()[0], early.result(SOON)[0]], [21, 11]);
});

test('moved buffers travel beside shared objects, large copies and ports', (t) => {
  const pool = poolFor(t, 1);
  const task = (moved, shared, text) => transfer([moved, shared, text]);
  for (const i of range(20)) {
    const text = 'x'.repeat(i % 2 ? 2 ** 20 : 1);
    const result = pool.submit(task, transfer(Uint8Array.of(i)), sharedArray(Int32Array, [i]), text).result(SOON);
    assert.deepEqual([result[0][0], result[1][0], result[2]], [i, i, text]);
    const { port1, port2 } = new MessageChannel();
    pool.submit((port, bytes) => port.postMessage(bytes[0]), transfer(port2), transfer(Uint8Array.of(i))).result(SOON);
    assert.equal(receiveMessageOnPort(port1).message, i);
    port1.close();
  }
});

test('a port whose other end closes while it waits arrives closed, or is dropped with its task', async () => {
  const { stdout, stderr, code } = await runProgram(
    `import { once } from 'node:events';
    import { Event, sleep, spawn, ThreadPoolExecutor, transfer } from 'treadle';
    const [pool, go] = [new ThreadPoolExecutor({ maxWorkers: 1 }), new Event()];
    pool.submit(() => go.wait());
    const task = async (port, bytes) => (await once(port.on('message', () => {}), 'close'), bytes[0]);
    const [kept, dropped] = [7, 8].map((n) => {
      const { port1, port2 } = new MessageChannel();
      const future = pool.submit(task, transfer(port2), transfer(Uint8Array.of(n)));
      port1.close();
      return future;
    });
    // The supervisor has seen the ports close by the time that it has started another thread.
    await new Promise(setImmediate);
    await spawn(() => {}).future;
    dropped.cancel();
    go.set();
    console.log(await kept);
    // It sweeps 50 ms after a task lets go. A timer of its own that is due later shows that it has survived that.
    console.log((await pool.submit({ target: () => sleep(Infinity), timeout: 200 }).exceptionAsync()).name);`,
  );
  assert.deepEqual([stdout, stderr, code], ['7\nTimeoutError\n', '', 0]);
});

test('buffers reach the right thread after workers and submitters have been replaced', (t) => {
  const pool = poolFor(t, 1);
  for (const i of range(6)) {
    const submitter = spawn(() => {
      // A timer that is left behind keeps the worker from being reused.
      setTimeout(() => {}, 1e6).unref();
      return range(5).map((k) => pool.submit(next, transfer(Int32Array.of(i + k))).result()[0]);
    });
    assert.deepEqual(submitter.result(SOON), [i + 1, i + 2, i + 3, i + 4, i + 5]);
    assert.equal(pool.submit(next, transfer(Int32Array.of(i))).result(SOON)[0], i + 1);
    if (i % 2) assert.match(pool.submit(() => process.exit()).exception(SOON).message, /process\.exit/);
  }
});

test('a buffer that cannot be moved is copied or refused, and a refused task never runs', (t) => {
  const pool = poolFor(t, 1);
  const runs = new AtomicInt();
  const task = (bytes) => (runs.add(1), bytes[0]);
  let accepted = 0;
  for (const i of range(50)) {
    const pinned = Uint8Array.of(i);
    markAsUntransferable(pinned.buffer);
    try {
      assert.equal(pool.submit(task, transfer(pinned)).result(SOON), i);
      accepted++;
    } catch (error) {
      assert.ok(error instanceof SendError, error);
    }
    assert.equal(pinned[0], i);
    assert.equal(pool.submit(task, transfer(Uint8Array.of(i))).result(SOON), i);
  }
  // Node.js 20 copies such a buffer, and later versions refuse it.
  assert.equal(accepted, Number.parseInt(process.versions.node) > 20 ? 0 : 50);
  assert.deepEqual([runs.load(), pool.stats.completed, pool.stats.failed], [50 + accepted, 50 + accepted, 0]);
});

test('moved buffers do not pile up, and do not keep the process alive', async () => {
  const { stdout, stderr, code } = await runProgram(
    `import { ThreadPoolExecutor, transfer } from 'treadle';
    const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
    for (let i = 0; i < 400; i++) await pool.submit((bytes) => transfer(bytes), transfer(new Uint8Array(2 ** 23).fill(1)));
    console.log(Math.round(process.memoryUsage.rss() / 2 ** 20));`,
  );
  assert.deepEqual([stderr, code], ['', 0]);
  assert.ok(Number(stdout) < 800, `${stdout} MB are resident after 3,200 MB were moved`);
});
