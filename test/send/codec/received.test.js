import assert from 'node:assert/strict';
import { after } from 'node:test';
import { local, Queue, setExceptHook, spawn } from 'treadle';
import { runProgram, test } from '../../support/harness.js';
import { quietPool } from '../routes.js';

setExceptHook(() => {});
const pool = quietPool(after);
const run = (fn, ...args) => pool.submit(fn, ...args).result();

const SLOPPY = {
  'sloppy.cjs': `exports.set = (object, key, value) => { object[key] = value; return object; };
    exports.drop = (object, key) => delete object[key];`,
  'strict.cjs': `'use strict'; exports.set = (object, key, value) => { object[key] = value; };`,
  'through.js': `import { set } from './sloppy.cjs'; export const setPort = (object) => set(object, 'port', 1);`,
};

test('a write that sloppy code makes to a capture takes effect, and is warned of with its variable', async () => {
  const { stdout, stderr } = await runProgram(
    `import { spawn, ThreadPoolExecutor } from 'treadle';
    import { drop, set } from './sloppy.cjs';
    import { setPort } from './through.js';
    class Config { port = 80; open() { return set(this, 'port', 5).port; } }
    const [a, b, c, d, e, f, read] = [{ server: { port: 80 } }, {}, [0], { port: 80 }, new Config(), {}, { n: 1 }];
    console.log(
      spawn(() => set(a.server, 'port', 8080).port + [read].length).result(),
      spawn(() => set(b, 'fresh', 1).fresh).result(),
      spawn(() => set(c, 0, 2)[0]).result(),
      spawn(() => drop(d, 'port')).result(),
      spawn(e.open.bind(e)).result(),
      ...new ThreadPoolExecutor({ maxWorkers: 1 }).map(() => setPort(f).port, [0]),
      spawn(() => set({ ...read }, 'n', 2).n).result(),
    );`,
    { files: SLOPPY },
  );
  assert.equal(stdout, '8081 1 2 true 5 1 2\n');
  const blamed = [...stderr.matchAll(/TREADLE_LOST_WRITE\].* variable `(\w+)`/g)].map((match) => match[1]);
  assert.deepEqual(blamed, ['a', 'b', 'c', 'd', 'this', 'f']);
});

test('captures stay frozen for strict code, for a write that the text shows, and outside a run', async () => {
  const { stdout, stderr } = await runProgram(
    `import { setExceptHook, spawn } from 'treadle';
    import sloppy from './sloppy.cjs';
    import strict from './strict.cjs';
    const config = { port: 80 };
    console.log(spawn(() => strict.set(config, 'port', 1)).exception().name);
    console.log(spawn(() => { config.port = sloppy.set({}, 'n', 1); }).exception().name);
    console.log(spawn(() => { const own = {}; return () => sloppy.set && Object.isFrozen(own); }).result()());`,
    { files: SLOPPY },
  );
  assert.equal(stdout, 'TypeError\nTypeError\ntrue\n', stderr);
});

test('an error blames the variable that holds what was written', () => {
  const [names, options, slots] = [{ first: 'a' }, { retry: { count: 1 } }, [1, 2]];
  const tools = { fill: (list) => (list[0] = 0), set: (object, key) => (object[key] = 0) };
  const blamed = (fn) => /variable `(.*)` is/.exec(pool.submit(fn).exception().message)[1];
  assert.deepEqual(
    [
      () => [[names, slots], tools.set(options.retry, 'count')],
      () => [[options, slots], tools.set(names, 'first')],
      () => [[names, options], tools.fill(slots)],
    ].map(blamed),
    ['options', 'names', 'slots'],
  );
});

test('scratch space is pointed to local() first, and that works', () => {
  const scratch = new Float64Array(1);
  const square = (space, n) => (space[0] = n) * space[0];
  assert.throws(() => run(() => square(scratch, 3)), /`scratch`[^()]* scratch space or a memo, [^()]*local\(/);
  const own = local(() => new Float64Array(1));
  assert.equal(
    run(() => square(own.value, 3)),
    9,
  );
});

test('a function that came back says why its members cannot be changed', () => {
  const counted = run(() => Object.assign(() => 1, { calls: 0 }));
  assert.throws(() => counted.calls++, /read-only copy, so its \.calls/);
  assert.equal(
    run((own) => own.calls, counted),
    0,
  );
});

test("a long-lived thread still finds a write to its own function's bytes, and to those of a closure long gone", () => {
  for (const culprit of ['own', 'bytes']) {
    const [jobs, own] = [new Queue(), new Uint8Array(1)];
    const consumer = spawn(() => {
      for (const job of jobs) job();
      if (culprit === 'own') own[0] = 1;
    });
    for (let i = 0; i < 20; i++) {
      const bytes = new Uint8Array(2 ** 18);
      jobs.put(() => bytes.fill(Number(i === 1 && culprit === 'bytes')));
    }
    jobs.shutdown();
    assert.throws(() => consumer.result(), new RegExp(`\`${culprit}\` was changed`));
  }
});

test('a long-lived thread lets go of the closures that it has run', async () => {
  const { stdout, stderr } = await runProgram(
    `import { Queue, spawn } from 'treadle';
    const jobs = new Queue(2), make = (data, rows) => () => [data, rows].length;
    const consumer = spawn((own) => {
      for (const job of own) job();
      gc(), gc();
      const { arrayBuffers, heapUsed } = process.memoryUsage();
      return [arrayBuffers, heapUsed].map((bytes) => bytes < 25 * 2 ** 20 || bytes);
    }, jobs);
    for (let i = 0; i < 60; i++) jobs.put(make(Buffer.alloc(2 ** 20, 1), new Array(2 ** 16).fill(i)));
    jobs.shutdown();
    console.log(consumer.result());`,
    { flags: ['--expose-gc'] },
  );
  assert.equal(stdout + stderr, '[ true, true ]\n');
});

test("a change to a constant's bytes is warned of, and no later task sees it", async () => {
  const { stdout, stderr } = await runProgram(`
    import { constant, ThreadPoolExecutor } from 'treadle';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    for (const length of [3, 2 ** 21]) {
      const weights = constant(new Float64Array(length).fill(3)), table = constant({ raw: Buffer.alloc(length, 3) });
      const read = () => weights[0] + table.raw[0];
      const writers = [() => weights.fill(0).length, (own) => own.raw[0]--, () => { weights[0] = 0; throw 1; }];
      for (const write of writers) {
        for (let i = 0; i < 20; i++) await pool.submit(read);
        await pool.submit(write, table).catch(() => {});
        console.log(await pool.submit(read));
      }
    }`);
  assert.equal(stdout, '6\n'.repeat(6));
  assert.match(stderr, /TREADLE_LOST_WRITE\] constant\(\): .*local\(\)/);
});
