import assert from 'node:assert/strict';
import { readlinkSync } from 'node:fs';
import { inspect } from 'node:util';
import * as workerThreads from 'node:worker_threads';
import {
  activeCount,
  AtomicInt,
  Barrier,
  CancelledError,
  currentThread,
  enumerate,
  Event,
  exitThread,
  getIdent,
  getNativeId,
  InterruptedError,
  interruptMain,
  local,
  mainThread,
  Queue,
  SendError,
  sharedArray,
  sleep,
  sleepAsync,
  spawn,
  stackSize,
  TaskThread,
  Thread,
  ThreadError,
  TimeoutError,
  Timer,
  transfer,
} from 'treadle';
import { SOON, untilWaiting } from '../support/handshakes.js';
import { test } from '../support/harness.js';

test('a thread is a real worker, and gives its result to both forms of wait', async () => {
  const thread = spawn((a, b) => [a + b, workerThreads.isMainThread], 1, 2);
  assert.deepEqual(thread.result(SOON), [3, false]);
  assert.deepEqual(await thread.future, [3, false]);
  assert.equal(await thread.exceptionAsync(), undefined);
  assert.equal(await spawn(async () => 'later').resultAsync(SOON), 'later');
});

test('its properties follow its life', () => {
  const gate = new Event();
  const thread = new Thread({
    target: function work() {
      gate.wait();
    },
  });
  assert.match(thread.name, /^Thread-\d+ \(work\)$/);
  assert.deepEqual(
    [thread.status, thread.isAlive, thread.ident, thread.nativeId],
    ['new', false, undefined, undefined],
  );
  assert.deepEqual(thread.runtime, { elapsed: 0 });
  assert.equal(thread.start(), thread);
  assert.deepEqual([thread.status, thread.isAlive, thread.future.running], ['running', true, true]);
  assert.equal(thread.join({ timeout: 5 }), false);
  assert.equal(thread.join({ timeout: -1 }), false);
  assert.throws(() => thread.result({ timeout: 0 }), TimeoutError);
  assert.equal(thread.runtime.end, undefined);
  assert.match(inspect(thread), /^Thread \{ 'Thread-\d+ \(work\)', running, ident: \d+ \}$/);
  assert.ok(enumerate().includes(thread));
  assert.equal(activeCount(), enumerate().length);
  gate.set();
  assert.equal(thread.join(SOON), true);
  assert.deepEqual([thread.status, thread.isAlive], ['finished', false]);
  const { start, end, elapsed } = thread.runtime;
  assert.ok(elapsed >= 5 && end >= start);
  assert.equal(thread.runtime.elapsed, elapsed);
  assert.deepEqual(enumerate(), [mainThread()]);
});

test('a thread knows itself, and a new name shows everywhere', () => {
  const thread = spawn(() => {
    currentThread().name = 'renamed ✓';
    return [getIdent(), getNativeId(), mainThread().name, mainThread().ident];
  });
  const { nativeId } = thread;
  assert.deepEqual(thread.result(SOON), [thread.ident, nativeId, 'MainThread', getIdent()]);
  assert.equal(thread.name, 'renamed ✓');
  assert.equal(currentThread(), mainThread());
  if (process.platform === 'linux')
    assert.equal(`${process.pid}/task/${getNativeId()}`, readlinkSync('/proc/thread-self'));
});

test('misuse throws', () => {
  const fresh = new Thread();
  assert.throws(() => fresh.join(), { code: 'ERR_TREADLE_THREAD', message: /not been started/ });
  assert.throws(() => fresh.result(), /not been started/);
  assert.match(
    spawn(() => {
      try {
        fresh.start();
      } catch (error) {
        return error.message;
      }
    }).result(SOON),
    /thread that made it/,
  );
  fresh.start().join(SOON);
  assert.throws(() => fresh.start(), { code: 'ERR_TREADLE_THREAD', message: /only once/ });
  assert.throws(() => (fresh.daemon = true), ThreadError);
  assert.throws(() => currentThread().join(), /join itself/);
  assert.throws(() => mainThread().terminate(), ThreadError);
  spawn(() => assert.throws(() => currentThread().join(), /join itself/)).result(SOON);
  assert.throws(() => spawn('work'), TypeError);
  assert.throws(() => new Thread(() => {}), TypeError);
  assert.throws(() => new Thread({ taget() {} }), /Unknown option "taget"/);
  assert.throws(() => new Thread({ args: 1 }), TypeError);
  assert.throws(() => new Thread({ resourceLimits: { maxOldGenerationSizeMb: -1 } }), RangeError);
  assert.throws(() => fresh.join(100), TypeError);
});

test('a start that fails leaves the thread as it was', () => {
  const options = { handle: new WeakMap() };
  const thread = new Thread({ target: () => options.handle });
  assert.throws(() => thread.start(), SendError);
  assert.equal(thread.status, 'new');
  options.handle = 7;
  assert.equal(thread.start().result(SOON), 7);
});

