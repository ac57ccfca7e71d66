import assert from 'node:assert/strict';
import { runProgram, test } from '../../support/harness.js';

const HEAD = `
  import { constants, PerformanceObserver } from 'node:perf_hooks';
  import { sharedArray, sleepAsync, ThreadPoolExecutor } from 'treadle';
  const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
  const lengthOf = (array) => array.length;`;

test('a large shared array that is sent again and again stays one buffer in the worker, and makes no collections', async () => {
  const { stdout, stderr } = await runProgram(`${HEAD}
    const array = sharedArray(Uint8Array, 2 ** 26);
    const isKnown = ({ buffer }) => (globalThis.seen ??= new WeakSet()).has(buffer) || !globalThis.seen.add(buffer);
    // Each pause lets the worker go idle, and the vault sweep.
    const send = async () => (await sleepAsync(80), pool.submit(isKnown, array));
    while (!(await send()) || !(await send()));
    let collections = 0;
    new PerformanceObserver((list) => {
      collections += list.getEntries().filter(({ detail }) => detail.kind === constants.NODE_PERFORMANCE_GC_MAJOR).length;
    }).observe({ entryTypes: ['gc'] });
    let known = 0;
    for (let i = 0; i < 12; i++) known += await send();
    // The first sends may have started a collection that ends only now.
    console.log(known >= 11, collections <= 2);`);
  assert.equal(stdout + stderr, 'true true\n');
});

test('large shared arrays are freed once dropped, whether they were sent once or often', async () => {
  const { stdout, stderr } = await runProgram(`${HEAD}
    let most = 0;
    for (let i = 0; i < 150; i++) {
      const array = sharedArray(Uint8Array, 2 ** 23);
      await pool.submit(lengthOf, array);
      if (i % 10 === 0) await sleepAsync(80);
      await pool.submit(lengthOf, array);
      await sleepAsync(1);
      most = Math.max(most, process.memoryUsage().arrayBuffers);
    }
    console.log(most < 600 * 2 ** 20 || most);`);
  assert.equal(stdout + stderr, 'true\n');
});
