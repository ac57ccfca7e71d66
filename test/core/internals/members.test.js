// Each test fails on a Node.js that changes one of the private members. Some patch built-ins, so they run in a Worker.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { MessageChannel, Worker } from 'node:worker_threads';
import { callSites } from '../../../build/core/internals/call-sites.js';
import { postAndCheck } from '../../../build/core/internals/other-threads.js';
import { ROOT, runProgram, test } from '../../support/harness.js';

const urlOf = (file) => pathToFileURL(join(ROOT, 'build/core/internals', `${file}.js`)).href;

/** Calls `fn` with the exports of a file, and a way to load built-ins, in a plain Worker. Gives its result. */
async function inWorker(file, fn) {
  const source = `import('${urlOf(file)}')
    .then((exports) => (${fn})(exports, process.getBuiltinModule))
    .then((result) => require('node:worker_threads').parentPort.postMessage(result))`;
  const worker = new Worker(source, { eval: true, stdout: true });
  try {
    return (await once(worker, 'message'))[0];
  } finally {
    await worker.terminate();
  }
}

/** The same on the main thread of a child process, whose stdin is an open pipe. Gives what it prints. */
async function inProcess(file, fn, options) {
  const source = `import * as exports from '${urlOf(file)}'; await (${fn})(exports, process.getBuiltinModule);`;
  const { stdout, stderr } = await runProgram(source, options);
  return stderr + stdout;
}

test('a probe searches once, and only when it is asked, and takes a search that throws for a miss', async () => {
  const seen = await inWorker('probe', ({ probe }) => {
    let searches = 0;
    const find = () => ++searches && null.member;
    const member = probe({ name: 'member', find });
    return [searches, member(), member(), searches];
  });
  assert.deepEqual(seen, [0, undefined, undefined, 1]);
});

test('process.moduleLoadList grows as built-in modules load', async () => {
  const seen = await inWorker('loaded-modules', ({ BuiltinLoads, hasLoadedBuiltin }, load) => {
    const loads = new BuiltinLoads();
    const before = [loads.takeNew().includes('dgram'), hasLoadedBuiltin('dgram')];
    load('node:dgram');
    return [before, [loads.takeNew().includes('dgram'), hasLoadedBuiltin('dgram')], loads.takeNew()];
  });
  assert.deepEqual(seen, [[false, false], [true, true], []]);
});

test('Error.prepareStackTrace gets the call sites, and is put back', () => {
  const { prepareStackTrace, stackTraceLimit } = Error;
  const caller = () => callSites(1);
  const names = caller().map((site) => site.getFunctionName());
  assert.deepEqual(
    [names, Error.prepareStackTrace, Error.stackTraceLimit],
    [['caller'], prepareStackTrace, stackTraceLimit],
  );
});

test('process._getActiveRequests gives requests that tell of their end, with a callback or a promise', async () => {
  const seen = await inWorker('requests', async ({ hasRequest, tryWatchRequest }, load) => {
    const fs = load('node:fs');
    const seen = [];
    for (const begin of [() => fs.stat('.', () => {}), () => fs.promises.stat('.')]) {
      while (hasRequest('any')) await new Promise(setImmediate);
      begin();
      const ended = new Promise((resolve) => tryWatchRequest('file', resolve));
      // The fallback would have made a second.
      seen.push(process.getActiveResourcesInfo().filter((name) => name.startsWith('FSReq')).length);
      await ended;
    }
    return seen;
  });
  assert.deepEqual(seen, [1, 1]);
});

test('the public list names file requests and look-ups as expected', async () => {
  const seen = await inWorker('requests', async ({ hasRequest }, load) => {
    const file = await load('node:fs').promises.open(load('node:os').devNull);
    const seen = [];
    for (const begin of [() => file.close(), () => load('node:dns').promises.lookup('localhost')]) {
      while (hasRequest('any')) await new Promise(setImmediate);
      const ended = begin();
      seen.push([hasRequest('file'), hasRequest('any')]);
      await ended;
    }
    return seen;
  });
  assert.deepEqual(seen, [
    [true, true],
    [false, true],
  ]);
});

