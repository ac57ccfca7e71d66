import assert from 'node:assert/strict';
import fc from 'fast-check';
import {
  AtomicInt,
  CancelledError,
  Event,
  getIdent,
  SendError,
  sharedArray,
  sleepAsync,
  ThreadDiedError,
  ThreadError,
  ThreadPool,
  TimeoutError,
} from 'treadle';
import { occupy, poolFor, SOON } from '../../support/handshakes.js';
import { runProgram, test } from '../../support/harness.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const double = (n) => n * 2;

function* endless(log) {
  try {
    for (;;) yield log.read++;
  } finally {
    log.isClosed = true;
  }
}

/** Each calls `visit` with the results until it returns true. */
const LOOPS = {
  for: async (results, visit) => {
    for (const result of results) if (visit(result) === true) break;
  },
  'for await': async (results, visit) => {
    for await (const result of results) if (visit(result) === true) break;
  },
};

for (const [name, loop] of Object.entries(LOOPS)) {
  const gather = async (results, into = []) => (await loop(results, (result) => void into.push(result)), into);

  test(`${name}: any input and options give what Array#map gives`, async (t) => {
    const pool = poolFor(t, 3);
    const size = fc.option(fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 3000 })), {
      nil: undefined,
    });
    const options = fc.record({ chunkSize: size, bufferSize: size, ordered: fc.boolean() });
    const shapes = fc.constantFrom(
      (a) => a,
      (a) => new Set(a),
      (a) => Float64Array.from(a),
      (a) => a.values(),
    );
    const fns = fc.constantFrom(
      double,
      (n) => ({ n }),
      async (n) => String(n),
    );
    const key = (value) => Number(value.n ?? value);
    const property = fc.asyncProperty(fc.nat(2500), shapes, fns, options, async (length, shape, fn, settings) => {
      const results = await gather(pool.map(fn, shape(range(length)), { ...settings, ...SOON }));
      if (!settings.ordered) results.sort((a, b) => key(a) - key(b));
      assert.deepEqual(results, await Promise.all(range(length).map(fn)));
    });
    await fc.assert(property, { seed: 4, numRuns: 80 });
  });

  test(`${name}: an endless input is read a bounded way ahead, and closed when the loop is left`, async (t) => {
    const pool = poolFor(t, 2);
    for (const [bufferSize, bound] of [
      [undefined, 4096],
      [3, 3],
    ]) {
      const log = { read: 0, isClosed: false };
      let given = 0;
      await loop(pool.map(double, endless(log), { bufferSize }), (result) => {
        assert.ok(result === given * 2 && log.read - given <= bound);
        return ++given === 10_000;
      });
      assert.equal(log.isClosed, true);
    }
    pool.shutdown();
  });

  test(`${name}: a failing item throws at its own position, in the middle of a chunk`, async (t) => {
    const pool = poolFor(t, 2);
    const faults = [
      [
        () => {
          throw new RangeError('bad');
        },
        RangeError,
      ],
      [() => new WeakMap(), SendError],
      [() => process.exit(), ThreadDiedError],
    ];
    for (const [fault, type] of faults) {
      const results = [];
      await assert.rejects(
        gather(
          pool.map((n) => (n === 25 ? fault() : n), range(100), { chunkSize: 10 }),
          results,
        ),
        type,
      );
      assert.deepEqual(results, range(25));
    }
  });

  test(`${name}: an input that throws, or cannot be sent, does so after the results before it`, async (t) => {
    const pool = poolFor(t, 2);
    const inputs = [
      [
        function* () {
          yield* [1, 2];
          throw new SyntaxError('bad line');
        },
        SyntaxError,
      ],
      [
        function* () {
          yield* [1, 2, new WeakMap()];
        },
        /items\[2\]/,
      ],
    ];
    for (const [input, expected] of inputs) {
      const results = [];
      await assert.rejects(gather(pool.map(double, input()), results), expected);
      assert.deepEqual(results, [2, 4]);
    }
    assert.throws(() => pool.map(double, [1, new WeakMap()]), SendError);
  });

  test(`${name}: unordered results pass a slow item, wherever in a chunk it lies`, async (t) => {
    const pool = poolFor(t, 2);
    const gate = new Event();
    const results = [];
    await loop(
      pool.map((n) => (n === 5000 && gate.wait(), n), range(6000), { ordered: false, ...SOON }),
      (n) => {
        if (results.push(n) === 5999) gate.set();
      },
    );
    assert.deepEqual([results.at(-1), new Set(results).size], [5000, 6000]);
  });

  test(`${name}: a result shows while the rest of its chunk waits`, async (t) => {
    const gate = new Event();
    const results = poolFor(t, 1).map((n) => (n === 1 && gate.wait(), n), [0, 1], { chunkSize: 2, ...SOON });
    await loop(results, () => gate.set());
    assert.equal(gate.isSet, true);
  });

  test(`${name}: progress rises to the total`, async (t) => {
    const pool = poolFor(t, 2);
    for (const [items, total] of [
      [range(300), 300],
      [range(300).values(), undefined],
    ]) {
      const reports = [];
      await gather(pool.map((n) => sleepAsync(n % 2), items, { onProgress: (progress) => reports.push(progress) }));
      assert.ok(
        reports.length > 1 && reports.every(({ completed }, i) => i === 0 || completed > reports[i - 1].completed),
      );
      assert.deepEqual(reports.at(-1), { completed: 300, total });
    }
  });

  test(`${name}: a timeout cancels the rest`, async (t) => {
    const pool = poolFor(t, 1);
    const busy = occupy(pool);
    await assert.rejects(gather(pool.map(double, range(50), { timeout: 5 })), TimeoutError);
    busy.release();
    pool.shutdown();
    assert.deepEqual([pool.stats.completed, pool.stats.cancelled], [1, 50]);
  });
}

