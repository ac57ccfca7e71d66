import assert from 'node:assert/strict';
import { runProgram, test } from '../../../support/harness.js';

async function outputOf(source, options) {
  const { stdout, stderr, code } = await runProgram(source, options);
  assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
  return stdout.trimEnd().split('\n');
}

test('an export runs by import with its own module state, and the entry file runs once', async () => {
  const files = {
    'cache.js': `
      const cache = new WeakMap();
      let calls = 0;
      export function count() { return cache.has(count) ? -1 : ++calls; }
      export class Row { #secret = 1; static make() { return new Row().#secret; } }
      export class Failure extends Error {}
      export default () => { throw new Failure('no'); };`,
  };
  const source = `
    import { imported, spawn, ThreadPoolExecutor } from 'treadle';
    import fail, { count, Failure, Row } from './cache.js';
    console.log('top level');
    export const own = () => 'entry export';
    count(), count();
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    console.log(pool.submit(count).result(), pool.submit(() => count()).result(), count());
    console.log(pool.submit(imported(new URL('./cache.js', import.meta.url), 'count')).result());
    console.log(pool.submit(fail).exception() instanceof Failure, spawn(() => Row.make()).result());
    console.log(spawn(own).result());
    spawn(console.log, 'by name').join();`;
  const flags = ['--disable-warning=TREADLE_MODULE_STATE'];
  assert.deepEqual(await outputOf(source, { files, flags }), [
    'top level',
    '1 2 3',
    '3',
    'true 1',
    'entry export',
    'by name',
  ]);
});

test('an export that reaches a shared object at module level shares it', async () => {
  const files = {
    'counter.js': `
      import { AtomicInt, Lock, sharedArray } from 'treadle';
      const lock = new Lock();
      export const state = { cells: sharedArray(Int32Array, 1) };
      const bump = () => lock.with(() => state.cells[0]++);
      export function work() { for (let i = 0; i < 5000; i++) bump(); }
      let late;
      export const makeLate = () => (late = new AtomicInt());
      export const useLate = () => late?.add(1);`,
  };
  const source = `
    import { spawn } from 'treadle';
    import * as counter from './counter.js';
    for (const thread of [spawn(counter.work), spawn(() => counter.work())]) thread.result();
    spawn(counter.useLate).result();
    const late = counter.makeLate();
    spawn(counter.useLate).result();
    console.log(counter.state.cells[0], late.load());`;
  assert.deepEqual(await outputOf(source, { files }), ['10000 1']);
});

test('the exports of packages travel by import, and their other functions by value', async () => {
  const files = {
    'node_modules/modern/package.json': '{ "type": "module", "exports": "./index.js" }',
    'node_modules/modern/index.js': `
      class Engine { #runs = 0; run() { return ++this.#runs; } }
      const engine = new Engine();
      export const run = engine.run.bind(engine);
      export class Money { constructor(cents) { this.cents = cents; } double() { return new Money(this.cents * 2); } }
      export const make = () => () => engine;
      const times = (a, b) => a * b;
      export const scaler = (k) => (x) => times(x, k);`,
    'node_modules/classic/package.json': '{}',
    'node_modules/classic/index.js': `
      const seen = new WeakSet();
      const api = { seen, twice(n) { return this.seen.has(api) ? 0 : n * 2; } };
      exports.twice = api.twice.bind(api);`,
  };
  const source = `
    import { spawn } from 'treadle';
    import { twice } from 'classic';
    import { make, Money, run, scaler } from 'modern';
    console.log(spawn(twice, 2).result(), spawn(() => twice(3)).result(), spawn(run).result(), spawn(() => run() > 0).result());
    const money = spawn((sent) => sent.double(), new Money(4)).result();
    console.log(money instanceof Money, money.cents, spawn(scaler(3), 2).result());
    try { spawn(make()); } catch (error) { console.log(error.name); }`;
  assert.deepEqual(await outputOf(source, { files }), ['4 6 1 true', 'true 8 6', 'SendError']);
});

test('an export that importing would get wrong is not imported', async () => {
  const files = {
    'parts.js': `
      import { Lock } from 'treadle';
      export let strategy = () => 'first';
      export function swap() { strategy = () => 'second'; }
      export class Guard { static #lock = new Lock(); static take() { return Guard.#lock.tryAcquire(); } }
      export class Cache { static #seen = new WeakSet(); static has() { return Cache.#seen.has(Cache); } }`,
  };
  const source = `
    import { spawn } from 'treadle';
    import { Cache, Guard, strategy, swap } from './parts.js';
    swap();
    console.log(spawn(strategy).result(), spawn(() => Cache.has()).result());
    try { spawn(() => Guard.take()); } catch (error) { console.log(error.name, error.message.includes('#lock')); }`;
  assert.deepEqual(await outputOf(source, { files }), ['second false', 'SendError true']);
});

test('a CommonJS program keeps its require, and its functions run in strict mode', async () => {
  const files = { 'half.cjs': 'const cache = new WeakMap(); exports.half = (n) => (cache.has(exports) ? 0 : n / 2);' };
  const source = `
    const { spawn } = require('treadle');
    const path = require('node:path');
    const tools = require('./half.cjs');
    console.log(...spawn(function () {
      return [tools.half(8), require('./half.cjs').half(2), path.basename(__filename), (function () { return this; })()];
    }).result());`;
  assert.deepEqual(await outputOf(source, { files, entry: 'main.cjs' }), ['4 1 main.cjs undefined']);
});

test('a module that starts its own export when it is imported gets a ThreadError', async () => {
  const files = {
    'eager.js': `
      import { spawn } from 'treadle';
      export function work() { return 1; }
      export const thread = spawn(work);`,
  };
  const source = `
    import { thread } from './eager.js';
    const error = thread.exception();
    console.log(error.name, /top level sends that work to a thread again/.test(error.message));`;
  assert.equal((await runProgram(source, { files })).stdout, 'ThreadError true\n');
});

test('a frequent function is not mistaken for its twin in a file that loads later', async () => {
  const task = `() => import('./name.js').then((module) => module.default)`;
  const files = {
    'name.js': `export default 'outer';`,
    'inner/name.js': `export default 'inner';`,
    'inner/task.js': `export const make = () => ${task};`,
  };
  const source = `
    import { ThreadPoolExecutor } from 'treadle';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    for (let i = 0; i < 40; i++) pool.submit(${task}).result();
    console.log(pool.submit((await import('./inner/task.js')).make()).result());`;
  assert.deepEqual(await outputOf(source, { files }), ['inner']);
});

test('a function that is made anew for each of many sends gives its answer each time', async () => {
  const source = `
    import { ThreadPoolExecutor } from 'treadle';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    let sum = 0;
    for (let i = 0; i < 60; i++) sum += pool.submit((n) => Math.abs(n), -i).result();
    const shadowed = (Math) => (n) => Math.abs(n);
    console.log(sum, pool.submit(shadowed({ abs: () => 'own' }), -1).result());`;
  assert.deepEqual(await outputOf(source), ['1770 own']);
});
