import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { getIdent, spawn, ThreadPool, ThreadPoolExecutor } from 'treadle';
import { runProgram, test } from '../support/harness.js';

const readMode = () => process.env.TREADLE_TEST_MODE;

test('env is the whole environment of each worker, as it was when the pool was made', async () => {
  const env = { TREADLE_TEST_MODE: 'server', UNSET: undefined };
  const pool = new ThreadPoolExecutor({ maxWorkers: 1, env });
  env.TREADLE_TEST_MODE = 'later';
  assert.deepEqual(await pool.submit(() => ({ ...process.env })), { TREADLE_TEST_MODE: 'server' });
  await pool.submit(() => (process.env.TREADLE_TEST_MODE = 'changed'));
  assert.equal(await pool.submit(readMode), 'changed');
  assert.equal(readMode(), undefined);
  await assert.rejects(
    pool.submit(() => process.exit(1)),
    { name: 'ThreadDiedError' },
  );
  assert.equal(await pool.submit(readMode), 'server', 'a successor starts from the same');
  await pool.shutdownAsync();
  assert.equal(spawn(readMode).result(), undefined, 'its worker serves no other thread');
});

test("a task's threads, pools and child processes inherit env, and another pool's workers do not", async () => {
  const pool = new ThreadPool(1, { env: { ...process.env, TREADLE_TEST_MODE: 'server' } });
  const other = new ThreadPoolExecutor();
  const seen = await pool.applyAsync(() => [
    spawn(readMode).result(),
    new ThreadPool(1).apply(readMode),
    String(execFileSync(process.execPath, ['-p', 'process.env.TREADLE_TEST_MODE'])).trim(),
    other.submit(readMode).result(),
  ]);
  assert.deepEqual(seen, ['server', 'server', 'server', undefined]);
  await pool.terminateAsync();
  await other.shutdownAsync();
});

test("execArgv replaces the process's flags, and env is there before a preload", async () => {
  const { stdout, stderr } = await runProgram(
    `import { spawn, ThreadPoolExecutor } from 'treadle';
    const look = async () => \`\${globalThis.marks} \${(await import('#mode')).default}\`;
    const own = new ThreadPoolExecutor({ env: { NAME: 'own' }, execArgv: ['-r', './pool.cjs', '--conditions=pool'] });
    console.log(await own.submit(look));
    console.log(await own.submit(() => spawn(look).result()));
    console.log(await new ThreadPoolExecutor({ execArgv: ['--disable-warning=TREADLE_SETUP'] }).submit(look));
    console.log(await new ThreadPoolExecutor({ execArgv: [...process.execArgv, '-C', 'pool'] }).submit(look));
    console.log(await new ThreadPoolExecutor().submit(look));`.replace(
      "'treadle'",
      JSON.stringify(import.meta.resolve('treadle')),
    ),
    {
      flags: ['--max-old-space-size=500', '--title=pools', '--require', './process.cjs'],
      files: {
        'package.json': '{ "type": "module", "imports": { "#mode": { "pool": "./a.js", "default": "./b.js" } } }',
        'a.js': 'export default "pool"',
        'b.js': 'export default "default"',
        'process.cjs': '(globalThis.marks ??= []).push("process")',
        // Its timer must not keep a thread from ending.
        'pool.cjs': '(globalThis.marks ??= []).push(process.env.NAME); setInterval(() => {}, 1000)',
      },
    },
  );
  assert.equal(stderr, '');
  assert.equal(stdout, 'own pool\nown pool\nundefined default\nprocess pool\nprocess default\n');
});

test('wrong options are refused as the pool is made', () => {
  for (const [options, name, message] of [
    [{ env: 'A=1' }, 'TypeError', /env must be an object/],
    [{ env: new Map() }, 'TypeError', /env must be an object/],
    [{ env: { PORT: 80 } }, 'TypeError', /env.PORT must be a string/],
    [{ env: { NODE_OPTIONS: '--no-such' } }, 'RangeError', /NODE_OPTIONS for a worker: --no-such/],
    [{ execArgv: '--no-warnings' }, 'TypeError', /execArgv must be an array/],
    [{ execArgv: [1] }, 'TypeError', /execArgv\[0\] must be a string/],
    [{ execArgv: ['app.js'] }, 'RangeError', /only flags.*"app.js"/],
    [{ execArgv: ['--require'] }, 'RangeError', /--require requires an argument/],
    [{ execArgv: ['--max-old-space-size=77'] }, 'RangeError', /execArgv: --max-old-space-size=77\. .*resourceLimits/],
    [{ maxHeapMbPerWorker: 0 }, 'RangeError', /above 0 megabytes/],
    [{ maxHeapMbPerWorker: '64' }, 'TypeError', /must be a number/],
  ]) {
    assert.throws(() => new ThreadPoolExecutor(options), { name, message });
  }
});

test('a preload of execArgv that fails breaks the pool with its error', async () => {
  const pool = new ThreadPoolExecutor({ execArgv: ['--require', './no-such-preload.cjs'] });
  await assert.rejects(pool.submit(readMode), { name: 'BrokenExecutorError', message: /no-such-preload/ });
});

/** Allocates 16 MB of heap. */
function allocate(keeps) {
  const numbers = new Array(2 ** 21).fill(0.5);
  if (keeps) (globalThis.kept ??= []).push(numbers);
  return getIdent();
}

test('maxHeapMbPerWorker replaces a worker that leaks, and not one that makes garbage', async () => {
  const pool = new ThreadPoolExecutor({ maxWorkers: 1, maxHeapMbPerWorker: 48 });
  const identsOf = (keeps) => Promise.all(Array.from({ length: 6 }, () => pool.submit(allocate, keeps)));
  const [first, ...others] = await identsOf(false);
  assert.deepEqual(others, Array(5).fill(first));
  const leaky = await identsOf(true);
  assert.deepEqual(
    leaky.map((ident) => ident === first),
    [true, true, true, false, false, false],
  );
  await pool.shutdownAsync();
});

test('a limit below a fresh heap gives each worker one task, and runs each finalizer', async () => {
  const ends = new Int32Array(new SharedArrayBuffer(4));
  const pool = new ThreadPool(1, { maxHeapMbPerWorker: 0.1, finalizer: () => Atomics.add(ends, 0, 1) });
  assert.equal(new Set(await Promise.all([1, 2, 3].map(() => pool.applyAsync(getIdent)))).size, 3);
  pool.close();
  await pool.joinAsync();
  assert.equal(ends[0], 3);
});
