import assert from 'node:assert/strict';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { callback, ThreadPoolExecutor } from 'treadle';
import { add, callBack } from './work.js';

const roundTrip = {
  title: 'A worker awaits a callback of the main thread',
  beside: 'comlink',
  count: 5000,
  async prepare() {
    const { count } = this;
    const { proxy, wrap } = await import('comlink');
    const { default: nodeEndpoint } = await import('comlink/dist/umd/node-adapter.js');
    const remote = wrap(nodeEndpoint(new Worker(join(import.meta.dirname, 'workers', 'comlink-caller.js'))));
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const [ours, theirs] = [callback((a, b) => add(a, b)), proxy((a, b) => add(a, b))];
    return {
      treadle: async () => assert.equal(await pool.submit(callBack, ours, count), count),
      comlink: async () => assert.equal(await remote(theirs, count), count),
    };
  },
};

export const callbackRows = { callback: roundTrip };
