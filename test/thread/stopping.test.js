import assert from 'node:assert/strict';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as delay } from 'node:timers/promises';
import {
  AtomicInt,
  Barrier,
  CancelledError,
  cancelSignal,
  checkCancelled,
  Condition,
  DaemonThread,
  Event,
  EventLoopThread,
  ExpiringTaskThread,
  FunctionThread,
  Lock,
  Queue,
  RLock,
  RWLock,
  Semaphore,
  sleep,
  sleepAsync,
  spawn,
  TaskThread,
  ThreadError,
  ThreadPoolExecutor,
  TimeoutError,
  wait,
  waitAsync,
} from 'treadle';
import { SOON, untilWaiting } from '../support/handshakes.js';
import { runProgram, test } from '../support/harness.js';

function assertCancelled(thread) {
  assert.throws(() => thread.result(SOON), CancelledError);
  assert.deepEqual([thread.status, thread.future.cancelled], ['cancelled', true]);
}

test('a task that notices its cancel is cancelled, with the reason as the cause', () => {
  const thread = new FunctionThread(() => {
    for (;;) checkCancelled();
  }).start();
  thread.cancel('no longer needed');
  assertCancelled(thread);
  assert.throws(() => thread.exception(), { cause: 'no longer needed' });
});

test('a task that is cancelled before start never runs', () => {
  const ran = new Event();
  const thread = new TaskThread({ target: () => ran.set() });
  thread.cancel();
  assert.equal(thread.future.done, true);
  assertCancelled(thread.start());
  assert.deepEqual([thread.join(), ran.isSet], [true, false]);
});

test('a task that does not notice its cancel finishes', () => {
  const go = new AtomicInt();
  const thread = new FunctionThread(() => {
    while (go.load() === 0);
    return 'done';
  }).start();
  thread.cancel();
  assert.equal(thread.status, 'stopping');
  go.store(1);
  assert.deepEqual([thread.result(SOON), thread.status], ['done', 'finished']);
});

test('a task that throws fails, even with a CancelledError that it was not asked for', () => {
  const thread = new FunctionThread(() => {
    throw new CancelledError('mine');
  }).start();
  assert.deepEqual([thread.exception(SOON).message, thread.status, thread.future.cancelled], ['mine', 'failed', false]);
});

test('any thread can cancel, and a cancelled thread does not wait for its event loop', () => {
  const thread = new FunctionThread(() => (setInterval(() => {}, 1000), sleep(1e9))).start();
  spawn(() => thread.cancel()).join(SOON);
  assertCancelled(thread);
  const returned = new Event();
  const lingering = new FunctionThread(() => (setInterval(() => returned.set(), 1), 'early')).start();
  returned.wait(SOON);
  lingering.cancel();
  assert.equal(lingering.result(SOON), 'early');
});

const held = (lockable) => (lockable.acquire(), lockable);
const fullQueue = () => {
  const queue = new Queue(1);
  queue.put(0);
  return queue;
};
const release = new Event();
const stuckPool = new ThreadPoolExecutor({ maxWorkers: 1 });
const stuck = () => release.wait();

/** For each wait: its kind, what it is on, and its two forms. */
const WAITS = {
  sleep: ['sleep', () => 1e9, (ms) => sleep(ms), (ms) => sleepAsync(ms)],
  Lock: ['Lock', () => held(new Lock()), (x) => x.acquire(), (x) => x.acquireAsync()],
  RLock: ['RLock', () => held(new RLock()), (x) => x.acquire(), (x) => x.acquireAsync()],
  RWLock: ['RWLock', () => held(new RWLock().write), (x) => x.acquire(), (x) => x.acquireAsync()],
  Semaphore: ['Semaphore', () => new Semaphore(0), (x) => x.acquire(), (x) => x.acquireAsync()],
  Event: ['Event', () => new Event(), (x) => x.wait(), (x) => x.waitAsync()],
  Condition: [
    'Condition',
    () => new Condition(),
    (x) => x.with(() => x.wait()),
    (x) => x.withAsync(() => x.waitAsync()),
  ],
  Barrier: ['Barrier', () => new Barrier(2), (x) => x.wait(), (x) => x.waitAsync()],
  get: ['Queue', () => new Queue(), (x) => x.get(), (x) => x.getAsync()],
  put: ['Queue', fullQueue, (x) => x.put(1), (x) => x.putAsync(1)],
  'Queue#join': ['Queue', fullQueue, (x) => x.join(), (x) => x.joinAsync()],
  join: ['join', () => spawn(stuck), (x) => x.join(), (x) => x.joinAsync()],
  result: ['Future', () => stuckPool, (x) => x.submit(stuck).result(), async (x) => await x.submit(stuck)],
  wait: ['Future', () => stuckPool, (x) => wait([x.submit(stuck)]), (x) => waitAsync([x.submit(stuck)])],
  map: [
    'Future',
    () => stuckPool,
    (x) => [...x.map(stuck, [1])],
    (x) => x.map(stuck, [1])[Symbol.asyncIterator]().next(),
  ],
};