test('an array runs whole even if no result is read', (t) => {
  const [pool, sum] = [poolFor(t, 2), new AtomicInt()];
  const unread = pool.map((n) => (sum.add(n), n), range(10_000));
  pool.shutdown();
  assert.deepEqual([sum.load(), pool.stats.completed, [...unread]], [49_995_000, 10_000, range(10_000)]);
});

test('a chunk of a chosen size stays on one worker', (t) => {
  const workers = [...poolFor(t, 2).map(() => getIdent(), range(5000), { chunkSize: 100 })];
  assert.ok(workers.every((ident, i) => ident === workers[i - (i % 100)]));
});

test('shutdown with a lazy map unfinished throws, once it has shut down', (t) => {
  const [pool, log] = [poolFor(t, 2), { read: 0 }];
  const results = pool.map(double, endless(log));
  assert.throws(() => pool.shutdown(), { name: 'ThreadError', message: /before a map had read/ });
  assert.deepEqual([pool.stats.workers, log.isClosed], [0, true]);
  assert.throws(() => [...results], ThreadError);
  const other = poolFor(t, 2);
  other.map(double, endless(log));
  other.shutdown({ cancelFutures: true });
});

test('ThreadPool has the calls of multiprocessing', async () => {
  const ready = new AtomicInt();
  const pool = new ThreadPool(1, { initializer: (n) => ready.store(n), initArgs: [9] });
  const add = (a, b) => a + b;
  assert.deepEqual(
    [pool.apply(add, [1, 2]), pool.apply(() => ready.load()), await pool.applyAsync(add, [3, 4])],
    [3, 9, 7],
  );
  assert.deepEqual(
    [pool.map(double, range(3).values()), await pool.mapAsync(double, [4]), pool.map(double, [])],
    [[0, 2, 4], [8], []],
  );
  assert.deepEqual(
    [
      pool.starmap(add, [
        [1, 2],
        [3, 4],
      ]),
      pool.starmapAsync(add, [[5, 6]]).result(SOON),
    ],
    [[3, 7], [11]],
  );
  assert.deepEqual([[...pool.imap(double, [1, 2])], [...pool.imapUnordered(double, [3])]], [[2, 4], [6]]);
  assert.deepEqual(
    pool.apply(() => pool.map(double, [1, 2])),
    [2, 4],
  );
  assert.deepEqual(
    pool.apply(async () => pool.mapAsync(async (n) => (await sleepAsync(1), n), [1, 2])),
    [1, 2],
  );
  assert.throws(() => pool.map((n) => n.a.b, [{ a: {} }, {}]), TypeError);
  assert.throws(() => pool.starmap(add, [1]), /array of arguments/);
  assert.throws(() => pool.join(), /still open/);
  const last = pool.mapAsync(double, range(100));
  pool.close();
  assert.throws(() => pool.apply(add, [1, 2]), ThreadError);
  assert.deepEqual([await pool.joinAsync(), pool.join(), last.result({ timeout: 0 }).length], [true, true, 100]);
});

