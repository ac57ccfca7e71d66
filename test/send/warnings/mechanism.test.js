import assert from 'node:assert/strict';
import { test } from '../../support/harness.js';
import { run, warnsAsMarked } from './support.js';

const LOSES = 'send((out) => { out.push(1); }, []);';

test('a place is warned of once across all threads, and the exit code stays', () =>
  warnsAsMarked(`
    const start = () => T.spawn((out) => { out.push(1); }, []).join(); // LOST_WRITE
    for (const thread of [T.spawn(start), T.spawn(start)]) thread.join();
    start();`));

test('a warning is out before the thread that it is about hangs', async () => {
  const onSpawn = (child) => child.stderr.once('data', () => child.kill('SIGKILL'));
  const source =
    'T.spawn(() => { const state = { on: true }; T.spawn(() => { while (state.on) T.sleep(9); }).join(); }).join();';
  assert.match((await run(source, { onSpawn })).stderr, /^Warning \[TREADLE_STALE_LOOP\] .*`state\.on`.*Event/);
});

test('flags and the environment silence it, and another code does not', async () => {
  const ways = [
    { flags: ['--no-warnings'] },
    { flags: ['--disable-warning', 'TREADLE_LOST_WRITE'] },
    { env: { NODE_NO_WARNINGS: '1' } },
    { env: { NODE_OPTIONS: '--disable-warning=X "--disable-warning=TREADLE_LOST_WRITE"', TREADLE_STRICT: '1' } },
  ];
  for (const way of ways) await warnsAsMarked(LOSES, way);
  await warnsAsMarked(`${LOSES} // LOST_WRITE`, { flags: ['--disable-warning=TREADLE_SETUP'] });
});

test('under TREADLE_STRICT each such send throws, and others go on working', () =>
  warnsAsMarked(
    `const fill = (out) => { out.push(1); };
    const isIt = (error) => error instanceof T.ThreadError && error.code === 'TREADLE_LOST_WRITE';
    for (let i = 0; i < 3; i++) assert.throws(() => idle.submit(fill, []), isIt);
    assert.throws(() => T.spawn(fill, []), isIt);
    for (let i = 0; i < 2; i++) assert.throws(() => idle.map(fill, [[]]), isIt);
    assert.deepEqual(await idle.submit((out) => [...out, 1], []), [1]);`,
    { env: { TREADLE_STRICT: '1' } },
  ));

test('a function is warned of once, however often it is sent or made anew', () =>
  warnsAsMarked(`
    for (let k = 0; k < 20; k++) {
      send((job) => { while (job.left > k); }, { left: 99 }); // STALE_LOOP
      [...idle.map((out) => { out.push(k); }, [[]])]; // LOST_WRITE
    }`));

test('a source map gives the line that the author wrote', async () => {
  const files = {
    'work.ts': `import { spawn } from 'treadle';\ninterface Out {\n  n: number;\n}\nspawn((out: Out) => {\n  out.n = 1;\n}, { n: 0 });`,
  };
  const { stderr } = await run("await import('./work.ts');", { files, flags: ['--import', 'tsx'] });
  assert.match(stderr, /^Warning \[TREADLE_LOST_WRITE\] \S*work\.ts:6: /);
});

test('TREADLE_LIMIT: a heap flag overrides the limits that were asked for', async () => {
  const source = (old, young) => `
    new T.Thread({ resourceLimits: { maxOldGenerationSizeMb: 64 } }); ${old}
    new T.ThreadPoolExecutor({ resourceLimits: { maxOldGenerationSizeMb: 64 } }); ${old}
    new T.Thread({ resourceLimits: { maxYoungGenerationSizeMb: 6 } }); ${young}
    new T.Thread({ resourceLimits: { stackSizeMb: 2, maxOldGenerationSizeMb: 512 } });`;
  const stderr = await warnsAsMarked(source('// LIMIT', ''), { flags: ['--max-old-space-size=512'] });
  assert.match(stderr, /maxOldGenerationSizeMb: 64 .*--max-old-space-size=512/);
  await warnsAsMarked(source('', '// LIMIT'), { env: { NODE_OPTIONS: '--max_semi_space_size=32' } });
  await warnsAsMarked(`
    import { getHeapStatistics } from 'node:v8';
    const target = () => getHeapStatistics().heap_size_limit / 2 ** 20;
    const resourceLimits = { maxOldGenerationSizeMb: 64, maxYoungGenerationSizeMb: 6 };
    assert.ok(new T.Thread({ target, resourceLimits }).start().result() < 100);`);
});
