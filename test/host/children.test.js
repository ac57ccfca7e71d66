// A child process that outlives the worker that started it.
import assert from 'node:assert/strict';
import { execFile, fork, spawn as start } from 'node:child_process';
import { existsSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { promisify } from 'node:util';
import { AtomicInt, Lock, Queue, spawn, TaskThread, ThreadPoolExecutor } from 'treadle';
import { PATIENCE, test } from '../support/harness.js';

const options = { skip: process.platform === 'win32' && 'Windows has no zombies' };

/** A zombie still takes signals. */
function exists(pid) {
  try {
    return process.kill(pid, 0);
  } catch {
    return false;
  }
}

/** Nothing tells of the end of another thread's child. */
async function assertReaped(pid) {
  for (const end = Date.now() + PATIENCE / 4; exists(pid); await setTimeout(10)) {
    assert.ok(Date.now() < end, `${pid} is left as a zombie`);
  }
}

function startSleeper() {
  return start('sleep', ['60']).pid;
}

test(
  'a worker that retires reaps its child, which lives on, and holds up neither its successor nor a shutdown',
  async () => {
    const pool = new ThreadPoolExecutor({ maxWorkers: 1, maxTasksPerWorker: 1 });
    const pids = [await pool.submit(startSleeper), await pool.submit(startSleeper)];
    await pool.shutdownAsync();
    for (const pid of pids) {
      process.kill(pid);
      await assertReaped(pid);
    }
  },
  options,
);

test(
  'a child that waits for its pipes or its channel sees them close',
  async () => {
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    const pids = await pool.submit(() => {
      const reader = start('cat');
      const forked = fork('-e', ["process.on('message', () => {})"], { execArgv: [] });
      for (const each of [reader, reader.stdin, reader.stdout, reader.stderr]) each.unref();
      return [reader.pid, forked.pid];
    });
    await pool.shutdownAsync();
    for (const pid of pids) await assertReaped(pid);
  },
  options,
);

test(
  "while it waits for a child, an ended thread's code does not run",
  async () => {
    const calls = new AtomicInt();
    const thread = new TaskThread({
      target() {
        const count = () => calls.add(1);
        const child = start('sleep', ['60']).on('exit', count).on('close', count);
        const again = () => setImmediate(again) && count();
        again();
        setInterval(count, 1);
        throw Object.assign(new Error('failed'), { pid: child.pid });
      },
    }).start();
    const { pid } = await thread.exceptionAsync();
    const callsAtEnd = calls.load();
    process.kill(pid);
    await assertReaped(pid);
    assert.equal(calls.load(), callsAtEnd);
  },
  options,
);

test(
  'a task that ignores its abort while it awaits a child goes no further, and the child is reaped',
  async () => {
    const pool = new ThreadPoolExecutor({ maxWorkers: 1, stopGrace: 0 });
    const [pids, lock, steps, controller] = [new Queue(), new Lock(), new AtomicInt(), new AbortController()];
    const target = async () => {
      await lock.acquireAsync();
      const running = promisify(execFile)('sleep', ['60']);
      pids.put(running.child.pid);
      await running.finally(() => steps.add(1));
    };
    const future = pool.submit({ target, signal: controller.signal });
    const pid = await pids.getAsync();
    controller.abort();
    await assert.rejects(future, { name: 'AbortError' });
    assert.equal(await pool.submit(() => 'successor'), 'successor');
    await assert.rejects(lock.acquireAsync(), { name: 'OwnerDiedError' });
    await pool.shutdownAsync();
    process.kill(pid);
    await assertReaped(pid);
    assert.equal(steps.load(), 0);
  },
  options,
);

test(
  'terminate() ends a thread with a child for good, whether its event loop turns or not',
  async () => {
    for (const isStuck of [false, true]) {
      const [pids, steps, word] = [new Queue(), new AtomicInt(), new Int32Array(new SharedArrayBuffer(4))];
      const thread = spawn(async () => {
        const woken = Atomics.waitAsync(word, 0, 0).value;
        pids.put(startSleeper());
        if (isStuck) Atomics.wait(word, 0, 0);
        await woken;
        steps.add(1);
      });
      const pid = await pids.getAsync();
      thread.terminate();
      assert.match((await thread.exceptionAsync()).message, /was terminated/);
      Atomics.notify(word, 0);
      // Its worker exits in place of running the continuation.
      while (existsSync(`/proc/self/task/${thread.nativeId}`)) await setTimeout(10);
      process.kill(pid);
      assert.equal(steps.load(), 0);
    }
  },
  { skip: process.platform !== 'linux' },
);
