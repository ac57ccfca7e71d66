// What the process shows of its memory, with no flag and no call of gc().
import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { makeProject, runCommand, runProgram, test } from '../../support/harness.js';

const PRELUDE = `
  import * as T from 'treadle';
  const mib = (bytes) => Math.round(bytes / 2 ** 20);
  const pool = new T.ThreadPoolExecutor({ maxWorkers: 2 });
  await pool.submit(String, 1);`;

async function figureOf(source, flags = []) {
  const { stdout, stderr, code } = await runProgram(PRELUDE + source, { flags });
  assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
  return JSON.parse(stdout);
}

test('process.memoryUsage() does not count the address space that is only reserved', async () => {
  const size = await figureOf(`
    const { external, arrayBuffers } = process.memoryUsage();
    console.log(mib(Math.max(external, arrayBuffers)));`);
  assert.ok(size < 32, `${size} MiB`);
});

test('an idle worker gives its garbage back', async () => {
  // The flag keeps V8 from doing the same by itself, some seconds later.
  const [busy, idle] = await figureOf(
    `
    const base = process.memoryUsage.rss();
    const grown = () => mib(process.memoryUsage.rss() - base);
    await pool.submit(() => [Buffer.alloc(2 ** 27, 1), Array.from({ length: 1e6 }, (_, i) => ({ i }))].length);
    const busy = grown();
    for (let i = 0; i < 500 && grown() > 40; i++) await T.sleepAsync(60);
    console.log([busy, grown()]);`,
    ['--no-memory-reducer'],
  );
  assert.ok(idle <= 40, `${busy} MiB, then ${idle}`);
});

test(
  'under ulimit -v, threads run as far as they fit, and the others fail with the reason',
  async (t) => {
    const cwd = makeProject({
      'main.js': `
        import * as T from 'treadle';
        const go = new T.Event();
        const threads = Array.from({ length: 30 }, () => T.spawn(() => go.wait()));
        T.wait(threads.map(({ future }) => future), { returnWhen: 'first' });
        go.set();
        const errors = threads.map((thread) => thread.exception());
        const pool = new T.ThreadPoolExecutor({ maxWorkers: 30 });
        const areAllIn = new T.Event();
        const futures = threads.map((_, i) => pool.submit((n) => (areAllIn.wait(), n * 2), i));
        areAllIn.set();
        const doubled = T.wait(futures).done;
        console.log(JSON.stringify([errors.map((error) => error?.message), [...doubled].reduce((sum, f) => sum + f.result(), 0)]));`,
    });
    t.after(() => rmSync(cwd, { recursive: true }));
    const { stdout, stderr, signal } = await runCommand(
      'sh',
      ['-c', 'ulimit -v 3000000; exec "$0" main.js', process.execPath],
      { cwd },
    );
    assert.equal(signal, null, stderr);
    const [errors, doubled] = JSON.parse(stdout);
    const failed = errors.filter(Boolean);
    assert.ok(failed.length > 0 && failed.length <= 26, `${failed.length} failed`);
    for (const message of failed) assert.match(message, /address space.*ulimit -v/);
    assert.equal(doubled, 870, 'a pool goes on with the workers that fit');
  },
  { skip: process.platform !== 'linux' },
);
