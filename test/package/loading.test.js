import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import * as imported from 'treadle';
import { runProgram, test } from '../support/harness.js';

test('import and require give the same objects', () => {
  assert.deepEqual({ ...createRequire(import.meta.url)('treadle') }, { ...imported });
});

test('loading the package starts no thread and loads no parser; the first spawn does', async () => {
  const { stdout, stderr } = await runProgram(`
    import { createRequire } from 'node:module';
    import { setImmediate } from 'node:timers/promises';
    const require = createRequire(import.meta.url);
    let workers = 0;
    process.on('worker', () => workers++);
    const report = async () => {
      await setImmediate();
      console.log(workers, Object.keys(require.cache).some((path) => path.includes('acorn')));
    };
    const { Lock, spawn } = await import('treadle');
    require('treadle');
    new Lock().with(() => {});
    await report();
    spawn(() => {}).join();
    await report();`);
  assert.equal(stderr + stdout, '0 false\n1 true\n');
});
