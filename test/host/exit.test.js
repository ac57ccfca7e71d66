// What a worker gets to do before it, or the process, ends.
import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

const IMPORTS = "import { Event, Queue, sleep, spawn, Thread, ThreadPoolExecutor } from 'treadle';\n";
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

const POOL = 'const pool = new ThreadPoolExecutor({ maxWorkers: 1 });';
const ENDINGS = {
  'runs out of work': '',
  'calls process.exit()': 'process.exit();',
  'shuts it down': 'pool.shutdown();',
};
for (const [name, ending] of Object.entries(ENDINGS)) {
  test(`an idle pool's worker runs its exit listeners when the program ${name}`, () =>
    expectOutput(
      `import { add } from './metrics.js'; ${POOL} await pool.submit(add); await pool.submit(add); ${ending}`,
      'flushed 2\n',
    ));
}

test("the program's own exit listener finds its pool's worker as it left it", () =>
  expectOutput(
    `import { add } from './metrics.js'; ${POOL} await pool.submit(add); process.on('exit', () => pool.submit(add).result());`,
    'flushed 2\n',
  ));

test('that holds too if the last thread ends just as the main thread begins to wait for it', () =>
  expectOutput(
    `import { add } from './metrics.js';
     const go = new Event(), thread = spawn(() => (go.wait(), add())), { ref } = MessagePort.prototype;
     // The library refs a port between its two looks at the threads.
     process.prependOnceListener('beforeExit', () => {
       MessagePort.prototype.ref = function () { MessagePort.prototype.ref = ref; go.set(); thread.join(); ref.call(this); };
     });
     process.on('exit', () => spawn(add).join());`,
    'flushed 2\n',
    { flags: ['--import', './metrics.js'] },
  ));

test('process.exit() does not wait for a task that never ends', () =>
  expectOutput(
    `import { add } from './metrics.js'; ${POOL} const ready = new Event();
     pool.submit(() => { add(); ready.set(); for (;;); }); ready.wait(); process.exit();`,
    '',
  ));

const LEFTOVERS = { nothing: '', 'a timer': 'setInterval(() => {}, 1e6);' };
const FLUSHER = `process.on('beforeExit', async () => (await new Promise((resolve) => setTimeout(resolve, 1)), console.log('flushed')));`;

test("a thread's beforeExit listener runs once, and the thread waits for it", () =>
  expectOutput(`spawn(() => { ${FLUSHER} }).join(); console.log('joined');`, 'flushed\njoined\n'));

for (const [name, leftover] of Object.entries(LEFTOVERS)) {
  test(`a task's beforeExit listener runs in a worker that has ${name} left`, () =>
    expectOutput(`${POOL} await pool.submit(() => { ${FLUSHER} ${leftover} });`, 'flushed\n'));
}

for (const [name, ending] of Object.entries(ENDINGS).filter(([, ending]) => !ending.includes('exit'))) {
  test(`file writes that a task did not await are finished when the program ${name}`, () =>
    expectOutput(
      `import { appendFile } from 'node:fs/promises'; ${POOL}
       await pool.submit(() => void (async () => { for (let i = 0; i < 100; i++) await appendFile('log', '.'); console.log('written'); })());
       ${ending}`,
      'written\n',
    ));
}

const DESTINATIONS = { default: '', buffered: 'pino.destination({ sync: false, minLength: 4096 })' };
for (const [name, destination] of Object.entries(DESTINATIONS)) {
  test(`pino's ${name} destination loses no line in threads and tasks`, async () => {
    const files = {
      'log.js': `import pino from 'pino'; const log = pino(${destination}); export const say = (n) => log.info({ n });`,
    };
    const { stdout, stderr } = await runProgram(
      `${IMPORTS}import { say } from './log.js'; ${POOL}
       for (const n of [0, 1]) spawn(say, n).join();
       await Promise.all(Array.from({ length: 98 }, (_, n) => pool.submit(say, n + 2)));`,
      { files },
    );
    assert.deepEqual(
      [
        stdout
          .trim()
          .split('\n')
          .map((line) => JSON.parse(line).n),
        stderr,
      ],
      [[...Array(100).keys()], ''],
    );
  });
}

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
     const opened = new Queue();
     const thread = spawn(() => { opened.put(openSync('first.txt', 'w')); sleep(Infinity); });
     const fd = opened.get();
     thread.terminate();
     thread.join();
     writeSync(fd, 'kept');
     console.log(readFileSync('first.txt', 'utf8'));`,
    'kept\n',
  ));

test("a stream's descriptor stays open once its number has been read", () =>
  expectOutput(
    `import { createWriteStream, writeSync } from 'node:fs';
     const fd = new Queue();
     const thread = spawn(() => void createWriteStream('a.log').on('ready', function () { fd.put(this.fd); sleep(Infinity); }));
     const number = fd.get();
     thread.terminate();
     thread.join();
     console.log(writeSync(number, 'kept'));`,
    '4\n',
  ));

test(
  'the descriptors of file streams and loggers go with their worker',
  () =>
    expectOutput(
      `import { createWriteStream, readdirSync, readlinkSync } from 'node:fs';
       import { once } from 'node:events';
       import pino from 'pino';
       const target = (fd) => { try { return readlinkSync('/proc/self/fd/' + fd); } catch { return ''; } };
       const count = () => readdirSync('/proc/self/fd').filter((fd) => target(fd).endsWith('.log')).length;
       const ready = new Event();
       const thread = spawn(async () => {
         const stream = createWriteStream('a.log');
         await Promise.all([stream, pino.destination({ dest: 'b.log', sync: false })].map((file) => once(file, 'ready')));
         await new Promise((resolve) => stream.write('line', resolve));
         ready.set();
         sleep(Infinity);
       });
       ready.wait();
       const before = count();
       thread.terminate();
       thread.join();
       console.log(before, count());`,
      '2 0\n',
    ),
  { skip: process.platform !== 'linux' },
);

test("a module that replaces process.emit hears of its worker's exit", () =>
  expectOutput(
    `${POOL} await pool.submit(() => {
       const { emit } = process;
       process.emit = (...args) => (args[0] === 'exit' && console.log('heard'), emit.apply(process, args));
     });`,
    'heard\n',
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
