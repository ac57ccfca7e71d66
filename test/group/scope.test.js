import assert from 'node:assert/strict';
import { once } from 'node:events';
import {
  AtomicInt,
  Barrier,
  CancelledError,
  cancelSignal,
  checkCancelled,
  dumpThreads,
  Event,
  FunctionThread,
  getIdent,
  InterruptedError,
  interruptMain,
  Queue,
  scope,
  scopeAsync,
  sleep,
  sleepAsync,
  spawn,
  ThreadDiedError,
  ThreadError,
  ThreadPool,
  TimeoutError,
} from 'treadle';
import { occupy, poolFor, SOON, untilWaiting } from '../support/handshakes.js';
import { PATIENCE, runProgram, test } from '../support/harness.js';

/** A grace that no child outlasts, and whose repeats come too late to hide a lost first request. */
const PATIENT = { stopGrace: 10 * PATIENCE };

function fail(message) {
  throw new Error(message);
}

/** A child that blocks until it is stopped, and takes a moment to clean up. */
function stage() {
  const [started, ended] = [new Event(), new Event()];
  const run = () => {
    try {
      started.set();
      sleep(Infinity);
    } finally {
      sleep(10);
      ended.set();
    }
  };
  return { started, ended, run };
}

async function failureOf(action) {
  try {
    await action();
  } catch (error) {
    return error;
  }
  assert.fail('It did not throw');
}

function messagesOf(error) {
  assert.ok(error instanceof AggregateError, error);
  assert.equal(error.cause, error.errors[0]);
  return error.errors.map(({ message }) => message);
}

