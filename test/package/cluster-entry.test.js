import assert from 'node:assert/strict';
import { cpSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { ROOT, runCommand, runProgram, test } from '../support/harness.js';

test('treadle never loads BullMQ, and treadle/bullmq exports two names to import and require', async () => {
  const { stdout, stderr } = await runProgram(`
    import { createRequire } from 'node:module';
    import { spawn } from 'treadle';
    const require = createRequire(import.meta.url);
    spawn(() => {}).join();
    console.log(Object.keys(require.cache).some((path) => /bullmq|ioredis/.test(path)));
    const entry = await import('treadle/bullmq');
    console.log(Object.keys(entry).join(), entry.serve === require('treadle/bullmq').serve);`);
  assert.equal(stderr + stdout, 'false\nClusterExecutor,serve true\n');
});

/** Imports the entry in a folder that has treadle and the given packages, each by its text or by its files. */
function importBeside(t, packages, then = '') {
  const folder = mkdtempSync(join(tmpdir(), 'treadle-'));
  t.after(() => rmSync(folder, { recursive: true }));
  for (const name of ['dist', 'package.json'])
    cpSync(join(ROOT, name), join(folder, 'node_modules/treadle', name), { recursive: true });
  for (const [name, text] of Object.entries(packages)) {
    const file = join(folder, 'node_modules', name.includes('/') ? name : `${name}.js`);
    mkdirSync(dirname(file), { recursive: true });
    writeFileSync(file, text);
  }
  return runCommand(process.execPath, ['-e', `import('treadle/bullmq').then((entry) => { ${then} })`], { cwd: folder });
}

test('without BullMQ, the entry says what to install', async (t) => {
  const { stderr, code } = await importBeside(t, {});
  assert.match(stderr, /ThreadError: .*npm install bullmq ioredis/);
  assert.equal(code, 1);
});

test('with a BullMQ that has no backends, the entry asks for a newer one', async (t) => {
  const { stderr, code } = await importBeside(t, { ioredis: '', bullmq: 'exports.Queue = class {};' });
  assert.match(stderr, /ThreadError: .*BullMQ 6 or later/);
  assert.equal(code, 1);
});

test('an ioredis that is missing or too old is named', async (t) => {
  const bullmq = `exports.Queue = exports.Worker = class { getBackend() {} };
    exports.getDefaultBackendFactory = () => 'Redis';`;
  const make = "new entry.ClusterExecutor({ tasks: { add() {} }, queue: 'q', connection: { path: 'nowhere' } })";
  assert.match((await importBeside(t, { bullmq }, make)).stderr, /ThreadError: .*npm install bullmq ioredis/);
  for (const [version, words] of [
    ['5.3.0', /^treadle\/bullmq, queue "q": ioredis before 5\.3\.1 .*\n$/],
    ['5.10.0', /^$/],
  ]) {
    const ioredis = { 'ioredis/index.js': '', 'ioredis/package.json': JSON.stringify({ version }) };
    const { stderr, code } = await importBeside(t, { bullmq, ...ioredis }, make);
    assert.match(stderr, words);
    assert.equal(code, 0);
  }
});
