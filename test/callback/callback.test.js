import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { inspect } from 'node:util';
import { callback, Event, Lock, Queue, SendError, Shared, spawn, ThreadDiedError, transfer } from 'treadle';
import { poolFor, SOON, untilWaiting, WAYS } from '../support/handshakes.js';
import { runProgram, test } from '../support/harness.js';

for (const [way, read] of Object.entries(WAYS)) {
  test(`a callback is the real closure, and runs in the thread that made it: ${way}`, async (t) => {
    const counter = new (class {
      #total = 0;
      add = callback((n) => (this.#total += n));
    })();
    const { add } = counter;
    let last;
    const note = callback((value) => void (last = value));
    const work = async (n) => [add(n).result(), await add(n), await note({ n })];
    assert.deepEqual(await read(spawn(work, 1).future), [1, 2, undefined]);
    assert.deepEqual(await read(poolFor(t, 1).submit(work, 10)), [12, 22, undefined]);
    assert.deepEqual(last, { n: 10 });
  });

  test(`calls that nobody waits for have run, in order, when their thread's outcome is read: ${way}`, async (t) => {
    const seen = [];
    const [even, odd] = [0, 1].map(() => callback((n) => void seen.push(n)));
    const count = () => {
      for (let n = 0; n < 3000; n++) (n % 2 ? odd : even)(n);
    };
    for (const start of [() => spawn(count).future, () => poolFor(t, 1).submit(count)]) {
      const future = start();
      while (!future.done);
      await read(future);
      assert.deepEqual(seen.splice(0), [...Array(3000).keys()]);
    }
  });

  test(`a callback runs in the async context in which it was made: ${way}`, async () => {
    const storage = new AsyncLocalStorage();
    const get = storage.run('made', () => callback(() => storage.getStore()));
    assert.equal(await storage.run('waiting', () => read(spawn(() => get().result()).future)), 'made');
    storage.disable();
  });

  test(`an error comes back whole, with the stacks of both sides: ${way}`, async () => {
    const fail = callback(function inOwner() {
      throw Object.assign(new RangeError('bad'), { detail: 7 });
    });
    const caller = spawn(function inCaller() {
      try {
        return fail().result();
      } catch (error) {
        return { isRange: error instanceof RangeError, detail: error.detail, stack: error.stack };
      }
    });
    const { stack, ...rest } = await read(caller.future);
    assert.deepEqual(rest, { isRange: true, detail: 7 });
    assert.match(stack, /inOwner[^]*inCaller/);
  });
}

test('an async callback gives its value or its error', async () => {
  const slow = callback(async (n) => {
    await new Promise(setImmediate);
    if (n < 0) throw new RangeError('negative');
    return n * 2;
  });
  const outcomes = await spawn(async () => [slow(1).result(), await slow(2), slow(-1).exception().message]).future;
  assert.deepEqual(outcomes, [2, 4, 'negative']);
});

test('a callback crosses by every route, and comes home as itself', async (t) => {
  const double = callback((n) => n * 2);
  const [queue, shared, pool] = [new Queue(), new Shared({ double }), poolFor(t, 1)];
  queue.put(new Map([['f', double]]));
  const thread = spawn(
    ({ nested }) => {
      const all = [double, nested[0], queue.get().get('f'), shared.get().double];
      return { results: all.map((f) => f(1).result()), distinct: new Set(all).size, back: double };
    },
    { nested: [double] },
  );
  assert.deepEqual(thread.result(SOON), { results: [2, 2, 2, 2], distinct: 1, back: double });
  assert.equal(pool.submit(double, 4).result(SOON), 8);
  assert.deepEqual(pool.map(double, [1, 2]).toArray(SOON), [2, 4]);
  assert.equal(spawn(() => spawn(() => double(5).result()).result()).result(SOON), 10);
});

test('arguments and results cross as any others, and what cannot is a SendError', async () => {
  const lock = new Lock();
  const inspectIt = callback((given, bytes, fn) => [given.locked, bytes.byteLength, fn(1)]);
  const bad = callback(() => new WeakSet());
  const outcome = await spawn(() => {
    const bytes = new ArrayBuffer(8);
    const seen = lock.with(() => inspectIt(lock, transfer(bytes), (n) => n + 1).result());
    return [seen, bytes.byteLength, bad().exception().name];
  }).future;
  assert.deepEqual(outcome, [[true, 8, 2], 0, 'SendError']);
  assert.throws(() => bad(1, new WeakSet()), { constructor: SendError, message: /args\[1\]/ });
  assert.throws(() => callback('f'), TypeError);
});

test('the refusal of a function that assigns to a captured variable names it as a remedy', () => {
  let total = 0;
  const add = (n) => (total += n);
  assert.throws(() => spawn(() => add(1)), { constructor: SendError, message: /callback\(\)/ });
  const wrapped = callback(add);
  assert.deepEqual([spawn(() => wrapped(1).result()).result(SOON), total], [1, 1]);
});

test('its own thread can call it', async () => {
  const add = callback((a, b) => a + b);
  const future = add(1, 2);
  assert.deepEqual([future.done, future.result(SOON), await add(3, 4)], [false, 3, 7]);
});

test('a call that has not started can be cancelled, and never runs', async () => {
  const seen = [];
  const note = callback((n) => seen.push(n));
  const [first, second] = [note(1), note(2)];
  assert.equal(first.cancel(), true);
  await second;
  assert.deepEqual([seen, first.cancelled, second.cancel()], [[2], true, false]);
});

test("a pool's idle worker serves the callback that its task made", async (t) => {
  const next = await poolFor(t, 1).submit(() => {
    let count = 0;
    return callback(() => ++count);
  });
  assert.deepEqual([await next(), next().result(SOON)], [1, 2]);
});

test('once it is disposed of, through any handle, pending and later calls fail', () => {
  for (const disposer of ['owner', 'caller']) {
    const greet = callback(function greet() {
      assert.fail('It ran');
    });
    const posted = new Event();
    const caller = spawn(() => {
      const pending = greet();
      if (disposer === 'caller') greet[Symbol.dispose]();
      posted.set();
      return [pending.exception().message, greet().exception().message, inspect(greet)];
    });
    while (!posted.isSet);
    if (disposer === 'owner') greet[Symbol.dispose]();
    const [pending, later, shown] = caller.result(SOON);
    for (const message of [pending, later, greet().exception().message])
      assert.match(message, /"greet" has been disposed/);
    assert.deepEqual([shown, inspect(greet)], Array(2).fill('[callback "greet": disposed of]'));
  }
});

test('a callback that was disposed of before it was sent arrives so', () => {
  const never = callback(() => {});
  never[Symbol.dispose]();
  assert.match(spawn(() => never().exception().message).result(SOON), /disposed of/);
});

test('a callback keeps its thread from nothing, and its calls then say that it has ended', async () => {
  const owner = spawn(() => callback(() => 1));
  const orphan = owner.result(SOON);
  // The worker is used again, and its next thread must not answer.
  const [release, other] = [new Event(), new Queue()];
  const next = spawn(() => (other.put(callback(() => 2)), release.wait()));
  assert.equal(await other.get(SOON)(), 2);
  await assert.rejects(orphan(), { name: 'ThreadError', message: new RegExp(`"${owner.name}", has ended`) });
  assert.match(inspect(orphan), /its thread has ended/);
  release.set();
  next.join();
});

for (const [way, read] of Object.entries(WAYS)) {
  for (const [end, expected] of [
    ['terminate', { constructor: ThreadDiedError, message: /has died/ }],
    ['exit', { constructor: ThreadDiedError, message: /has died/ }],
    ['return', { name: 'ThreadError', message: /has ended/ }],
  ]) {
    test(`no call stays pending when its owner ends by ${end}: ${way}`, async () => {
      const [handles, lock] = [new Queue(), new Lock()];
      lock.acquire();
      const owner = spawn(async () => {
        await new Promise((resolve) => {
          const timer = setInterval(() => {}, 1e6);
          handles.put(callback(() => (clearInterval(timer), resolve(), new Promise(() => {}))));
        });
        lock.acquire();
        if (end === 'exit') process.exit();
      });
      const never = handles.get(SOON);
      const calls = [never()];
      untilWaiting(owner, 'Lock');
      calls.push(never(), never());
      if (end === 'terminate') owner.terminate();
      else lock.release();
      for (const call of calls.toReversed()) await assert.rejects(read(call), expected);
      await assert.rejects(read(never()), expected);
      owner.exception();
    });
  }
}

test('a call whose caller has died runs once, and the owner serves on', () => {
  let runs = 0;
  const count = callback(() => ++runs);
  const posted = new Event();
  const caller = spawn(() => {
    const call = count();
    posted.set();
    call.result();
  });
  while (!posted.isSet);
  caller.terminate();
  caller.exception();
  assert.equal(spawn(() => count().result()).result(SOON), 2);
});

test('the last calls of a thread are served before the process exits, and a callback keeps nothing alive', async () => {
  const result = await runProgram(`
    import { callback, Queue, spawn, Thread } from 'treadle';
    const say = callback((text) => console.log(text));
    const thread = spawn(() => void say('from a thread'));
    while (thread.isAlive);
    const handles = new Queue();
    const target = () => {
      setInterval(() => {}, 1e6);
      handles.put(callback(async () => {
        await new Promise((resolve) => setTimeout(resolve, 50));
        console.log('in a daemon');
      }));
    };
    new Thread({ target, daemon: true }).start();
    while (handles.empty);
    handles.get()();
  `);
  assert.deepEqual(result, { stdout: 'from a thread\nin a daemon\n', stderr: '', code: 0, signal: null });
});

test('what a callback does in its own thread is never warned of', async () => {
  const source = `
    import { AsyncLocalStorage } from 'node:async_hooks';
    import { callback, scopeAsync, spawn, ThreadPoolExecutor } from 'treadle';
    const storage = new AsyncLocalStorage();
    let count = 0;
    const isBusy = callback(() => (storage.getStore(), ++count < 3));
    const fill = callback((list) => list.push(count));
    await storage.run(1, () => scopeAsync(async (s) => {
      await s.spawn(() => { while (isBusy().result()); }).future;
      console.log(count, await new ThreadPoolExecutor().submit(fill, []), await spawn(isBusy).future);
    }));
  `;
  const result = await runProgram(source, { env: { TREADLE_STRICT: '1' } });
  assert.deepEqual(result, { stdout: '3 1 false\n', stderr: '', code: 0, signal: null });
});

test('a failed call that nobody read is printed', async () => {
  const { stderr, code } = await runProgram(`
    import { callback, spawn } from 'treadle';
    const report = callback(function report() { throw new Error('unseen'); });
    spawn(() => void report()).join();
    report[Symbol.dispose]();
    report();
  `);
  assert.match(stderr, /callback "report" failed, and nobody read the error:\nError: unseen[^]*has been disposed of/);
  assert.equal(code, 1);
});
