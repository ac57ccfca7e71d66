// Prints the time and the peak memory that one load adds to a warm process: node bench/scale.js <load> <size> <warm-up size>
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { Barrier, fileLines, Queue, SharedTable, spawn, ThreadPoolExecutor } from 'treadle';
import { quantityIn, revenue } from './large-work.js';
import { blocks, orderRows, ordersFile, readmes, sources } from './real-inputs.js';
import { hash, parseScript, priceRows, render } from './real-work.js';
import { add, churn } from './work.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const pool = new ThreadPoolExecutor({ maxWorkers: 2 });

/** Inputs go round, so that they take no more memory at a larger size. */
const goingRound = (inputs, size) => range(size).map((i) => inputs[i % inputs.length]);

function onPool(task, makeInputs) {
  let inputs;
  return async (size) => {
    const results = await Promise.all(
      goingRound((inputs ??= makeInputs()), size).map((input) => pool.submit(task, input)),
    );
    assert.deepEqual(results[0], await task(inputs[0]));
  };
}

function throughQueue(values) {
  const queue = new Queue();
  assert.deepEqual(values.map((value) => (queue.put(value), queue.get()))[0][0], values[0][0]);
}

let trees;

const LOADS = {
  marked: onPool(render, () => readmes(300)),
  acorn: onPool(parseScript, () => sources(150)),
  batches: onPool(priceRows, () => [orderRows(1000)]),
  hash: onPool(hash, () => blocks(1)),
  rows: (size) => throughQueue([orderRows(size)]),
  trees: (size) => throughQueue(goingRound((trees ??= sources(150).map((source) => [parseScript(source)])), size)),
  async lines(size) {
    const { path, quantity } = ordersFile(size);
    assert.equal(await pool.mapReduce(quantityIn, add, fileLines(path)), quantity);
  },
  async table(size) {
    const some = orderRows(1000);
    function* rows() {
      for (let id = 0; id < size; id++) yield { ...some[id % some.length], id };
    }
    assert.equal((await pool.fold(SharedTable.from(rows()), revenue)).size, 4);
  },
  async closures(size) {
    for (let i = 0; i < size; i++) assert.equal(await pool.submit(() => i + 1), i + 1);
  },
  async burst(size) {
    assert.equal((await Promise.all(range(size).map((i) => pool.submit(add, i, 1)))).at(-1), size);
  },
  map(size) {
    assert.equal([...pool.map((n) => churn(n, 300) && n, range(size))].at(-1), size - 1);
  },
  queue(size) {
    const queue = new Queue();
    spawn(() => range(size).forEach((id) => queue.put({ id }))).result();
    for (let id = 0; id < size; id++) assert.equal(queue.get().id, id);
  },
  threads(size) {
    const meeting = new Barrier(size + 1);
    for (let i = 0; i < size; i++) spawn((barrier) => barrier.wait() + barrier.wait(), meeting);
    meeting.wait();
    return () => meeting.wait();
  },
  async workers(size) {
    const file = new URL('./workers/bare.js', import.meta.url);
    await Promise.all(range(size).map(() => once(new Worker(file, { workerData: 'idle' }), 'message')));
  },
};

const [load, size, warmUpSize] = [LOADS[process.argv[2]], ...process.argv.slice(3).map(Number)];
(await load(warmUpSize))?.();
const [began, before] = [performance.now(), process.memoryUsage.rss()];
await load(size);
console.log(
  JSON.stringify({ ms: performance.now() - began, mb: (process.resourceUsage().maxRSS * 1024 - before) / 2 ** 20 }),
);
process.exit();
