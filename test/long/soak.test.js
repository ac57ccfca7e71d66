import assert from 'node:assert/strict';
import { ROOT, runCommand, test } from '../support/harness.js';

test(
  'the soak test finds each planted leak',
  async () => {
    const plants = ['heap', 'resident', 'objects', 'descriptors', 'threads'].flatMap((name) => ['--plant', name]);
    const args = ['test/soak/run.js', '--seconds', '0', '--rate', '200', ...plants];
    const { stdout, stderr, code } = await runCommand(process.execPath, args, { cwd: ROOT, timeout: 280_000 });
    const grown = [...stderr.matchAll(/^Growth in (.+):/gm)].map(([, title]) => title);
    const all = ['peak MiB', 'resident MiB', 'objects MiB', 'shared heap KiB', 'threads', 'descriptors'];
    assert.deepEqual({ grown, code }, { grown: all, code: 1 }, stdout + stderr);
  },
  { timeout: 290_000 },
);
