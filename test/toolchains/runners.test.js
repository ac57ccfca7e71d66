import assert from 'node:assert/strict';
import { installed, MAJORS, node, project, succeeded, test } from './support/project.js';
import { BODY, commonjs, esm, EXPECTED } from './support/scenario.js';

/** The scenario twice: written in a test file, and in a module under test, which coverage tools rewrite. */
function suite(form, prelude, assertion) {
  const check = `test('scenario', async () => { ${assertion('await scenario()', JSON.stringify(EXPECTED))} }, TIMEOUT);`;
  const [give, take] =
    form === esm
      ? ['export { scenario };', "import { scenario } from './subject.js';"]
      : ['module.exports = { scenario };', "const { scenario } = require('./subject.js');"];
  return {
    'helper.js': form.helper,
    'subject.js': form.head() + BODY + give,
    'inline.test.js': `${prelude}${form.head()}${BODY}${check}`,
    'subject.test.js': `${prelude}${take}${check}`,
  };
}

const withExpect = (actual, expected) => `expect(${actual}).toEqual(${expected});`;
const COVERED = /subject\.js +\| +[1-9]/;

for (const major of MAJORS) {
  for (const flags of [[], ['--experimental-test-coverage']]) {
    test(`Node.js ${major}: ${['node --test', ...flags].join(' ')}`, async () => {
      const prelude = `import assert from 'node:assert/strict'; import { test } from 'node:test'; const TIMEOUT = undefined;`;
      const folder = project(suite(esm, prelude, (actual, expected) => `assert.deepEqual(${actual}, ${expected});`));
      const output = succeeded(await node(major, folder, ['--test', '--test-reporter=tap', ...flags]));
      assert.match(output, /^# pass 2$/m);
      if (flags.length > 0) assert.match(output, COVERED);
    });
  }
}

for (const [major, ...flags] of [
  [20],
  [20, '--coverage.enabled', '--coverage.provider=v8'],
  [20, '--coverage.enabled', '--coverage.provider=istanbul'],
  [20, '--pool=threads'],
  [24],
  [24, '--coverage.enabled', '--coverage.provider=v8'],
]) {
  test(`Node.js ${major}: ${['vitest', ...flags].join(' ')}`, async () => {
    const folder = project(suite(esm, `import { expect, test } from 'vitest'; const TIMEOUT = 50_000;`, withExpect));
    const output = succeeded(await node(major, folder, [installed('vitest/vitest.mjs'), 'run', ...flags]));
    assert.match(output, /Tests +2 passed/);
    if (flags.includes('--coverage.enabled')) assert.match(output, COVERED);
  });
}

for (const [major, form, ...flags] of [
  [20, commonjs, '--runInBand'],
  [20, commonjs, '--maxWorkers=2', '--coverage'],
  [24, commonjs, '--runInBand', '--coverage', '--coverageProvider=v8'],
  [24, esm, '--runInBand'],
]) {
  test(`Node.js ${major}: jest ${flags.join(' ')}${form === esm ? ', on ES modules' : ''}`, async () => {
    const files = { ...suite(form, 'const TIMEOUT = 50_000;', withExpect), 'jest.config.json': '{}' };
    const folder = project(files, form === esm ? 'module' : 'commonjs');
    const jest = [installed('jest/bin/jest.js'), '--no-watchman', `--cacheDirectory=${folder}-cache`, ...flags];
    const outcome = await node(major, folder, form === esm ? ['--experimental-vm-modules', ...jest] : jest);
    succeeded(outcome);
    assert.match(outcome.stderr, /Tests: +2 passed/);
    if (flags.includes('--coverage')) assert.match(outcome.stdout, COVERED);
  });
}

test('Node.js 20: jest on ES modules that Babel turns into CommonJS', async () => {
  const plugins = ['@babel/plugin-transform-modules-commonjs', '@babel/plugin-transform-dynamic-import'];
  const files = {
    ...suite(esm, 'const TIMEOUT = 50_000;', withExpect),
    'loading.test.js': `
      import * as fs from 'node:fs';
      import { spawn } from 'treadle';
      test('namespaces', async () => {
        const work = async () => [fs.existsSync('.'), (await import('node:path')).extname('a.b')];
        expect(await spawn(work).future).toEqual([true, '.b']);
      }, 50_000);`,
    'babel.config.json': JSON.stringify({ plugins }),
    'jest.config.json': '{}',
  };
  const folder = project(files, 'commonjs');
  const flags = ['--runInBand', '--no-watchman', `--cacheDirectory=${folder}-cache`];
  const outcome = await node(20, folder, [installed('jest/bin/jest.js'), ...flags]);
  succeeded(outcome);
  assert.match(outcome.stderr, /Tests: +3 passed/);
});
