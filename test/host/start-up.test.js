import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

const HEAVY = `() => [...process.moduleLoadList, ...Object.keys(process.getBuiltinModule('module')._cache)]
  .flatMap((name) => /NativeModule (inspector|crypto|v8)$|(acorn|eslint-scope)\\.c?js$/.exec(name)?.slice(1).join('') ?? [])`;
const NOTES_BOOT = `if (!require('node:worker_threads').isMainThread) require('node:fs').appendFileSync('booted', 'x');`;

test('the parser and the inspector load only in a thread that sends a function', async () => {
  const source = `
    import { ThreadPoolExecutor } from 'treadle';
    const heavy = ${HEAVY};
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const before = heavy();
    console.log(JSON.stringify([before, await pool.submit(heavy), heavy().sort()]));`;
  assert.deepEqual(JSON.parse((await runProgram(source)).stdout), [[], [], ['acorn', 'eslint-scope', 'inspector']]);
});

test('a worker needs no inspector for the result of an export, where no module exports an object', async () => {
  const source = `
    import { ThreadPoolExecutor } from 'treadle';
    import { row } from './rows.js';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    console.log(JSON.stringify([await pool.submit(row, 0), await pool.submit(${HEAVY})]));`;
  const files = { 'rows.js': 'const rows = [{ id: 1 }]; export const row = (i) => rows[i];' };
  assert.deepEqual(JSON.parse((await runProgram(source, { files })).stdout), [{ id: 1 }, []]);
});

test('a first thread boots while its function is encoded, and runs it', async () => {
  // The sender stands still inside its first look at the function, until the worker's preload has run.
  const source = `
    import { existsSync, readFileSync } from 'node:fs';
    import { Session } from 'node:inspector';
    import { sleep, spawn } from 'treadle';
    const { connect } = Session.prototype;
    Session.prototype.connect = function () {
      while (!existsSync('booted')) sleep(5);
      return connect.call(this);
    };
    const work = (n) => n + 1;
    console.log(spawn(work, 1).result(), readFileSync('booted', 'utf8'));`;
  const files = { 'preload.cjs': NOTES_BOOT };
  assert.equal((await runProgram(source, { files, flags: ['--require', './preload.cjs'] })).stdout, '2 x\n');
});

test('the checks load only in a thread that sends a function', async () => {
  const source = `
    import { spawn } from 'treadle';
    const hasChecks = () =>
      Object.keys(process.getBuiltinModule('module').createRequire(process.execPath).cache).some((path) => /treadle-checks/.test(path));
    console.log(hasChecks(), spawn(hasChecks).result(), hasChecks());`;
  assert.equal((await runProgram(source)).stdout, 'false false true\n');
});

test('a worker takes the code of the library from the first thread, and shares the library with a preload', async () => {
  // The first worker could outrun the making of the code, so this looks at a later one.
  const source = `
    import { Event, spawn } from 'treadle';
    const done = new Event();
    spawn(() => done.wait());
    const look = async (event) => [globalThis.rejected, event instanceof (await import('treadle')).Event];
    console.log(...spawn(look, done).result());
    done.set();`;
  const spy = `
    const vm = require('node:vm');
    vm.Script = class extends vm.Script {
      constructor(text, options) {
        super(text, options);
        if (/treadle\\.cjs$/.test(options?.filename)) (globalThis.rejected ??= []).push(this.cachedDataRejected);
      }
    };`;
  for (const preload of [spy, `${spy}\nrequire('treadle');`]) {
    const options = { files: { 'spy.cjs': preload }, flags: ['--require', './spy.cjs'] };
    const { stdout, stderr } = await runProgram(source, options);
    assert.equal(stderr + stdout, '[ false ] true\n');
  }
});
