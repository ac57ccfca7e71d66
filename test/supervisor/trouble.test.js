// Trouble that passes: a shortage of descriptors, a removed working folder, the supervisor's own death.
import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { makeProject, runCommand, runProgram, test } from '../support/harness.js';

const PRELUDE = `import { closeSync, mkdirSync, openSync, rmdirSync } from 'node:fs';
  import { Event, imported, Lock, Queue, sleep, spawn, ThreadPoolExecutor } from 'treadle';
  const arch = imported('node:os', 'arch');
  const tell = async (action) => {
    try { console.log(await action()); } catch (error) { console.log(error.name, /EMFILE|ENOENT|supervisor/.exec(error.message.replace('supervisor could', ''))?.[0]); }
  };
  const open = [];
  const useUpDescriptors = (spare) => {
    try { for (;;) open.push(openSync('main.js')); } catch {}
    for (const fd of open.splice(0, spare)) closeSync(fd);
  };
  const freeDescriptors = () => open.splice(0).forEach((fd) => closeSync(fd));`;
const POSIX = { skip: process.platform === 'win32' };

function check({ stdout, stderr, code }, lines) {
  assert.deepEqual([stdout.trimEnd().split('\n'), code], [lines, 0], stderr);
}

async function expectWithFewDescriptors(source, lines, files) {
  const cwd = makeProject({ ...files, 'main.js': PRELUDE + source });
  try {
    check(await runCommand('sh', ['-c', 'ulimit -n 200; exec "$0" main.js', process.execPath], { cwd }), lines);
  } finally {
    rmSync(cwd, { recursive: true });
  }
}

test(
  'with too few descriptors the first thread says so, and the next one runs',
  () =>
    expectWithFewDescriptors(
      `process.stdout; useUpDescriptors(2); await tell(() => spawn(arch).result());
       freeDescriptors(); await tell(() => spawn(arch).result());`,
      ['ThreadError EMFILE', process.arch],
    ),
  POSIX,
);

test(
  'a pool with no worker fails its work during a shortage, and works after it',
  () =>
    expectWithFewDescriptors(
      `const ready = new Event();
       const other = spawn(() => (ready.set(), sleep(Infinity)));
       ready.wait();
       const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
       useUpDescriptors(0);
       await tell(() => pool.submit(arch).result());
       await tell(() => pool.submit(arch));
       await tell(() => [...pool.map(arch, [1, 2, 3])]);
       freeDescriptors();
       await tell(() => pool.submit(arch));
       pool.shutdown(); other.terminate();`,
      [...Array(3).fill('ThreadDiedError EMFILE'), process.arch],
    ),
  POSIX,
);

test(
  'a pool that has a worker goes on with it, and starts the missing one after the shortage',
  () =>
    expectWithFewDescriptors(
      `import { activeCount } from 'treadle';
       const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
       const [ready, go] = [new Event(), new Event()];
       const first = pool.submit(() => (ready.set(), go.wait()));
       ready.wait();
       useUpDescriptors(0);
       const second = pool.submit(() => go.set());
       while (activeCount() > 2) sleep(1);
       freeDescriptors();
       await tell(() => first);
       await tell(() => second);`,
      ['true', 'undefined'],
    ),
  POSIX,
);

test(
  'a module that a task could not read during a shortage loads after it',
  () =>
    expectWithFewDescriptors(
      `const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
       const load = () => pool.submit(imported(new URL('./late.js', import.meta.url), 'answer'));
       await pool.submit(imported(new URL('./early.js', import.meta.url), 'answer'));
       useUpDescriptors(0);
       await load().catch(() => console.log('failed'));
       freeDescriptors();
       await tell(load);`,
      ['failed', '42'],
      { 'early.js': 'export const answer = () => 0;', 'late.js': 'export const answer = () => 42;' },
    ),
  POSIX,
);

test(
  'the first closure says so if it is sent during a shortage, and crosses after it',
  () =>
    expectWithFewDescriptors(
      `import { twice } from './twice.js';
       const [pool, k] = [new ThreadPoolExecutor({ maxWorkers: 1 }), 21];
       await pool.submit(arch);
       useUpDescriptors(0);
       await tell(() => pool.submit(() => twice(k)));
       freeDescriptors();
       await tell(() => pool.submit(() => twice(k)));`,
      ['ThreadError EMFILE', '42'],
      { 'twice.js': 'export const twice = (x) => 2 * x;' },
    ),
  POSIX,
);

test(
  'a removed working folder gives an error that names it, and threads run after a chdir',
  async () => {
    const source = `const home = process.cwd();
      mkdirSync('gone'); process.chdir('gone'); process.cwd(); rmdirSync('../gone');
      await tell(() => spawn(arch).result());
      await tell(() => spawn(arch).future);
      const pool = new ThreadPoolExecutor();
      await tell(() => pool.submit(arch).result());
      process.chdir(home);
      await tell(() => pool.submit(arch).result());
      spawn(arch).join();`;
    const run = await runProgram(PRELUDE + source);
    check(run, [...Array(3).fill('ThreadDiedError ENOENT'), process.arch]);
  },
  POSIX,
);

for (const [form, outcome] of [
  ['blocking', '(future) => future.result()'],
  ['async', '(future) => future'],
]) {
  test(`the supervisor's death fails every ${form} wait, and the next use starts another`, async () => {
    const source = `const supervisor = new Promise((resolve) => process.once('worker', resolve));
      const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
      const [lock, ready, left] = [new Lock(), new Queue(), new Queue()];
      const hang = () => (ready.put(1), sleep(Infinity));
      const futures = [spawn(() => lock.with(hang)).future, pool.submit(hang), pool.submit(arch)];
      spawn(() => left.put(new Event())).join();
      ready.get(), ready.get();
      void (await supervisor).terminate();
      for (const future of futures) await tell(() => (${outcome})(future));
      await tell(() => lock.acquire());
      await tell(() => left.get());
      lock.recover();
      await tell(() => pool.submit(() => lock.with(() => 'again')));
      pool.shutdown();`;
    check(await runProgram(PRELUDE + source), [
      ...Array(3).fill('ThreadDiedError supervisor'),
      'OwnerDiedError undefined',
      'ThreadError supervisor',
      'again',
    ]);
  });
}
