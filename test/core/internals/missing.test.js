// What a program gets on a Node.js that lacks one of the private members: a fallback, or a warning.
import assert from 'node:assert/strict';
import { test } from '../../support/harness.js';
import { inWorkers, printed, runWithout } from './without.js';

const POOL = 'const pool = new ThreadPoolExecutor({ maxWorkers: 1 });';
const POSIX = { skip: process.platform === 'win32' && 'On Windows, pipes block' };

test('without _getActiveRequests, a pool still finishes the writes that its tasks did not await', async () => {
  const source = `import { createWriteStream, readFileSync } from 'node:fs'; ${POOL}
    await pool.submit(() => {
      const log = createWriteStream('log');
      const write = (left) => left > 0 && log.write('.', () => write(left - 1));
      write(2000);
    });
    pool.shutdown();
    console.log(readFileSync('log').length);`;
  assert.deepEqual(await runWithout('delete process._getActiveRequests', source), printed('2000\n'));
});

const SERVER = "require('node:net').createServer().listen(0, '127.0.0.1');";
const INTERVAL = 'setInterval(() => {}, 1);';
/** Each thread leaves a chain of work behind, and a timer that it clears. */
const LATE_WORK = `import { stat } from 'node:fs/promises';
  for (const n of [1, 2]) {
    spawn(() => {
      const never = setTimeout(() => {}, 1e6);
      setTimeout(() => stat('.').then(() => setImmediate(() => (console.log(n), clearTimeout(never)))), 20);
    }).join();
  }
  ${POOL} console.log(pool.submit(() => 3).result()); pool.shutdown();`;

test("without _getActiveHandles, a preload's server keeps no thread from ending, and the thread's own work does", async () => {
  const outcome = await runWithout(inWorkers(`delete process._getActiveHandles; ${SERVER}`), LATE_WORK);
  assert.deepEqual(outcome, printed('1\n2\n3\n', 'process._getActiveHandles'));
});

test('that holds too for an async wait that the thread has left pending', async () => {
  const source = `const [idle, items] = [new Event(), new Queue()];
    const thread = spawn(() => {
      void items.getAsync().then(console.log);
      setImmediate(() => idle.set());
    });
    idle.wait();
    console.log(thread.join({ timeout: 50 }));
    items.put('item');
    thread.join();`;
  const outcome = await runWithout(inWorkers(`delete process._getActiveHandles; ${SERVER}`), source);
  assert.deepEqual(outcome, printed('false\nitem\n', 'process._getActiveHandles'));
});

test('a member that the program does not need causes no warning', async () => {
  assert.deepEqual(await runWithout('delete process._getActiveHandles', LATE_WORK), printed('1\n2\n3\n'));
});

test('the warning does not throw under TREADLE_STRICT, and a flag switches it off', async () => {
  const removal = inWorkers(`delete process._getActiveHandles; ${SERVER}`);
  const source = 'console.log(spawn(() => 1).result());';
  const strict = await runWithout(removal, source, { env: { TREADLE_STRICT: '1' } });
  assert.deepEqual(strict, printed('1\n', 'process._getActiveHandles'));
  assert.deepEqual(await runWithout(removal, source, { flags: ['--disable-warning=TREADLE_RUNTIME'] }), printed('1\n'));
});

/** Node.js needs the fields itself, so only the timers that the library gets to see hide them. */
const HIDE_TIMER_FIELDS = `
  const timers = require('node:timers');
  const { setTimeout: real, clearTimeout: clear } = timers;
  const inner = new WeakMap();
  timers.setTimeout = (...args) => {
    const timer = real(...args);
    const shown = new Proxy(timer, { get: (_, key) => (key === '_onTimeout' ? undefined : timer[key]) });
    inner.set(shown, timer);
    return shown;
  };
  timers.clearTimeout = (timer) => clear(inner.get(timer) ?? timer);`;

test("without a timer's fields, a preload's interval keeps no thread from ending", async () => {
  const warnings = ['Timeout._onTimeout, _destroyed or async id', "the inspector's search for timers"];
  assert.deepEqual(
    await runWithout(inWorkers(HIDE_TIMER_FIELDS + INTERVAL), LATE_WORK),
    printed('1\n2\n3\n', ...warnings),
  );
});

test("without the inspector, a preload's interval keeps no thread from ending", async () => {
  const removal = "require('node:inspector').Session.prototype.connect = () => { throw new Error('forbidden'); };";
  const outcome = await runWithout(inWorkers(removal + INTERVAL), LATE_WORK);
  assert.deepEqual(outcome, printed('1\n2\n3\n', "the inspector's search for timers"));
});

test(
  "without moduleLoadList, a worker is reused, but not after a thread has left an unref'd server",
  async () => {
    const source = `
      const idAfter = (fn) => spawn(() => (fn(), threadId)).result();
      const nothing = () => {};
      const leave = () => process.getBuiltinModule('node:net').createServer().listen(0, '127.0.0.1').unref();
      console.log(idAfter(nothing) === idAfter(nothing), idAfter(leave) === idAfter(nothing));`;
    assert.deepEqual(await runWithout(inWorkers('delete process.moduleLoadList'), source), printed('true false\n'));
  },
  POSIX,
);

test("without console._stdout, a thread's lines are there before a blocking join returns", async () => {
  const removal = inWorkers('delete console._stdout; delete console._stderr;');
  const source = "spawn(() => console.log('%d line', 1)).join(); console.log('joined'); process.exit();";
  assert.deepEqual(await runWithout(removal, source), printed('1 line\njoined\n'));
});