for (const [form, open] of Object.entries({ scope, scopeAsync })) {
  const pause = form === 'scope' ? sleep : sleepAsync;

  test(`${form} returns its function's result once its threads and tasks have ended`, async (t) => {
    const classic = new ThreadPool(1);
    t.after(() => classic.terminate());
    const slowly = (n) => (sleep(20), n);
    const children = await open(({ spawn, submit }) => [
      spawn(slowly, 1).future,
      submit(poolFor(t, 1), slowly, 2),
      submit(classic, slowly, 3),
    ]);
    assert.deepEqual(
      children.map((child) => child.result({ timeout: 0 })),
      [1, 2, 3],
    );
  });

  for (const culprit of ['thread', 'task', 'body']) {
    test(`${form}: a failure of its ${culprit} stops the rest, and is all that it throws`, async (t) => {
      const [thread, task, pool] = [stage(), stage(), poolFor(t, 2)];
      const error = await failureOf(() =>
        open((s) => {
          s.spawn(thread.run);
          s.submit(pool, task.run);
          assert.ok(thread.started.wait(SOON) && task.started.wait(SOON));
          if (culprit === 'body') fail('first');
          if (culprit === 'task') s.submit(pool, fail, 'first');
          else s.spawn(fail, 'first');
          return pause(Infinity);
        }, PATIENT),
      );
      assert.deepEqual([messagesOf(error), thread.ended.isSet, task.ended.isSet], [['first'], true, true]);
    });
  }

  test(`${form} throws every failure, the first one first`, async () => {
    const started = new Event();
    const error = await failureOf(() =>
      open((s) => {
        s.spawn(() => {
          try {
            started.set();
            sleep(Infinity);
          } catch {
            fail('in clean-up');
          }
        });
        s.spawn(() => started.wait() && fail('first'));
      }, PATIENT),
    );
    assert.deepEqual(messagesOf(error), ['first', 'in clean-up']);
  });

  test(`${form} lists a failure once, also when its body reads it`, async () => {
    const body = (s) => {
      const child = s.spawn(fail, 'once');
      while (child.isAlive);
      return child.result();
    };
    assert.deepEqual(messagesOf(await failureOf(() => open(body))), ['once']);
  });

  test(`${form} stops the children of a failure while its own thread is busy`, async (t) => {
    const { run, started, ended } = stage();
    const body = (s) => {
      s.spawn(run);
      s.submit(poolFor(t, 1), () => started.wait() && fail('first'));
      while (!ended.isSet);
    };
    assert.deepEqual(messagesOf(await failureOf(() => open(body, PATIENT))), ['first']);
  });

  test(`${form} returns normally after cancel(), and later children never run`, async (t) => {
    const [{ run, started, ended }, ran, pool] = [stage(), new AtomicInt(), poolFor(t, 1)];
    const busy = occupy(pool);
    const [first, ...unstarted] = await open((s) => {
      const children = [s.spawn(run).future, s.submit(pool, () => ran.add(1))];
      assert.ok(started.wait(SOON));
      s.cancel('found it');
      return [...children, s.spawn(() => ran.add(1)).future, s.submit(pool, () => ran.add(1))];
    }, PATIENT);
    busy.release();
    pool.shutdown();
    assert.throws(() => first.result(), { name: 'CancelledError', cause: 'found it' });
    assert.deepEqual(
      [ended.isSet, ran.load(), unstarted.map((child) => child.cancelled)],
      [true, 0, [true, true, true]],
    );
  });

  test(`${form} starts nothing once it has closed`, async (t) => {
    const closed = await open((s) => s);
    assert.throws(() => closed.spawn(() => {}), ThreadError);
    assert.throws(() => closed.submit(poolFor(t, 1), () => {}), /has closed/);
    closed.cancel();
  });

  test(`${form} times out, once its children have ended`, async () => {
    let child;
    const body = (s) => {
      child = s.spawn(sleep, Infinity);
      return pause(Infinity);
    };
    assert.ok((await failureOf(() => open(body, { ...PATIENT, timeout: 30 }))) instanceof TimeoutError);
    assert.equal(child.status, 'cancelled');
  });

  test(`${form} asks again a child that swallows its request`, async (t) => {
    const inside = new Barrier(3);
    const swallower = () => {
      try {
        inside.wait();
        sleep(Infinity);
      } catch {
        sleep(Infinity);
      }
    };
    const body = (s) => {
      const children = [s.spawn(swallower).future, s.submit(poolFor(t, 1), swallower)];
      inside.wait(SOON);
      s.cancel();
      return children;
    };
    for (const child of await open(body, { stopGrace: Infinity })) assert.throws(() => child.result(), CancelledError);
  });

  test(`${form} terminates a thread and a task that outlast the grace, and says so`, async (t) => {
    const [inside, pool] = [new Barrier(3), poolFor(t, 1)];
    const spin = () => {
      try {
        inside.wait();
      } finally {
        for (;;);
      }
    };
    const body = (s) => {
      s.spawn(spin);
      s.submit(pool, spin);
      inside.wait(SOON);
      s.cancel();
    };
    const error = await failureOf(() => open(body, { stopGrace: 30 }));
    assert.deepEqual(
      error.errors.map((each) => each instanceof ThreadDiedError),
      [true, true],
    );
    assert.match(error.message, /stopGrace of 30 ms/);
    assert.equal(pool.submit(() => 1).result(SOON), 1);
  });

  test(`${form} is cancelled with its thread, and nested scopes with it`, () => {
    const { run, started, ended } = stage();
    const owner = new FunctionThread(() =>
      open((s) => void s.spawn(() => open((inner) => void inner.spawn(run), PATIENT)), PATIENT),
    ).start();
    assert.ok(started.wait(SOON));
    owner.cancel();
    assert.throws(() => owner.result(SOON), CancelledError);
    assert.equal(ended.isSet, true);
  });

  test(`${form} is cancelled with the scope around it, and with the task that opened it`, async (t) => {
    const [nested, inTask] = [stage(), stage()];
    const body = (s) => {
      s.submit(poolFor(t, 1), () => open((inner) => void inner.spawn(inTask.run), PATIENT));
      s.spawn(() => nested.started.wait() && inTask.started.wait() && fail('first'));
      return open((inner) => void inner.spawn(nested.run), PATIENT);
    };
    assert.deepEqual(messagesOf(await failureOf(() => open(body, PATIENT))), ['first']);
    assert.deepEqual([nested.ended.isSet, inTask.ended.isSet], [true, true]);
  });

  test(`${form}: the children of a thread that is killed are cancelled`, (t) => {
    const [thread, task, pool] = [stage(), stage(), poolFor(t, 1, { stopGrace: PATIENCE })];
    const body = (s) => [s.spawn(thread.run), s.submit(pool, task.run)];
    const owner = new FunctionThread(() => open(body, PATIENT)).start();
    assert.ok(thread.started.wait(SOON) && task.started.wait(SOON));
    owner.terminate();
    assert.throws(() => owner.result(SOON), ThreadDiedError);
    assert.ok(thread.ended.wait(SOON) && task.ended.wait(SOON));
  });

  test(`${form} leaves no request behind for the code after it`, async () => {
    const owner = spawn(async () => {
      await open((s) => s.cancel());
      checkCancelled();
      await pause(5);
      return cancelSignal().aborted;
    });
    assert.equal(owner.result(SOON), false);
  });

  test(`${form} checks its arguments`, async () => {
    assert.ok((await failureOf(() => open())) instanceof TypeError);
    assert.ok((await failureOf(() => open(() => {}, { stopGrace: -1 }))) instanceof RangeError);
    assert.ok((await failureOf(() => open(() => {}, { grace: 1 }))) instanceof TypeError);
    assert.match(messagesOf(await failureOf(() => open((s) => s.submit({}, () => {}))))[0], /ThreadPoolExecutor/);
    assert.match(messagesOf(await failureOf(() => open((s) => s.spawn(1))))[0], /function/);
    const unsendable = await failureOf(() => open((s) => s.spawn(() => {}, new WeakSet())));
    assert.equal(unsendable.cause.name, 'SendError');
  });

  test(`the failures that ${form} throws count as read`, async () => {
    const result = await runProgram(`
      import { ${form}, Barrier, sleep, ThreadPoolExecutor } from 'treadle';
      const [pool, inside] = [new ThreadPoolExecutor({ maxWorkers: 2 }), new Barrier(3)];
      const fail = () => { try { inside.wait(); } finally { throw new Error('bad'); } };
      try {
        await ${form}((s) => {
          s.submit(pool, () => { inside.wait(); sleep(Infinity); });
          s.submit(pool, fail);
          s.spawn(fail);
        });
      } catch (error) {
        console.log(error.errors.filter(({ message }) => message === 'bad').length);
      }
    `);
    assert.deepEqual(result, { stdout: '2\n', stderr: '', code: 0, signal: null });
  });
}

