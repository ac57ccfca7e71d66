// Prints the time and the peak memory that one load adds to a warm process: node bench/scale.js <load> <size>
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { Barrier, Queue, spawn, ThreadPoolExecutor } from 'treadle';
import { add, churn } from './work.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const pool = new ThreadPoolExecutor({ maxWorkers: 2 });

const LOADS = {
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

const [load, size] = [LOADS[process.argv[2]], Number(process.argv[3])];
(await load(/threads|workers/.test(process.argv[2]) ? 1 : 2000))?.();
const [began, before] = [performance.now(), process.memoryUsage.rss()];
await load(size);
console.log(
  JSON.stringify({ ms: performance.now() - began, mb: (process.resourceUsage().maxRSS * 1024 - before) / 2 ** 20 }),
);
process.exit();
