// Rows of a pool's concurrency and priorities, on 2 workers.
import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import { Event, Semaphore, ThreadPoolExecutor } from 'treadle';
import { piscina } from './peers.js';
import { stepsFor } from './pool-rows.js';
import { add, churn } from './work.js';

const WORKERS = 2;
const CONCURRENCY = 32;

const range = (length) => Array.from({ length }, (_, i) => i);

function concurrencyRow(title, name, count, makeArgs) {
  return {
    title,
    beside: 'piscina',
    count,
    warmUps: 5,
    async prepare() {
      // React chooses its build as it loads.
      process.env.NODE_ENV = 'production';
      const task = (await import('./server-work.js'))[name];
      const argLists = range(count).map(makeArgs());
      const expected = await Promise.all(argLists.map((args) => task(...args)));
      const pool = new ThreadPoolExecutor({ minWorkers: WORKERS, maxWorkers: WORKERS, concurrency: CONCURRENCY });
      const peer = piscina(WORKERS, CONCURRENCY, 'piscina-server');
      const side = (run) => async () => {
        const began = performance.now();
        const results = await Promise.all(argLists.map(run));
        const time = performance.now() - began;
        assert.deepEqual(results, expected);
        return time;
      };
      return {
        treadle: side((args) => pool.submit(task, ...args)),
        piscina: side((args) => peer(name, args)),
        serial: side((args) => task(...args)),
      };
    },
  };
}

function oneMillisecondEach() {
  const steps = stepsFor(1000);
  return (seed) => [seed, steps];
}

const clock = () => Number(process.hrtime.bigint()) / 1e6;

const urgent = {
  title: 'Wait of an urgent task beside a `map` of 1 ms items',
  beside: 'one item',
  count: 40,
  warmUps: 2,
  prepare() {
    const [pool, steps] = [new ThreadPoolExecutor({ maxWorkers: WORKERS }), stepsFor(1000)];
    const item = (seed) => churn(seed, steps);
    const treadle = async () => {
      const stop = new AbortController();
      pool.map(item, range(20_000), { chunkSize: 100, signal: stop.signal });
      let waited = 0;
      for (let i = 0; i < this.count; i++) {
        await setTimeout(5);
        const began = clock();
        waited += (await pool.submit({ target: clock, priority: -1 })) - began;
      }
      assert.ok(pool.stats.pending > 0, 'The map did not keep the pool busy');
      stop.abort();
      return waited;
    };
    return { treadle, 'one item': () => assert.ok(range(this.count).map(item).every(Number.isFinite)) };
  },
};

const WAITING = 100_000;

/** Submits `size` tasks while both workers are held, and then awaits them all. */
async function throughBacklog(pool, size, priorityOf) {
  const [held, go] = [new Semaphore(0), new Event()];
  for (let i = 0; i < WORKERS; i++) pool.submit(() => (held.release(), go.wait()));
  for (let i = 0; i < WORKERS; i++) await held.acquireAsync();
  const all = Promise.all(range(size).map((i) => pool.submit({ target: add, args: [i, 1], priority: priorityOf(i) })));
  go.set();
  assert.ok((await all).every((sum, i) => sum === i + 1));
}

const mixed = (i) => ((i * 7919) % 1009) - 504;

/** `other` puts as many tasks through a pool in another way. */
const prioritiesRow = (beside, other) => ({
  title: '100,000 waiting tasks of mixed priorities',
  beside,
  count: WAITING,
  warmUps: 2,
  prepare() {
    const [pool, otherPool] = [0, 1].map(() => new ThreadPoolExecutor({ maxWorkers: WORKERS }));
    return { treadle: () => throughBacklog(pool, WAITING, mixed), [beside]: () => other(otherPool) };
  },
});

async function inThousands(pool) {
  for (let done = 0; done < WAITING; done += 1000) await throughBacklog(pool, 1000, mixed);
}

export const schedulingRows = {
  concurrency: concurrencyRow(
    'Tasks that await 20 ms and compute 1 ms, 32 a worker',
    'fetchAndCompute',
    300,
    oneMillisecondEach,
  ),
  react: concurrencyRow('Await 20 ms and render a page with React, 32 a worker', 'renderPage', 200, () => (page) => [
    page,
  ]),
  urgent,
  priorities: prioritiesRow('no priorities', (pool) => throughBacklog(pool, WAITING, () => 0)),
  'priorities-growth': prioritiesRow('1,000 at a time', inThousands),
};