test('a cancel wakes each kind of wait, once, so that clean-up code can wait', async (t) => {
  t.after(() => (release.set(), stuckPool.shutdown()));
  for (const [name, [kind, make, ...forms]] of Object.entries(WAITS)) {
    for (const [i, form] of forms.entries()) {
      await t.test(`${name}, ${i ? 'async' : 'blocking'}`, () => {
        const [subject, cleaned] = [make(), new Event()];
        const thread = new FunctionThread(async () => {
          try {
            await form(subject);
          } finally {
            sleep(1);
            await sleepAsync(1);
            cleaned.set();
          }
        }).start();
        untilWaiting(thread, kind);
        thread.cancel();
        assertCancelled(thread);
        assert.equal(cleaned.isSet, true);
        if (kind === 'Condition') assert.equal(subject.tryAcquire(), true);
      });
    }
  }
});

test('a request waits for the next wait that would block', () => {
  const [go, lock] = [new AtomicInt(), new Lock()];
  const thread = new FunctionThread(() => {
    while (go.load() === 0);
    lock.with(() => go.store(2));
    sleep(1e9);
  }).start();
  thread.cancel();
  go.store(1);
  assertCancelled(thread);
  assert.equal(go.load(), 2);
});

test('a cancel that races with a release leaks no permit', () => {
  for (let round = 0; round < 20; round++) {
    const [permits, started] = [new Semaphore(0), new Event()];
    const thread = new FunctionThread(
      () => (started.set(), round % 2 ? permits.with(() => {}) : permits.withAsync(() => {})),
    ).start();
    started.wait(SOON);
    for (const step of round % 4 < 2 ? ['cancel', 'release'] : ['release', 'cancel'])
      (step === 'cancel' ? thread : permits)[step]();
    thread.join(SOON);
    assert.equal(permits.value, 1);
  }
});

test('a lock that another async task of the cancelled thread holds is released', () => {
  const lock = new Lock();
  const thread = new FunctionThread(() => Promise.all([lock.withAsync(() => delay(1e9)), sleepAsync(1e9)])).start();
  untilWaiting(thread, 'sleep');
  thread.cancel();
  assertCancelled(thread);
  assert.equal(lock.locked, false);
});

test('cancelSignal aborts a pending fetch, a timer and a plain listener', async (t) => {
  const server = createServer().listen(0, '127.0.0.1');
  t.after(() => server.close().closeAllConnections());
  await once(server, 'listening');
  const url = `http://127.0.0.1:${server.address().port}/`;
  const fetching = new FunctionThread(() => fetch(url, { signal: cancelSignal() })).start();
  await once(server, 'request');
  const timing = new FunctionThread(() => delay(1e9, 0, { signal: cancelSignal() })).start();
  const listening = new Event();
  const listener = new FunctionThread(
    () =>
      new Promise((resolve) => {
        cancelSignal().addEventListener('abort', () => resolve('heard'));
        listening.set();
      }),
  ).start();
  listening.wait(SOON);
  for (const thread of [fetching, timing, listener]) thread.cancel();
  [fetching, timing].forEach(assertCancelled);
  assert.equal(listener.result(SOON), 'heard');
  assert.equal(cancelSignal().aborted, false);
});

class Search extends ExpiringTaskThread {
  best = 0;
  run() {
    for (;;) (this.best++, checkCancelled());
  }
  onExpiry() {
    sleep(1);
    return this.best;
  }
}

test('a task expires while it computes, and onExpiry gives its result', () => {
  const search = new Search({ expiry: 50 }).start();
  assert.ok(search.result(SOON) > 0);
  assert.deepEqual([search.result(), search.status, search.expired], [search.best, 'finished', true]);
  assert.ok(search.runtime.elapsed >= 50);
});

test('a task expires while it waits, also by a date or at once', () => {
  const targets = [() => new Queue().get(), () => new Event().waitAsync(), () => new Promise(() => {})];
  for (const expiry of [100, new Date(Date.now() + 100), new Date(0)]) {
    for (const thread of targets.map((target) => new ExpiringTaskThread({ expiry, target }).start())) {
      assert.deepEqual([thread.result(SOON), thread.expired], [undefined, true]);
    }
  }
});

