import assert from 'node:assert/strict';
import { Readable } from 'node:stream';
import fc from 'fast-check';
import {
  AtomicInt,
  CancelledError,
  DeadlockError,
  Event,
  getIdent,
  Queue,
  Semaphore,
  SendError,
  sleep,
  spawn,
  ThreadDiedError,
  ThreadPool,
  TimeoutError,
} from 'treadle';
import { poolFor, SOON, WAYS } from '../../support/handshakes.js';
import { runProgram, test } from '../../support/harness.js';
import { heapInUse, heapReturnsTo } from '../../support/heap.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const add = (a, b) => a + b;
const same = (n) => n;

test('it gives what reduce gives, with a combine that is not commutative', async (t) => {
  const pools = [poolFor(t, 3), poolFor(t, 2, { maxPending: 50 }), poolFor(t, 1)];
  const inputs = [same, (items) => items.values(), Readable.from];
  const property = fc.asyncProperty(
    fc.constantFrom(...pools),
    fc.constantFrom(...inputs),
    fc.integer({ min: 1, max: 3000 }),
    fc.constantFrom(undefined, undefined, 1, 7, 2000),
    fc.constantFrom(undefined, 'start'),
    async (pool, input, length, chunkSize, initial) => {
      const text = await pool.mapReduce((n) => `${n},`, add, input(range(length)), { chunkSize, initial });
      assert.equal(text, `${initial ?? ''}${range(length).join()},`);
    },
  );
  await fc.assert(property, { seed: 13, numRuns: 40 });
});

test('it blocks or is awaited, takes an async function, and keeps odd results', async (t) => {
  const pool = poolFor(t, 2);
  for (const way of Object.values(WAYS)) {
    assert.equal(await way(pool.mapReduce(async (n) => n, add, range(5000).values())), 12_497_500);
    assert.ok(Number.isNaN(await way(pool.mapReduce((n) => (n === 70 ? NaN : n), add, range(99)))));
    assert.equal(
      await way(
        pool.mapReduce(
          () => undefined,
          () => undefined,
          range(99),
        ),
      ),
      undefined,
    );
  }
  const recycled = poolFor(t, 2, { maxTasksPerWorker: 20 });
  assert.equal(recycled.mapReduce(String, add, range(50)).result(SOON), range(50).join(''));
});

test('few partial results cross, even where items are slow', (t) => {
  const [pool, here, joinedHere] = [poolFor(t, 2), getIdent(), new AtomicInt()];
  const join = (a, b) => (getIdent() === here && joinedHere.add(1), a + b);
  assert.equal(pool.mapReduce((n) => (sleep(1), n), join, range(600)).result(SOON), 179_700);
  assert.ok(joinedHere.load() < 60, String(joinedHere.load()));
});

test('combine may change its first argument, and initial is copied and used once', (t) => {
  const [pool, initial] = [poolFor(t, 2), ['first']];
  const append = (a, b) => (a.push(...b), a);
  assert.deepEqual(pool.mapReduce((n) => [n], append, range(2000), { initial }).result(), ['first', ...range(2000)]);
  assert.deepEqual(pool.mapReduce((n) => [n], append, [], { initial }).result(), ['first']);
  assert.throws(() => pool.mapReduce(same, add, []).result(), { name: 'TypeError', message: /\{ initial \}/ });
});

test('wrong arguments get a clear error', (t) => {
  const pool = poolFor(t, 1);
  assert.throws(() => pool.mapReduce(same, [1]), /combine must be a function/);
  assert.throws(() => pool.mapReduce(same, add, 5), /items must be an iterable/);
  assert.throws(() => pool.mapReduce(same, add, [1], 0), /options must be an object/);
  assert.throws(() => pool.mapReduce(same, add, [1], { chunkSize: 0 }), RangeError);
  assert.throws(() => pool.mapReduce(same, async () => 1, [1]), /not a promise/);
  assert.throws(() => pool.mapReduce(same, () => Promise.resolve(), [1, 2]).result(), /not a promise/);
  assert.throws(() => pool.mapReduce(same, add, [1, new WeakMap()]), SendError);
  assert.throws(() => pool.mapReduce(() => new WeakMap(), same, [1, 2]).result(), SendError);
});

/** Each ends a reduction in which one item waits, or spins, for ever. */
const ENDS = {
  'an item fails': { other: () => assert.fail('mine'), error: /mine/ },
  'a worker dies': { other: () => process.exit(3), error: ThreadDiedError },
  'it is cancelled': { act: (future) => assert.ok(future.cancel() && future.cancelled), error: CancelledError },
  'it is aborted': { act: (_, controller) => controller.abort(new Error('mine')), error: /mine/ },
  'it times out': { timeout: 150, error: TimeoutError },
};