test('several threads join one thread at once, many times over', async () => {
  const targets = [new Queue(), new Queue(), new Queue()];
  const meeting = new Barrier(targets.length + 1);
  const joiners = targets.map((queue, i) =>
    spawn(async () => {
      let ended = 0;
      for (const thread of queue) {
        meeting.wait();
        const hasJoined = i === 0 ? await thread.joinAsync() : thread.join();
        if (hasJoined && !thread.isAlive && thread.result() === ended) ended++;
      }
      return ended;
    }),
  );
  for (let round = 0; round < 300; round++) {
    const thread = spawn((n) => (meeting.wait(), n), round);
    for (const queue of targets) queue.put(thread);
    assert.equal(thread.result(SOON), round);
  }
  for (const queue of targets) queue.shutdown();
  assert.deepEqual(
    joiners.map((joiner) => joiner.result(SOON)),
    [300, 300, 300],
  );
});

test('threads nest, and a child outlives its parent', () => {
  const nest = (depth) => (depth === 0 ? 0 : 1 + spawn(nest, depth - 1).result());
  assert.equal(nest(5), 5);
  const gate = new Event();
  const parent = spawn(() => spawn(() => (gate.wait(), 'orphan')));
  const child = parent.result(SOON);
  assert.deepEqual([parent.isAlive, child.isAlive], [false, true]);
  gate.set();
  assert.equal(child.result(SOON), 'orphan');
});

test('a thread that has ended can still be sent', () => {
  const done = spawn(() => ({ answer: 42 }));
  done.join(SOON);
  assert.deepEqual(spawn(() => [done.status, done.ident, done.result()]).result(SOON), [
    'finished',
    done.ident,
    { answer: 42 },
  ]);
});

test('a moved result reaches every reader', () => {
  const gate = new Event();
  const maker = spawn(() => (gate.wait(), transfer(new Uint8Array([1, 2]))));
  const reader = spawn(() => [...maker.result()]);
  gate.set();
  assert.deepEqual(
    [[...maker.result(SOON)], reader.result(SOON)],
    [
      [1, 2],
      [1, 2],
    ],
  );
});

test('daemon is inherited', () => {
  const target = () => new Thread().daemon;
  assert.equal(new Thread({ target, daemon: true }).start().result(SOON), true);
  assert.equal(spawn(target).result(SOON), false);
});

test('a thread ends when its event loop is empty', () => {
  const ticks = new AtomicInt();
  spawn(() => void setTimeout(() => setTimeout(() => ticks.add(1), 5), 5)).join(SOON);
  assert.equal(ticks.load(), 1);
});

test('a field that holds a shared array is the same array after the thread', () => {
  class Filler extends Thread {
    cells = sharedArray(Int32Array, 1);
    run() {
      this.cells[0] = 7;
    }
  }
  const filler = new Filler();
  const { cells } = filler;
  filler.start().result(SOON);
  assert.equal(filler.cells, cells);
  assert.equal(cells[0], 7);
});

test('the fields of a subclass go out and come back', () => {
  class Reader extends Thread {
    rows = ['first'];
    stale = true;
    queue = new Queue();
    run() {
      this.rows.push(this.queue.get(), currentThread() === this);
      delete this.stale;
      this.cache = new WeakMap();
      return this.label();
    }
    label() {
      return `read ${this.rows.length}`;
    }
  }
  const reader = new Reader();
  const { queue } = reader;
  reader.start();
  queue.put('second');
  assert.equal(reader.result(SOON), 'read 3');
  assert.deepEqual([reader.rows, 'stale' in reader], [['first', 'second', true], false]);
  assert.equal(reader.queue, queue);
  assert.throws(() => reader.cache, { name: 'SendError', message: /this\.cache/ });
});

test('a field that hides a member, or is private, makes start throw', () => {
  class Hiding extends Thread {
    result = [];
  }
  class Private extends Thread {
    #count = 0;
    run() {
      return this.#count;
    }
  }
  assert.throws(() => new Hiding().start(), { name: 'ThreadError', message: /"result" hides/ });
  assert.throws(() => new Private().start(), SendError);
});

test('a field that hides a member fails the thread that makes it, and does not come back', () => {
  class Pythonic extends TaskThread {
    run() {
      this.rows = [1];
      this.result = 42;
    }
  }
  const thread = new Pythonic().start();
  assert.throws(() => thread.result(SOON), { name: 'ThreadError', message: /"result" hides/ });
  assert.deepEqual(thread.rows, [1]);
});

test('the starter cannot assign to a field while the thread runs, and can again however it ends', () => {
  class Flagged extends Thread {
    running = true;
    go = new Event();
    run() {
      this.go.wait();
      this.running = 'over';
    }
  }
  for (const isKilled of [false, true]) {
    const thread = new Flagged().start();
    assert.throws(() => (thread.running = false), { name: 'ThreadError', message: /this\.running .*Event/ });
    assert.equal(thread.running, true);
    if (isKilled) thread.terminate();
    else thread.go.set();
    assert.ok(thread.join(SOON));
    const plain = { value: isKilled || 'over', writable: true, enumerable: true, configurable: true };
    assert.deepEqual(Object.getOwnPropertyDescriptor(thread, 'running'), plain);
  }
});

