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

test('an installed package never reads the text that it carries for bundlers', async () => {
  const { stdout, stderr } = await runProgram(`
    import { createRequire } from 'node:module';
    import { basename } from 'node:path';
    import { spawn } from 'treadle';
    spawn(() => {}).join();
    const files = Object.keys(createRequire(import.meta.url).cache).map((path) => basename(path));
    console.log(files.includes('treadle.cjs'), files.includes('texts.cjs'));`);
  assert.equal(stderr + stdout, 'true false\n');
});
