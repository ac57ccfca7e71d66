import assert from 'node:assert/strict';
import { availableParallelism } from 'node:os';
import fc from 'fast-check';
import {
  AtomicInt,
  Barrier,
  CancelledError,
  Event,
  FunctionThread,
  getIdent,
  sharedArray,
  sleep,
  ThreadDiedError,
  ThreadPool,
  TimeoutError,
} from 'treadle';
import { occupy, poolFor, SOON } from '../support/handshakes.js';
import { test } from '../support/harness.js';

const FORMS = {
  forRange: async (pool, ...args) => pool.forRange(...args),
  forRangeAsync: (pool, ...args) => pool.forRangeAsync(...args),
};
const caller = getIdent();

for (const [name, forRange] of Object.entries(FORMS)) {
  test(`${name} covers each index exactly once`, async (t) => {
    const pools = [poolFor(t, 1), poolFor(t, 3)];
    const chunkSizes = fc.option(fc.integer({ min: 1, max: 300 }), { nil: undefined });
    const property = fc.asyncProperty(fc.nat(1), fc.nat(2000), chunkSizes, async (which, n, chunkSize) => {
      const visits = sharedArray(Int32Array, n + 1);
      const visit = (from, to) => {
        assert.ok(from < to && to - from <= (chunkSize ?? n));
        for (let i = from; i < to; i++) Atomics.add(visits, i, 1);
      };
      await forRange(pools[which], n, visit, { chunkSize });
      assert.deepEqual([...visits], [...Array(n).fill(1), 0]);
    });
    await fc.assert(property, { seed: 1, numRuns: 150 });
  });

  test(`${name} runs on as many threads as the pool has workers, and the caller is one only if it blocks`, async (t) => {
    const pool = poolFor(t, 3);
    const [meeting, idents] = [new Barrier(3), sharedArray(Float64Array, 30)];
    await forRange(pool, 30, (i) => (meeting.wait(SOON), (idents[i] = getIdent())), { chunkSize: 1 });
    assert.equal(new Set(idents).size, 3);
    assert.equal(idents.includes(caller), name === 'forRange');
  });

  test(`${name} fails with a part's error, a death or a timeout, once no part is running`, async (t) => {
    const pool = poolFor(t, 2);
    for (const [act, options, expected] of [
      [() => assert.fail('mine'), {}, /mine/],
      [() => process.exit(3), {}, ThreadDiedError],
      [() => sleep(1e6), { timeout: 1000 }, TimeoutError],
    ]) {
      const [meeting, turns, sleepers] = [new Barrier(2), new AtomicInt(), new AtomicInt()];
      const part = () => {
        meeting.wait();
        if (getIdent() !== caller && turns.add(1) === 0) return act();
        sleepers.add(1);
        try {
          sleep(1e6);
        } finally {
          sleepers.add(-1);
        }
      };
      await assert.rejects(forRange(pool, 1000, part, { ...options, chunkSize: 1 }), expected);
      assert.equal(sleepers.load(), 0);
    }
    await pool.shutdownAsync(SOON);
  });

  test(`${name} nests, also in a task of its own pool`, async (t) => {
    const pool = poolFor(t, 2);
    const cells = sharedArray(Int32Array, 100);
    const fillRow = (y) => pool.forRange(10, (from, to) => cells.fill(y, y * 10 + from, y * 10 + to));
    await forRange(pool, 10, fillRow, { chunkSize: 1 });
    assert.deepEqual(
      [...cells],
      Array.from(cells, (_, i) => Math.floor(i / 10)),
    );
    const single = poolFor(t, 1);
    await single.submit(async () => single[name](100, (from, to) => cells.fill(7, from, to)));
    assert.deepEqual([...cells], Array(100).fill(7));
  });

  test(`${name} gives every thread read-only captures, and refuses wrong arguments`, async (t) => {
    const pool = poolFor(t, 1);
    const [list, bytes] = [[], new Uint8Array(4)];
    await assert.rejects(
      forRange(pool, 4, (from) => list.push(from)),
      /read-only copy/,
    );
    await assert.rejects(
      forRange(pool, 4, (from, to) => void bytes.fill(1, from, to)),
      /sharedArray/,
    );
    assert.deepEqual([list, [...bytes]], [[], [0, 0, 0, 0]]);
    for (const args of [
      ['4', () => {}],
      [4],
      [4, async () => {}],
      [4, () => Promise.resolve()],
      [4, () => {}, { size: 1 }],
    ])
      await assert.rejects(forRange(pool, ...args), TypeError);
    for (const args of [
      [-1, () => {}],
      [1.5, () => {}],
      [4, () => {}, { chunkSize: 0 }],
    ])
      await assert.rejects(forRange(pool, ...args), RangeError);
    await pool.shutdownAsync(SOON);
    await assert.rejects(
      forRange(pool, 4, () => {}),
      /shut down/,
    );
  });
}

test('a caller that blocks does not wait for workers that are busy', (t) => {
  const pool = poolFor(t, 2);
  const busy = [occupy(pool), occupy(pool)];
  const cells = sharedArray(Int32Array, 50);
  pool.forRange(50, (from, to) => cells.fill(1, from, to));
  assert.deepEqual([[...cells], pool.stats.pending], [Array(50).fill(1), 0]);
  for (const { release } of busy) release();
});

test('a loop that was short cuts its range for the cores, and not for more workers than those', (t) => {
  const cores = availableParallelism();
  const [pool, calls] = [poolFor(t, cores + 1), new AtomicInt()];
  const step = () => void calls.add(1);
  const callsInLoop = () => {
    calls.store(0);
    pool.forRange(1000 * cores * (cores + 1), step);
    return calls.load();
  };
  const first = callsInLoop();
  // On a busy machine, some loops are not short.
  while (callsInLoop() === first);
  assert.equal(calls.load(), (first / (cores + 1)) * cores);
});

test('an abort ends forRangeAsync, started or not, and replaces a worker that will not stop', async (t) => {
  const pool = poolFor(t, 1);
  const [begun, first, second] = [new Event(), new AbortController(), new AbortController()];
  const spin = () => {
    for (begun.set(); ;);
  };
  const running = pool.forRangeAsync(10, spin, { signal: first.signal });
  const waiting = pool.forRangeAsync(10, spin, { signal: second.signal });
  await begun.waitAsync(SOON);
  second.abort('second');
  await assert.rejects(waiting, (reason) => reason === 'second');
  first.abort('first');
  await assert.rejects(running, (reason) => reason === 'first');
  await pool.shutdownAsync(SOON);
});

test('a shutdown cancels a forRangeAsync that has not started', async (t) => {
  const pool = poolFor(t, 1);
  const { release } = occupy(pool);
  const loop = pool.forRangeAsync(10, () => {});
  pool.shutdown({ wait: false, cancelFutures: true });
  await assert.rejects(loop, CancelledError);
  release();
});

test('a request to stop the calling thread reaches its own parts', (t) => {
  const pool = new ThreadPool(1);
  t.after(() => pool.terminate());
  const begun = new Event();
  const thread = new FunctionThread(() => pool.forRange(10, () => (begun.set(), sleep(1e6)))).start();
  assert.ok(begun.wait(SOON));
  thread.cancel();
  assert.throws(() => thread.result(SOON), CancelledError);
});
