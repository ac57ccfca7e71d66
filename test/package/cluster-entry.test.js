import assert from 'node:assert/strict';
import { cpSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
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

test('without BullMQ, the entry says what to install', async (t) => {
  const folder = mkdtempSync(join(tmpdir(), 'treadle-'));
  t.after(() => rmSync(folder, { recursive: true }));
  for (const name of ['dist', 'package.json'])
    cpSync(join(ROOT, name), join(folder, 'node_modules/treadle', name), { recursive: true });
  const { stderr, code } = await runCommand(process.execPath, ['-e', "import('treadle/bullmq')"], { cwd: folder });
  assert.match(stderr, /ThreadError: .*npm install bullmq ioredis/);
  assert.equal(code, 1);
});