for (const [name, { other = same, act, timeout, error }] of Object.entries(ENDS)) {
  test(`when ${name}, the error is clear and nothing is left running`, async (t) => {
    for (const [way, isPolite] of [
      [WAYS.blocking, true],
      [WAYS.awaited, false],
    ]) {
      const pool = poolFor(t, 2, { stopGrace: isPolite ? Infinity : 10 });
      const [stuck, controller] = [new Event(), new AbortController()];
      const work = (n) => {
        if (n > 0) return (stuck.wait(), other(), sleep(1), n);
        for (stuck.set(); ;) if (isPolite) sleep(1e6);
      };
      const future = pool.mapReduce(work, add, range(100_000), { timeout, signal: controller.signal });
      if (act) (assert.ok(stuck.wait(SOON)), act(future, controller));
      await assert.rejects(way(future), error);
      pool.shutdown(SOON);
      assert.ok(pool.stats.completed < 50_000);
    }
  });
}

test('a timeout stops the work while the caller waits for something else', (t) => {
  const pool = poolFor(t, 2);
  const future = pool.mapReduce(() => sleep(1e6), add, range(5000), { timeout: 50 });
  pool.shutdown(SOON);
  assert.throws(() => future.result(), /mapReduce did not finish in 50 ms/);
});

test('a failure of combine, of the input or of onProgress fails it and closes the input', async (t) => {
  const pool = poolFor(t, 2);
  const fail = () => assert.fail('mine');
  for (const [combine, options, last] of [[fail], [add, { onProgress: fail }], [add, {}, 100]]) {
    let isClosed = false;
    function* items() {
      try {
        for (let n = 0; ; n++) yield n === last ? fail() : n;
      } finally {
        isClosed = true;
      }
    }
    assert.throws(() => pool.mapReduce(same, combine, items(), options).result(SOON), /mine/);
    assert.ok(isClosed);
  }
});

test('a shutdown lets it finish, or cancels it', (t) => {
  const [pool, other, begun] = [poolFor(t, 2), poolFor(t, 1), new Event()];
  const finished = pool.mapReduce(same, add, range(3000));
  pool.shutdown();
  assert.equal(finished.result(), 4_498_500);
  const cancelled = other.mapReduce(() => (begun.set(), sleep(1e6)), add, range(3000));
  assert.ok(begun.wait(SOON));
  other.shutdown({ cancelFutures: true, ...SOON });
  assert.throws(() => cancelled.result(), CancelledError);
});

test('progress is reported within a run of items', async (t) => {
  const [permits, seen] = [new Semaphore(1), []];
  const onProgress = (progress) => (seen.push(progress), permits.release());
  const future = poolFor(t, 1).mapReduce((n) => (permits.acquire(), sleep(25), n), add, range(4), { onProgress });
  assert.equal(await future, 6);
  assert.deepEqual(
    seen,
    [1, 2, 3, 4].map((completed) => ({ completed, total: 4 })),
  );
});

test('a Queue as input blocks only a caller that blocks, and an async input refuses one', async (t) => {
  const pool = poolFor(t, 2);
  const fill = (queue) => (range(100).forEach((n) => queue.put(n)), queue.shutdown());
  const [first, second, third] = [new Queue(4), new Queue(), new Queue()];
  spawn(fill, first);
  assert.equal(pool.mapReduce(same, add, first).result(SOON), 4950);
  setImmediate(fill, second);
  assert.equal(await pool.mapReduce(same, add, second), 4950);
  setImmediate(fill, third);
  const done = await new Promise((resolve) => pool.mapReduce(same, add, third).addDoneCallback((f) => resolve([f])));
  assert.equal(done[0].result(), 4950);
  const future = pool.mapReduce(same, add, Readable.from(range(100)));
  assert.throws(() => future.result(), DeadlockError);
  assert.equal(await future, 4950);
});

test('it works inside a task of its own pool, and on a ThreadPool', async (t) => {
  for (const pool of [poolFor(t, 1), poolFor(t, 3)]) {
    const blocking = () => pool.mapReduce(String, add, range(300).values()).result();
    const awaiting = () => pool.mapReduce(async (n) => `${n}`, add, Readable.from(range(300)));
    for (const task of [blocking, awaiting]) assert.equal(await pool.submit(task), range(300).join(''));
  }
  const pool = new ThreadPool(2);
  t.after(() => pool.terminate());
  assert.equal(pool.mapReduce(same, add, [1, 2], { initial: 3 }).result(), 6);
});

test('its memory comes back, however it ends', async (t) => {
  const pool = poolFor(t, 1);
  const load = () => {
    pool.mapReduce(String, add, range(2000), { timeout: 1e6 }).result();
    pool.mapReduce(String, add, range(2000).map(String)).cancel();
    pool.submit(same, 1).result();
  };
  load();
  const before = heapInUse();
  for (let i = 0; i < 50; i++) load();
  await heapReturnsTo(before + 1024);
});

test('one that nobody waits for runs to its end, and its failure is printed', async () => {
  const { stdout, stderr, code } = await runProgram(`import { ThreadPoolExecutor } from 'treadle';
    const pool = new ThreadPoolExecutor();
    function* items() { for (let i = 0; i < 20_000; i++) yield i; console.log('all read'); }
    pool.mapReduce(Number, Math.max, items(), { timeout: 1e7 });
    pool.mapReduce(Number, Math.max, []);
    pool.mapReduce(JSON.parse, Math.max, ['{']);`);
  assert.match(stderr, /no items to combine[^]*SyntaxError/);
  assert.deepEqual([stdout, code], ['all read\n', 1]);
});
