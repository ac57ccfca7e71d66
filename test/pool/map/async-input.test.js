import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createReadStream, rmSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { PassThrough, Readable, Writable } from 'node:stream';
import { pipeline } from 'node:stream/promises';
import { setImmediate } from 'node:timers/promises';
import { inspect } from 'node:util';
import { DeadlockError, Event, Queue, SendError, ThreadDiedError, ThreadPool, TimeoutError } from 'treadle';
import { poolFor, SOON } from '../../support/handshakes.js';
import { makeProject, runProgram, test } from '../../support/harness.js';
import { IDLE_INPUTS } from '../../support/idle-inputs.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const double = (n) => n * 2;

function counting(end = Infinity) {
  const state = { read: 0, isClosed: false };
  async function* count() {
    try {
      while (state.read < end) yield state.read++;
    } finally {
      await setImmediate();
      state.isClosed = true;
    }
  }
  return [count(), state];
}

test('an async input gives its results in order, or as they finish', async (t) => {
  const pool = poolFor(t, 2);
  for (const options of [{}, { chunkSize: 7 }, { bufferSize: 1 }, { chunkSize: 100, bufferSize: 30 }])
    assert.deepEqual(await pool.map(double, counting(500)[0], options).toArrayAsync(), range(500).map(double));
  const unordered = await pool.map(double, counting(20_000)[0], { ordered: false }).toArrayAsync();
  assert.deepEqual(new Set(unordered), new Set(range(20_000).map(double)));
  assert.deepEqual(await pool.map(double, counting(0)[0]).toArrayAsync(), []);
  assert.deepEqual(
    await poolFor(t, 2, { maxPending: 3 }).map(double, counting(99)[0]).toArrayAsync(),
    range(99).map(double),
  );
});

test('an item is copied before the next is asked for', async (t) => {
  async function* reusing() {
    const bytes = Buffer.alloc(1);
    for (let i = 0; i < 200; i++) yield bytes.fill(i);
  }
  assert.deepEqual(
    await poolFor(t, 2)
      .map((bytes) => bytes[0], reusing())
      .toArrayAsync(),
    range(200),
  );
});

test('it reads a bounded distance ahead, and less far where items are large', async (t) => {
  const pool = poolFor(t, 2);
  for (const [options, bound, count] of [
    [{ bufferSize: 10 }, 10, 200],
    [{}, 4096, 20_000],
  ]) {
    const [input, state] = counting();
    for await (const n of pool.map((n) => n, input, options)) {
      assert.ok(state.read - (n + 1) <= bound, `${state.read} at ${n}`);
      if (n === count) break;
    }
  }
  let [read, given] = [0, 0];
  async function* blocks() {
    for (const block = Buffer.alloc(2 ** 20); read++ < 60;) yield block;
  }
  for await (const length of pool.map((block) => block.length, blocks()))
    assert.ok(length === 2 ** 20 && read - ++given <= 17);
});

for (const [name, make] of Object.entries(IDLE_INPUTS)) {
  test(`${name}: each result comes while the input is idle`, async (t) => {
    const { input, add, end } = make();
    const seen = [];
    const results = poolFor(t, 2).map(Number, input);
    void setImmediate().then(() => add(1));
    for await (const n of results) (seen.push(n) < 20 ? add : end)(n + 1);
    assert.deepEqual(seen, range(21).slice(1));
  });

  test(`${name}: a break, a failing item, a timeout and each kind of abort close it while it is idle`, async (t) => {
    const pool = poolFor(t, 2);
    const abortSoon = (controller) => void setImmediate().then(() => controller.abort());
    const ways = [
      async (input) => {
        for await (const n of pool.map(Number, input)) if (n === 1) break;
      },
      (input) => assert.rejects(pool.map(() => assert.fail('mine'), input).toArrayAsync(), /mine/),
      (input) => assert.rejects(pool.map(() => process.exit(), input).toArrayAsync(), ThreadDiedError),
      (input) => assert.rejects(pool.map(Number, input, { timeout: 30 }).toArrayAsync(), TimeoutError),
      (input, controller) => {
        const all = pool.map(Number, input).toArrayAsync({ signal: controller.signal });
        return (abortSoon(controller), assert.rejects(all, { name: 'AbortError' }));
      },
      (input, controller) => {
        const read = async () => {
          for await (const n of pool.map(Number, input, { signal: controller.signal })) if (n) abortSoon(controller);
        };
        return assert.rejects(read(), { name: 'AbortError' });
      },
      async (input, controller) => {
        const results = Readable.from(pool.map(Number, input));
        const closed = new Promise((resolve) => results.on('close', resolve));
        const sink = new Writable({ objectMode: true, write: (n, _, next) => (abortSoon(controller), next()) });
        await assert.rejects(pipeline(results, sink, { signal: controller.signal }), { name: 'AbortError' });
        await closed;
      },
    ];
    for (const way of ways) {
      const { input, add, isClosed } = make();
      const done = way(input, new AbortController());
      add(1);
      await done;
      assert.ok(await isClosed(), String(way));
    }
    await pool.shutdownAsync(SOON);
  });
}

