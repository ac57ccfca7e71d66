import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { join } from 'node:path';
import { assertPrinted, installed, node, project, test } from './support/project.js';
import { esm, EXPECTED, programFiles } from './support/scenario.js';
import { TYPED_EXPECTED, typedFiles } from './support/typed-scenario.js';

const esbuild = createRequire(import.meta.url)(installed('esbuild'));

/** Leaves only the bundle, so that no thread can load the sources. */
function bundle(files, options) {
  const cwd = project(files);
  const outfile = options.format === 'esm' ? 'out/app.mjs' : 'out/app.cjs';
  const entryPoints = Object.keys(files).filter((name) => name.startsWith('main.'));
  const fixed = { absWorkingDir: cwd, entryPoints, outfile, bundle: true, minify: true, platform: 'node' };
  assert.deepEqual(esbuild.buildSync({ ...fixed, ...options }).warnings, []);
  for (const name of Object.keys(files)) rmSync(join(cwd, name));
  return (major) => node(major, cwd, [outfile]);
}

for (const format of ['esm', 'cjs']) {
  test(`a minified esbuild bundle with treadle external (${format})`, async () => {
    const run = bundle(programFiles(esm), { format, external: ['treadle', 'acorn'] });
    for (const major of [20, 26]) assertPrinted(await run(major), EXPECTED);
  });

  test(`the same from TypeScript, with names kept and async functions lowered (${format})`, async () => {
    const supported = { 'dynamic-import': true };
    const run = bundle(typedFiles(), { format, external: ['treadle'], keepNames: true, target: 'es2016', supported });
    assertPrinted(await run(20), TYPED_EXPECTED);
  });
}

test('a bundled package that changes its own variables is refused, as code of the program would be', async () => {
  const main = `
    import { parse } from 'acorn';
    import { spawn } from 'treadle';
    try { spawn(() => parse('1', { ecmaVersion: 2020 })); } catch (error) {
      console.log(JSON.stringify([error.code, /assigns to the captured variable/.test(error.message)]));
    }`;
  const run = bundle({ 'main.js': main }, { format: 'esm', external: ['treadle'] });
  assertPrinted(await run(20), ['ERR_TREADLE_SEND', true]);
});
