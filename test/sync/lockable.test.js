import assert from 'node:assert/strict';
import { getEventListeners } from 'node:events';
import { AtomicInt, Event, sharedArray, sleepAsync, TimeoutError } from 'treadle';
import { test } from '../support/harness.js';
import {
  call,
  elsewhere,
  EXCLUSIVE,
  FORMS,
  isFree,
  lasting,
  LONG,
  parked,
  results,
  spin,
  start,
  times,
  until,
  visit,
} from './support.js';

/** Has another thread hold the lock. Returns a function that makes it let go. */
function holdElsewhere(lock) {
  const [holds, done] = [new Event(), new Event()];
  const holder = start(() => lock.with(() => (holds.set(), done.wait())));
  assert.equal(holds.wait(LONG), true);
  return () => (done.set(), holder.result(LONG));
}

for (const { name, kind, make } of EXCLUSIVE) {
  for (const form of FORMS) {
    const title = `${name}, ${form}:`;

    test(`${title} waiters sleep until the release, and then each gets a turn`, async () => {
      const lock = make();
      assert.equal(await call(form, lock, 'acquire'), true);
      const waiters = times(3, () => start(visit, form, lock));
      await parked(kind, ...waiters);
      lock.release();
      assert.deepEqual(await results(waiters), [true, true, true]);
      assert.equal(isFree(lock), true);
    });

    test(`${title} a timeout runs its full length and takes nothing`, async () => {
      const lock = make();
      const letGo = holdElsewhere(lock);
      assert.equal(lock.tryAcquire(), false);
      assert.equal(await call(form, lock, 'acquire', { timeout: 0 }), false);
      assert.equal(await lasting(10, () => call(form, lock, 'acquire', { timeout: 10 })), false);
      await assert.rejects(
        call(form, lock, 'with', () => assert.fail('ran unlocked'), { timeout: 1 }),
        TimeoutError,
      );
      await assert.rejects(call(form, lock, 'hold', { timeout: 1 }), TimeoutError);
      letGo();
      assert.equal(isFree(lock), true);
      assert.equal(await visit(form, lock, { timeout: 0 }), true);
    });

    test(`${title} with() holds it for the call, also one that throws`, async () => {
      const lock = make();
      assert.deepEqual(await call(form, lock, 'with', () => [isFree(lock)]), [false]);
      await assert.rejects(
        call(form, lock, 'with', () => JSON.parse('{')),
        SyntaxError,
      );
      assert.equal(isFree(lock), true);
    });

    test(`${title} a hold ends at its first disposal, and a second does nothing`, async () => {
      const lock = make();
      const hold = await call(form, lock, 'hold');
      assert.equal(isFree(lock), false);
      hold[Symbol.dispose]();
      assert.equal(lock.tryAcquire(), true);
      hold[Symbol.dispose]();
      assert.equal(isFree(lock), false);
      lock.release();
    });

    test(`${title} a third thread gets in between two that loop`, async () => {
      const [lock, stop, turns] = [make(), new Event(), sharedArray(Int32Array, 2)];
      const hogs = times(2, (i) =>
        start(() => {
          while (!stop.isSet) lock.with(() => (spin(0.2), Atomics.add(turns, i, 1)));
        }),
      );
      try {
        await until(() => turns.every((count) => count > 0));
        for (let i = 0; i < 5; i++) assert.equal(await visit(form, lock, LONG), true);
      } finally {
        stop.set();
      }
      await results(hogs);
    });

    test(`${title} a waiter that gives up as it is released strands no other`, async () => {
      const [lock, stop] = [make(), new Event()];
      const quitter = start(async () => {
        for (let i = 0; !stop.isSet; i++) {
          const aborts = form === 'async' && i % 2 === 0;
          await visit(form, lock, aborts ? { signal: AbortSignal.timeout(1) } : { timeout: (i % 10) / 10 });
        }
      });
      const [asked, served] = [new AtomicInt(), new AtomicInt()];
      const patient = start(async () => {
        for (let round = 1; round <= 30; round++) {
          await until(() => asked.load() === round);
          lock.with(() => served.store(round));
        }
      });
      try {
        for (let round = 1; round <= 30; round++) {
          lock.with(() => (asked.store(round), spin(1 + (round % 10) / 10)), LONG);
          await until(() => served.load() === round);
        }
      } finally {
        stop.set();
      }
      await results([quitter, patient]);
      assert.equal(isFree(lock), true);
    });

    test(`${title} bad options are refused, and take nothing`, async () => {
      const lock = make();
      for (const options of [500, null, true, { timeout: '5' }, { timeout: null }, { timeOut: 5 }, { signal: {} }]) {
        await assert.rejects(call(form, lock, 'acquire', options), TypeError);
      }
      await assert.rejects(call(form, lock, 'acquire', { timeout: NaN }), RangeError);
      await assert.rejects(call(form, lock, 'with', 'work'), TypeError);
      assert.equal(await visit(form, lock, { timeout: -1 }), kind === 'Semaphore' ? true : 'RangeError');
      assert.equal(isFree(lock), true);
    });
  }

  test(`${name}: blocking and async holders exclude each other`, async () => {
    const [lock, count, go] = [make(), sharedArray(Int32Array, 1), new Event()];
    const threads = [...FORMS, ...FORMS].map((form) =>
      start(async () => {
        go.wait();
        for (let i = 0; i < 1000; i++) {
          await call(form, lock, 'with', () => {
            const seen = count[0];
            if (i % 100 === 0) spin(0.2);
            count[0] = seen + 1;
          });
        }
      }),
    );
    await parked('Event', ...threads);
    go.set();
    await results(threads);
    assert.equal(count[0], 4000);
  });

  test(`${name}: the async tasks of one thread take turns, in order`, async () => {
    const lock = make();
    const log = [];
    const task = async (i) => (log.push(i), await sleepAsync(0), log.push(i));
    await Promise.all(times(8, (i) => lock.withAsync(() => task(i))));
    assert.deepEqual(
      log,
      times(16, (i) => i >> 1),
    );
  });

  test(`${name}: an abort rejects with its reason, and the next in line is served`, async () => {
    const lock = make();
    const reason = new Error('enough');
    await assert.rejects(lock.acquireAsync({ signal: AbortSignal.abort(reason) }), (error) => error === reason);
    const letGo = holdElsewhere(lock);
    const [first, second] = [new AbortController(), new AbortController()];
    const aborted = lock.acquireAsync({ signal: first.signal });
    const next = lock.acquireAsync({ signal: second.signal });
    letGo();
    first.abort(reason);
    await assert.rejects(aborted, (error) => error === reason);
    assert.equal(await next, true);
    assert.deepEqual(getEventListeners(second.signal, 'abort'), []);
    lock.release();
    assert.equal(isFree(lock), true);
  });

  test(`${name}: an async waiter whose thread is blocked strands no other waiter`, async () => {
    const lock = make();
    const letGo = holdElsewhere(lock);
    const stuck = visit('async', lock);
    const others = FORMS.map((form) => start(visit, form, lock));
    await parked(kind, ...others);
    letGo();
    assert.deepEqual(
      others.map((thread) => thread.result(LONG)),
      [true, true],
    );
    assert.equal(elsewhere(visit, 'blocking', lock), true);
    assert.equal(await stuck, true);
  });

  test(`${name}: with() refuses a promise, and lets go`, () => {
    const lock = make();
    let ran = false;
    assert.throws(() => lock.with(async () => (ran = true)), { name: 'TypeError', message: /withAsync/ });
    assert.throws(() => lock.with(() => Promise.resolve()), { name: 'TypeError', message: /withAsync/ });
    assert.equal(ran, false);
    assert.equal(isFree(lock), true);
  });

  if (kind === 'Semaphore') continue;

  test(`${name}: a release with no acquire throws`, () => {
    const lock = make();
    const misuse = { name: 'ThreadError', code: 'ERR_TREADLE_THREAD' };
    assert.throws(() => lock.release(), misuse);
    lock.with(() => {});
    assert.throws(() => lock.release(), misuse);
    assert.equal(isFree(lock), true);
  });

  test(`${name}: blocking on what an async task of this thread holds is a DeadlockError`, async () => {
    const lock = make();
    const check = () => {
      assert.throws(() => lock.acquire(LONG), { name: 'DeadlockError' });
      assert.equal(lock.tryAcquire(), false);
    };
    await lock.withAsync(check);
    const hold = await lock.holdAsync();
    check();
    hold[Symbol.dispose]();
    assert.equal(isFree(lock), true);
  });
}
