// The order in which a pool starts its work.
import assert from 'node:assert/strict';
import { AtomicInt, Event, Queue, range, sleep, spawn, ThreadPool, wait, workerIndex } from 'treadle';
import { randomFrom } from '../stress/common.js';
import { occupy, poolFor, SOON } from '../support/handshakes.js';
import { test } from '../support/harness.js';
import { collectGarbage, heapInUse, heapReturnsTo } from '../support/heap.js';

const drain = (queue) => Array.from({ length: queue.size }, () => queue.get(SOON));

test('lower numbers start first, and ties in order, also among tasks with keys', (t) => {
  const pool = poolFor(t, 1);
  const random = randomFrom(22);
  const priorities = [-Infinity, -2.5, -1, 0, 0, undefined, 1, 7, Infinity];
  const turns = new AtomicInt();
  const target = () => turns.add(1);
  const { release } = occupy(pool);
  const tasks = Array.from({ length: 3000 }, (_, id) => {
    const priority = priorities[Math.floor(random() * priorities.length)];
    const key = random() < 0.2 ? id : undefined;
    return { id, rank: priority ?? 0, future: pool.submit({ target, priority, key }) };
  });
  release();
  const started = tasks.toSorted((a, b) => a.future.result(SOON) - b.future.result(SOON));
  const expected = tasks.toSorted((a, b) => (a.rank === b.rank ? a.id - b.id : a.rank < b.rank ? -1 : 1));
  assert.deepEqual(
    started.map(({ id }) => id),
    expected.map(({ id }) => id),
  );
});

test('an outcome is heard of behind tasks that still wait', async (t) => {
  const pool = poolFor(t, 1);
  const never = new Event();
  const { release } = occupy(pool);
  const waiting = [0, 0, 1].map((priority) => pool.submit({ target: () => never.wait(), priority }));
  const outcomes = Promise.all([
    pool.submit({ target: () => 'urgent', priority: -1 }),
    pool.submit({ target: () => process.exit(1), priority: -1 }).catch((error) => error.name),
    new Promise((resolve) => pool.submit({ target: () => 1, priority: -1 }).addDoneCallback(() => resolve('called'))),
  ]);
  release();
  assert.deepEqual(await outcomes, ['urgent', 'ThreadDiedError', 'called']);
  never.set();
  await Promise.all(waiting);
});

test('maps, folds and streams take their turns by priority', async (t) => {
  const pool = poolFor(t, 1);
  const log = new Queue();
  const note = (name) => (log.put(name), 1);
  const sum = (a, b) => a + b;
  const { release } = occupy(pool);
  const map = pool.map(note, ['map'], { priority: 3 });
  const reduction = pool.mapReduce(note, sum, ['mapReduce'], { priority: 2 });
  const plain = pool.submit(note, 'task');
  const fold = pool.fold(['fold'], { create: () => 0, add: (_, name) => note(name), combine: sum, priority: -1 });
  const stream = pool.stream({ target: () => [note('stream')], priority: -2 });
  release();
  assert.deepEqual([...stream, await fold, await plain, await reduction, ...map], [1, 1, 1, 1, 1]);
  assert.deepEqual(drain(log), ['stream', 'fold', 'task', 'mapReduce', 'map']);
});

const BULK = {
  'a chunk': (pool, item) => pool.map(item, [0, 1, 2, 3], { chunkSize: 4, priority: 1 }).toArrayAsync(),
  "a fold's chunk": (pool, item) =>
    pool.mapReduce(
      async (n) => [await item(n)],
      (a, b) => [...a, ...b],
      [0, 1, 2, 3],
      { priority: 1 },
    ),
  'a part of a range': (pool, item) => {
    const add = (list, n) => [...list, item(n)];
    return pool.fold(range(4), { create: () => [], add, combine: (a, b) => [...a, ...b], chunkSize: 4, priority: 1 });
  },
};
const URGENT = {
  task: (pool, note) => pool.submit(note),
  'task with a key': (pool, note) => pool.submit({ target: note, key: 'k', priority: -1 }),
  map: (pool, note) => pool.map(note, [0], { priority: -1 }).toArrayAsync(),
  broadcast: (pool, note) => pool.broadcast(note),
};

for (const [bulkName, startBulk] of Object.entries(BULK)) {
  for (const [urgentName, startUrgent] of Object.entries(URGENT)) {
    test(`an urgent ${urgentName} waits for one item of ${bulkName}, which then goes on`, async (t) => {
      const pool = poolFor(t, 1);
      const [log, isInside, go] = [new Queue(), new Event(), new Event()];
      const bulk = startBulk(pool, (n) => {
        log.put(n);
        if (n === 1) (isInside.set(), go.wait());
        return n;
      });
      await isInside.waitAsync();
      const later = pool.submit({ target: () => log.put('later'), priority: 1 });
      const urgent = startUrgent(pool, () => log.put('urgent'));
      go.set();
      assert.deepEqual((await Promise.all([bulk, urgent, later]))[0], [0, 1, 2, 3]);
      assert.deepEqual(drain(log), [0, 1, 'urgent', 2, 3, 'later']);
    });
  }
}

test('to stop a fold whose part has paused kills no worker in the urgent task', async (t) => {
  const pool = poolFor(t, 1, { stopGrace: 0 });
  const [isInside, go, isUrgentOn, finish] = [new Event(), new Event(), new Event(), new Event()];
  const item = () => (isInside.set(), go.wait(), 1);
  const fold = pool.mapReduce(item, Math.max, range(4), { chunkSize: 4 });
  await isInside.waitAsync();
  const urgent = pool.submit({ target: () => (isUrgentOn.set(), finish.wait(), sleep(50), 'done'), priority: -1 });
  go.set();
  await isUrgentOn.waitAsync();
  assert.ok(fold.cancel());
  finish.set();
  assert.equal(await urgent, 'done');
});

