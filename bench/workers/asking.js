// A bare Worker that asks the main thread for each read or update of a Map, and waits for the answer.
import { parentPort } from 'node:worker_threads';
import { keyAt } from '../work.js';

let answer;
const ask = (request) => new Promise((resolve) => ((answer = resolve), parentPort.postMessage(request)));

async function run({ operation, size, from, count }) {
  let sum = 0;
  for (let i = from; i < from + count; i++) sum += await ask({ operation, key: keyAt(i, size) });
  parentPort.postMessage({ sum });
}

parentPort.on('message', (message) => (typeof message === 'number' ? answer(message) : run(message)));