test("a generator's finally has run when the loop is left, and its error is thrown there", async (t) => {
  const pool = poolFor(t, 2);
  const [input, state] = counting();
  for await (const n of pool.map(double, input, { bufferSize: 1 })) if (n === 10) break;
  assert.ok(state.isClosed);
  const failing = { [Symbol.asyncIterator]: () => ({ next: () => ({ value: 1 }), return: () => assert.fail('mine') }) };
  await assert.rejects(async () => {
    for await (const n of pool.map(double, failing)) if (n) break;
  }, /mine/);
});

test('leaving a map of the lines of a file closes the file', async (t) => {
  const folder = makeProject({ 'rows.txt': 'a row\n'.repeat(200_000) });
  t.after(() => rmSync(folder, { recursive: true }));
  const file = createReadStream(join(folder, 'rows.txt'));
  for await (const row of poolFor(t, 1).map(String, createInterface({ input: file }))) if (row) break;
  assert.ok(file.destroyed && file.bytesRead < 1_000_000);
  if (!file.closed) await once(file, 'close');
  const missing = createInterface({ input: createReadStream(join(folder, 'missing')) });
  await assert.rejects(poolFor(t, 1).map(String, missing).toArrayAsync(), { code: 'ENOENT' });
});

test('an error of the input, or an item that cannot be sent, comes after the results before it', async (t) => {
  const pool = poolFor(t, 2);
  for (const [last, expected] of [
    [() => assert.fail('mine'), /mine/],
    [() => new WeakMap(), (error) => error instanceof SendError && /items\[50\]/.test(error.message)],
  ]) {
    let isClosed = false;
    async function* items() {
      try {
        yield* range(50);
        yield last();
      } finally {
        isClosed = true;
      }
    }
    const seen = [];
    await assert.rejects(async () => {
      for await (const n of pool.map((n) => n, items())) seen.push(n);
    }, expected);
    assert.deepEqual([seen, isClosed], [range(50), true]);
  }
});

test('a blocking read throws DeadlockError, and its remedy gives all the results', async (t) => {
  const pool = poolFor(t, 2);
  const results = pool.map(double, counting(50)[0]);
  assert.throws(() => [...results], { name: 'DeadlockError', message: /for await or toArrayAsync/ });
  assert.throws(() => results.toArray(), DeadlockError);
  assert.deepEqual(await results.toArrayAsync(), range(50).map(double));
  assert.throws(() => [...pool.map(double, counting()[0])], DeadlockError);
  pool.shutdown();
});

test('maps can be chained, and a Queue can still be read by blocking', async (t) => {
  const pool = poolFor(t, 2);
  const twice = (items) => pool.map(double, pool.map(double, items));
  const expected = range(100).map((n) => n * 4);
  const filled = (queue) => (range(100).forEach((n) => queue.put(n)), queue.shutdown(), queue);
  assert.deepEqual(await twice(counting(100)[0]).toArrayAsync(), expected);
  assert.deepEqual(await twice(range(100).values()).toArrayAsync(), expected);
  assert.deepEqual([...twice(filled(new Queue()))], expected);
  const queue = new Queue();
  const all = twice(queue).toArrayAsync();
  await setImmediate();
  filled(queue);
  assert.deepEqual(await all, expected);
});

