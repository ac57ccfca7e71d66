import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import {
  AtomicInt,
  CancelledError,
  DeadlockError,
  dumpThreads,
  Event,
  FullError,
  SendError,
  sleep,
  spawn,
  ThreadDiedError,
  ThreadPool,
  TimeoutError,
} from 'treadle';
import { occupy, poolFor, SOON } from '../support/handshakes.js';
import { runProgram, test } from '../support/harness.js';
import { collectGarbage, heapInUse, heapReturnsTo } from '../support/heap.js';

const range = (length) => Array.from({ length }, (_, i) => i);

/** Each calls `onItem` until that returns true, and then leaves the loop. */
const READERS = {
  async for(stream, onItem) {
    for (const item of stream) if (onItem(item) === true) break;
  },
  async 'for await'(stream, onItem) {
    for await (const item of stream) if (onItem(item) === true) break;
  },
};

function* endless(closed) {
  try {
    for (let n = 0; ; n++) yield n;
  } finally {
    sleep(1);
    closed?.set();
  }
}

async function* endlessAsync(closed) {
  try {
    for (let n = 0; ; n++) yield n;
  } finally {
    await setTimeout(1);
    closed.set();
  }
}

for (const [name, read] of Object.entries(READERS)) {
  test(`${name}: items come in order, and an error after them`, async (t) => {
    const pool = poolFor(t, 1);
    function* rows(count, last) {
      for (let n = 0; n < count; n++) yield n % 2 ? n : { n };
      yield last();
    }
    async function* rowsAsync(...args) {
      yield* rows(...args);
    }
    const expected = range(5000).map((n) => (n % 2 ? n : { n }));
    for (const target of [rows, rowsAsync]) {
      let seen = [];
      await read(
        pool.stream(target, 5000, () => undefined),
        (item) => seen.push(item),
      );
      assert.deepEqual(seen, [...expected, undefined]);
      for (const [last, error] of [
        [() => assert.fail('mine'), /mine/],
        [() => new WeakMap(), SendError],
        [() => process.exit(2), ThreadDiedError],
      ]) {
        seen = [];
        await assert.rejects(
          read(pool.stream(target, 30, last), (item) => seen.push(item)),
          error,
        );
        assert.deepEqual(seen, expected.slice(0, 30));
      }
    }
  });

  test(`${name}: leaving the loop runs the generator's finally first, and keeps the worker`, async (t) => {
    const pool = poolFor(t, 1, { stopGrace: Infinity });
    function* waiting(closed) {
      try {
        yield* range(41);
        sleep(1e6);
      } finally {
        closed.set();
      }
    }
    for (const target of [endless, endlessAsync, waiting]) {
      const closed = new Event();
      await read(pool.stream(target, closed), (n) => n === 40);
      assert.ok(closed.isSet, target.name);
    }
    assert.deepEqual(pool.stats, { workers: 1, pending: 0, running: 0, completed: 3, failed: 0, cancelled: 0 });
    await assert.rejects(
      read(pool.stream(endless, { set: () => assert.fail('mine') }), () => true),
      /mine/,
    );
  });

  test(`${name}: a generator that never yields again is killed when the loop is left`, async (t) => {
    const [pool, spinning] = [poolFor(t, 1, { stopGrace: 10 }), new Event()];
    function* stubborn() {
      yield 1;
      for (spinning.set(); ;);
    }
    await read(pool.stream(stubborn), () => spinning.wait(SOON));
    assert.equal(pool.submit(() => 1).result(SOON), 1);
  });

  test(`${name}: a timeout and an abort give their error, and stop the generator`, async (t) => {
    const pool = poolFor(t, 1, { stopGrace: Infinity });
    for (const target of [endless, endlessAsync]) {
      const [closed, controller] = [new Event(), new AbortController()];
      const aborted = pool.stream({ target, args: [closed], signal: controller.signal });
      let count = 0;
      await assert.rejects(
        read(aborted, () => (count++, controller.abort(new Error('mine')))),
        /mine/,
      );
      assert.ok(count === 1 && closed.wait(SOON));
      await assert.rejects(
        read(pool.stream({ target, args: [closed], timeout: 50 }), () => {}),
        TimeoutError,
      );
    }
    const idle = pool.stream({ target: () => sleep(1e6), timeout: 30 });
    await assert.rejects(read(idle, assert.fail), TimeoutError);
    pool.shutdown(SOON);
  });
}

