// Installs the packed package and the pinned tools in a scratch project outside the checkout, and runs the tests of
// this folder against it: all of them, or the files named as arguments. Needs the npm registry.
import { execFileSync, spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readdirSync, realpathSync, rmSync } from 'node:fs';
import { availableParallelism, tmpdir } from 'node:os';
import { join } from 'node:path';
import { MAJORS, nodeBinary } from '../../scripts/node-binary.js';
import { INSTALL_FLAGS, TARBALL } from './support/install.js';

const here = import.meta.dirname;
const scratch = realpathSync(mkdtempSync(join(tmpdir(), 'treadle-toolchains-')));
const npm = (cwd, ...args) => execFileSync('npm', args, { cwd, encoding: 'utf8', stdio: ['ignore', 'pipe', 2] });

try {
  MAJORS.forEach(nodeBinary);
  const packed = npm(join(here, '..', '..'), 'pack', '--silent', '--pack-destination', scratch)
    .trim()
    .split('\n')
    .at(-1);
  cpSync(join(scratch, packed), join(scratch, TARBALL));
  for (const name of ['package.json', 'package-lock.json']) cpSync(join(here, 'tools', name), join(scratch, name));
  npm(scratch, 'install', '--ignore-scripts', ...INSTALL_FLAGS, `./${TARBALL}`);

  const named = process.argv.slice(2);
  const all = readdirSync(here).flatMap((file) => (file.endsWith('.test.js') ? join(here, file) : []));
  const flags = ['--test', '--test-reporter=spec', `--test-concurrency=${availableParallelism()}`];
  const { status } = spawnSync(process.execPath, [...flags, ...(named.length > 0 ? named : all)], {
    stdio: 'inherit',
    env: { ...process.env, TREADLE_SCRATCH: scratch },
  });
  process.exitCode = status ?? 1;
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
