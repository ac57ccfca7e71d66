// Several tasks on one worker at once, and what keeps them apart.
import assert from 'node:assert/strict';
import { AsyncLocalStorage, executionAsyncId } from 'node:async_hooks';
import { setTimeout as delay } from 'node:timers/promises';
import { threadId } from 'node:worker_threads';
import {
  AtomicInt,
  Barrier,
  cancelSignal,
  checkCancelled,
  Event,
  range,
  scopeAsync,
  Semaphore,
  sleepAsync,
  workerIndex,
} from 'treadle';
import { poolFor, SOON } from '../support/handshakes.js';
import { runProgram, test } from '../support/harness.js';

const sum = (a, b) => a + b;

/** Ways to run `fn` twelve times, and to add up its results. */
const KINDS = {
  tasks: (pool, fn) => Promise.all(Array.from({ length: 12 }, () => pool.submit(fn))).then((all) => all.reduce(sum)),
  items: async (pool, fn) => (await pool.map(fn, new Array(12).fill(0).values()).toArrayAsync()).reduce(sum),
  'items in chunks': async (pool, fn) => [...pool.map(fn, new Array(12).fill(0), { chunkSize: 12 })].reduce(sum),
  'items of a fold': (pool, fn) => pool.mapReduce(fn, sum, new Array(12).fill(0)),
  'items of a range': (pool, fn) => pool.mapReduce(fn, sum, range(12)),
};

for (const [name, run] of Object.entries(KINDS)) {
  test(`a worker has as many ${name} under way as its concurrency, and no more`, async (t) => {
    const pool = poolFor(t, 1, { concurrency: 4 });
    const [arrived, inside, isFull] = [new AtomicInt(), new AtomicInt(), new Event()];
    const meet = async () => {
      inside.add(1);
      arrived.add(1);
      assert.ok(inside.load() <= 4);
      if (arrived.load() === 4) isFull.set();
      await isFull.waitAsync();
      await delay(1);
      inside.add(-1);
      return 1;
    };
    assert.equal(await run(pool, meet), 12);
    assert.deepEqual([pool.stats.completed, pool.stats.pending], [12, 0]);
  });
}

test('a worker whose loop is not free takes no task, and holds none up', async (t) => {
  const pool = poolFor(t, 2, { concurrency: 8 });
  const [isBlocked, go] = [new Event(), new Event()];
  const blocker = pool.submit(async () => (await null, isBlocked.set(), go.wait(), workerIndex()));
  await isBlocked.waitAsync();
  const all = new Barrier(6);
  const others = await Promise.all([1, 2, 3, 4, 5, 6].map(() => pool.submit(() => all.waitAsync().then(workerIndex))));
  go.set();
  assert.deepEqual(others, new Array(6).fill(1 - (await blocker)));
});

test('a task may wait for a later one, and one that nothing can settle fails', async (t) => {
  const pool = poolFor(t, 1, { concurrency: 3 });
  const waiter = pool.submit(() => new Promise((resolve) => (globalThis.wake = resolve)));
  await pool.submit(() => delay(20));
  await pool.submit(() => globalThis.wake('woken'));
  assert.equal(await waiter, 'woken');
  const stalled = [1, 2, 3].map(() => pool.submit(() => new Promise(() => {})));
  for (const future of stalled) await assert.rejects(future, { name: 'DeadlockError' });
});

/** A neighbour looks for every sign of a request or a context that is not its own, until it is told to end. */
function neighbourOf(isInside, go) {
  return async () => {
    const signal = cancelSignal();
    isInside.release();
    await go.waitAsync();
    await delay(1);
    checkCancelled();
    assert.equal(signal.aborted || cancelSignal().aborted, false);
    assert.equal(globalThis.storage?.getStore(), undefined);
    return threadId;
  };
}

const raise = () => {
  throw new RangeError('own');
};

