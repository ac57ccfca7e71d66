import assert from 'node:assert/strict';
import { readFile } from 'node:fs/promises';
import { inspect } from 'node:util';
import {
  AtomicInt,
  Barrier,
  BrokenExecutorError,
  CancelledError,
  cancelSignal,
  checkCancelled,
  currentThread,
  DeadlockError,
  enumerate,
  Event,
  getIdent,
  local,
  mainThread,
  SendError,
  sharedArray,
  sleep,
  sleepAsync,
  spawn,
  ThreadDiedError,
  ThreadError,
  ThreadPoolExecutor,
  TimeoutError,
  transfer,
} from 'treadle';
import { occupy, poolFor, SOON, WAYS } from '../support/handshakes.js';
import { PATIENCE, test } from '../support/harness.js';

const add = (a, b) => a + b;
const spin = () => {
  for (;;);
};

function spinUntil(isTrue) {
  for (const deadline = performance.now() + PATIENCE; !isTrue();) assert.ok(performance.now() < deadline);
}

test('tasks are sync or async, and their errors come back', async (t) => {
  const pool = poolFor(t, 2, { threadNamePrefix: 'crew' });
  assert.equal(pool.submit(add, 1, 2).result(SOON), 3);
  assert.deepEqual(await Promise.all([NaN, -0, undefined, 'x'].map((v) => pool.submit(async (x) => x, v))), [
    NaN,
    -0,
    undefined,
    'x',
  ]);
  assert.match(await pool.submit({ target: () => currentThread().name }), /^crew_[01]$/);
  await assert.rejects(async () => pool.submit(() => null.x), TypeError);
  assert.deepEqual(
    new Uint8Array(await pool.submit((buffer) => transfer(buffer), transfer(Uint8Array.of(7).buffer))),
    Uint8Array.of(7),
  );
  assert.deepEqual(
    { ...pool.stats, workers: 0 },
    { workers: 0, pending: 0, running: 0, completed: 7, failed: 1, cancelled: 0 },
  );
  assert.match(inspect(pool), /^ThreadPoolExecutor \{ workers: \d, pending: 0/);
});

test('bad input is refused', (t) => {
  const pool = poolFor(t, 1);
  assert.throws(() => new ThreadPoolExecutor({ maxWorkers: 0 }), RangeError);
  assert.throws(() => new ThreadPoolExecutor(4), TypeError);
  assert.throws(() => new ThreadPoolExecutor({ initializer: 1 }), TypeError);
  assert.throws(() => pool.submit(add(1, 2)), TypeError);
  assert.throws(() => pool.submit({ target: add, arguments: [] }), /Unknown option/);
  assert.throws(() => pool.submit(add, pool.submit(add, 1, 2)), { name: 'SendError', message: /args\[0\].*Future/ });
  assert.throws(() => pool.map(add, 5), TypeError);
  assert.throws(() => pool.map(add, [], { chunkSize: 0 }), RangeError);
});

test('20,000 tasks with shared arguments all run while the submitter spins', (t) => {
  const pool = poolFor(t, 2);
  const [done, marks] = [new AtomicInt(), sharedArray(Int32Array, 20_000)];
  const mark = (counter, array, i) => (array[i]++, counter.add(1));
  for (let i = 0; i < marks.length; i++) pool.submit(mark, done, marks, i);
  spinUntil(() => done.load() === marks.length);
  assert.ok(marks.every((n) => n === 1));
});

test('tasks start in order, and short ones pass a stuck worker', (t) => {
  const pool = poolFor(t, 2);
  const long = occupy(pool);
  const order = new AtomicInt();
  const futures = Array.from({ length: 500 }, () => pool.submit((counter) => counter.add(1), order));
  assert.deepEqual(
    futures.map((future) => future.result(SOON)),
    futures.map((_, i) => i),
  );
  assert.deepEqual([long.future.running, pool.stats.running, pool.stats.workers], [true, 1, 2]);
});

test('every worker is woken when there is work for it, from any depth of idleness', (t) => {
  const pool = poolFor(t, 4);
  const meeting = new Barrier(4);
  for (let round = 0; round < 200; round++) {
    const futures = [0, 1, 2, 3].map(() => pool.submit((barrier) => barrier.wait(), meeting));
    assert.deepEqual(futures.map((future) => future.result(SOON)).sort(), [0, 1, 2, 3]);
    // An idle worker changes how it waits after 2 ms, and again 100 ms later.
    sleep((round % 8) * 0.5 + (round % 9 === 0 ? 100 : 0));
  }
});

test('what a task leaves on its worker goes on there, and a worker that it keeps busy strands no task', (t) => {
  const pool = poolFor(t, 2);
  const meeting = new Barrier(2);
  for (const future of [0, 1].map(() => pool.submit(() => meeting.wait()))) future.result(SOON);
  const LEAVERS = [
    (fn) => void setTimeout(fn, 10),
    (fn) => void Atomics.waitAsync(sharedArray(Int32Array, 1), 0, 0, 10).value.then(fn),
    (fn) => void setTimeout(fn, 10).unref(),
  ];
  for (const leave of LEAVERS) {
    const [isBusy, mayGoOn] = [new Event(), new Event()];
    pool.submit(() => leave(() => (isBusy.set(), mayGoOn.wait())));
    assert.ok(isBusy.wait(SOON));
    assert.equal(pool.submit(add, 1, 2).result(SOON), 3);
    mayGoOn.set();
  }
});

test("a worker's event loop turns during an endless backlog, of sync or of async tasks", (t) => {
  for (const isAsync of [false, true]) {
    const pool = poolFor(t, 1);
    const hasTurned = new Event();
    const again = () => void (hasTurned.isSet || pool.submit(isAsync ? async () => again() : again));
    pool.submit(() => (setTimeout(() => hasTurned.set(), 30), again()));
    assert.ok(hasTurned.wait(SOON));
  }
});

test('a promise chain that an async task leaves behind strands no task, wherever it blocks', (t) => {
  const pool = poolFor(t, 2, { initializer: () => void setInterval(() => {}, 1e6) });
  const meeting = new Barrier(2);
  for (let hops = 0; hops < 16; hops++) {
    for (const future of [0, 1].map(() => pool.submit(() => meeting.wait()))) future.result(SOON);
    const [isBlocked, go] = [new Event(), new Event()];
    const chain = async (left) => {
      while (left-- > 0) await null;
      isBlocked.set();
      go.wait();
    };
    pool.submit(async (count) => void chain(count), hops);
    assert.ok(isBlocked.wait(SOON));
    // It must pass at any moment, but only a worker that has stopped dozing depends on a wake-up.
    sleep(20);
    pool.submit(() => go.set()).result(SOON);
  }
});

test('a timed wait for its own pool runs the work itself, also among many threads', (t) => {
  const go = new Event();
  t.after(() => go.set());
  for (let i = 0; i < 20; i++) spawn(() => go.wait());
  // Limits of its own give it a new worker, whose slot comes after those.
  const pool = poolFor(t, 1, { resourceLimits: { stackSizeMb: 3 } });
  const isIdle = new Event();
  pool.submit(() => void setTimeout(() => isIdle.set(), 10));
  assert.ok(isIdle.wait(SOON));
  assert.equal(pool.submit(() => pool.submit(add, 1, 2).result(SOON)).result(SOON), 3);
});

test('a captured value is read at each submit', (t) => {
  const pool = poolFor(t, 1);
  const config = { rate: 0 };
  let offset = 0;
  const price = (n) => n * config.rate + offset;
  const futures = Array.from({ length: 30 }, (_, i) => ((config.rate = offset = i), pool.submit(price, 10)));
  assert.deepEqual(
    futures.map((future) => future.result(SOON)),
    futures.map((_, i) => 11 * i),
  );
});

test('a pool that one thread made takes tasks from others, and outlives its maker', () => {
  const pool = spawn(() => new ThreadPoolExecutor({ maxWorkers: 2 })).result(SOON);
  const users = [1, 2, 3].map((n) =>
    spawn(async () => {
      let sum = 0;
      for (let i = 0; i < 500; i++) sum += i % 2 ? await pool.submit(add, n, 0) : pool.submit(add, n, 0).result();
      return sum;
    }),
  );
  assert.deepEqual(
    users.map((user) => user.result(SOON)),
    [500, 1000, 1500],
  );
  assert.equal(pool.submit((same) => same, pool).result(SOON), pool);
  pool.shutdown();
});

for (const workers of [1, 2]) {
  test(`a task can wait for its own pool of ${workers}`, async (t) => {
    const pool = poolFor(t, workers);
    const fib = (n) =>
      n < 2 ? n : [pool.submit(fib, n - 1), pool.submit(fib, n - 2)].reduce((sum, f) => sum + f.result(), 0);
    const fibAsync = async (n) =>
      n < 2 ? n : add(...(await Promise.all([pool.submit(fibAsync, n - 1), pool.submit(fibAsync, n - 2)])));
    assert.equal(pool.submit(fib, 10).result(SOON), 55);
    assert.equal(pool.submit(fibAsync, 8).result(SOON), 21);
    assert.deepEqual(pool.submit(() => [...pool.map((n) => n * 2, [1, 2, 3])]).result(SOON), [2, 4, 6]);
    const mapLater = async () => {
      const results = [];
      for await (const n of pool.map(async (x) => (await sleepAsync(1), x), [1, 2, 3])) results.push(n);
      return results;
    };
    assert.deepEqual(pool.submit(mapLater).result(SOON), [1, 2, 3]);
  });
}

test('a task that could never finish gets DeadlockError', (t) => {
  const pool = poolFor(t, 1);
  const tasks = [
    () => pool.submit(() => sleepAsync(1)).result(),
    () => [...pool.map(() => sleepAsync(1), [1])],
    () => new Promise(() => {}),
    () => pool.shutdown(),
  ];
  for (const task of tasks) assert.throws(() => pool.submit(task).result(SOON), DeadlockError);
});

test('shutdown waits for the tasks, and then refuses more', async () => {
  const done = new AtomicInt();
  for (const end of [(pool) => pool[Symbol.dispose](), (pool) => pool[Symbol.asyncDispose]()]) {
    const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
    const futures = Array.from({ length: 10 }, () => pool.submit(() => (sleep(1), done.add(1))));
    await end(pool);
    assert.ok(futures.every((future) => future.done));
    assert.throws(() => pool.submit(add, 1, 2), ThreadError);
    assert.throws(() => pool.map(add, [1]), /shut down/);
    assert.deepEqual([pool.stats.workers, enumerate()], [0, [mainThread()]]);
  }
  assert.equal(done.load(), 20);
});

test('shutdown with cancelFutures settles every future', (t) => {
  const pool = poolFor(t, 1);
  const busy = occupy(pool);
  const pending = [1, 2, 3].map((n) => pool.submit(add, n, n));
  const mapped = pool.map(add, [1, 2]);
  assert.equal(pool.stats.pending, 5);
  pool.shutdown({ wait: false, cancelFutures: true });
  assert.ok(pending.every((future) => future.cancelled));
  assert.throws(() => [...mapped], CancelledError);
  assert.throws(() => pool.shutdown({ timeout: 1 }), TimeoutError);
  busy.release();
  pool.shutdown();
  assert.equal(busy.future.result(), true);
  assert.deepEqual(pool.stats, { workers: 0, pending: 0, running: 0, completed: 1, failed: 0, cancelled: 5 });
});

test('terminate settles every future and leaves nothing running', () => {
  const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
  const meeting = new Barrier(3);
  const running = [1, 2].map(() => pool.submit(() => (meeting.wait(), spin())));
  const pending = pool.submit(add, 1, 2);
  meeting.wait(SOON);
  pool.terminate();
  for (const future of running) assert.ok(future.exception({ timeout: 0 }) instanceof ThreadDiedError);
  assert.deepEqual([pending.cancelled, pool.stats.workers, enumerate()], [true, 0, [mainThread()]]);
});

for (const [way, resultOf] of Object.entries(WAYS)) {
  test(`a task that spins past its timeout fails, ${way}, and the next one runs`, async (t) => {
    const pool = poolFor(t, 1);
    const [late, next] = [pool.submit({ target: spin, timeout: 30 }), pool.submit(add, 1, 2)];
    await assert.rejects(resultOf(late), { name: 'TimeoutError', message: /its 30 ms/ });
    assert.equal(await resultOf(next), 3);
  });
}

test('a timeout counts from the start, and a task that heeds it keeps its worker', (t) => {
  const pool = poolFor(t, 1);
  const worker = pool.submit(getIdent).result(SOON);
  const polite = [
    () => {
      for (;;) checkCancelled();
    },
    () => sleep(1e9),
    () => sleepAsync(1e9),
    () => new Promise(() => {}),
    () => new Promise((resolve) => cancelSignal().addEventListener('abort', resolve)),
  ];
  const futures = polite.map((target) => pool.submit({ target, timeout: 150 }));
  const queued = pool.submit({ target: () => (sleep(1), getIdent()), timeout: 700 });
  for (const future of futures) assert.throws(() => future.result(SOON), /its 150 ms/);
  assert.equal(queued.result(SOON), worker);
});

test('an abort fails the future at once, whether or not the task has started', (t) => {
  const pool = poolFor(t, 1);
  const [controller, started, ran] = [new AbortController(), new Event(), new Event()];
  const { signal } = controller;
  const futures = [
    pool.submit({ target: () => (started.set(), spin()), signal }),
    pool.submit({ target: () => ran.set(), signal }),
  ];
  started.wait(SOON);
  controller.abort(new Error('enough'));
  futures.push(pool.submit({ target: () => ran.set(), signal }));
  for (const future of futures) assert.equal(future.exception({ timeout: 0 }), signal.reason);
  assert.deepEqual([pool.submit(add, 1, 2).result(SOON), ran.isSet, pool.stats.failed], [3, false, 3]);
});

test('the initializer runs once in each worker, before its tasks', (t) => {
  const [state, calls, meeting] = [local(), new AtomicInt(), new Barrier(2)];
  const initializer = async (word) => {
    await sleepAsync(1);
    state.value = word;
    calls.add(1);
  };
  const pool = poolFor(t, 2, { initializer, initArgs: ['ready'] });
  const futures = [1, 2, 3, 4].map(() => pool.submit(() => (meeting.wait(), state.value)));
  assert.deepEqual([futures.map((future) => future.result(SOON)), calls.load()], [Array(4).fill('ready'), 2]);
});

const BAD_STARTS = {
  throws: [
    () => {
      throw new RangeError('no database');
    },
    RangeError,
  ],
  exits: [() => process.exit(), ThreadDiedError],
};
for (const [name, [fail, cause]] of Object.entries(BAD_STARTS)) {
  test(`an initializer that ${name} breaks the pool, with no respawn`, async (t) => {
    const [calls, go] = [new AtomicInt(), new Event()];
    const pool = poolFor(t, 1, { initializer: () => (calls.add(1), go.wait(), fail()) });
    const [first, second, mapped] = [pool.submit(add, 1, 2), pool.submit(add, 1, 2), pool.map(add, [1])];
    const isBroken = (error) => error instanceof BrokenExecutorError && error.cause instanceof cause;
    const awaited = assert.rejects(second.resultAsync(SOON), isBroken);
    go.set();
    await awaited;
    for (const use of [() => first.result(SOON), () => [...mapped], () => pool.submit(add, 1, 2)])
      assert.throws(use, isBroken);
    pool.shutdown();
    assert.equal(calls.load(), 1);
  });
}

test('a result that cannot be sent fails that task only', (t) => {
  const pool = poolFor(t, 1);
  const futures = [pool.submit(getIdent), pool.submit(() => ({ cache: new WeakMap() })), pool.submit(getIdent)];
  assert.throws(
    () => futures[1].result(SOON),
    (error) => error instanceof SendError && /result\.cache/.test(error.message),
  );
  assert.equal(futures[0].result(SOON), futures[2].result(SOON));
});

test('timers and I/O run while the caller awaits tasks in a tight loop', async (t) => {
  const pool = poolFor(t, 2);
  for (let i = 0; i < 5000; i++) await pool.submit(add, i, 1);
  let left = 2;
  setTimeout(() => left--, 1);
  readFile(import.meta.filename).then(() => left--);
  while (left > 0) assert.equal(await pool.submit(add, 1, 1), 2);
});