test('a signal cancels a scope, which rejects with the reason once its children have ended', async () => {
  const [{ run, started, ended }, controller] = [stage(), new AbortController()];
  const body = async (s) => {
    s.spawn(run);
    await started.waitAsync();
    await once(cancelSignal(), 'abort');
  };
  const outcome = scopeAsync(body, { ...PATIENT, signal: controller.signal });
  assert.ok(await started.waitAsync(SOON));
  await new Promise(setImmediate);
  controller.abort(new Error('Ctrl-C'));
  await assert.rejects(outcome, { name: 'Error', message: 'Ctrl-C' });
  assert.equal(ended.isSet, true);
});

test('cancelling one async scope breaks the waits of its own body only', async () => {
  const queue = new Queue();
  const outside = queue.getAsync(SOON);
  const neighbour = scopeAsync(async () => (await sleepAsync(1), queue.getAsync(SOON)));
  const cancelled = scopeAsync(async (s) => {
    await sleepAsync(1);
    setImmediate(s.cancel);
    return queue.getAsync();
  });
  assert.equal(await cancelled, undefined);
  queue.put(1);
  queue.put(2);
  assert.deepEqual([await outside, await neighbour], [1, 2]);
});

test('an interrupt leaves a scope as itself, once the children have ended', () => {
  const { run, started, ended } = stage();
  const body = (s) => [s.spawn(run), s.spawn(() => started.wait() && interruptMain())];
  assert.throws(() => scope(body, PATIENT), InterruptedError);
  assert.equal(ended.isSet, true);
});

test('scope refuses an async function', () => {
  assert.throws(() => scope(async () => {}), { name: 'TypeError', message: /scopeAsync/ });
  assert.throws(() => scope(() => Promise.resolve()), { name: 'TypeError', message: /scopeAsync/ });
});

test('no thread below a scope runs on when a child in between is terminated', async () => {
  const spinners = new Queue();
  const middle = () =>
    scope((inner) => {
      const started = new Event();
      const spinner = inner.spawn(() => {
        for (started.set(); ;);
      });
      started.wait();
      spinners.put(spinner);
    }, PATIENT);
  let spinner;
  const body = (s) => {
    s.spawn(middle);
    spinner = spinners.get(SOON);
    s.cancel();
  };
  assert.ok((await failureOf(() => scope(body, { stopGrace: 20 }))) instanceof AggregateError);
  assert.equal(spinner.isAlive, false);
  spinner.exception();
});

test('a dump shows which scope owns a thread', () => {
  scope((s) => {
    const { scope: owner } = untilWaiting(s.spawn(sleep, Infinity), 'sleep');
    assert.equal(owner.owner, getIdent());
    assert.match(owner.place, /scope\.test\.js:\d+$/);
    assert.equal(dumpThreads()[0].scope, undefined);
    s.cancel();
  });
});