test('an expiring task can finish in time, be cancelled, or fail on expiry', () => {
  const quick = new ExpiringTaskThread({ expiry: 2 ** 32, target: () => (sleep(20), 1) }).start();
  assert.deepEqual([quick.result(SOON), quick.expired], [1, false]);
  const cancelled = new Search({ expiry: 1e9 }).start();
  cancelled.cancel();
  assertCancelled(cancelled);
  class Strict extends Search {
    onExpiry() {
      throw new TimeoutError('too slow');
    }
  }
  assert.throws(() => new Strict({ expiry: 1 }).start().result(SOON), TimeoutError);
  assert.throws(() => new Search({}), TypeError);
});

test('a DaemonThread survives errors, pauses after them, and tears down on stop', () => {
  class Flaky extends DaemonThread {
    log = [];
    failed = new Semaphore(0);
    async setUp() {
      this.log.push('up');
    }
    iterate() {
      if (this.log.length <= 5) throw new Error(`error ${this.log.length}`);
      this.failed.release();
      sleep(1e9);
    }
    onError(error) {
      this.log.push(error.message);
    }
    async tearDown() {
      await sleepAsync(1);
      this.log.push('down');
    }
    onPrematureExit() {
      this.log.push('premature');
    }
  }
  const daemon = new Flaky().start();
  daemon.failed.acquire(SOON);
  assert.ok(daemon.runtime.elapsed >= 1 + 2 + 4 + 8 + 16);
  daemon.stop();
  assert.deepEqual([daemon.result(SOON), daemon.status, daemon.daemon], [undefined, 'finished', true]);
  assert.deepEqual(daemon.log, ['up', 'error 1', 'error 2', 'error 3', 'error 4', 'error 5', 'down']);
  assert.throws(() => new DaemonThread().start(), ThreadError);
});

test('a DaemonThread that never waits still stops, and its timers run', () => {
  const ticked = new Event();
  class Busy extends DaemonThread {
    setUp() {
      setInterval(() => ticked.set(), 1);
    }
    iterate() {}
  }
  const daemon = new Busy().start();
  assert.ok(ticked.wait(SOON));
  daemon.stop();
  assert.equal(daemon.result(SOON), undefined);
});

const ENDINGS = {
  exitThread: ['iterate() { exitThread(); }', /ended without being asked/],
  'process.exit': ['iterate() { process.exit(); }', /ended without being asked[^]*process\.exit/],
  'an error in setUp': [`setUp() { throw new Error('boom'); } iterate() {}`, /boom[^]*ended without being asked/],
  terminate: ['iterate() { currentThread().terminate(); sleep(1e9); }', /"Watcher" was terminated/],
};
for (const [name, [methods, complaint]] of Object.entries(ENDINGS)) {
  test(`a DaemonThread that ends by ${name} is heard of`, async () => {
    const { stderr } = await runProgram(`import { currentThread, DaemonThread, exitThread, sleep } from 'treadle';
      new (class extends DaemonThread { ${methods} })({ name: 'Watcher' }).start().exception();`);
    assert.match(stderr, complaint);
  });
}

test('an EventLoopThread takes falsy events, survives a bad one, and stops while it is blocked', () => {
  class Loop extends EventLoopThread {
    queue = new Queue();
    seen = [];
    readEvent() {
      return this.queue.get();
    }
    handleEvent(event) {
      this.queue.taskDone();
      if (event === 'bad') throw new Error('refused');
      this.seen.push(event);
    }
    onEventError(event, error) {
      this.seen.push(`${event} ${error.message}`);
    }
  }
  const loop = new Loop().start();
  for (const event of [0, '', 'bad', null, false]) loop.queue.put(event);
  loop.queue.join(SOON);
  untilWaiting(loop, 'Queue');
  loop.stop();
  assert.equal(loop.join(SOON), true);
  assert.deepEqual(loop.seen, [0, '', 'bad refused', null, false]);
  assert.throws(() => new EventLoopThread().start(), /readEvent/);
});

test("a daemon's event loop turns between slow iterations", () => {
  class Slow extends DaemonThread {
    turns = [];
    iterate() {
      this.turns.push(this.hasTurned);
      if (this.turns.length === 5) this.stop();
      this.hasTurned = false;
      setImmediate(() => (this.hasTurned = true));
      if (this.turns.length < 5) sleep(2);
    }
  }
  const daemon = new Slow().start();
  daemon.result(SOON);
  assert.deepEqual(daemon.turns, [undefined, true, true, true, true]);
});