/** Each ends in its own way, once `isInside` is released, with the outcome that its name begins with. */
const TROUBLES = {
  'AbortError in a wait': async (isInside) => (await null, isInside.release(), sleepAsync(Infinity)),
  'AbortError by its signal': async (isInside) => {
    await delay(1);
    isInside.release();
    await delay(1e6, undefined, { signal: cancelSignal() });
  },
  'AbortError by checks': async (isInside) => {
    for (isInside.release(); ; checkCancelled()) await delay(1);
  },
  'AbortError in a scope': (isInside) => scopeAsync(async () => (await null, isInside.release(), sleepAsync(Infinity))),
  'RangeError in a timer': (isInside) => new Promise(() => setTimeout(() => (isInside.release(), raise()), 1)),
  'RangeError in a later timer': async (isInside) => {
    await delay(1);
    await new Promise(() => setTimeout(async () => (isInside.release(), raise()), 1));
  },
  'RangeError in an immediate': (isInside) => new Promise(() => setImmediate(() => (isInside.release(), raise()))),
  'RangeError in a tick': (isInside) => new Promise(() => process.nextTick(() => (isInside.release(), raise()))),
  'RangeError of a promise that nobody awaits': async (isInside) => {
    void delay(1).then(() => (isInside.release(), raise()));
    await delay(100_000, undefined, { ref: false });
  },
  'value after entering a context': async (isInside) => {
    globalThis.storage = new AsyncLocalStorage();
    globalThis.storage.enterWith('own');
    await delay(1);
    isInside.release();
    assert.equal(globalThis.storage.getStore(), 'own');
  },
};

/** Starts the trouble between two neighbours, and gives its outcome and their threads. */
async function amongNeighbours(pool, name, trouble) {
  const [isInside, hasStopped, go] = [new Semaphore(0), new Event(), new Event()];
  const controller = new AbortController();
  const neighbour = neighbourOf(isInside, go);
  const target = async () => {
    try {
      await trouble(isInside);
    } finally {
      hasStopped.set();
    }
  };
  const futures = [pool.submit(neighbour), pool.submit({ target, signal: controller.signal }), pool.submit(neighbour)];
  const [before, culprit, after] = futures.map((future) => future.then());
  const outcome = culprit.then(
    () => 'value',
    (error) => error.name,
  );
  for (let i = 0; i < 3; i++) await isInside.acquireAsync();
  if (name.startsWith('Abort')) {
    controller.abort();
    await hasStopped.waitAsync();
  }
  await outcome;
  go.set();
  return [await outcome, await before, await after];
}

for (const [name, trouble] of Object.entries(TROUBLES)) {
  test(`a task's ${name} reaches no neighbour, and no parent that runs it`, async (t) => {
    const expected = name.split(' ')[0];
    const pool = poolFor(t, 1, { concurrency: 3, stopGrace: Infinity });
    const [outcome, before, after] = await amongNeighbours(pool, name, trouble);
    assert.deepEqual([outcome, before], [expected, after]);
    const single = poolFor(t, 1, { stopGrace: Infinity });
    const parent = async () => {
      const outcomes = await amongNeighbours(single, name, trouble);
      return [outcomes, await neighbourOf(new Semaphore(0), { waitAsync() {} })()];
    };
    const [outcomes, id] = await single.submit(parent);
    assert.deepEqual(outcomes, [expected, id, id]);
  });
}

test("a parent's abort and context do not reach the subtask that it runs", async (t) => {
  const pool = poolFor(t, 1, { stopGrace: Infinity });
  const [isInside, go, isClean] = [new Semaphore(0), new Event(), new Event()];
  const child = () => neighbourOf(isInside, go)().then(() => isClean.set());
  const parent = () => {
    globalThis.storage = new AsyncLocalStorage();
    return globalThis.storage.run('parent', async () => {
      assert.equal(pool.submit(() => globalThis.storage.getStore()).result(), undefined);
      await pool.submit(child).finally(() => go.set());
    });
  };
  const controller = new AbortController();
  const future = pool.submit({ target: parent, signal: controller.signal });
  await isInside.acquireAsync();
  controller.abort();
  await assert.rejects(future, { name: 'AbortError' });
  assert.equal(await isClean.waitAsync(SOON), true);
});

test('the timer that an ended task has left fails no neighbour, and no parent', async () => {
  const { stdout, stderr } = await runProgram(`
    import { setTimeout as delay } from 'node:timers/promises';
    import { ThreadPoolExecutor } from 'treadle';
    const leave = () => void setTimeout(() => { globalThis.thrown = true; throw new Error('left'); }, 1);
    const outlast = async () => { while (!globalThis.thrown) await delay(1); globalThis.thrown = false; return 'fine'; };
    const [wide, single] = [2, 1].map((concurrency) => new ThreadPoolExecutor({ maxWorkers: 1, concurrency }));
    console.log((await Promise.all([wide.submit(outlast), wide.submit(leave)]))[0]);
    console.log(await single.submit(async () => (await single.submit(leave), outlast())));
    console.log(await single.submit(() => (single.submit(leave).result(), outlast())));`);
  assert.deepEqual([stdout, stderr.match(/Error: left/g).length], ['fine\nfine\nfine\n', 3]);
});

