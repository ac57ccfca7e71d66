// Tasks that belong to one worker: those with a key, and broadcasts.
import assert from 'node:assert/strict';
import { threadId } from 'node:worker_threads';
import { Barrier, Event, Queue, sharedArray, sleepAsync, spawn, workerIndex } from 'treadle';
import { occupy, poolFor, SOON } from '../support/handshakes.js';
import { runProgram, test } from '../support/harness.js';

for (const options of [{}, { concurrency: 4 }, { concurrency: 4, maxTasksPerWorker: 25 }, { idleTimeout: 0 }]) {
  test(`a key's tasks run in order, one at a time, at one index, with ${JSON.stringify(options)}`, async (t) => {
    const KEYS = 5;
    const pool = poolFor(t, 2, options);
    const steps = sharedArray(Int32Array, KEYS);
    const target = async (key, dies) => {
      const first = Atomics.add(steps, key, 1);
      await sleepAsync(key % 2);
      const second = Atomics.add(steps, key, 1);
      if (dies) process.exit(1);
      return [first, second, workerIndex()];
    };
    const byKey = Array.from({ length: KEYS }, () => []);
    const diesAt = options.concurrency ? -1 : 33;
    for (let n = 0; n < 100; n++) {
      const key = n % KEYS;
      const future = pool.submit({ target, args: [key, n === diesAt], key: `key ${key}`, priority: -n % 3 });
      byKey[key].push(future.catch((error) => assert.equal(n, diesAt, error)));
    }
    const indexes = new Set();
    for (const futures of byKey) {
      const results = await Promise.all(futures);
      const index = results[0][2];
      indexes.add(index);
      assert.deepEqual(
        results,
        results.map((result, turn) => result && [2 * turn, 2 * turn + 1, index]),
      );
    }
    assert.equal(indexes.size, 2);
  });
}

test('a key that is held up holds up no other task, of another key or of none', async (t) => {
  for (const [workers, concurrency] of [
    [2, 1],
    [1, 2],
  ]) {
    const pool = poolFor(t, workers, { concurrency });
    const go = new Event();
    const held = [0, 1, 2].map(() => pool.submit({ target: () => go.waitAsync(), key: 1 }));
    assert.equal(await pool.submit(() => 'none'), 'none');
    assert.equal(await pool.submit({ target: () => 'text', key: '1' }), 'text');
    assert.ok(held[1].cancel());
    go.set();
    assert.deepEqual(await Promise.all([held[0], held[2]]), [true, true]);
  }
});

test('every thread sends a key to the same worker', (t) => {
  const pool = poolFor(t, 3);
  const indexesOf = (keys) => keys.map((key) => pool.submit({ target: workerIndex, key }).result());
  const here = indexesOf(['a', 'b', 'c']);
  assert.deepEqual(spawn(indexesOf, ['c', 'b', 'a']).result(SOON), here.toReversed());
});

test('a task that has timed out keeps its key until it has stopped', async (t) => {
  const pool = poolFor(t, 1, { concurrency: 2, stopGrace: Infinity });
  const [log, isInside, go] = [new Queue(), new Event(), new Event()];
  const controller = new AbortController();
  const stubborn = async () => {
    isInside.set();
    while (!go.isSet) await go.waitAsync().catch(() => {});
    log.put('first');
  };
  const first = pool.submit({ target: stubborn, key: 'k', signal: controller.signal });
  const second = pool.submit({ target: () => log.put('second'), key: 'k' });
  await isInside.waitAsync();
  controller.abort();
  await assert.rejects(first, { name: 'AbortError' });
  await pool.submit(() => go.set());
  await second;
  assert.deepEqual([log.get(), log.get()], ['first', 'second']);
});

const WAITS = { blocks: (future) => future.result(), awaits: (future) => future };