test('the generator pauses bufferSize items ahead', (t) => {
  const pool = poolFor(t, 1, { threadNamePrefix: 'pausing' });
  for (const bufferSize of [undefined, 1, 300]) {
    const made = new AtomicInt();
    function* target() {
      for (;;) yield made.add(1);
    }
    for (const n of pool.stream({ target, bufferSize })) {
      const isPaused = () =>
        dumpThreads().some(({ name, waitingFor }) => /^pausing/.test(name) && waitingFor?.kind === 'Queue');
      const limit = n + 1 + (bufferSize ?? 16);
      while (made.load() < limit || !isPaused()) assert.ok(made.load() <= limit);
      assert.equal(made.load(), limit);
      if (n === 2) break;
    }
  }
});

for (const [name, read] of Object.entries(READERS)) {
  test(`${name}: a slow generator's batches keep the order and a chosen bufferSize, and hold no lone item back`, async (t) => {
    const pool = poolFor(t, 1);
    for (const bufferSize of [undefined, 1, 6]) {
      const [made, seen] = [new AtomicInt(), new Event()];
      function* target() {
        for (let n = 0; n < 1000; n++) {
          for (const until = performance.now() + 0.02; performance.now() < until;);
          yield made.add(1);
          // It makes no more until this item has been read.
          if (n % 97 === 0) assert.ok(seen.wait(SOON));
          if (n % 97 === 0) seen.clear();
        }
      }
      let count = 0;
      await read(pool.stream({ target, bufferSize }), (n) => {
        assert.equal(n, count++);
        assert.ok(made.load() <= count + (bufferSize ?? 1024));
        if (n % 97 === 0) seen.set();
      });
      assert.equal(count, 1000);
    }
  });
}

test('a wait for an item ends with an abort, or with return()', async (t) => {
  const [pool, controller] = [poolFor(t, 1), new AbortController()];
  const hasBegun = new Event();
  const target = () => (hasBegun.set(), sleep(1e6));
  const aborted = pool.stream({ target, signal: controller.signal })[Symbol.asyncIterator]().next();
  assert.ok(await hasBegun.waitAsync(SOON));
  controller.abort(new Error('mine'));
  await assert.rejects(aborted, /mine/);
  const iterator = pool.stream(target)[Symbol.asyncIterator]();
  const next = iterator.next();
  await iterator.return();
  assert.equal((await next).done, true);
  pool.shutdown(SOON);
});

test('one that has not started is cancelled by leaving, and by a shutdown', (t) => {
  const pool = poolFor(t, 1, { maxPending: 1 });
  const { release } = occupy(pool);
  pool.stream(endless)[Symbol.iterator]().return();
  const stream = pool.stream(endless);
  assert.throws(() => pool.stream(endless), FullError);
  pool.shutdown({ cancelFutures: true, wait: false });
  assert.throws(() => [...stream], CancelledError);
  release();
});

test('a shutdown does not wait for ever for a stream that nobody reads', async (t) => {
  for (const name of ['shutdown', 'shutdownAsync']) {
    const [pool, closed] = [poolFor(t, 2), new Event()];
    const [long, short] = [pool.stream(endless, closed), pool.stream(range, 16)];
    await pool[name]();
    assert.throws(() => [...long], /shut down before this stream was read/);
    assert.deepEqual([[...short], closed.isSet], [range(16), true]);
  }
});

test('the generator stops when its reader dies, or is collected', async (t) => {
  const [pool, closed, reading] = [poolFor(t, 1), new Event(), new Event()];
  const reader = spawn(() => READERS.for(pool.stream(endless, closed), () => (reading.set(), sleep(1e6))));
  assert.ok(reading.wait(SOON));
  reader.terminate();
  assert.ok(reader.exception(SOON) instanceof ThreadDiedError && closed.wait(SOON));
  closed.clear();
  (() => void pool.stream(endless, closed)[Symbol.iterator]().next())();
  while (!closed.isSet) await collectGarbage();
});

