import assert from 'node:assert/strict';
import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { Event, range, sleep, ThreadPoolExecutor } from 'treadle';
import { runProgram, test } from '../support/harness.js';

/** Gives the test a pool, and the events of that pool as they come. */
function withEvents(name, options, body) {
  test(name, async () => {
    const [tasks, workers] = [[], []];
    let onEvent = () => {};
    const listener = (event, channel) => {
      if (event.pool === name) (channel === 'treadle:task' ? tasks : workers).push(event);
      onEvent();
    };
    const until = (isDone) => new Promise((resolve) => (onEvent = () => isDone() && resolve())());
    for (const channel of ['treadle:task', 'treadle:worker']) subscribe(channel, listener);
    // Events keep no event loop alive.
    const alive = setInterval(() => {}, 1e6);
    const pool = new ThreadPoolExecutor({ maxWorkers: 1, threadNamePrefix: name, ...options });
    try {
      await body({ pool, tasks, workers, until });
    } finally {
      clearInterval(alive);
      await pool.terminateAsync();
      for (const channel of ['treadle:task', 'treadle:worker']) unsubscribe(channel, listener);
    }
  });
}

const column = (events, ...keys) => events.map((event) => keys.map((key) => String(event[key])).join(' '));

withEvents('each task has one event, with its outcome', {}, async ({ pool, tasks }) => {
  const [started, go] = [new Event(), new Event()];
  const named = {
    works: () => 1,
    throws: () => assert.fail(),
    hangs: () => (started.set(), go.wait()),
    exits: () => process.exit(1),
    *yields() {
      yield 1;
    },
  };
  pool.submit(named.works).result();
  assert.deepEqual(Object.keys(tasks[0]), ['pool', 'name', 'outcome', 'waitMs', 'runMs', 'workerIndex']);
  pool.submit(named.throws).exception();
  const stop = new AbortController();
  const running = pool.submit({ target: named.hangs, signal: stop.signal });
  started.wait();
  pool.submit(named.works).cancel();
  stop.abort();
  running.exception();
  pool.submit({ target: named.works, signal: stop.signal }).exception();
  await pool.submit({ target: named.hangs, timeout: 10 }).exceptionAsync();
  await pool.submit(named.exits).exceptionAsync();
  assert.deepEqual([...pool.stream(named.yields)], [1]);
  pool.shutdown();
  assert.deepEqual(column(tasks, 'name', 'outcome', 'workerIndex'), [
    'works value 0',
    'throws error 0',
    'works cancelled undefined',
    'hangs cancelled 0',
    'works cancelled undefined',
    'hangs timeout 0',
    'exits died 0',
    'yields value 0',
  ]);
  assert.equal(tasks[2].runMs, 0);
});

withEvents('the times are those of the task, however late it is read', {}, async ({ pool, tasks }) => {
  const go = new Event();
  const began = performance.now();
  pool.submit(() => (go.wait(), sleep(30)));
  const second = pool.submit(() => 0);
  go.set();
  while (pool.stats.completed < 2) sleep(5);
  const longest = performance.now() - began;
  sleep(50);
  second.result();
  pool.shutdown();
  const [slow, quick] = tasks.toSorted((a, b) => a.waitMs - b.waitMs);
  assert.ok(slow.runMs >= 30 && quick.waitMs >= 30, JSON.stringify(tasks));
  for (const { waitMs, runMs } of tasks) assert.ok(waitMs >= 0 && runMs >= 0 && waitMs + runMs <= longest);
});

withEvents('events come for tasks that nobody waits for', {}, async ({ pool, tasks, until }) => {
  for (let i = 0; i < 100; i++) pool.submit(() => 1);
  await until(() => tasks.length === 100);
});

withEvents("a map's chunk is one event", {}, async ({ pool, tasks }) => {
  const check = (n) => (n === 7 ? process.exit(1) : assert.notEqual(n, 4));
  const results = pool.map(check, [0, 1, 2, 3, 4, 5, 6, 7], { chunkSize: 3 });
  pool.shutdown();
  assert.throws(() => [...results], assert.AssertionError);
  assert.deepEqual(column(tasks, 'name', 'outcome', 'items', 'workerIndex'), [
    'check value 3 0',
    'check error 3 0',
    'check died 2 0',
  ]);
  for (const { waitMs, runMs } of tasks) assert.ok(waitMs >= 0 && runMs >= 0);
});

withEvents("the chunks' events count every item", { maxWorkers: 2 }, async ({ pool, tasks }) => {
  await pool.map((n) => n, new Array(5000).fill(1).values()).toArrayAsync();
  await pool.mapReduce(Math.abs, Math.max, range(20_000));
  pool.shutdown();
  assert.equal(
    tasks.reduce((sum, { items }) => sum + items, 0),
    25_000,
  );
});

