import assert from 'node:assert/strict';
import { runProgram, test } from '../../../support/harness.js';

const PADDING = Array.from({ length: 4000 }, (_, i) => `function f${i}(a, b) { return [a, b, ${i}].join(); }`).join(
  '\n',
);

/** Notes the longest text that the parser is given. */
const SPY = `
  const { Parser } = require('acorn');
  const { parse } = Parser.prototype;
  const seen = (module.exports = { longest: 0 });
  Parser.prototype.parse = function () { seen.longest = Math.max(seen.longest, this.input.length); return parse.call(this); };`;

/** The lines that a large entry file prints, and whether the parser was given more than a function. */
async function runLarge(body, files) {
  const source = `import seen from './spy.cjs';
import { spawn, ThreadPoolExecutor } from 'treadle';
const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
const often = (fn) => { for (let i = 0; i < 300; i++) pool.submit(fn).result(); };
const refusal = (fn) => { try { return pool.submit(fn).result(); } catch (error) { return error.name; } };
${body}
console.log(seen.longest > 0 && seen.longest < 1000 ? 'skimmed' : 'parsed');
${PADDING}`;
  const { stdout, stderr, code } = await runProgram(source, { files: { 'spy.cjs': SPY, ...files } });
  assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
  return stdout.trimEnd().split('\n');
}

test('a large file is not parsed for captures, imports, thread facts or steady flags', async () => {
  const files = {
    'node_modules/kept/package.json': '{ "type": "module", "exports": "./index.js" }',
    'node_modules/kept/index.js': 'export const state = { seen: new WeakMap(), n: 5 }; export const fake = { n: 0 };',
    'big.js': `const seen = new WeakMap();\nexport function has() { return seen.has(has); }\n${PADDING}`,
  };
  const body = `import { isMainThread } from 'node:worker_threads';
import {
  state as kept, // a comment
} from 'kept';
import { has } from './big.js';
const template = \`
import { fake } from 'kept';\`;
const fake = { n: 7 };
const quick = false;
let unset;
console.log(...spawn(() => [kept.seen.has(kept), fake.n, isMainThread, unset, has()]).result());
console.log(refusal(() => { while (quick); return 1; }), refusal(() => late.n));
const late = { n: 1 };`;
  assert.deepEqual(await runLarge(body, files), ['false 7 false undefined false', '1 SendError', 'skimmed']);
});

test('in a large file, constants keep their values over many sends, and every kind of assignment is seen', async () => {
  const writes = ['# = 2', '# += 1', '#++', '++#', '(#) = 2', '[#] = [2]', '[#, spare] = [2]', '({ # } = { #: 2 })'];
  writes.push('({ x: [#] } = { x: [2] })', 'for (# of [2]);', '# /* why */ = 2', '[...#] = [2]', '# &&= 2');
  const variable = (write, i) =>
    `let v${i} = 1; const get${i} = () => v${i}; often(get${i}); ${write.replaceAll('#', `v${i}`)}; got.push(pool.submit(get${i}).result());`;
  const body = `const k = 2;
var hoisted = 3;
const work = () => k * hoisted;
often(work);
console.log(pool.submit(work).result());
let spare;
const got = [];
${writes.map(variable).join('\n')}
console.log(got.join(''));`;
  assert.deepEqual(await runLarge(body), ['6', '2'.repeat(writes.length), 'skimmed']);
});

test('in a large file, a loop on a flag that changes is still refused', async () => {
  const body = `let running = true;
console.log(refusal(() => { while (running); }));
running = false;`;
  assert.equal((await runLarge(body))[0], 'SendError');
});
