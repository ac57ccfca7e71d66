import assert from 'node:assert/strict';
import { join } from 'node:path';
import { esbuild, ncc, rollup, webpack } from './support/bundlers.js';
import { assertPrinted, node, project, succeeded, test } from './support/project.js';

/** Each package's use in a thread gives its result, or else 'external' if the error has that advice. */
const main = `
  import { parse } from 'acorn';
  import dayjs from 'dayjs';
  import { marked } from 'marked';
  import ms from 'ms';
  import { remember } from 'remembers';
  import { ThreadPoolExecutor } from 'treadle';
  const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
  const uses = {
    ms: () => ms('2s'),
    dayjs: () => dayjs('2020-01-31').add(1, 'month').format('MM-DD'),
    marked: () => marked.parse('# a'),
    acorn: () => parse('1', { ecmaVersion: 2020 }).type,
    remembers: () => remember('key'),
  };
  for (const [name, use] of Object.entries(uses)) {
    try { uses[name] = pool.submit(use).result(); } catch (error) {
      uses[name] = /mark that package external/.test(error.message) ? 'external' : error.stack;
    }
  }
  console.log(JSON.stringify(uses));`;
const FILES = {
  'main.js': main,
  // Its state shows only once the thread writes to it.
  'node_modules/remembers/package.json': '{ "type": "module", "main": "index.js" }',
  'node_modules/remembers/index.js': 'const seen = new Map(); export const remember = (key) => seen.set(key, 1).size;',
};
const RESULTS = { ms: 2000, dayjs: '02-29', marked: '<h1>a</h1>\n', acorn: 'Program', remembers: 1 };

for (const [bundler, { external = [], ...options }] of [
  [esbuild, { format: 'esm', external: ['treadle'] }],
  [esbuild, { format: 'cjs', minify: true }],
  [rollup, { format: 'esm', external: ['treadle'] }],
  [webpack, { format: 'cjs' }],
  [ncc, {}],
]) {
  test(`${bundler.name} ${JSON.stringify({ ...options, external })}: a package crosses, or works once external`, async () => {
    const cwd = project(FILES);
    const run = async (packages) => {
      const out = join(cwd, 'out');
      const file = await bundler({ cwd, entry: 'main.js', out, ...options, external: [...external, ...packages] });
      return node(20, out, [file]);
    };
    const seen = JSON.parse(succeeded(await run([])));
    const advised = Object.keys(seen).filter((name) => seen[name] === 'external');
    assert.deepEqual(seen, { ...RESULTS, ...Object.fromEntries(advised.map((name) => [name, 'external'])) });
    assert.ok(advised.includes('remembers') && !advised.includes('ms'), String(advised));
    assertPrinted(await run(advised), RESULTS);
  });
}

test('a function that loads a bundled file is told to import it at the top', async () => {
  const cwd = project({
    'late.js': 'export const answer = 42;',
    'main.js': `
      import { spawn } from 'treadle';
      try { spawn(() => import('./late.js')); } catch (error) { console.log(error.message); }`,
  });
  const file = await webpack({ cwd, entry: 'main.js', out: join(cwd, 'out'), format: 'cjs' });
  assert.match(succeeded(await node(20, cwd, [join('out', file)])), /uses import\(\).*at the top of the file/);
});
