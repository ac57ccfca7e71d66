// A thread finds nothing of the one that its worker ran before.
import assert from 'node:assert/strict';
import { AsyncLocalStorage, createHook } from 'node:async_hooks';
import { channel, subscribe } from 'node:diagnostics_channel';
import { watch, watchFile } from 'node:fs';
import { threadId } from 'node:worker_threads';
import { spawn } from 'treadle';
import { SOON } from '../support/handshakes.js';
import { runProgram, test } from '../support/harness.js';

const here = import.meta.dirname;
const nothing = () => {};
const idAfter = (fn) => spawn(() => (fn(), threadId)).result(SOON);

const LEAVERS = {
  'a watcher that is not persistent': () => watch(here, { persistent: false }, nothing),
  "an unref'd file watcher": () => watchFile(here, nothing).unref(),
  'a listener for any event of the process': () => process.on('uncaughtExceptionMonitor', nothing),
  'a capture callback': () => process.setUncaughtExceptionCaptureCallback(nothing),
  'an async hook': () => createHook({ init() {} }).enable(),
  'a performance observer': () => new PerformanceObserver(nothing).observe({ type: 'mark' }),
  'a subscriber to a channel': () => subscribe('left', nothing),
  'a store that is bound to a channel': () => channel('left').bindStore(new AsyncLocalStorage()),
  'a listener on stdin': () => process.stdin.on('end', nothing),
  'a replaced write of stdout': () => Reflect.set(process.stdout, 'write', nothing),
  'a replaced method of the console': () => Reflect.set(console, 'log', nothing),
  'an open group of the console': () => console.group(),
};
for (const [name, leave] of Object.entries(LEAVERS)) {
  test(`a worker is not reused after ${name}`, () => assert.notEqual(idAfter(leave), idAfter(nothing)));
}

test('a worker is reused after a thread that cleared up', () => {
  const tidy = () =>
    // On Windows there is no safe way to see that a handle has closed.
    (
      process.platform === 'win32' || watch(here, nothing).close(),
      process.on('x', nothing).off('x', nothing),
      console.group(),
      console.groupEnd()
    );
  assert.equal(idAfter(tidy), idAfter(nothing));
});

const files = {
  'request.js': `import { AsyncLocalStorage } from 'node:async_hooks';
    const request = new AsyncLocalStorage();
    export const enter = (value) => request.enterWith(value);
    export const store = () => request.getStore();`,
};

test('a task does not run in the async context that an earlier one entered', async () => {
  const { stdout } = await runProgram(
    `import { ThreadPoolExecutor } from 'treadle';
     import { enter, store } from './request.js';
     const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
     const tasks = [() => (enter(1), store()), store, async () => (enter(2), await 0, store()), store, () => enter(3)];
     console.log(JSON.stringify([await Promise.all(tasks.map((task) => pool.submit(task))), ...pool.map(store, [0])]));`,
    { files },
  );
  assert.equal(stdout, '[[1,null,2,null,null],null]\n');
});

test('a reused worker has neither the exit code nor the arguments nor the async context of its last thread', async () => {
  const { stdout } = await runProgram(
    `import { threadId } from 'node:worker_threads';
     import { spawn } from 'treadle';
     import { enter, store } from './request.js';
     spawn(() => store()).join();
     const first = spawn(() => (enter('first'), (process.exitCode = 3), process.argv.push('x'), threadId)).result();
     console.log(spawn(async () => [threadId === first, process.exitCode, process.argv.length, store(), (await 0, store())]).result());`,
    { files },
  );
  assert.equal(stdout, '[ true, undefined, 2, undefined, undefined ]\n');
});

test('workers that may have left a handle can end at the same moment', async () => {
  const outcome = await runProgram(
    `import { Barrier, spawn } from 'treadle';
     const all = new Barrier(3);
     for (let i = 0; i < 3; i++) spawn(async () => (await import('node:child_process'), all.wait()));`,
  );
  assert.deepEqual(outcome, { stdout: '', stderr: '', code: 0, signal: null });
});
