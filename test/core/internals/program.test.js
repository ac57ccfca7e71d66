// The private members through which sending reads the running program: each is there, and each may go missing.
import assert from 'node:assert/strict';
import { test } from '../../support/harness.js';
import { printed, runWithout } from './without.js';

const NOTHING = '';

const CLOSURES = `
  const rate = 3;
  const attempt = (...call) => { try { return spawn(...call).result(); } catch (error) { return error.name; } };
  const add = function (a, b) { return this.base + a + b; }.bind({ base: 10 }, 2);
  console.log(attempt(() => rate), attempt(add, 1), attempt((n) => n * 2, 4));`;

test("the inspector shows a function's scopes, and what it is bound to", async () => {
  assert.deepEqual(await runWithout(NOTHING, CLOSURES), printed('3 13 8\n'));
});

test('without those slots, the program is warned, and what captures nothing still travels', async () => {
  const removal = `
    const { prototype } = require('node:inspector').Session;
    const { post } = prototype;
    prototype.post = function (method, params, done) {
      return post.call(this, method, params, (error, result) => done(error, { ...result, internalProperties: [] }));
    };`;
  const warning = "the inspector's [[Scopes]] and [[FunctionLocation]]";
  assert.deepEqual(await runWithout(removal, CLOSURES), printed('SendError SendError 8\n', warning));
});

const CACHE = { 'cache.js': 'export const seen = new WeakSet([globalThis]);' };
const EXPORTS = `
  import { seen } from './cache.js';
  try { console.log(spawn(() => seen.has(globalThis)).result()); } catch (error) { console.log(error.name); }
  console.log(await spawn(async () => (await import('./cache.js')).seen.has(globalThis)).future);`;

test("the module loader's table tells which ES module exports an object", async () => {
  assert.deepEqual(await runWithout(NOTHING, EXPORTS, { files: CACHE }), printed('true\ntrue\n'));
});

test("without the loader's table, the program is warned, and the warning's remedy works", async () => {
  const outcome = await runWithout("delete require('node:module')._initPaths;", EXPORTS, { files: CACHE });
  assert.deepEqual(outcome, printed('SendError\ntrue\n', "the module loader's loadCache"));
});

const NEIGHBOUR = {
  'inner/task.js': "export const make = () => async () => (await import('./word.js')).word;",
  'inner/word.js': "export const word = 'near';",
};
const IMPORTS = `
  import { make } from './inner/task.js';
  console.log(await spawn(make()).future);`;

test('`_compile` lets the import() of a function that was sent resolve from its file', async () => {
  assert.deepEqual(await runWithout(NOTHING, IMPORTS, { files: NEIGHBOUR }), printed('near\n'));
});

test('without `_compile`, the program is warned, and import() still resolves from there', async () => {
  // Node's own loader goes on needing it, and finds it through each module.
  const removal = `
    const { prototype } = require('node:module');
    const { _compile } = prototype;
    Object.defineProperty(prototype, '_compile', { get() { return this === prototype ? undefined : _compile; } });`;
  const options = { files: NEIGHBOUR, flags: ['--disable-warning=ExperimentalWarning'] };
  assert.deepEqual(await runWithout(removal, IMPORTS, options), printed('near\n', 'Module.prototype._compile'));
});

test("without the list of loaded modules, a built-in module's functions and objects still travel by name", async () => {
  const source = `
    const [os, { deflateSync }] = ['node:os', 'node:zlib'].map((name) => process.getBuiltinModule(name));
    const isOwn = (given) => given === process.getBuiltinModule('node:zlib').deflateSync;
    console.log(spawn(() => [os][0] === process.getBuiltinModule('node:os')).result(), spawn(isOwn, deflateSync).result());`;
  assert.deepEqual(await runWithout('delete process.moduleLoadList;', source), printed('true true\n'));
});
