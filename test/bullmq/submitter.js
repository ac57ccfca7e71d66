// One submitter of the fault test: node submitter.js <options as JSON>. It keeps calls and maps under way, and notes
// in the log when each task is submitted and settled. Its parent's message is "stop", or a time to block for.
import assert from 'node:assert/strict';
import { appendFileSync } from 'node:fs';
import { sleep } from 'treadle';
import { ClusterExecutor } from 'treadle/bullmq';
import { randomFrom } from '../stress/common.js';
import * as tasks from './tasks.js';

const { seed, label, log, ...place } = JSON.parse(process.argv[2]);
const cluster = new ClusterExecutor({ tasks, ...place });
let isStopping = false;
let count = 0;

function begin(ms, size) {
  const name = `${label}-${count++}`;
  appendFileSync(log, `submit ${name}\n`);
  return { log, name, ms, size };
}

function end({ name, size }, result) {
  assert.equal(result, name.padEnd(size));
  appendFileSync(log, `settle ${name}\n`);
}

/** One result in five is too large for an event. */
async function call(random, longestMs) {
  const task = begin(random() * longestMs, random() < 0.2 ? 20_000 : 0);
  end(task, await cluster.submit(tasks.work, task));
}

async function map(random) {
  const items = Array.from({ length: 12 }, () => begin(random() * 100, 0));
  const results = await cluster.map(tasks.work, items, { chunkSize: 3 }).toArrayAsync();
  items.forEach((item, i) => end(item, results[i]));
}

const short = (random) => call(random, 300);
/** Some of these outlast a lock. */
const long = (random) => call(random, 14_000);

async function repeat(step, index) {
  const random = randomFrom(seed + index);
  while (!isStopping) await step(random);
}

await short(randomFrom(seed));
process.on('message', (message) => {
  if (message === 'stop') {
    isStopping = true;
    return;
  }
  sleep(message);
  process.send('unblocked');
});
process.once('disconnect', () => process.exit(1));
process.send('ready');
await Promise.all([short, short, short, long, map].map(repeat));
await cluster.shutdownAsync();
process.channel.unref();
