// Installs the packed package and the pinned packages in a scratch project outside the checkout, and runs the tests of
// this folder against it, or the files named as arguments. Needs the npm registry.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import { INSTALL_FLAGS } from '../toolchains/support/install.js';

const here = import.meta.dirname;
const ROOT = join(here, '..', '..');
const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'treadle-packages-')));
const npm = (cwd, ...args) => execFileSync('npm', args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 2] });

try {
  const tarball = npm(ROOT, 'pack', '--silent', '--pack-destination', scratch).trim().split('\n').at(-1);
  for (const name of ['package.json', 'package-lock.json']) cpSync(join(here, 'pinned', name), join(scratch, name));
  npm(scratch, 'install', '--ignore-scripts', '--loglevel=error', ...INSTALL_FLAGS, `./${tarball}`);

  const named = process.argv.slice(2);
  const all = readdirSync(here).flatMap((file) => (file.endsWith('.test.js') ? join(here, file) : []));
  const { status } = spawnSync(process.execPath, ['scripts/test.js', ...(named.length > 0 ? named : all)], {
    cwd: ROOT,
    stdio: 'inherit',
    env: { ...process.env, TREADLE_SCRATCH: scratch },
  });
  process.exitCode = status ?? 1;
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
