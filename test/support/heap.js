// The shared heap, as tests see it. The text of a function or a module's name is stored once and for good, so run a
// load once before you take the figure to which it must return.
import assert from 'node:assert/strict';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { dumpThreads, sleepAsync } from 'treadle';
import { PATIENCE } from './harness.js';

/** Gives `{ bytes, blocksByBin }`. Bins 0 to 2 hold tickets, threads and tasks, and bin n blocks of 2^n words. */
export const heapUse = dumpThreads[Symbol.for('treadle.heapUse')];

/** The bytes of all blocks that are in use. */
export const heapInUse = () => heapUse().bytes;

let gc;

/** Collects this thread's garbage, and lets its finalizers run. */
export async function collectGarbage() {
  gc ??= globalThis.gc ?? (setFlagsFromString('--expose-gc'), runInNewContext('gc'));
  await sleepAsync(10);
  gc();
  await sleepAsync(10);
}

/** Collects garbage until no more than `bytes` are in use, and fails if that does not happen. */
export async function heapReturnsTo(bytes, patience = PATIENCE / 2) {
  for (const deadline = performance.now() + patience; heapInUse() > bytes; await collectGarbage()) {
    assert.ok(performance.now() < deadline, `The heap stays above ${bytes} bytes: ${JSON.stringify(heapUse())}`);
  }
}
