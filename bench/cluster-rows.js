// treadle/bullmq beside bare BullMQ, with Redis, the submitter and one machine for each side on this one computer.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { makeRedis } from '../test/bullmq/redis.js';
import { stepsFor } from './pool-rows.js';
import { add, churn } from './work.js';

async function setUp() {
  const [{ Queue, QueueEvents }, { ClusterExecutor }] = [await import('bullmq'), await import('treadle/bullmq')];
  const redis = makeRedis();
  await redis.start();
  const connection = { path: redis.path };
  for (const side of ['treadle', 'bare'])
    fork(join(import.meta.dirname, 'workers/machine.js'), [redis.path, side], { stdio: 'ignore' });
  const [queue, events] = [
    new Queue('bare', { connection }),
    new QueueEvents('bare', { connection, lastEventId: '0-0' }),
  ];
  for (const emitter of [queue, events]) emitter.setMaxListeners(0);
  return {
    cluster: new ClusterExecutor({ tasks: { add, churn }, queue: 'treadle', connection }),
    async redisCpuMs() {
      const info = await (await queue.getBackend().client).info('cpu');
      return [...info.matchAll(/^used_cpu_(?:sys|user):(.*)/gm)].reduce((sum, [, seconds]) => sum + 1000 * seconds, 0);
    },
    bare: async (name, ...args) => (await queue.add(name, args)).waitUntilFinished(events),
  };
}

const roundTrip = {
  title: 'Cluster: task round trip',
  beside: 'BullMQ',
  count: 500,
  needsRedis: true,
  async prepare() {
    const { cluster, bare } = await setUp();
    const side = (run) => async () => {
      for (let i = 0; i < this.count; i++) assert.equal(await run('add', i, 1), i + 1);
    };
    return { treadle: side((...call) => cluster.submit(...call)), BullMQ: side(bare) };
  },
};

const mapRow = (title, microseconds) => ({
  title,
  beside: 'BullMQ',
  count: 1000,
  needsRedis: true,
  async prepare() {
    const { cluster, bare } = await setUp();
    const steps = stepsFor(microseconds);
    const items = Array.from({ length: this.count }, (_, seed) => [seed, steps]);
    const expected = items.map((item) => churn(...item));
    return {
      treadle: async () => assert.deepEqual(await cluster.map('churn', items).toArrayAsync(), expected),
      BullMQ: async () => assert.deepEqual(await Promise.all(items.map((item) => bare('churn', item))), expected),
    };
  },
});

const redisCpu = {
  title: "Cluster: Redis's CPU for each job of a burst",
  beside: 'BullMQ',
  count: 1000,
  needsRedis: true,
  async prepare() {
    const { cluster, bare, redisCpuMs } = await setUp();
    const items = Array.from({ length: this.count }, (_, i) => i);
    const side = (run) => async () => {
      const before = await redisCpuMs();
      assert.deepEqual(await Promise.all(items.map((i) => run('add', i, 0))), items);
      // A submitter removes its finished jobs a little later.
      await setTimeout(150);
      return (await redisCpuMs()) - before;
    };
    return { treadle: side((...call) => cluster.submit(...call)), BullMQ: side(bare) };
  },
};

export const clusterRows = {
  'cluster-trip': roundTrip,
  'cluster-redis': redisCpu,
  'cluster-map': mapRow('Cluster: `map` of 1 ms tasks, beside a job for each', 1000),
  'cluster-map-us': mapRow('Cluster: `map` of 10 µs tasks, beside a job for each', 10),
};
