import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { ROOT, test } from '../support/harness.js';
import { outputOf, projectWithPackage } from './packed.js';

const { folder, packageFolder } = projectWithPackage({});
const [{ filename }] = JSON.parse(await outputOf('npm', ['pack', '--json', '--offline', packageFolder], folder));
const tool = (name, ...args) => outputOf(process.execPath, [join(ROOT, 'node_modules', '.bin', name), ...args], folder);

test('publint finds no error and no warning', async () => {
  assert.match(await tool('publint', 'run', filename, '--strict', '--level', 'warning'), /All good/);
});

test('the types are right under every module resolution', async () => {
  assert.match(await tool('attw', filename, '--no-definitely-typed'), /No problems found/);
});

test('no lock file names a registry', () => {
  for (const name of ['package-lock.json', 'test/toolchains/tools/package-lock.json']) {
    const { packages } = JSON.parse(readFileSync(join(ROOT, name), 'utf8'));
    assert.deepEqual(
      Object.keys(packages).filter((path) => packages[path].resolved),
      [],
    );
  }
});