for (const [name, ending] of Object.entries({ dies: () => process.exit(1), retires: () => {} })) {
  test(`a chunk that has given way is finished when its worker ${name}`, async (t) => {
    const pool = poolFor(t, 1, { maxTasksPerWorker: 3 });
    const [isInside, go] = [new Event(), new Event()];
    const item = (n) => (n === 0 && (isInside.set(), go.wait()), n);
    const results = pool.map(item, [0, 1, 2], { chunkSize: 3 });
    await isInside.waitAsync();
    const urgent = [() => {}, ending].map((target) => pool.submit({ target, priority: -1 }));
    pool.shutdown({ wait: false });
    go.set();
    assert.deepEqual(await results.toArrayAsync(), [0, 1, 2]);
    await Promise.allSettled(urgent);
    pool.shutdown(SOON);
  });
}

test('tasks with priorities count towards maxPending, can be cancelled, and give their memory back', async (t) => {
  const pool = poolFor(t, 1, { maxPending: 2000 });
  const round = () => {
    const { release } = occupy(pool);
    const submit = (n) => pool.submit({ target: String, args: [n], priority: n % 7, key: n % 5 ? undefined : n % 3 });
    const futures = Array.from({ length: 2000 }, (_, n) => submit(n));
    assert.equal(pool.stats.pending, 2000);
    for (const n of [0, 1]) assert.throws(() => submit(n), { name: 'FullError' });
    assert.ok(futures[10].cancel() && futures[11].cancel());
    futures.push(submit(0), submit(1));
    release();
    assert.equal(wait(futures, SOON).notDone.size, 0);
  };
  round();
  await collectGarbage();
  const before = heapInUse();
  for (let i = 0; i < 3; i++) round();
  await heapReturnsTo(before + 16_384);
});

test('a pool keeps no result after it has been read', async (t) => {
  const pool = poolFor(t, 2);
  const { release } = occupy(pool);
  const read = (options) => new WeakRef(pool.submit({ target: () => ({}), ...options }).result(SOON));
  const results = [read({ priority: 1 }), read({ key: 1 }), read({})];
  await new Promise(setImmediate);
  await collectGarbage();
  assert.deepEqual(
    results.map((result) => result.deref()),
    [undefined, undefined, undefined],
  );
  release();
});

test('workerIndex is below maxWorkers, passes to a successor, and is undefined elsewhere', (t) => {
  const pool = poolFor(t, 2, { initializer: () => void (globalThis.indexAtStart = workerIndex()) });
  const { release } = occupy(pool);
  const index = () => [workerIndex(), globalThis.indexAtStart];
  assert.deepEqual(pool.submit(index).result(SOON), [1, 1]);
  assert.equal(pool.submit(() => process.exit(1)).exception(SOON).name, 'ThreadDiedError');
  assert.deepEqual(pool.submit(index).result(SOON), [1, 1]);
  assert.equal(pool.submit(() => spawn(workerIndex).result()).result(SOON), undefined);
  release();
  pool.shutdown(SOON);
  assert.deepEqual([workerIndex(), spawn(workerIndex).result(SOON)], [undefined, undefined]);
});

test('a ThreadPool takes priorities and keys, and broadcasts', (t) => {
  const pool = new ThreadPool(1, { concurrency: 2 });
  t.after(() => pool.terminate());
  const [log, isBusy, go] = [new Queue(), new Event(), new Event()];
  const note = (name) => log.put(name);
  pool.applyAsync(() => (isBusy.set(), go.wait()));
  isBusy.wait(SOON);
  const futures = [
    pool.mapAsync(note, ['map'], { priority: 2 }),
    pool.applyAsync(note, ['keyed'], { key: 'k', priority: 1 }),
    pool.applyAsync(note, ['plain']),
    pool.broadcast(note, 'broadcast'),
  ];
  go.set();
  wait(futures, SOON);
  assert.deepEqual(drain(log), ['broadcast', 'plain', 'keyed', 'map']);
});

test('wrong options are refused by name', (t) => {
  const pool = poolFor(t, 1);
  const target = () => [];
  const calls = [
    (priority) => pool.submit({ target, priority }),
    (priority) => pool.stream({ target, priority }),
    (priority) => pool.map(target, [1], { priority }),
    (priority) => pool.mapReduce(target, target, [1], { priority }),
    (priority) => pool.fold([1], { create: target, add: target, combine: target, priority }),
  ];
  for (const call of calls) {
    assert.throws(() => call('high'), { name: 'TypeError', message: "priority must be a number, but is 'high'" });
    assert.throws(() => call(NaN), { name: 'RangeError', message: /^priority/ });
  }
  for (const key of [null, {}, 1n, true])
    assert.throws(() => pool.submit({ target, key }), { name: 'TypeError', message: /^key must be a string or a/ });
  assert.throws(() => pool.submit({ target, key: NaN }), { name: 'RangeError', message: /^key/ });
  assert.throws(() => pool.map(target, [1], { key: 1 }), /Unknown option "key"/);
  assert.throws(() => pool.broadcast({ target }), { name: 'TypeError', message: /^fn must be a function/ });
  for (const concurrency of [0, 1.5, Infinity])
    assert.throws(() => poolFor(t, 1, { concurrency }), { name: 'RangeError', message: /^concurrency must be/ });
  assert.throws(() => poolFor(t, 1, { concurrency: '2' }), { name: 'TypeError', message: /^concurrency must be/ });
});
