import assert from 'node:assert/strict';
import { AtomicInt, Condition, Event, Lock, RLock, Semaphore, sharedArray } from 'treadle';
import { test } from '../support/harness.js';
import {
  call,
  elsewhere,
  FORMS,
  isFree,
  lasting,
  LONG,
  outcome,
  parked,
  results,
  spin,
  start,
  times,
  until,
} from './support.js';

function waitOnce(form, condition, options) {
  return call(form, condition, 'with', () =>
    form === 'async' ? condition.waitAsync(options) : condition.wait(options),
  );
}

/** Starts waiters one after another, so that their order is known. */
async function lineUp(forms, condition) {
  const threads = [];
  for (const form of forms) {
    threads.push(start(waitOnce, form, condition));
    await parked('Condition', threads.at(-1));
  }
  return threads;
}

for (const Type of [Lock, RLock]) {
  for (const form of FORMS) {
    const title = `over ${Type.name}, ${form}:`;

    test(`${title} notify(3) wakes exactly three, and notifyAll the rest`, async () => {
      const condition = new Condition(new Type());
      const threads = await lineUp(
        times(5, () => form),
        condition,
      );
      const alive = () => threads.filter((thread) => thread.isAlive);
      condition.with(() => (condition.notify(0), condition.notify(3)));
      await until(() => alive().length <= 2);
      await parked('Condition', ...alive());
      assert.equal(alive().length, 2);
      // An async waiter that is slow to answer may lose its turn to a younger one.
      if (form === 'blocking')
        assert.deepEqual(
          alive().map((t) => threads.indexOf(t)),
          [3, 4],
        );
      condition.with(() => condition.notifyAll());
      assert.deepEqual(
        await results(threads),
        times(5, () => true),
      );
    });

    test(`${title} a notified waiter returns only once it has the lock again`, async () => {
      const condition = new Condition(new Type());
      const [thread] = await lineUp([form], condition);
      condition.acquire();
      condition.notify(10);
      await parked(Type.name, thread);
      condition.release();
      assert.equal(thread.result(LONG), true);
    });

    test(`${title} an earlier notify is not remembered, and a timeout ends with the lock held`, async () => {
      const condition = new Condition(new Type());
      await call(form, condition, 'acquire');
      condition.notify();
      assert.equal(await lasting(10, () => call(form, condition, 'wait', { timeout: 10 })), false);
      assert.equal(await call(form, condition, 'wait', { timeout: -1 }), false);
      assert.equal(isFree(condition), false);
      condition.release();
    });

    test(`${title} waitFor gives the last value of its predicate`, async () => {
      const [condition, level] = [new Condition(new Type()), new AtomicInt()];
      await call(form, condition, 'acquire');
      assert.equal(await call(form, condition, 'waitFor', () => 'now', { timeout: 0 }), 'now');
      assert.equal(await lasting(5, () => call(form, condition, 'waitFor', () => 0, { timeout: 5 })), 0);
      const raiser = start(() => times(4, () => condition.with(() => (level.add(1), condition.notify()))));
      assert.equal(await call(form, condition, 'waitFor', () => level.load() === 4 && 'high', LONG), 'high');
      condition.release();
      await results([raiser]);
    });

    test(`${title} misuse is refused`, async () => {
      const condition = new Condition(new Type());
      await assert.rejects(call(form, condition, 'wait', { timeout: 1 }), { name: 'ThreadError' });
      assert.throws(() => condition.notify(), { name: 'ThreadError' });
      assert.throws(() => condition.notifyAll(), { name: 'ThreadError' });
      condition.acquire();
      await assert.rejects(call(form, condition, 'waitFor', true), TypeError);
      await assert.rejects(
        call(form, condition, 'waitFor', async () => false),
        TypeError,
      );
      await assert.rejects(call(form, condition, 'wait', 5), TypeError);
      assert.throws(() => condition.notify(-1), RangeError);
      assert.throws(() => condition.notify('2'), TypeError);
      condition.release();
    });
  }
}

