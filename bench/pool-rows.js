import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import { sharedArray, ThreadPoolExecutor, transfer } from 'treadle';
import { peerPools } from './peers.js';
import * as work from './work.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const check = (actual, expected) => actual === expected || assert.equal(actual, expected);

/** How many steps of `churn` take this long here. */
export function stepsFor(microseconds) {
  const times = range(20).map(() => {
    const began = performance.now();
    work.churn(1, 1e5);
    return performance.now() - began;
  });
  return Math.round((microseconds * 1e5) / (Math.min(...times) * 1000));
}

async function oneByOne(count, run, expected) {
  for (let i = 0; i < count; i++) check(await run(i), expected(i));
}

async function afterIdling(count, run, expected) {
  await setTimeout(100);
  const began = performance.now();
  await oneByOne(count, run, expected);
  return performance.now() - began;
}

async function nowAndThen(count, run, expected) {
  let waited = 0;
  for (let i = 0; i < count; i++) {
    await setTimeout(5);
    const began = performance.now();
    check(await run(i), expected(i));
    waited += performance.now() - began;
  }
  return waited;
}

async function inBurst(count, run, expected) {
  (await Promise.all(range(count).map(run))).forEach((result, i) => check(result, expected(i)));
}

/** A row in which all pools run the same task. */
function taskRow(title, drive, count, name, makeArgs, expected) {
  return (workers) => ({
    title,
    beside: 'piscina',
    count,
    prepare() {
      const argsOf = makeArgs();
      const pool = new ThreadPoolExecutor({ maxWorkers: workers });
      const runners = { treadle: (_, args) => pool.submit(work[name], ...args), ...peerPools(workers) };
      return Object.fromEntries(
        Object.entries(runners).map(([side, run]) => [side, () => drive(count, (i) => run(name, argsOf(i)), expected)]),
      );
    },
  });
}

function mapRow(title, count, microseconds) {
  return (workers) => ({
    title,
    beside: 'serial',
    count,
    prepare() {
      const [pool, steps, items] = [
        new ThreadPoolExecutor({ maxWorkers: workers }),
        stepsFor(microseconds),
        range(count),
      ];
      const task = (n) => work.churn(n, steps) + n;
      const expected = items.map(task);
      const verify = (results) => (
        check(results.length, count),
        results.forEach((result, i) => check(result, expected[i]))
      );
      return { treadle: () => verify([...pool.map(task, items)]), serial: () => verify(items.map(task)) };
    },
  });
}

const record = {
  id: 0,
  owner: 'a customer of long standing',
  lines: range(16).map((i) => ({ sku: `SKU-${1000 + i}`, label: 'an ordinary product', price: i + 0.5 })),
};

function sharedArgs() {
  const array = sharedArray(Float64Array, range(100_000));
  return (i) => [array, i];
}

const TRIPS = 5000;

const moved = (workers) => ({
  title: 'Task that takes and returns a moved 16 MB buffer',
  beside: 'piscina',
  count: TRIPS,
  prepare() {
    const pool = new ThreadPoolExecutor({ maxWorkers: workers });
    const task = (buffer) => transfer(work.touch(buffer));
    const runners = { treadle: (buffer) => pool.submit(task, transfer(buffer)) };
    for (const [side, run] of Object.entries(peerPools(workers, true)))
      runners[side] = (buffer) => run('touch', [buffer], [buffer]);
    const drive = (run) => async () => {
      let buffer = new ArrayBuffer(2 ** 24);
      for (let i = 0; i < TRIPS; i++) buffer = await run(buffer);
      assert.deepEqual([buffer.byteLength, new Uint8Array(buffer)[0]], [2 ** 24, TRIPS % 256]);
    };
    return Object.fromEntries(Object.entries(runners).map(([side, run]) => [side, drive(run)]));
  },
});

function closureRow(title, count, makeSubmit) {
  return (workers) => ({
    title,
    beside: 'argument',
    count,
    prepare() {
      const pool = new ThreadPoolExecutor({ maxWorkers: workers });
      const config = { rate: 3, currency: 'EUR', rounding: [1, 5] };
      const price = (settings, n) => settings.rate * n;
      const submit = makeSubmit(pool, config);
      return {
        treadle: () => inBurst(count, submit, (i) => 3 * i),
        argument: () =>
          inBurst(
            count,
            (i) => pool.submit(price, config, i),
            (i) => 3 * i,
          ),
      };
    },
  });
}

function submitOneClosure(pool, config) {
  const price = (n) => config.rate * n;
  return (i) => pool.submit(price, i);
}

const addRow = (title, drive, count) =>
  taskRow(
    title,
    drive,
    count,
    'add',
    () => (i) => [i, 1],
    (i) => i + 1,
  );

const ROWS = {
  'round-trip': addRow('Task round trip, awaited', oneByOne, 20_000),
  'short-runs': addRow('Task round trip, in runs of 500 after 100 ms idle', afterIdling, 500),
  sporadic: addRow('Task round trip, one every 5 ms', nowAndThen, 100),
  burst: addRow('Burst of 10,000 tasks', inBurst, 10_000),
  'map-ms': mapRow('`map`, 1 ms tasks', 1000, 1000),
  'map-us': mapRow('`map`, 2 µs tasks, no chunk size', 200_000, 2),
  'shared-array': taskRow('Tasks that take a shared array', inBurst, 3000, 'sumSlice', sharedArgs, (i) => 2 * i + 1),
  object: taskRow(
    'Tasks that take a 1 KB object',
    inBurst,
    3000,
    'describe',
    () => (id) => [{ ...record, id }],
    (i) => i + 16,
  ),
  moved,
  closure: closureRow('One closure that captures data, submitted in a loop', 10_000, submitOneClosure),
  'new-closures': closureRow(
    'A new such closure for each task',
    1000,
    (pool, config) => (i) => pool.submit(() => config.rate * i),
  ),
};

export const poolRows = Object.fromEntries(
  [2, 8].flatMap((workers) =>
    Object.entries(ROWS).map(([id, make]) => {
      const row = make(workers);
      return workers === 2 ? [id, row] : [`${id}-8`, { ...row, title: `${row.title}, 8 workers` }];
    }),
  ),
);