test('process._getActiveHandles gives a server for as long as it keeps the event loop alive', async () => {
  const seen = await inWorker('handles', async ({ activeHandles }, load) => {
    const server = load('node:net').createServer().listen(0, '127.0.0.1');
    await load('node:events').once(server, 'listening');
    const whileRefd = activeHandles().includes(server);
    server.unref();
    return [whileRefd, activeHandles().includes(server)];
  });
  assert.deepEqual(seen, [true, false]);
});

test('a timer shows its birth with its async id, its callback and its end', async () => {
  const seen = await inWorker('timers', async (timers, load) => {
    const ids = new Map();
    timers.watchNewTimers((timer, id) => ids.set(timer, id));
    const first = () => {};
    const timer = setTimeout(first, 1);
    const before = [timers.callbackOf(timer) === first, timers.isEndedTimer(timer)];
    const id = await new Promise((resolve) => {
      timers.setCallback(timer, () => resolve(load('node:async_hooks').executionAsyncId()));
    });
    await new Promise(setImmediate);
    return [...before, id === ids.get(timer), timers.isEndedTimer(timer)];
  });
  assert.deepEqual(seen, [true, false, true, true]);
});

test('the console writes to its _stdout, even after it has used another stream', async () => {
  const seen = await inWorker('stdio', ({ replaceOutputStreams, standInFor }, load) => {
    console.log('before');
    const stream = new (load('node:stream').PassThrough)();
    replaceOutputStreams({ stdout: () => stream, stderr: () => stream });
    // The parent's answer to the first write may come after the change.
    standInFor('stdout', stream);
    console.log('out');
    console.error('error');
    return load('node:stream/consumers').text(stream.end());
  });
  assert.equal(seen, 'out\nerror\n');
});

test("a worker's own stdout has a port, a method and an exit listener that can be found", async () => {
  const seen = await inWorker('stdio', (stdio, load) => {
    const original = process.stdout;
    const stream = new (load('node:stream').PassThrough)();
    const symbolsBefore = Object.getOwnPropertySymbols(stream).length;
    stdio.replaceOutputStreams({ stdout: () => stream, stderr: () => stream });
    stdio.standInFor('stdout', stream);
    const { MessageChannel, MessagePort } = load('node:worker_threads');
    const port = Reflect.ownKeys(original)
      .map((key) => original[key])
      .find((value) => value instanceof MessagePort);
    return [
      stdio.isStdioPort(port),
      !stdio.isStdioPort(new MessageChannel().port1),
      Object.getOwnPropertySymbols(stream).length > symbolsBefore,
      process.listeners('exit').every(stdio.isStdioExitListener),
    ];
  });
  assert.deepEqual(seen, [true, true, true, true]);
});

test("_isStdio marks the main thread's stdout", async () => {
  const look = ({ isStdioStream }) => console.log(isStdioStream(process.stdout), isStdioStream({}));
  assert.equal(await inProcess('stdio', look), 'true false\n');
});

test('_undestroy opens a stream again, and the console listens for errors with one function', async () => {
  const seen = await inWorker('stdio', ({ isConsoleErrorListener, tryReopen }, load) => {
    let listeners;
    const stream = new (load('node:stream').Writable)({ write: () => (listeners = stream.listeners('error')) });
    stream.destroy();
    const isReopened = tryReopen(stream) && stream.writable;
    stream.on('error', function noop() {});
    const ofTheUser = isConsoleErrorListener(stream.listeners('error')[0]);
    stream.removeAllListeners('error');
    new console.Console(stream).log();
    return [isReopened, ofTheUser, listeners.map(isConsoleErrorListener)];
  });
  assert.deepEqual(seen, [true, false, [true]]);
});