test('without _undestroy, a thread that listens still hears of a closed pipe, and has a stdout afterwards', async () => {
  const source = `spawn(() => {
    const timer = setInterval(() => console.log(1), 1);
    process.stdout.on('error', ({ code }) => (console.error(code, process.stdout.writable), clearInterval(timer)));
  });`;
  const onSpawn = ({ stdout }) => stdout.once('data', () => stdout.destroy());
  const removal = inWorkers("delete require('node:stream').Writable.prototype._undestroy");
  const { stderr, code } = await runWithout(removal, source, { onSpawn });
  assert.deepEqual([stderr, code], ['EPIPE true\n', 0]);
});

test('without readStop, a thread that has read one line of an open input still ends', async () => {
  const removal = inWorkers(`const net = require('node:net');
    net.Socket = class extends net.Socket {
      constructor(options) { super(options); this._handle.readStop = undefined; }
    };`);
  const source = `
    const read = () => new Promise((resolve) => process.stdin.once('data', (data) => (process.stdin.pause(), resolve(data.toString()))));
    console.log(spawn(read).result());`;
  const outcome = await runWithout(removal, source, { onSpawn: ({ stdin }) => stdin.write('line') });
  assert.deepEqual(outcome, printed('line\n', 'socket._handle.readStop'));
});

test(
  'without _writableState, all output arrives',
  async () => {
    const removal = `const stream = require('node:stream');
      if (require('node:worker_threads').isMainThread) {
        process.stdout, process.stderr;
        stream.Writable = class extends stream.Writable {
          constructor(options) { super(options); this._writableState = undefined; }
        };
      }`;
    const source = "spawn(() => console.log('thread')).join(); console.log('main');";
    assert.deepEqual(await runWithout(removal, source), printed('thread\nmain\n', 'writable._writableState'));
  },
  POSIX,
);

test("without a file stream's _construct, threads run", async () => {
  const removal = inWorkers("delete require('node:fs').WriteStream.prototype._construct");
  const outcome = await runWithout(removal, 'for (const n of [1, 2]) console.log(spawn(() => n).result());');
  assert.deepEqual(outcome, printed('1\n2\n', 'fs.WriteStream.prototype._construct'));
});

test("without its count of bytes, a logger's destination is flushed anyway", async () => {
  const source = `import { EventEmitter } from 'node:events';
    spawn(() => {
      globalThis.destination = Object.assign(new EventEmitter(), { flushSync: () => console.log('flushed') });
      globalThis.destination._asyncDrainScheduled = false;
    }).join();`;
  assert.deepEqual(await runWithout('', source), printed('flushed\n'));
});

test(
  'without _exiting, what a late exit listener writes to a full pipe arrives',
  async () => {
    // Node.js sets the flag again as it exits, which the trap ignores.
    const removal = `delete process._exiting;
      const has = (target, key) => key !== '_exiting' && Reflect.has(target, key);
      Object.setPrototypeOf(process, new Proxy(Object.getPrototypeOf(process), { has, set: (target, key, ...rest) => key === '_exiting' || Reflect.set(target, key, ...rest) }));`;
    const source = `spawn(() => {}).join();
      process.on('exit', () => console.log('.'.repeat(2e6)));
      process.exit();`;
    const { stdout, ...rest } = await runWithout(removal, source);
    assert.deepEqual({ ...rest, stdout: stdout.length }, printed(2e6 + 1));
  },
  POSIX,
);

test('without reallyExit, a worker whose kill was swallowed still ends, and runs no exit listener', async () => {
  const exit = new URL('../../../build/core/internals/exit.js', import.meta.url);
  const source = `import { exitAtOnce } from '${exit}'; import { Worker, isMainThread } from 'node:worker_threads';
    if (isMainThread) new Worker(new URL(import.meta.url)).on('exit', (code) => console.log(code));
    else {
      // Node's own exit needs the member, so that gets it back.
      const { exit, reallyExit } = process;
      delete process.reallyExit;
      process.exit = (code) => Object.assign(process, { reallyExit }) && exit(code);
      process.on('exit', () => (process.exitCode = 7));
      exitAtOnce(3);
    }`;
  assert.deepEqual(await runWithout('', source), printed('3\n'));
});

test("without postMessage's result, a slow thread is not taken for the supervisor's death", async () => {
  const removal = `const { postMessage } = MessagePort.prototype;
    MessagePort.prototype.postMessage = function (...args) { postMessage.apply(this, args); };`;
  const source = `const never = new Event();
    console.log(spawn(() => never.wait({ timeout: 200 })).result());`;
  assert.deepEqual(await runWithout(removal, source), printed('false\n', 'the result of port.postMessage()'));
});

test("without zlib's writeSync, fileLines still unpacks a gzip file", async () => {
  const source = `import { writeFileSync } from 'node:fs'; import { gzipSync } from 'node:zlib'; import { fileLines } from 'treadle';
    writeFileSync('log.gz', gzipSync('line\\n'.repeat(50_000)));
    console.log([...fileLines('log.gz')].filter((line) => line === 'line').length);`;
  const removal = `const zlib = require('node:zlib');
    Object.defineProperty(zlib, 'createGunzip', { value: () => Object.assign(new zlib.Gunzip(), { _writeState: undefined }) });`;
  assert.deepEqual(await runWithout('', source), printed('50000\n'));
  assert.deepEqual(await runWithout(removal, source), printed('50000\n', "zlib's _handle.writeSync"));
});
