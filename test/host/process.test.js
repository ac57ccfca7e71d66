import assert from 'node:assert/strict';
import * as treadle from 'treadle';
import { runProgram, test } from '../support/harness.js';

const IMPORTS = `import { ${Object.keys(treadle).join(', ')} } from 'treadle';\n`;
const run = (source, options) => runProgram(IMPORTS + source, options);
const count = (text, word) => text.split(word).length - 1;

async function expectOutput(source, stdout, options) {
  assert.deepEqual(await run(source, options), { stdout, stderr: '', code: 0, signal: null });
}

test('what a thread prints is there before a blocking join returns', () =>
  expectOutput(
    `console.log('a'); spawn(() => { console.log('b'); process.stdout.write('c\\n'); }).join(); console.log('d'); process.exit();`,
    'a\nb\nc\nd\n',
  ));

test('2 MB go into a slow pipe whole and in order', async () => {
  const onSpawn = ({ stdout }) => stdout.on('data', () => (stdout.pause(), setTimeout(() => stdout.resume(), 5)));
  const print = (from, to) => `for (let i = ${from}; i < ${to}; i++) console.log(String(i).padEnd(9999, '.'))`;
  const source = `spawn(() => {}).join(); ${print(0, 50)}; spawn(() => { ${print(50, 250)} }).join(); ${print(250, 260)}`;
  const { stdout, code } = await run(source, { onSpawn });
  assert.equal(code, 0);
  assert.ok(stdout === Array.from({ length: 260 }, (_, i) => `${String(i).padEnd(9999, '.')}\n`).join(''));
});

test('long lines of two threads are not mixed', async () => {
  const { stdout } = await run(
    `for (const c of 'ab') spawn(() => { for (let i = 0; i < 10; i++) console.log(c.repeat(200000)); });`,
  );
  assert.equal(stdout.split('\n').filter((line) => /^(a+|b+)$/.test(line) && line.length === 200000).length, 20);
});

test('threads that are not daemons keep the process alive, down the generations', () =>
  expectOutput(
    `spawn(() => {
       mainThread().join();
       const parent = currentThread();
       console.log('main is alive:', mainThread().isAlive);
       spawn(() => { parent.join(); console.log('last'); });
     });
     setTimeout(() => console.log('timer'), 20);`,
    'timer\nmain is alive: false\nlast\n',
  ));

test('daemons do not hold the process, whether they block or spin', () =>
  expectOutput(
    `const meeting = new Barrier(3);
     new Thread({ daemon: true, target() { meeting.wait(); new Event().wait(); } }).start();
     new Thread({ daemon: true, target() { meeting.wait(); for (;;); } }).start();
     meeting.wait(); console.log('bye');`,
    'bye\n',
  ));

test('a pending async wait holds the process', () =>
  expectOutput(
    `const [isHeld, event] = [new Event(), new Event()];
     new Thread({ daemon: true, target() { isHeld.wait(); event.set(); } }).start();
     // This fires only if something else keeps the event loop alive.
     setTimeout(() => isHeld.set(), 30).unref();
     event.waitAsync().then(console.log);`,
    'true\n',
  ));

test('an idle pool does not hold the process, and unfinished tasks do', () =>
  expectOutput(
    `const pool = new ThreadPoolExecutor({ maxWorkers: 1, initializer: () => void setInterval(() => {}, 1000) });
     for (const n of [1, 2]) pool.submit(async () => { await sleepAsync(30); console.log(n); });
     pool.map((n) => console.log(n), [3, 4]);`,
    '1\n2\n3\n4\n',
  ));

test('a pool takes tasks from another thread after the main program has returned', () =>
  expectOutput(
    `const pool = new ThreadPoolExecutor();
     spawn(() => { mainThread().join(); console.log(pool.submit((n) => n * 2, 21).result()); pool.submit(() => console.log('late')); });`,
    '42\nlate\n',
  ));