for (const [name, waitFor] of Object.entries(WAITS)) {
  test(`two workers that each ${name} for a key of the other's, or for a broadcast, both go on`, (t) => {
    const pool = poolFor(t, 2);
    const indexes = ['a', 'b'].map((key) => pool.submit({ target: workerIndex, key }).result(SOON));
    assert.deepEqual(indexes.toSorted(), [0, 1]);
    const both = new Barrier(2);
    const parent = async () => {
      both.wait();
      const keyed = [];
      for (const key of ['a', 'b']) keyed.push(await waitFor(pool.submit({ target: workerIndex, key })));
      return [keyed, await waitFor(pool.broadcast(workerIndex))];
    };
    for (const future of [pool.submit(parent), pool.submit(parent)])
      assert.deepEqual(future.result(SOON), [indexes, [0, 1]]);
  });

  test(`a task that ${name} for a later task of its own key gets a DeadlockError`, (t) => {
    const pool = poolFor(t, 1);
    const child = () => waitFor(pool.submit({ target: () => 1, key: 'k' }));
    for (const target of [child, () => waitFor(pool.submit(child))])
      assert.match(pool.submit({ target, key: 'k' }).exception(SOON).message, /later task of its own key/);
    pool.shutdown(SOON);
  });
}

test('a broadcast runs once on each live worker, ahead of the backlog, and on no later one', (t) => {
  const pool = poolFor(t, 3, { maxPending: 1 });
  assert.deepEqual(pool.broadcast(workerIndex).result(SOON), []);
  const busy = [occupy(pool), occupy(pool), occupy(pool)];
  const backlog = pool.submit({ target: () => globalThis.marks, priority: -Infinity });
  const mark = (step) => [workerIndex(), (globalThis.marks = (globalThis.marks ?? 0) + step)];
  const broadcast = pool.broadcast(mark, 5);
  busy[0].release();
  assert.equal(backlog.result(SOON), 5);
  assert.equal(broadcast.done, false);
  busy.forEach(({ release }) => release());
  assert.deepEqual(broadcast.result(SOON), [
    [0, 5],
    [1, 5],
    [2, 5],
  ]);
});

test('a worker runs a broadcast before it retires, and one that dies first is left out', (t) => {
  const pool = poolFor(t, 2, { maxTasksPerWorker: 1 });
  const [ids, go] = [new Queue(), new Event()];
  const work = (dies) => (ids.put(threadId), go.wait(), dies && process.exit(1));
  const doomed = pool.submit(work, true);
  ids.get(SOON);
  pool.submit(work, false);
  const survivor = ids.get(SOON);
  const broadcast = pool.broadcast(() => threadId);
  go.set();
  assert.deepEqual(Object.entries(broadcast.result(SOON)), [['1', survivor]]);
  assert.equal(doomed.exception(SOON).name, 'ThreadDiedError');
});

test('a broadcast fails once, with the first error, and a program waits for tasks with keys and priorities', async () => {
  const source = (read) => `
    import { ThreadPoolExecutor, workerIndex } from 'treadle';
    const pool = new ThreadPoolExecutor({ minWorkers: 2, maxWorkers: 2 });
    const failing = pool.broadcast(() => { throw new Error('at ' + workerIndex()); });
    ${read ? 'await failing.catch((error) => console.log(error.message));' : 'failing.addDoneCallback(() => {});'}
    await pool.broadcast(() => {});
    await new Promise((resolve) => setTimeout(resolve, 150));
    pool.submit({ target: () => console.log('late'), ${read ? "key: 'k'" : 'priority: 1'} });`;
  const [read, unread] = await Promise.all([runProgram(source(true)), runProgram(source(false))]);
  assert.deepEqual([read.stdout, read.stderr, read.code], ['at 0\nlate\n', '', 0]);
  assert.deepEqual([unread.stdout, unread.stderr.match(/Error: at \d/g), unread.code], ['late\n', ['Error: at 0'], 1]);
});

test('a shutdown finishes or cancels the tasks of a key', (t) => {
  for (const cancelFutures of [false, true]) {
    const pool = poolFor(t, 1, { maxTasksPerWorker: 2 });
    const { release } = occupy(pool);
    const futures = [pool.broadcast(() => 1), ...[1, 2, 3].map(() => pool.submit({ target: () => 1, key: 'k' }))];
    pool.shutdown({ wait: false, cancelFutures });
    assert.throws(() => pool.broadcast(() => 1), /is shut down/);
    release();
    pool.shutdown(SOON);
    for (const future of futures) assert.deepEqual([future.done, future.cancelled], [true, cancelFutures]);
  }
});
