// A child process that outlives the worker that started it.
import assert from 'node:assert/strict';
import { fork, spawn as start } from 'node:child_process';
import { setTimeout } from 'node:timers/promises';
import { AtomicInt, TaskThread, ThreadPoolExecutor } from 'treadle';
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