test(
  'an idle program uses no CPU',
  async () => {
    const { stdout } = await run(`
    import { readdirSync, readFileSync } from 'node:fs';
    const switches = () => readdirSync('/proc/self/task').reduce(
      (sum, id) => sum + Number(/voluntary_ctxt_switches:\\s+(\\d+)/.exec(readFileSync('/proc/self/task/' + id + '/status', 'utf8'))[1]), 0);
    const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
    const meeting = new Barrier(2);
    await Promise.all([1, 2].map(() => pool.submit(() => meeting.wait())));
    new Thread({ daemon: true, target: () => new Queue().get() }).start().nativeId;
    sleep(500);
    const [wakes, cpu] = [switches(), process.cpuUsage()];
    sleep(1000);
    const { user, system } = process.cpuUsage(cpu);
    console.log(JSON.stringify([switches() - wakes, (user + system) / 1000]));`);
    const [wakeUps, milliseconds] = JSON.parse(stdout);
    assert.ok(wakeUps < 50 && milliseconds < 100, stdout);
  },
  { skip: process.platform !== 'linux' },
);

const FAILURES = {
  'a thread, unread': [`spawn(() => { throw new Error('boom'); }).join();`, 1, 1],
  'a thread, read': [`spawn(() => { throw new Error('boom'); }).exception();`, 1, 0],
  'a thread, read by another': [
    `const t = spawn(() => { throw new Error('boom'); }); t.join(); spawn(() => void t.exception());`,
    1,
    0,
  ],
  'a thread, with a hook': [`setExceptHook(() => {}); spawn(() => { throw new Error('boom'); });`, 0, 0],
  'a thread, with a hook that was removed': [
    `setExceptHook(() => {}); setExceptHook(undefined); spawn(() => { throw new Error('boom'); });`,
    1,
    1,
  ],
  'a thread, with a hook that fails': [`setExceptHook(() => null.x); spawn(() => { throw new Error('boom'); });`, 1, 1],
  'a task thread, unread': [`new FunctionThread(() => { throw new Error('boom'); }).start().join();`, 1, 1],
  'a task thread, read': [
    `await new FunctionThread(() => { throw new Error('boom'); }).start().future.catch(() => {});`,
    0,
    0,
  ],
  'a task, unread': [`new ThreadPoolExecutor().submit(() => { throw new Error('boom'); });`, 1, 1],
  'a task, only waited for': [
    `wait([new ThreadPoolExecutor().submit(() => { throw new Error('boom'); })]); process.exit(0);`,
    1,
    1,
  ],
  'a task, with an exit code of its own': [
    `new ThreadPoolExecutor().submit(() => { throw new Error('boom'); }); process.exitCode = 7;`,
    1,
    7,
  ],
  'many tasks, all but one read': [
    `const pool = new ThreadPoolExecutor(); pool.submit(() => { throw new Error('boom'); });
     for (let i = 0; i < 500; i++) pool.submit(() => { throw new Error('boom'); }).exception();`,
    1,
    1,
  ],
  'an item of a map, unread': [
    `new ThreadPoolExecutor().map((n) => { if (n === 2) throw new Error('boom'); }, [1, 2, 3]);`,
    1,
    1,
  ],
  'a map, read': [
    `try { [...new ThreadPoolExecutor().map(() => { throw new Error('boom'); }, [1, 2, 3])]; } catch {}`,
    0,
    0,
  ],
  'a whole map, unread': [`wait([new ThreadPool().mapAsync(() => { throw new Error('boom'); }, [1])]);`, 1, 1],
  'an initializer, unread': [
    `new ThreadPoolExecutor({ initializer() { throw new Error('boom'); } }).submit(() => {});`,
    1,
    1,
  ],
  'a done callback': [
    `new ThreadPoolExecutor().submit(() => {}).addDoneCallback(() => { throw new Error('boom'); });`,
    1,
    1,
  ],
};
for (const [name, [source, printed, exitCode]] of Object.entries(FAILURES)) {
  test(`the failure of ${name}`, async () => {
    const { stderr, code } = await run(source);
    assert.deepEqual([count(stderr, 'Error: boom'), code], [printed, exitCode], stderr);
  });
}

test('the default hook names the thread, and the process goes on', async () => {
  const { stdout, stderr } = await run(
    `new Thread({ name: 'Bob', target() { throw undefined; } }).start().join(); console.log('on');`,
  );
  assert.deepEqual([stdout, stderr], ['on\n', 'Uncaught error in thread "Bob":\nundefined\n']);
});