/** The loop gets this long to answer, on a machine that may be overloaded. */
const GRACE = { stopGrace: 1000 };

async function ignoreRequests() {
  for (;;) await delay(5);
}

test('a task that ignores its timeout costs its neighbours nothing, and its worker is then replaced', async (t) => {
  const finalized = new AtomicInt();
  const pool = poolFor(t, 1, { concurrency: 2, finalizer: () => void finalized.add(1), ...GRACE });
  const [isInside, go] = [new Semaphore(0), new Event()];
  const neighbour = pool.submit(neighbourOf(isInside, go));
  await assert.rejects(pool.submit({ target: ignoreRequests, timeout: 1000 }), { name: 'TimeoutError' });
  // A broadcast needs a place, and gets the one that the task is made to give up.
  const [first] = await pool.broadcast(() => threadId);
  const next = pool.submit(() => threadId);
  go.set();
  assert.equal(await neighbour, first);
  assert.notEqual(await next, first);
  assert.equal(finalized.load(), 1);
});

test('a subtask that ignores its abort costs the parent that runs it nothing', async (t) => {
  const pool = poolFor(t, 1, GRACE);
  const parent = async () => {
    const controller = new AbortController();
    const child = pool.submit({ target: ignoreRequests, signal: controller.signal }).catch((error) => error.name);
    controller.abort();
    await delay(1.3 * GRACE.stopGrace);
    return [await child, threadId];
  };
  const [name, id] = await pool.submit(parent);
  assert.equal(name, 'AbortError');
  assert.notEqual(await pool.submit(() => threadId), id);
});

for (const [when, wait] of Object.entries({ 'at once': 0, 'after it was given up': 700 })) {
  test(`a loop that gets stuck ${when} kills the worker, and the neighbours hear whose fault it was`, async (t) => {
    const pool = poolFor(t, 1, { concurrency: 2, stopGrace: 300 });
    const [isInside, go] = [new Semaphore(0), new Event()];
    const controller = new AbortController();
    async function culprit() {
      isInside.release();
      if (wait > 0) await delay(wait);
      for (;;);
    }
    const neighbour = pool.submit(neighbourOf(isInside, go));
    const future = pool.submit({ target: culprit, signal: controller.signal });
    for (let i = 0; i < 2; i++) await isInside.acquireAsync();
    controller.abort();
    await assert.rejects(future, { name: 'AbortError' });
    await assert.rejects(neighbour, { name: 'ThreadDiedError', message: /the task "culprit" was asked to stop/ });
    assert.equal(await pool.submit(() => 1), 1);
  });
}

test('a parent that dies with the subtask that it runs hears whose fault it was', async () => {
  const { stdout } = await runProgram(`
    import { ThreadPoolExecutor } from 'treadle';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    function spin() { for (;;); }
    console.log(pool.submit(() => pool.submit({ target: spin, timeout: 1000 }).result()).exception().message);`);
  assert.match(stdout, /the task "spin" was asked to stop/);
});

test('a death fails every task and item that was under way, and no other', async (t) => {
  const pool = poolFor(t, 1, { concurrency: 4 });
  const wait = () => sleepAsync(Infinity);
  const lost = [pool.submit(wait), pool.submit({ target: wait, key: 1 }), pool.map(wait, [0]).toArrayAsync()];
  lost.push(pool.submit(() => process.exit(1)));
  const spared = [pool.submit(() => 1), pool.submit({ target: () => 2, key: 1 })];
  for (const { reason } of await Promise.allSettled(lost)) assert.equal(reason.name, 'ThreadDiedError');
  assert.deepEqual(await Promise.all(spared), [1, 2]);
});

test('a paused stream holds up no neighbour, and does not let the process end under one', async () => {
  const { stdout, code } = await runProgram(`
    import { setTimeout as delay } from 'node:timers/promises';
    import { ThreadPoolExecutor } from 'treadle';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1, concurrency: 2 });
    globalThis.stream = pool.stream(function* () { for (;;) yield 1; })[Symbol.iterator]();
    stream.next();
    pool.submit(async () => console.log(await delay(600, 'finished')));`);
  assert.deepEqual([stdout, code], ['finished\n', 0]);
});

test('with no concurrency, promises are not tracked, also after a task has run a subtask', async (t) => {
  const pool = poolFor(t, 1);
  const isTracked = async () => {
    await null;
    const id = executionAsyncId();
    await null;
    return id !== executionAsyncId();
  };
  assert.equal(await pool.submit(isTracked), false);
  await pool.submit(async () => await pool.submit(() => delay(1)));
  assert.equal(await pool.submit(isTracked), false);
});
