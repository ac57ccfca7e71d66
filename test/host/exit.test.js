// What a worker gets to do before it, or the process, ends.
import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

const IMPORTS = "import { Event, sleep, spawn, Thread, ThreadPoolExecutor } from 'treadle';\n";
const METRICS = `import { isMainThread } from 'node:worker_threads';
  let count = 0;
  export const add = () => void count++;
  if (!isMainThread) process.on('exit', () => console.log('flushed', count));`;

async function expectOutput(source, stdout, options) {
  const files = { 'metrics.js': METRICS, ...options?.files };
  const run = await runProgram(IMPORTS + source, { ...options, files });
  assert.deepEqual(run, { stdout, stderr: '', code: 0, signal: null });
}

test("a preload's exit listener runs in a worker that waits to be reused", () =>
  expectOutput("import { add } from './metrics.js'; spawn(add).join(); spawn(add).join();", 'flushed 2\n', {
    flags: ['--import', './metrics.js'],
  }));

test('a daemon with an exit listener does not hold the process', () =>
  expectOutput(
    `const ready = new Event();
     new Thread({ daemon: true, target() { process.on('exit', () => {}); ready.set(); for (;;); } }).start();
     ready.wait();`,
    '',
  ));

test('a descriptor outlives the thread that opened it', () =>
  expectOutput(
    `import { openSync, readFileSync, writeSync } from 'node:fs';
     import { Queue } from 'treadle';
     const opened = new Queue();
     const thread = spawn(() => { opened.put(openSync('first.txt', 'w')); sleep(Infinity); });
     const fd = opened.get();
     thread.terminate();
     thread.join();
     writeSync(fd, 'kept');
     console.log(readFileSync('first.txt', 'utf8'));`,
    'kept\n',
  ));

const APP = `import { isMainThread } from 'node:worker_threads';
  ${IMPORTS}console.log('started');
  export const double = (x) => x * 2;
  if (isMainThread) console.log(spawn(double, 2).result());`;

test('under pm2 the entry file runs once, and so does that of a child process', async () => {
  const container = "import(require('node:url').pathToFileURL(process.env.pm_exec_path));";
  const env = { pm_exec_path: 'app.js' };
  const managed = await runProgram(container, { entry: 'container.cjs', files: { 'app.js': APP }, env });
  const child = await runProgram(APP, { files: { 'app.js': '' }, env });
  assert.deepEqual([managed.stdout, child.stdout], ['started\n4\n', 'started\n4\n']);
});

test('a program that a launcher loads as the main module runs once', async () => {
  const app = `console.log('started');
    exports.double = (x) => x * 2;
    if (require('node:worker_threads').isMainThread) console.log(require('treadle').spawn(exports.double, 2).result());`;
  const launcher = "require('node:module')._load(__dirname + '/app.cjs', null, true);";
  const { stdout } = await runProgram(launcher, { entry: 'launcher.cjs', files: { 'app.cjs': app } });
  assert.equal(stdout, 'started\n4\n');
});