test('an except hook runs in the failing thread, and may be async', () =>
  expectOutput(
    `setExceptHook(async ({ thread, error }) => { await sleepAsync(1); console.log(thread === currentThread(), thread.name, error.message); });
     const thread = new Thread({ name: 'Ann', target() { throw new Error('boom'); } }).start();
     thread.join(); console.log(thread.status);`,
    'true Ann boom\nfailed\n',
  ));

test('a death is printed and fails the process, unless it was asked for', async () => {
  const { stderr, code } = await run(`spawn(() => process.exit(3)).join();`);
  assert.deepEqual([count(stderr, 'process.exit(3)'), code], [1, 1]);
  await expectOutput(`const t = spawn(() => sleep(1e9)); t.terminate(); t.join();`, '');
});

test('an error from the leftovers of a task is printed, and fails no other task', async () => {
  const { stdout, stderr, code } = await run(`
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const [go, thrown] = [new Event(), new Event()];
    pool.submit(() => void go.waitAsync().then(() => { thrown.set(); throw new Error('boom'); })).result();
    console.log(pool.submit(async () => { go.set(); await thrown.waitAsync(); await sleepAsync(1); return 'fine'; }).result());`);
  assert.deepEqual([stdout, count(stderr, 'Error: boom'), code], ['fine\n', 1, 1]);
});

test('exitThread on the main thread waits for the others', () =>
  expectOutput(
    `spawn(() => { mainThread().join(); console.log('child'); }); exitThread(); console.log('never');`,
    'child\n',
  ));

test('in a plain Worker, currentThread is a daemon that cannot be joined', () =>
  expectOutput(
    `import { Worker } from 'node:worker_threads'; new Worker(new URL('./plain.js', import.meta.url)).on('message', console.log);`,
    'true true MainThread false\n',
    {
      files: {
        'plain.js': `${IMPORTS}import { parentPort } from 'node:worker_threads';
          const me = currentThread();
          const refusal = spawn(() => { try { me.join(); } catch (error) { return error instanceof ThreadError; } }).result();
          parentPort.postMessage([me.daemon, refusal, mainThread().name, me.ident === mainThread().ident].join(' '));`,
      },
    },
  ));

const WAITS = {
  sleep: 'sleep(1e9)',
  lock: 'const lock = new Lock(); lock.acquire(); lock.acquire()',
  queue: 'new Queue().get()',
  join: 'spawn(() => { for (;;); }).join()',
  future: 'new ThreadPoolExecutor().submit(() => sleep(1e9)).result()',
  'async wait': 'await new Event().waitAsync()',
};
const SIGNALS = { skip: process.platform === 'win32' && 'On Windows, kill() sends no signal. See test/windows/' };
for (const [name, wait] of Object.entries(WAITS)) {
  test(
    `Ctrl-C ends a program that is in a ${name}`,
    async () => {
      const source = `setTrace(({ type, thread }) => { if (type === 'block' && thread === mainThread()) console.log('blocked'); }, { allThreads: true }); ${wait}`;
      const { signal } = await run(source, {
        onSpawn: (child) => child.stdout.once('data', () => child.kill('SIGINT')),
      });
      assert.equal(signal, 'SIGINT');
    },
    SIGNALS,
  );
}

test(
  'a SIGINT listener can break an async wait',
  () =>
    expectOutput(
      `process.on('SIGINT', interruptMain);
     const waiting = new Event().waitAsync();
     process.kill(process.pid, 'SIGINT');
     await waiting.catch((error) => console.log(error.name));`,
      'InterruptedError\n',
    ),
  SIGNALS,
);

test('every error has its code', () => {
  const errors = Object.entries(treadle).filter(([name]) => name.endsWith('Error'));
  assert.equal(errors.length, 13);
  for (const [name, type] of errors)
    assert.deepEqual([new type('x').name, new type('x') instanceof treadle.ThreadError], [name, true]);
  assert.deepEqual(
    [new treadle.ThreadError().code, new treadle.ShutDownError().code],
    ['ERR_TREADLE_THREAD', 'ERR_TREADLE_SHUT_DOWN'],
  );
});