for (const form of FORMS) {
  test(`${form}: a wait fully releases a nested RLock, and restores its depth`, async () => {
    const lock = new RLock();
    const condition = new Condition(lock);
    times(3, () => lock.acquire());
    const notifier = start(() => lock.with(() => (condition.notify(), lock.depth)));
    assert.equal(await call(form, condition, 'wait', LONG), true);
    assert.equal(lock.depth, 3);
    assert.equal(notifier.result(LONG), 1);
  });

  test(`${form}: a notification goes to a waiter whose time runs out, or else to the next`, async () => {
    const [condition, stop] = [new Condition(), new Event()];
    const [woken, isPatientIn] = [new AtomicInt(), new AtomicInt()];
    const hasty = start(async () => {
      for (let i = 0; !stop.isSet; i++) {
        await call(form, condition, 'acquire');
        const options = form === 'async' && i % 2 ? { signal: AbortSignal.timeout(1) } : { timeout: 0.2 };
        if ((await outcome(form, condition, 'wait', options)) === true) woken.add(1);
        condition.release();
      }
    });
    const patient = start(async () => {
      while (!stop.isSet) {
        condition.with(() => {
          isPatientIn.store(1);
          if (!stop.isSet && condition.wait()) woken.add(1);
          isPatientIn.store(0);
        });
      }
    });
    try {
      for (let sent = 1; sent <= 100; sent++) {
        await until(() => condition.with(() => isPatientIn.load() === 1 && (spin(sent % 3), condition.notify(), true)));
        await until(() => woken.load() >= sent);
        assert.equal(woken.load(), sent);
      }
    } finally {
      condition.with(() => (stop.set(), condition.notifyAll()));
    }
    await results([hasty, patient]);
  });

  test(`${form}: an aborted waiter passes its notification on, and rejects with the lock held`, async () => {
    const [condition, controller] = [new Condition(), new AbortController()];
    await condition.acquireAsync();
    const aborted = condition.waitAsync({ signal: controller.signal });
    const [next] = await lineUp([form], condition);
    condition.with(() => (condition.notify(), controller.abort('why')));
    await assert.rejects(aborted, (reason) => reason === 'why');
    assert.equal(isFree(condition), false);
    condition.release();
    assert.equal(next.result(LONG), true);
  });

  test(`${form}: a notified async waiter whose thread is blocked strands no other`, async () => {
    const condition = new Condition();
    await condition.acquireAsync();
    const stuck = condition.waitAsync();
    const [next] = await lineUp([form], condition);
    condition.with(() => condition.notify());
    assert.equal(next.result(LONG), true);
    condition.with(() => condition.notify());
    assert.equal(await stuck, true);
    condition.release();
  });
}

test('two conditions over one lock make a mailbox, with no spurious wake-up', async () => {
  const lock = new Lock();
  const [filled, emptied, box] = [new Condition(lock), new Condition(lock), sharedArray(Int32Array, 1)];
  const sender = start(async () => {
    for (let n = 1; n <= 500; n++) {
      await lock.withAsync(async () => {
        if (box[0] !== 0) await emptied.waitAsync();
        box[0] += n;
        filled.notify();
      });
    }
  });
  const receive = () => {
    if (box[0] === 0) filled.wait(LONG);
    emptied.notify();
    return Atomics.exchange(box, 0, 0);
  };
  assert.deepEqual(
    times(500, () => lock.with(receive)),
    times(500, (i) => i + 1),
  );
  await results([sender]);
});

test('an RLock that another thread holds does not allow a notify', () => {
  const condition = new Condition();
  assert.equal(
    condition.with(() => elsewhere(outcome, 'blocking', condition, 'notify')),
    'ThreadError',
  );
});

test('the lock must be a Lock or an RLock', () => {
  for (const lock of [null, {}, new Semaphore()]) assert.throws(() => new Condition(lock), TypeError);
});