test('a socket for stdin reads only between its start and its pause, and has no side to shut down', async () => {
  const look = async ({ openInputPipe, stopReadingWhenPaused }) => {
    const isReading = () => process.getActiveResourcesInfo().includes('PipeWrap') && socket._handle.reading === true;
    const socket = openInputPipe();
    stopReadingWhenPaused(socket);
    const seen = [socket.writableEnded];
    for (const step of [() => {}, () => socket.resume(), () => socket.pause()]) {
      step();
      await new Promise(setImmediate);
      seen.push(isReading());
    }
    console.log(...seen);
  };
  assert.equal(await inProcess('stdin', look), 'true false true false\n');
});

test(
  "_writableState shows the writes that the main thread's stdout only buffers",
  async () => {
    const look = ({ canTakeOver, PipeStream }) => {
      const seen = [canTakeOver(process.stdout)];
      const stream = new PipeStream(process.stdout, ([{ chunk }]) => seen.push(`write ${chunk}`));
      process.stdout.write('a');
      stream.watchBuffer((buffered) => seen.push(`buffered ${buffered.map(({ chunk }) => chunk)}`));
      process.stdout.write('b');
      process.stdout.write('c');
      console.error(seen.join('; '));
    };
    assert.equal(await inProcess('pipe-stream', look), 'true; write a; buffered b; buffered b,c\n');
  },
  { skip: process.platform === 'win32' && 'On Windows, pipes block' },
);

test('a file stream opens its descriptor in _construct, and closes it in _destroy', async () => {
  const seen = await inWorker('file-streams', async ({ watchFileStreams }, load) => {
    const seen = [];
    watchFileStreams({ own: () => seen.push('own'), disown: () => seen.push('disown') });
    const stream = load('node:fs').createWriteStream(load('node:os').devNull);
    await new Promise((resolve) => stream.write('text', resolve));
    seen.push('written');
    await load('node:events').once(stream.end(), 'close');
    return [...new Set(seen)];
  });
  assert.deepEqual(seen, ['own', 'written', 'disown']);
});

test("pino's destination shows its birth, its write and its bytes", async () => {
  const look = async ({ isWriting, unwrittenBytes, watchDestinations }) => {
    const found = [];
    watchDestinations((destination) => found.push(destination));
    const destination = (await import('pino')).destination({ sync: false });
    destination.write('abc');
    console.error(found.includes(destination), isWriting(destination), unwrittenBytes(destination));
  };
  assert.equal(await inProcess('pino', look), 'true true 3\nabc');
});

test('process._exiting is set for exit listeners, and process.reallyExit skips them', async () => {
  const exiting = ({ isExiting }) => {
    const before = isExiting();
    process.on('exit', () => console.log(before, isExiting()));
  };
  assert.equal(await inProcess('exit', exiting), 'false true\n');
  const atOnce = ({ exitAtOnce }) => {
    process.exit = () => console.log('fell back');
    process.on('exit', () => console.log('listener'));
    console.log('before');
    exitAtOnce(0);
  };
  assert.equal(await inProcess('exit', atOnce), 'before\n');
});

test('postMessage says whether the other end of the port exists', () => {
  const { port1, port2 } = new MessageChannel();
  const whileOpen = postAndCheck(port1, 1);
  port2.close();
  return once(port2, 'close').then(() => assert.deepEqual([whileOpen, postAndCheck(port1, 1) === true], [true, false]));
});

test("the inspector's title for a worker holds its threadId", async () => {
  const look = async ({ threadIdInTitle }, load) => {
    const worker = new (load('node:worker_threads').Worker)('setInterval(() => {}, 1e6)', { eval: true });
    const session = new (load('node:inspector').Session)();
    session.connect();
    const attached = load('node:events').once(session, 'NodeWorker.attachedToWorker');
    session.post('NodeWorker.enable', { waitForDebuggerOnStart: false });
    const [{ params }] = await attached;
    console.log(threadIdInTitle(params.workerInfo.title) === worker.threadId);
    session.disconnect();
    await worker.terminate();
  };
  assert.equal(await inProcess('other-threads', look), 'true\n');
});
