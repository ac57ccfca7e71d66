import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import {
  currentThread,
  DeadlockError,
  Event,
  FunctionThread,
  getIdent,
  imported,
  spawn,
  TaskThread,
  ThreadDiedError,
} from 'treadle';
import { occupy, poolFor, SOON, WAYS } from '../support/handshakes.js';
import { makeProject, runProgram, test } from '../support/harness.js';

const folder = makeProject({ 'throws.js': `throw new RangeError('bad module'); export const work = () => {};` });
process.on('exit', () => rmSync(folder, { recursive: true }));

const resourceLimits = { maxOldGenerationSizeMb: 24 };
const FAULTS = {
  'process.exit()': [() => process.exit(3), { name: 'ThreadDiedError', message: /process\.exit\(3\)/ }],
  'running out of heap': [
    () => {
      for (let list; ;) list = { list, items: [1, 2, 3] };
    },
    { name: 'ThreadDiedError', message: /out of heap/ },
  ],
  'a missing module': [imported(join(folder, 'missing.js'), 'work'), { code: 'ERR_MODULE_NOT_FOUND' }],
  'a module that throws': [imported(join(folder, 'throws.js'), 'work'), { name: 'RangeError', message: 'bad module' }],
  'a promise that nothing will settle': [() => new Promise(() => {}), DeadlockError],
};
const STRAYS = {
  'a throw from a timer': () =>
    new Promise(() =>
      setTimeout(() => {
        throw new EvalError('stray');
      }),
    ),
  'an unhandled rejection': () => new Promise(() => Promise.reject(new EvalError('stray'))),
};

for (const [way, resultOf] of Object.entries(WAYS)) {
  for (const [name, [target, expected]] of Object.entries(FAULTS)) {
    test(`${name} fails only its own thread or task, ${way}`, async (t) => {
      const thread = new TaskThread({ target, resourceLimits }).start();
      await assert.rejects(resultOf(thread.future), expected);
      assert.equal(thread.status, 'failed');
      const pool = poolFor(t, 2, { resourceLimits });
      const neighbour = occupy(pool);
      const [failing, next] = [pool.submit(target), pool.submit(() => 'next')];
      await assert.rejects(resultOf(failing), expected);
      assert.equal(await resultOf(next), 'next');
      neighbour.release();
      assert.equal(await resultOf(neighbour.future), true);
    });
  }

  for (const [name, target] of Object.entries(STRAYS)) {
    test(`${name} fails its thread without waiting for the event loop, ${way}`, () => {
      const thread = new FunctionThread(() => (setInterval(() => {}, 1000), target())).start();
      return assert.rejects(resultOf(thread.future), EvalError);
    });

    test(`${name} fails the task that it leaves unsettled, ${way}`, async () => {
      const { stdout, code } = await runProgram(`import { ThreadPoolExecutor } from 'treadle';
        const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
        const future = pool.submit(${target});
        console.log((${way === 'blocking' ? 'future.exception()' : 'await future.exceptionAsync()'}).name, await pool.submit(() => 1));`);
      assert.deepEqual([stdout, code], ['EvalError 1\n', 0]);
    });
  }

  test(`terminate() ends a thread that is starting, spinning or blocked, ${way}`, async () => {
    const started = new Event();
    const targets = [
      () => {
        started.set();
        for (;;);
      },
      () => (started.set(), new Event().wait()),
    ];
    for (const isEarly of [true, false]) {
      for (const target of targets) {
        started.clear();
        const thread = spawn(target);
        if (!isEarly) started.wait(SOON);
        thread.terminate();
        await assert.rejects(resultOf(thread.future), ThreadDiedError);
        thread.terminate();
      }
    }
  });
}

test('a terminate that races with the end of a thread never hits the next thread of its worker', () => {
  for (let round = 0; round < 60; round++) {
    const first = spawn(getIdent);
    for (const end = performance.now() + (round % 20) * 0.02; performance.now() < end;);
    first.terminate();
    const second = spawn(getIdent);
    assert.equal(second.result(SOON), second.ident);
    const error = first.exception(SOON);
    assert.ok(error ? error instanceof ThreadDiedError : first.result() === first.ident);
  }
});

test('the items of a dead worker’s chunk still run', async () => {
  const { stdout, stderr } = await runProgram(`import { AtomicInt, ThreadPoolExecutor } from 'treadle';
    const [pool, sum] = [new ThreadPoolExecutor({ maxWorkers: 1 }), new AtomicInt()];
    pool.map((n) => (n === 2 ? process.exit() : sum.add(n)), [1, 2, 4, 8], { chunkSize: 4 });
    pool.shutdown();
    console.log(sum.load(), pool.stats.failed);`);
  assert.equal(stdout, '13 1\n');
  assert.match(stderr, /^A task failed[^]*process\.exit\(0\)\n$/);
});

test('a worker that cannot boot fails its thread and breaks its pool', async () => {
  const files = { 'preload.cjs': `if (!require('node:worker_threads').isMainThread) throw new Error('bad preload');` };
  const { stdout } = await runProgram(
    `import { FunctionThread, ThreadPoolExecutor } from 'treadle';
     for (const error of [new FunctionThread(() => {}).start().exception(), new ThreadPoolExecutor().submit(() => {}).exception()]) {
       console.log(error.name, /bad preload/.test(error.message));
     }`,
    { files, flags: ['--require', './preload.cjs'] },
  );
  assert.equal(stdout, 'ThreadDiedError true\nBrokenExecutorError true\n');
});

test('a task runs after an idle worker has died, however it was waiting', (t) => {
  for (const isOnItsLoop of [false, true]) {
    const pool = poolFor(t, 1);
    const isIdle = new Event();
    const task = () => (isOnItsLoop ? setTimeout(() => isIdle.set(), 50) : isIdle.set(), currentThread());
    const worker = pool.submit(task).result(SOON);
    assert.ok(isIdle.wait(SOON));
    worker.terminate();
    assert.ok(worker.join(SOON));
    assert.equal(pool.submit(() => 'ran').result(SOON), 'ran');
  }
});

test('a thread that is inside the inspector does not outlive the process', async () => {
  const program = `import { Event, Queue, Thread } from 'treadle';
    for (let left = 8; left > 0; left--) {
      const [queue, isBusy] = [new Queue(), new Event()];
      const target = () => {
        for (let i = 0; ; i++) {
          if (i === 20) isBusy.set();
          try { queue.put(() => i), queue.get(); } catch {}
        }
      };
      new Thread({ target, daemon: true }).start();
      isBusy.wait();
    }`;
  for (let run = 0; run < 4; run++)
    assert.deepEqual(await runProgram(program), { stdout: '', stderr: '', code: 0, signal: null });
});
