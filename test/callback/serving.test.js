import assert from 'node:assert/strict';
import {
  Actor,
  asCompleted,
  Barrier,
  callback,
  CancelledError,
  Condition,
  criticalSection,
  DeadlockError,
  dumpThreads,
  Event,
  findDeadlocks,
  FunctionThread,
  getIdent,
  InterruptedError,
  interruptMain,
  Lock,
  Queue,
  RLock,
  RWLock,
  scope,
  select,
  Semaphore,
  sleep,
  sleepAsync,
  spawn,
  wait,
} from 'treadle';
import { poolFor, SOON, untilWaiting } from '../support/handshakes.js';
import { test } from '../support/harness.js';

/** Each gives a blocking wait, and what ends it from another thread. */
const SERVING_WAITS = {
  Event: (event = new Event()) => [() => event.wait(SOON), () => event.set()],
  get: (queue = new Queue()) => [() => queue.get(SOON), () => queue.put(true)],
  put: (queue = new Queue(1)) => (queue.put(1), [() => (queue.put(2, SOON), true), () => queue.get()]),
  'Queue#join': (queue = new Queue()) => (queue.put(1), [() => queue.join(SOON), () => queue.taskDone()]),
  Barrier: (barrier = new Barrier(2)) => [() => barrier.wait(SOON) >= 0, () => barrier.wait()],
  select: (event = new Event()) => [() => select({ event }, SOON).value, () => event.set()],
};

for (const [name, make] of Object.entries(SERVING_WAITS)) {
  test(`a thread serves calls inside ${name}`, () => {
    const [waitFor, end] = make();
    const echo = callback((value) => value);
    const caller = spawn(() => [echo(1).result(), echo(2).result(), end()]);
    assert.equal(waitFor(), true);
    assert.deepEqual(caller.result(SOON).slice(0, 2), [1, 2]);
  });
}

/** Each gives a wait that this thread keeps from succeeding, and what ends that. */
const EXCLUSIVE_WAITS = {
  Lock: (lock = new Lock()) => (lock.acquire(), [() => lock.with(() => {}), () => lock.release()]),
  RLock: (lock = new RLock()) => (lock.acquire(), [() => lock.with(() => {}), () => lock.release()]),
  RWLock: ({ read, write } = new RWLock()) => (write.acquire(), [() => read.with(() => {}), () => write.release()]),
  Semaphore: (semaphore = new Semaphore(0)) => [() => semaphore.acquire(), () => semaphore.release()],
  Condition: (ready = new Condition()) => [
    () => ready.with(() => ready.wait()),
    () => ready.with(() => ready.notify()),
  ],
};

for (const [kind, make] of Object.entries(EXCLUSIVE_WAITS)) {
  test(`a thread serves no call inside a wait for a ${kind}`, () => {
    const [[waitFor, end], handles] = [make(), new Queue()];
    const owner = spawn(() => {
      let hasWaited = false;
      handles.put(callback(() => hasWaited));
      waitFor();
      hasWaited = true;
    });
    untilWaiting(owner, kind);
    const call = handles.get()();
    // A dump makes the thread look again.
    untilWaiting(owner, kind);
    end();
    assert.equal(call.result(SOON), true);
  });
}

test('a timeout is neither cut short nor put off by a flood of calls', () => {
  const [stop, started] = [new Event(), new Event()];
  const slow = callback(() => void (stop.isSet || sleep(1)));
  const caller = spawn(() => {
    const calls = Array.from({ length: 20_000 }, () => slow());
    started.set();
    wait(calls);
    return calls.length;
  });
  started.wait(SOON);
  const waits = [() => new Event().wait({ timeout: 30 }), () => caller.join({ timeout: 30 }), () => Boolean(sleep(30))];
  for (const timesOut of waits) {
    const began = performance.now();
    assert.equal(timesOut(), false);
    assert.ok(performance.now() - began >= 30);
  }
  assert.equal(caller.isAlive, true, 'A wait served the whole backlog');
  stop.set();
  assert.equal(caller.result(SOON), 20_000);
});

test('a getter that is serving a call leaves the item to another', () => {
  const [queue, handles, taken] = [new Queue(), new Queue(), new Event()];
  const owner = spawn(() => {
    handles.put(callback(() => (queue.put('first'), taken.wait())));
    return queue.get();
  });
  const other = spawn(() => [queue.get(), taken.set()][0]);
  untilWaiting(owner, 'Queue');
  untilWaiting(other, 'Queue');
  assert.equal(handles.get()().result(SOON), true);
  queue.put('second');
  assert.deepEqual([other.result(SOON), owner.result(SOON)], ['first', 'second']);
});

test('a callback may wait, start threads, and be called again from those', (t) => {
  const pool = poolFor(t, 4);
  const factorial = callback((n) => {
    const step = () => n * factorial(n - 1).result();
    return n === 0 ? 1 : (n % 2 ? spawn(step) : pool.submit(step)).result();
  });
  assert.equal(spawn(() => factorial(4).result()).result(SOON), 24);
});

test('two threads can call each other back and forth, and endless recursion is an error', () => {
  const countDown = (n, self, other) => (n === 0 ? 0 : 1 + other(n - 1, other, self).result());
  const here = callback(countDown);
  const play = (n) => here(n, here, callback(countDown)).result();
  assert.equal(spawn(play, 50).result(SOON), 50);
  assert.ok(spawn(() => assert.throws(() => play(-1), /wait inside each other/)).join(SOON));
});

test("a caller's calls do not start inside each other's waits", () => {
  const seen = [];
  const [data, end] = [callback((n) => (sleep(0.1), seen.push(n))), callback(() => seen.length)];
  const caller = spawn(() => {
    for (let n = 0; n < 500; n++) data(n);
    return end().result();
  });
  assert.equal(caller.result(SOON), 500);
  assert.deepEqual(seen, [...Array(500).keys()]);
});