test('a lazy map that nobody reads is reported at exit, unless it was cancelled or had read all its input', async () => {
  const run = (count, rest) =>
    runProgram(`import { ThreadPoolExecutor } from 'treadle';
      const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
      const results = await pool.map(function work() {}, new Array(${count}).keys());
      ${rest}`);
  const { stderr, code } = await run(10_000, '');
  assert.match(stderr, /Nobody read the results of map\(work\), so only the first 4 items/);
  assert.equal(code, 1);
  const quietly = [
    [2, ''],
    [10_000, 'for (const _ of results) break;'],
    [10_000, 'pool.shutdown({ cancelFutures: true })'],
  ];
  for (const args of quietly) assert.deepEqual(await run(...args), { stdout: '', stderr: '', code: 0, signal: null });
});

test('a second input is refused with what to do', (t) => {
  const pool = poolFor(t, 1);
  assert.throws(() => pool.map(double, [1], [2]), { name: 'TypeError', message: /options must be an object/ });
});

test('two async loops over one map share its results', async (t) => {
  const results = poolFor(t, 2).map(async (n) => (await sleepAsync(1), n), range(20));
  const seen = [];
  const read = async () => {
    for await (const n of results) seen.push(n);
  };
  await Promise.all([read(), read()]);
  assert.deepEqual(seen, range(20));
});

test("the reader's event loop turns while an item outlasts the breaking of its pool", async (t) => {
  const [starts, isRunning, go] = [new AtomicInt(), new Event(), new Event()];
  const initializer = () => starts.add(1) === 1 && (isRunning.wait(), JSON.parse('{'));
  const pool = poolFor(t, 2, { initializer });
  const results = pool.map(() => (isRunning.set(), go.wait(SOON)), [0, 1])[Symbol.asyncIterator]();
  assert.equal(pool.submit(double, 1).exception(SOON).name, 'BrokenExecutorError');
  setImmediate(() => go.set());
  assert.equal((await results.next()).value, true);
  await assert.rejects(results.next(), { name: 'BrokenExecutorError' });
});

test('terminate kills the workers even if closing an input throws', (t) => {
  const pool = poolFor(t, 1);
  occupy(pool);
  const input = { [Symbol.iterator]: () => ({ next: () => ({ value: 1 }), return: () => JSON.parse('{') }) };
  pool.map(double, input);
  assert.throws(() => pool.terminate(), SyntaxError);
  assert.equal(pool.stats.workers, 0);
});

test('an item may need a module with top-level await', async () => {
  const { stdout, stderr } = await runProgram(
    `import { ThreadPoolExecutor } from 'treadle';
    import { next } from './slow.js';
    console.log(...new ThreadPoolExecutor().map((fn) => fn(), [() => next(1), () => next(2)]));`,
    { files: { 'slow.js': 'const step = await 1; export const next = (n) => n + step;' } },
  );
  assert.deepEqual([stdout, stderr], ['2 3\n', '']);
});

test("mapAsync's future is cancelled only if none of its items ran", (t) => {
  const pool = new ThreadPool(2);
  t.after(() => pool.terminate());
  const ran = sharedArray(Int32Array, 3000);
  const mark = (i) => (ran[i] = 1);
  const cancelled = range(ran.length).filter((i) => {
    const future = pool.mapAsync(mark, Array(25).fill(i));
    return future.cancel() || !future.result(SOON);
  });
  const thrower = pool.mapAsync(() => {
    throw new CancelledError('its own');
  }, [1]);
  assert.deepEqual([thrower.exception(SOON).message, thrower.cancelled], ['its own', false]);
  assert.deepEqual(
    cancelled.filter((i) => ran[i]),
    [],
  );
});

test('an input may abort its own map, and is then closed', (t) => {
  const pool = poolFor(t, 2);
  for (const abortAt of [2, 500]) {
    const controller = new AbortController();
    let [last, isClosed] = [-1, false];
    function* items() {
      try {
        for (;;) {
          if (++last === abortAt) controller.abort();
          yield { n: last };
        }
      } finally {
        isClosed = true;
      }
    }
    const results = pool.map(({ n }) => n, items(), { signal: controller.signal });
    assert.throws(() => results.toArray(SOON), { name: 'AbortError' });
    assert.deepEqual({ last, isClosed }, { last: abortAt, isClosed: true });
  }
  assert.deepEqual(pool.map(double, [1, 2]).toArray(SOON), [2, 4]);
});