test('each way to read the outcome of a thread that was not started says so', async () => {
  const thread = new Thread({ target: () => 1 });
  for (const way of ['result', 'exception', 'resultAsync', 'exceptionAsync'])
    await assert.rejects(async () => thread[way](SOON), /Call start\(\) first/);
  const early = thread.future.resultAsync(SOON);
  thread.start();
  assert.equal(await early, 1);
});

test('local() has a value for each thread, and starts fresh in a reused worker', () => {
  const counter = local(() => ({ n: 0 }));
  counter.value.n = 100;
  const runs = Array.from({ length: 20 }, () => spawn(() => [++counter.value.n, workerThreads.threadId]).result(SOON));
  assert.deepEqual(
    runs.map(([n]) => n),
    Array(20).fill(1),
  );
  assert.ok(new Set(runs.map(([, worker]) => worker)).size < 20, 'workers are reused');
  assert.equal(counter.value.n, 100);
  assert.equal(spawn((sent) => sent.value, local()).result(SOON), undefined);
});

const LEFTOVERS = {
  'an unreferenced timer': () => void setInterval(() => {}, 1000).unref(),
  'an exit listener': () => void process.on('exit', () => {}),
  'an unreferenced server': async () => {
    const server = (await import('node:net')).createServer();
    await new Promise((resolve) => server.listen(0, '127.0.0.1', resolve));
    server.unref();
  },
};
for (const [name, leave] of Object.entries(LEFTOVERS)) {
  test(`a worker with ${name} is not reused`, () => {
    const dirty = spawn(async () => (await leave(), workerThreads.threadId)).result(SOON);
    const meeting = new Barrier(10);
    const later = Array.from({ length: 10 }, () => spawn(() => (meeting.wait(), workerThreads.threadId)));
    assert.ok(!later.map((thread) => thread.result(SOON)).includes(dirty));
  });
}

test('exitThread ends a thread quietly, through its finally blocks', () => {
  const cleaned = new Event();
  const thread = spawn(() => {
    setInterval(() => {}, 1000);
    try {
      exitThread();
    } finally {
      cleaned.set();
    }
  });
  assert.deepEqual([thread.result(SOON), thread.status, cleaned.isSet], [undefined, 'finished', true]);
});

test('a Timer calls its function after the delay, unless it is cancelled', () => {
  const fired = new Timer(30, (word) => word, 'ring').start();
  assert.equal(fired.result(SOON), 'ring');
  assert.ok(fired.runtime.elapsed >= 30);
  const calls = new AtomicInt();
  const waiting = new Timer(1e9, () => calls.add(1)).start();
  untilWaiting(waiting, 'sleep');
  waiting.cancel();
  const early = new Timer(0, () => calls.add(1));
  early.cancel();
  for (const timer of [waiting, early.start()]) assert.throws(() => timer.result(SOON), CancelledError);
  assert.equal(calls.load(), 0);
});

test('a Timer that has begun is not disturbed by cancel', () => {
  const [begun, gate] = [new Event(), new Event()];
  const timer = new Timer(0, () => (begun.set(), gate.wait(), sleep(1), 'whole')).start();
  begun.wait(SOON);
  timer.cancel();
  gate.set();
  assert.equal(timer.result(SOON), 'whole');
});

test('interruptMain breaks the current or the next wait of the main thread, once', async () => {
  const interruptWhenWaiting = () => spawn(() => (untilWaiting(mainThread(), 'sleep'), interruptMain()));
  let thread = interruptWhenWaiting();
  assert.throws(() => sleep(SOON.timeout), InterruptedError);
  thread.result(SOON);
  thread = interruptWhenWaiting();
  await assert.rejects(sleepAsync(SOON.timeout), InterruptedError);
  thread.result(SOON);
  interruptMain();
  assert.throws(() => new Event().wait(SOON), InterruptedError);
  assert.equal(new Event().wait({ timeout: 1 }), false);
});

test('stackSize applies to later threads', () => {
  const depth = () => {
    const dive = (n) => {
      try {
        return dive(n + 1);
      } catch {
        return n;
      }
    };
    return dive(0);
  };
  assert.equal(stackSize(32768), 0);
  const shallow = spawn(depth).result(SOON);
  assert.deepEqual([stackSize(), stackSize(0), stackSize()], [32768, 32768, 0]);
  assert.ok(new Thread({ target: depth, stackSize: 16 * 2 ** 20 }).start().result(SOON) > shallow * 8);
  assert.throws(() => stackSize(100), RangeError);
});

test('an async join takes a signal', async () => {
  const gate = new Event();
  const thread = spawn(() => gate.wait());
  const controller = new AbortController();
  const joining = thread.joinAsync({ signal: controller.signal });
  controller.abort('enough');
  await assert.rejects(joining, (reason) => reason === 'enough');
  assert.equal(await thread.joinAsync({ timeout: 1 }), false);
  gate.set();
  assert.equal(await thread.joinAsync(), true);
});
