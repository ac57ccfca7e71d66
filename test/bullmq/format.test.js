// format-1.json holds jobs as they wait in Redis. It must never change: every later release has to run them.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { once } from 'node:events';
import { QueueEvents } from 'bullmq';
import { ROOT, runProgram, test } from '../support/harness.js';
import { setUp } from './cluster.js';
import { freePort } from './redis.js';
import * as tasks from './tasks.js';

const stored = JSON.parse(readFileSync(join(import.meta.dirname, 'format-1.json'), 'utf8'));

test('jobs of format 1 run whole, and a submit writes that format', async (t) => {
  const { place, cluster, queue, addMachine } = await setUp(t);
  const events = new QueueEvents(place.queue, { connection: place.connection, lastEventId: '0-0' });
  const error = Object.assign(new TypeError('m', { cause: 'c' }), { stack: 's', code: 'E' });
  const value = {
    text: 'é',
    numbers: Object.assign([1.5, NaN, -0], { 4: -12n }),
    others: new Set([null, true, undefined, new Date(86_400_000), /a+/g, { __proto__: null, a: 1 }]),
    bytes: new Map([
      [Buffer.of(1, 2), Uint16Array.of(1, 2)],
      ['raw', new ArrayBuffer(1)],
    ]),
    error,
  };
  value.self = value;
  const result = cluster.submit({ target: tasks.echo, args: [value], timeout: 60_000 });
  const [{ jobId }] = await once(events, 'waiting');
  assert.deepEqual((await queue.getJob(jobId)).data, stored.call);

  const jobs = [await queue.add('echo', stored.call), await queue.add('fail', stored.chunk)];
  addMachine();
  const [call, chunk] = await Promise.all(jobs.map((job) => job.waitUntilFinished(events)));
  await events.close();
  assert.deepEqual(call, { treadle: 1, values: [{ ...stored.call.args[1], self: ['Again', 0] }] });
  assert.deepEqual([chunk.values, chunk.error[1].code], [[6, ['Array', 2]], 'E_SEVEN']);
  assert.deepEqual(await result, value);
});

test("the docs' example runs", async (t) => {
  const port = await freePort();
  await setUp(t, { port });
  const page = readFileSync(join(ROOT, 'docs/cluster.md'), 'utf8');
  const files = Object.fromEntries(
    [...page.matchAll(/^```javascript\n\/\/ (\S+)\n([^]*?)^```/gm)].map(([, name, text]) => [name, text]),
  );
  const options = { files, env: { REDIS_URL: `redis://127.0.0.1:${port}` } };
  let machine;
  const served = runProgram(files['machine.js'], { ...options, onSpawn: (child) => (machine = child) });
  const submitted = await runProgram(files['main.js'], options);
  machine.kill('SIGTERM');
  assert.deepEqual(submitted, { stdout: '25\n[ 168, 1229, 9592 ]\n', stderr: '', code: 0, signal: null });
  assert.deepEqual(await served, { stdout: '', stderr: '', code: 0, signal: null });
});
