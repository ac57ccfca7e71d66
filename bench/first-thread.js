// Prints the milliseconds from a process's first start of a thread to its answer.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { Worker } from 'node:worker_threads';
import { spawn } from 'treadle';

const [a, b] = [1, 2];
const began = performance.now();
const [sum] =
  process.argv[2] === 'treadle'
    ? [spawn(() => a + b).result()]
    : await once(new Worker(new URL('./workers/bare.js', import.meta.url), { workerData: { a, b } }), 'message');
const time = performance.now() - began;
assert.equal(sum, 3);
console.log(String(time));
