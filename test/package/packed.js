import assert from 'node:assert/strict';
import { cpSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { after } from 'node:test';
import { makeProject, ROOT, runCommand } from '../support/harness.js';

/** Checks that a command ends well, and gives its output. */
export async function outputOf(command, args, cwd) {
  const { code, stdout, stderr } = await runCommand(command, args, { cwd });
  assert.equal(code, 0, stdout + stderr);
  return stdout;
}

/**
 * A user's project with a copy of the package in its node_modules. The copy has no scripts: packing the checkout
 * itself would run `prepare`, and rebuild dist/ under the other tests.
 */
export function projectWithPackage(files) {
  const manifest = { ...JSON.parse(readFileSync(join(ROOT, 'package.json'), 'utf8')), scripts: undefined };
  const folder = makeProject({
    ...files,
    'package.json': '{}',
    'node_modules/treadle/package.json': JSON.stringify(manifest),
  });
  after(() => rmSync(folder, { recursive: true, force: true }));
  const packageFolder = join(folder, 'node_modules', 'treadle');
  for (const name of ['dist', 'LICENSE']) cpSync(join(ROOT, name), join(packageFolder, name), { recursive: true });
  return { folder, packageFolder };
}
