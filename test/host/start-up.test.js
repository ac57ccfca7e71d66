import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

const HEAVY = `() => [...process.moduleLoadList, ...Object.keys(process.getBuiltinModule('module')._cache)]
  .flatMap((name) => /NativeModule (inspector|crypto|v8)$|(acorn|eslint-scope)\\.c?js$/.exec(name)?.slice(1).join('') ?? [])`;

test('the parser and the inspector load only in a thread that sends a function', async () => {
  const source = `
    import { ThreadPoolExecutor } from 'treadle';
    const heavy = ${HEAVY};
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const before = heavy();
    console.log(JSON.stringify([before, await pool.submit(heavy), heavy().sort()]));`;
  assert.deepEqual(JSON.parse((await runProgram(source)).stdout), [[], [], ['acorn', 'eslint-scope', 'inspector']]);
});

for (const send of ['pool.submit(work, 1).result()', 'spawn(work, 1).result()']) {
  test(`the first worker boots while its function is encoded, and runs it: ${send}`, async () => {
    // The sender stands still inside its first look at the function, until the worker's preload has run.
    const source = `
      import { existsSync, readFileSync } from 'node:fs';
      import { Session } from 'node:inspector';
      import { sleep, spawn, ThreadPoolExecutor } from 'treadle';
      const { connect } = Session.prototype;
      Session.prototype.connect = function () {
        while (!existsSync('booted')) sleep(5);
        return connect.call(this);
      };
      const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
      const work = (n) => n + 1;
      console.log(${send}, readFileSync('booted', 'utf8'));`;
    const files = {
      'preload.cjs': `if (!require('node:worker_threads').isMainThread) require('node:fs').appendFileSync('booted', 'x');`,
    };
    assert.equal((await runProgram(source, { files, flags: ['--require', './preload.cjs'] })).stdout, '2 x\n');
  });
}
