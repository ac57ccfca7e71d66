import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

const run = (lines, options) => runProgram(["import { Queue, spawn } from 'treadle';", ...lines].join('\n'), options);
const warnedLines = (stderr) => [...stderr.matchAll(/\[TREADLE_AWAIT\] .*main\.js:(\d+): /g)].map(([, n]) => Number(n));

test('a thread that is awaited and never joined is warned of, once for each place', async () => {
  const { stdout, stderr, code } = await run([
    'for (const n of [1, 2]) await spawn(() => {});',
    'const value = await spawn(() => 1), thread = spawn(() => 2);',
    'await Promise.all([spawn(() => 3), spawn(() => 4)]);',
    'await thread;',
    'console.log(value.constructor.name, typeof value.then);',
  ]);
  assert.deepEqual([stdout, warnedLines(stderr).sort(), code], ['Thread undefined\n', [2, 3, 4, 5], 0]);
  assert.match(stderr, /await thread\.resultAsync\(\)/);
});

test('a program that goes on hears of it when the thread is collected', async () => {
  const lines = [
    'await (async () => void (await spawn(() => {})))();',
    "const isPending = () => process.listeners('exit').some(({ name }) => name === 'reportAwaits');",
    'console.log(isPending());',
    // Ended threads are let go as others start.
    'const ends = new Queue();',
    'while (isPending()) spawn((queue) => queue.put(1), ends), ends.get(), await new Promise(setImmediate), gc();',
    "console.error('goes on');",
  ];
  const { stdout, stderr } = await run(lines, { flags: ['--expose-gc'] });
  assert.equal(stdout, 'true\n');
  assert.match(stderr, /TREADLE_AWAIT.*\ngoes on\n$/);
});

test('the remedies, a later join and a returned thread get no warning', async () => {
  const { stdout, stderr } = await run([
    'const listeners = (spawn(() => {}).join(), process.listenerCount("exit"));',
    'const [late, [other]] = [await spawn(() => 1), await Promise.all([spawn(() => 2)])];',
    'async function start() { await null; return spawn(() => {}); }',
    'await Promise.all([start(), (async () => spawn(() => {}))(), Promise.resolve().then(() => spawn(() => {}))]);',
    'await start();',
    'console.log(late.result(), await other.future, await spawn(() => 3).resultAsync(), await spawn(() => {}).joinAsync());',
    'await late;',
    'late.then = 4;',
    'console.log(late.then, process.listenerCount("exit") - listeners);',
  ]);
  assert.deepEqual([stdout, stderr], ['1 2 3 true\n4 0\n', '']);
});

test('under TREADLE_STRICT it fails the process', async () => {
  const { stderr, code } = await run(['await spawn(() => {});'], { env: { TREADLE_STRICT: '1' } });
  assert.deepEqual([warnedLines(stderr), code], [[2], 1]);
});