test('they do if the running one waits for their caller', () => {
  const callers = new Queue();
  const [outer, inner] = [callback(() => callers.get().result()), callback(() => 'inner')];
  const caller = spawn(() => (outer(), inner().result()));
  callers.put(caller);
  assert.equal(caller.result(SOON), 'inner');
});

test('a callback inside a critical section holds its locks, and gives them up when it or the section waits', () => {
  const [lock, other, done] = [new Lock(), new Lock(), new Event()];
  const isHeld = callback(() => criticalSection(other, () => lock.locked));
  const caller = spawn(() => {
    const wasHeld = isHeld().result();
    criticalSection(lock, () => done.set());
    return wasHeld;
  });
  assert.equal(
    criticalSection(lock, () => done.wait(SOON)),
    true,
  );
  caller.result(SOON);
  assert.equal(lock.locked, false);
});

test('a request to stop breaks the wait of a callback, and then the wait that served it', () => {
  const handles = new Queue();
  const owner = new FunctionThread(() => {
    handles.put(callback(() => new Event().wait()));
    sleep(Infinity);
  }).start();
  const call = handles.get(SOON)();
  untilWaiting(owner, 'Event');
  owner.cancel();
  assert.equal(call.exception(SOON).name, 'CancelledError');
  assert.throws(() => owner.result(SOON), CancelledError);
});

test('so does an interrupt', () => {
  const nap = callback(() => (interruptMain(), sleep(Infinity)));
  const caller = spawn(() => nap().exception().name);
  assert.throws(() => new Event().wait(SOON), InterruptedError);
  assert.equal(caller.result(SOON), 'InterruptedError');
});

/** Each blocks on the outcome of `work`, and gives it. */
const BLOCKS_ON = {
  'a thread': (work) => spawn(work).result(SOON),
  wait: (work) => [...wait([spawn(work)], SOON).done][0].result(),
  asCompleted: (work) => [...asCompleted([spawn(work)], SOON)][0].result(),
  select: (work) => select({ thread: spawn(work) }, SOON).value.result(),
  'a scope': (work) => scope((s) => s.spawn(work), SOON).result(),
  'a task': (work, pool) => pool.submit(work).result(SOON),
  'a task that waits for a worker': (work, pool) => {
    const both = [pool.submit(work), pool.submit(work)];
    pool.submit(() => {}).result(SOON);
    return both.find((future) => future.done).result();
  },
  'a map': (work, pool) => pool.map(work, [1]).toArray(SOON)[0],
  'a mapReduce': (work, pool) => pool.mapReduce(work, (a) => a, [1]).result(SOON),
  'a stream': (work, pool) => {
    const generate = async function* () {
      yield await work();
    };
    return [...pool.stream(generate)][0];
  },
  "an actor's call": (work) => new Actor(() => ({ work })).call.work().result(SOON),
  "a pool's end": (work, pool) => {
    const future = pool.submit(work);
    pool.shutdown();
    return future.result();
  },
};

for (const [name, blockOn] of Object.entries(BLOCKS_ON)) {
  test(`an async callback cannot go on while its thread is blocked on ${name}`, (t) => {
    const slow = callback(() => sleepAsync(1));
    const work = () => slow().catch((error) => error.name);
    assert.equal(blockOn(work, poolFor(t, 2)), 'DeadlockError');
  });
}

test('an async callback that needs no event loop gives its outcome to a blocked thread', () => {
  const quick = callback(async (n) => {
    if (n < 0) throw new RangeError('negative');
    return n;
  });
  assert.deepEqual(spawn(() => [quick(1).result(), quick(-1).exception().name]).result(SOON), [1, 'RangeError']);
});

test('an async call that is under way fails when its thread blocks on the caller', async () => {
  let begin;
  const begun = new Promise((resolve) => (begin = resolve));
  const slow = callback(() => (begin(), sleepAsync(1)));
  const caller = spawn(() => slow().exception());
  await begun;
  assert.ok(caller.result(SOON) instanceof DeadlockError);
});

test('an async call does not fail if nobody waits for it, or if its thread waits for something else', async () => {
  let count = 0;
  const slow = callback(async () => (await sleepAsync(1), ++count));
  spawn(() => void slow()).result(SOON);
  const caller = spawn(() => slow().result());
  untilWaiting(caller, 'callback');
  spawn(() => sleep(20)).result(SOON);
  assert.equal(await caller.future, 2);
});

test('a dump and findDeadlocks see a caller that waits for an owner that cannot serve', () => {
  const [lock, handles] = [new Lock(), new Queue()];
  const caller = new FunctionThread(() => lock.with(() => handles.get()().result())).start();
  untilWaiting(caller, 'Queue');
  const owner = new FunctionThread(() => {
    handles.put(callback(() => {}));
    lock.with(() => {});
  }).start();
  untilWaiting(owner, 'Lock');
  assert.equal(untilWaiting(caller, 'callback').waitingFor.holder, owner.ident);
  assert.deepEqual(
    findDeadlocks().map((cycle) => cycle.map(({ ident }) => ident).sort()),
    [[caller.ident, owner.ident].sort()],
  );
  caller.cancel();
  wait([caller, owner], SOON);
});

test('findDeadlocks finds nothing in a thread that serves the caller that it joins', () => {
  const stop = new Event();
  const owner = spawn(() => {
    const ident = callback(getIdent);
    return spawn(() => {
      while (!stop.isSet) ident().result();
    }).result();
  });
  while (dumpThreads().filter(({ status }) => status === 'running').length < 3);
  for (let i = 0; i < 100; i++) assert.deepEqual(findDeadlocks(), []);
  stop.set();
  owner.result(SOON);
});
