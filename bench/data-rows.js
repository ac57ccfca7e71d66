// Rows of SharedMap, stream and mapReduce.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { SharedMap, ThreadPoolExecutor } from 'treadle';
import { stepsFor } from './pool-rows.js';
import { postedItems } from './thread-rows.js';
import { add, churn, keyAt } from './work.js';

const ASKING = join(import.meta.dirname, 'workers', 'asking.js');
const range = (length) => Array.from({ length }, (_, i) => i);

function useShared(map, { operation, size, from, count }) {
  let sum = 0;
  for (let i = from; i < from + count; i++)
    sum += operation === 'get' ? map.get(keyAt(i, size)) : map.update(keyAt(i, size), (n) => n + 1);
  return sum;
}

function serve(map, worker, share) {
  return new Promise((resolve) => {
    worker.removeAllListeners('message').on('message', ({ operation, key, sum }) => {
      if (sum !== undefined) return resolve(sum);
      const value = map.get(key) + (operation === 'get' ? 0 : 1);
      if (operation === 'update') map.set(key, value);
      worker.postMessage(value);
    });
    worker.postMessage(share);
  });
}

/** Two workers share the operations, and each round goes on to other keys. Every value starts at 1. */
function sharedMapRow(operation, size) {
  const count = 40_000;
  const side = (run) => {
    let done = 0;
    return async () => {
      const share = (worker) => ({ operation, size, from: done + (worker * count) / 2, count: count / 2 });
      const began = performance.now();
      const sums = await Promise.all([0, 1].map((worker) => run(share(worker), worker)));
      const time = performance.now() - began;
      const values = range(count).map((i) => (operation === 'get' ? 1 : 2 + Math.floor((done + i) / size)));
      assert.equal(sums.reduce(add), values.reduce(add));
      done += count;
      return time;
    };
  };
  const prepare = () => {
    const plain = new Map(range(size).map((i) => [`key ${i}`, 1]));
    const [shared, pool] = [new SharedMap(plain), new ThreadPoolExecutor({ maxWorkers: 2 })];
    const workers = [new Worker(ASKING), new Worker(ASKING)];
    return {
      treadle: side((share) => pool.submit(useShared, shared, share)),
      postMessage: side((share, worker) => serve(plain, workers[worker], share)),
    };
  };
  return {
    title: `\`SharedMap#${operation}\`, ${size.toLocaleString('en')} keys`,
    beside: 'postMessage',
    count,
    prepare,
  };
}

function* smallObjects(count) {
  for (let i = 0; i < count; i++) yield { id: i, name: 'item', ok: true };
}

function streamRow(title, sumIds) {
  const count = 200_000;
  const prepare = () => {
    const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
    return {
      treadle: async () => assert.equal(await sumIds(pool.stream(smallObjects, count)), (count * (count - 1)) / 2),
      postMessage: postedItems(count, true),
    };
  };
  return { title, beside: 'postMessage', count, prepare };
}

const mapReduce = {
  title: '`mapReduce`, 1 ms tasks',
  beside: 'serial',
  count: 1000,
  prepare() {
    const [pool, steps, items] = [new ThreadPoolExecutor({ maxWorkers: 2 }), stepsFor(1000), range(this.count)];
    const task = (n) => Math.round(churn(n, steps)) + n;
    const serial = () => items.reduce((sum, n) => sum + task(n), 0);
    const expected = serial();
    return {
      treadle: async () => assert.equal(await pool.mapReduce(task, add, items), expected),
      serial: () => assert.equal(serial(), expected),
    };
  },
};

export const dataRows = {
  'shared-get': sharedMapRow('get', 1000),
  'shared-get-million': sharedMapRow('get', 1_000_000),
  'shared-update': sharedMapRow('update', 1000),
  'shared-update-million': sharedMapRow('update', 1_000_000),
  stream: streamRow('`stream`, small objects, awaited', async (items) => {
    let sum = 0;
    for await (const { id } of items) sum += id;
    return sum;
  }),
  'stream-blocking': streamRow('`stream`, small objects, blocking', (items) => {
    let sum = 0;
    for (const { id } of items) sum += id;
    return sum;
  }),
  'map-reduce': mapReduce,
};