test('wrong arguments and a stalled generator get a clear error', (t) => {
  const pool = poolFor(t, 1);
  assert.throws(() => pool.stream(endless()), /a generator function, not yet called/);
  assert.throws(() => pool.stream({ target: endless, bufferSize: 0 }), RangeError);
  assert.throws(() => pool.stream({ target: endless, size: 1 }), /Unknown option "size"/);
  assert.throws(() => pool.stream(endless, new WeakMap()), /args\[0\]/);
  assert.throws(() => [...pool.stream(() => 5)], /must be a generator, or another iterable, but is 5/);
  async function* stalled() {
    yield new Promise(() => {});
  }
  assert.throws(() => [...pool.stream(stalled)], DeadlockError);
});

test('a stream feeds a map, works in a task of its own pool, and on a ThreadPool', async (t) => {
  const [pool, alone] = [poolFor(t, 2), poolFor(t, 1)];
  const strings = range(500).map(String);
  assert.deepEqual(pool.map(String, pool.stream(range, 500)).toArray(), strings);
  assert.deepEqual(await pool.map(String, pool.stream(range, 500)).toArrayAsync(), strings);
  const nested = async (read) => {
    let sum = 0;
    await read(alone.stream(endless), (n) => ((sum += n), n === 99));
    return sum;
  };
  assert.equal(await alone.submit(nested, READERS['for await']), 4950);
  await assert.rejects(alone.submit(nested, READERS.for).resultAsync(), DeadlockError);
  alone.shutdown(SOON);
  const other = new ThreadPool(1);
  t.after(() => other.terminate());
  assert.deepEqual([...other.stream(range, 3)], [0, 1, 2]);
});

test('its memory comes back', async (t) => {
  const pool = poolFor(t, 1);
  const target = () => range(40).map(String);
  const load = () => READERS.for(pool.stream(target), (text) => text === '9');
  await load();
  const before = heapInUse();
  for (let i = 0; i < 300; i++) await load();
  // Notices that were read are swept in batches.
  await heapReturnsTo(before + 2 ** 16);
});

test('a paused generator lets the process exit, and one that was never read is reported', async () => {
  const program = (use) => `import { ThreadPoolExecutor } from 'treadle';
    function* endless() { for (;;) yield 1; }
    const stream = new ThreadPoolExecutor().stream(endless);
    ${use}`;
  const unread = await runProgram(program('console.log(await stream)'));
  assert.match(unread.stdout, /Read its items with for or for await/);
  assert.match(unread.stderr, /Nobody read stream\(endless\)/);
  assert.equal(unread.code, 1);
  const { stderr, code } = await runProgram(program('await stream[Symbol.asyncIterator]().next()'));
  assert.deepEqual([stderr, code], ['', 0]);
});

test('streams that hold every worker while tasks wait get a warning, and no others do', async () => {
  const program = (maxWorkers, use) => `import { ThreadPoolExecutor, sleep } from 'treadle';
    const pool = new ThreadPoolExecutor({ maxWorkers: ${maxWorkers} });
    function* endless() { for (;;) yield 1; }
    async function* endlessAsync() { yield* endless(); }
    ${use}`;
  const strict = { env: { TREADLE_STRICT: '1' } };
  const untilWarned = { onSpawn: (child) => child.stderr.once('data', () => child.kill()) };
  const [warned, thrown, ...quiet] = await Promise.all([
    runProgram(program(1, 'for await (const n of pool.stream(endless)) await pool.submit(String, n);'), untilWarned),
    runProgram(program(1, 'pool.map(String, pool.stream(endlessAsync)).toArray();'), strict),
    runProgram(program(1, 'for (const n of pool.stream(endless)) { sleep(6000); break; }')),
    runProgram(program(2, 'for (const n of pool.stream(endless)) { pool.map(sleep, [6000, 0]).toArray(); break; }')),
  ]);
  assert.match(warned.stderr, /^Warning \[TREADLE_PAUSED\] stream\(endless\): .* Raise maxWorkers above 1/);
  assert.match(thrown.stderr, /ThreadError.*\[TREADLE_PAUSED\] stream\(endlessAsync\)/);
  for (const { stderr, code } of quiet) assert.deepEqual([stderr, code], ['', 0]);
});
