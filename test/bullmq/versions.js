// Runs this folder's tests on the oldest BullMQ and ioredis that treadle accepts, and on the newest.
// Each pair is installed in a scratch copy of the built package. Arguments: oldest or newest, and then names of test files.
import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ROOT, runCommand } from '../support/harness.js';
import { INSTALL_FLAGS } from '../toolchains/support/install.js';

const PEERS = {
  oldest: { bullmq: '6.0.0', ioredis: '5.3.1' },
  newest: { bullmq: 'latest', ioredis: 'latest', redis: 'latest' },
};
const TIMEOUT_MS = 600_000;

const manifestOf = (folder) => JSON.parse(readFileSync(join(folder, 'package.json'), 'utf8'));
const [only, ...named] = process.argv.slice(2);
// The earlier release is built from the history, which a copy lacks.
const all = readdirSync(import.meta.dirname).filter((file) => file.endsWith('.test.js') && file !== 'release.test.js');
const files = (named.length > 0 ? named : all).map((file) => join('test/bullmq', file));

async function run(folder, command, ...args) {
  const { stdout, stderr, code } = await runCommand(command, args, { cwd: folder, timeout: TIMEOUT_MS });
  if (code !== 0) throw new Error(`${command} ${args.join(' ')} failed:\n${stdout}${stderr}`);
  return stdout;
}

async function testWith(age) {
  const folder = mkdtempSync(join(tmpdir(), 'treadle-versions-'));
  try {
    for (const path of ['dist', 'docs/cluster.md', 'scripts', 'test/bullmq', 'test/support'])
      cpSync(join(ROOT, path), join(folder, path), { recursive: true });
    const { name, type, exports, dependencies, devDependencies } = manifestOf(ROOT);
    const needed = { ...dependencies, 'fast-check': devDependencies['fast-check'], ...PEERS[age] };
    writeFileSync(join(folder, 'package.json'), JSON.stringify({ name, type, exports, dependencies: needed }));
    // A cached list of versions would hide a new release.
    const flags = INSTALL_FLAGS.filter((flag) => flag !== '--prefer-offline');
    await run(folder, 'npm', 'install', '--ignore-scripts', ...flags);
    const peers = Object.keys(PEERS[age]).map(
      (peer) => `${peer} ${manifestOf(join(folder, 'node_modules', peer)).version}`,
    );
    console.log(`The ${age}: ${peers.join(', ')}`);
    console.log(await run(folder, process.execPath, 'scripts/test.js', ...files));
  } finally {
    rmSync(folder, { recursive: true, force: true });
  }
}

if (only !== undefined && !(only in PEERS)) throw new RangeError(`Name oldest or newest, and not ${only}`);
for (const age of only ? [only] : Object.keys(PEERS)) await testWith(age);