withEvents('workers start, retire and die', { maxTasksPerWorker: 2 }, async ({ pool, workers }) => {
  for (const fn of [() => 1, () => 2, () => process.exit(3), () => 4]) await pool.submit(fn).exceptionAsync();
  pool.shutdown();
  assert.deepEqual(column(workers, 'workerIndex', 'event', 'reason'), [
    '0 start undefined',
    '0 retire maxTasksPerWorker',
    '0 start undefined',
    '0 die Thread "workers start, retire and die_0" called process.exit(3)',
    '0 start undefined',
    '0 retire shutdown',
  ]);
});

withEvents('an idle worker is heard to retire', { idleTimeout: 1 }, async ({ pool, workers, until }) => {
  pool.submit(() => 1).result();
  await until(() => workers.length === 2);
  assert.equal(workers[1].reason, 'idleTimeout');
});

withEvents("a task's event comes on the thread that submitted it", {}, async ({ pool, tasks }) => {
  const outer = () => {
    const names = [];
    subscribe('treadle:task', ({ name }) => names.push(name));
    pool.submit(function inner() {}).result();
    return names;
  };
  assert.deepEqual(await pool.submit(outer), ['inner']);
  assert.deepEqual(column(tasks, 'name'), ['outer']);
});

const HEAD = `import { subscribe } from 'node:diagnostics_channel'; import { ThreadPoolExecutor } from 'treadle';
  const pool = new ThreadPoolExecutor({ maxWorkers: 1, maxPending: 4 });\n`;

test('a subscriber may use the pool, may come late, and keeps nothing alive', async () => {
  const { stdout, stderr, code } = await runProgram(`${HEAD}
    subscribe('treadle:worker', ({ event }) => console.log(event, pool.stats.workers));
    subscribe('treadle:task', ({ name }) => {
      console.log(name, pool.stats.pending, pool.waitForRoom());
      if (name === 'first') pool.submit(function second() {});
    });
    pool.submit(function first() {});`);
  assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
  assert.deepEqual(stdout.trim().split('\n').sort(), ['first 0 true', 'second 0 true', 'start 1']);
});

test('a subscriber that throws harms no task and no other subscriber, and is not lost', async () => {
  const source = `const run = async () => {
      let heard = 0;
      subscribe('treadle:task', () => { throw new Error('bad subscriber'); });
      subscribe('treadle:task', () => heard++);
      const sum = pool.submit(() => 1).result() + (await pool.submit(() => 2));
      await new Promise(setImmediate);
      return sum + ' ' + heard;
    };
    console.log(await pool.submit(run), await run());`;
  const printed = await runProgram(HEAD + source);
  assert.deepEqual([printed.stdout, printed.code], ['3 2 3 2\n', 1]);
  assert.equal(printed.stderr.match(/in a subscriber.*\nError: bad subscriber/g).length, 4);
  const handled = await runProgram(`${HEAD}process.on('uncaughtException', (error) => console.log(error.message));
    subscribe('treadle:task', () => { throw new Error('bad subscriber'); });
    pool.submit(() => 1).result();`);
  assert.deepEqual(handled, { stdout: 'bad subscriber\n', stderr: '', code: 0, signal: null });
});

test('reports and propagated contexts give their memory back', async () => {
  const support = new URL('../support/heap.js', import.meta.url);
  const outcome = await runProgram(`import { AsyncLocalStorage } from 'node:async_hooks';
    import { subscribe } from 'node:diagnostics_channel';
    import { propagate, ThreadPoolExecutor } from 'treadle';
    import { collectGarbage, heapInUse, heapReturnsTo } from '${support}';
    const storage = new AsyncLocalStorage();
    for (const name of ['treadle:task', 'treadle:worker']) subscribe(name, () => {});
    const read = () => storage.getStore();
    const load = (count) => storage.run({ id: 'request' }, async () => {
      const propagation = propagate(storage);
      const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
      await Promise.all(Array.from({ length: count }, () => pool.submit(read)));
      for (let i = 0; i < count; i++) pool.submit(read).cancel();
      await pool.map(read, new Array(count).fill(0), { chunkSize: 1 }).toArrayAsync();
      await pool.shutdownAsync();
      propagation[Symbol.dispose]();
    });
    await load(2);
    await collectGarbage();
    const before = heapInUse();
    await load(1000);
    // A pool or two may wait for a sweep. One block for each task would be over 30,000 bytes.
    await heapReturnsTo(before + 16_000);`);
  assert.deepEqual(outcome, { stdout: '', stderr: '', code: 0, signal: null });
});