test('a task can map an async input on its own pool of one worker', async (t) => {
  const pool = poolFor(t, 1);
  const task = () => pool.map(double, Readable.from(range(40))).toArrayAsync();
  assert.deepEqual(await pool.submit(task), range(40).map(double));
});

test('a shutdown ends a reader that waits for an idle input', async (t) => {
  const [pool, input] = [poolFor(t, 1), new PassThrough()];
  const all = assert.rejects(pool.map(String, input).toArrayAsync(), /shut down before a map had read all/);
  await setImmediate();
  await assert.rejects(pool.shutdownAsync(), /shut down before a map had read all/);
  await all;
  assert.ok(input.destroyed);
});

test('toArray gives what is left, and a timeout or an abort of it loses nothing', async (t) => {
  const [pool, gate] = [poolFor(t, 2), new Event()];
  const results = pool.map((n) => (n === 3 && gate.wait(), n), range(6));
  assert.throws(() => results.toArray({ timeout: 50 }), TimeoutError);
  await assert.rejects(results.toArrayAsync({ timeout: 10 }), TimeoutError);
  await assert.rejects(results.toArrayAsync({ signal: AbortSignal.timeout(10) }), { name: 'TimeoutError' });
  gate.set();
  assert.deepEqual([results.toArray(), results.toArray()], [range(6), []]);
  assert.deepEqual(pool.map(double, range(9000).values()).toArray(), range(9000).map(double));
  assert.throws(() => pool.map((n) => n.no.such, [1]).toArray(), TypeError);
  assert.throws(() => pool.map(double, [1]).toArray(5), /options must be an object/);
  const endless = pool.map(double, counting()[0]);
  await assert.rejects(endless.toArrayAsync({ timeout: 20 }), TimeoutError);
  await pool.shutdownAsync();
});

test('a signal that is aborted already runs nothing', async (t) => {
  const [pool, input] = [poolFor(t, 1), Readable.from([1])];
  const options = { signal: AbortSignal.abort(new Error('mine')) };
  assert.throws(() => [...pool.map(double, [1], options)], /mine/);
  await assert.rejects(pool.map(double, input, options).toArrayAsync(), /mine/);
  assert.deepEqual([pool.stats.workers, input.destroyed], [0, true]);
});

test('console.log says how to read the results', async (t) => {
  const results = await poolFor(t, 1).map(double, [1, 2]);
  assert.match(inspect(results), /^MapResults { \d of 2 done\. Read them with for, for await, toArray\(\) or await/);
  assert.deepEqual(results.toArray(), [2, 4]);
});

test('a ThreadPool takes async inputs too', async (t) => {
  const pool = new ThreadPool(2, { maxPending: 4 });
  t.after(() => pool.terminate());
  for (const map of [(items) => pool.imap(double, items).toArrayAsync(), (items) => pool.mapAsync(double, items)])
    assert.deepEqual(await map(counting(300)[0]), range(300).map(double));
});

test('a map of an async input that nobody reads lets the process end, and says so', async () => {
  const { stderr, code } = await runProgram(`import { ThreadPoolExecutor } from 'treadle';
    async function* endless() { for (;;) yield 1; }
    await new ThreadPoolExecutor().map(String, endless());`);
  assert.match(stderr, /Nobody read the results of map\(String\)/);
  assert.equal(code, 1);
});

test('a future that is cancelled closes its input with no latch held', async (t) => {
  const pool = new ThreadPool(1);
  t.after(() => pool.terminate());
  const [begun, go] = [new Event(), new Event()];
  const busy = pool.applyAsync(() => (begun.set(), go.wait()));
  await begun.waitAsync();
  let shown;
  const destroy = (error, done) => {
    shown = inspect(pool);
    done(error);
  };
  const input = new Readable({ objectMode: true, read() {}, destroy });
  input.push(1);
  const future = pool.mapAsync(double, input);
  while (!inspect(pool).includes('pending: 1')) await setImmediate();
  assert.equal(future.cancel(), true);
  assert.match(shown, /pending: 0/);
  go.set();
  await busy;
});
