import assert from 'node:assert/strict';

/** Takes the lock and waits once. `count.waiting` rises under the lock, so a notifier who sees it is not too early. */
async function waitOnce(condition, count, wait) {
  condition.acquire();
  count.waiting++;
  const wasNotified = await wait(condition, 'wait');
  if (wasNotified) count.woken++;
  condition.release();
  return wasNotified;
}

export const conditions = {
  'Condition: producers and consumers'({ Condition, Lock }, t) {
    const condition = new Condition(new Lock());
    const count = t.counters('items');
    const produce = () =>
      t.either(condition, 'with', () => {
        count.items++;
        condition.notify();
      });
    const consume = async () => {
      await t.either(condition, 'acquire');
      await t.either(condition, 'waitFor', () => count.items > 0);
      t.step();
      assert.ok(count.items-- > 0, 'Exclusion: two consumers took one item');
      condition.release();
    };
    return { threads: [consume, consume, produce, produce] };
  },

  'Condition: notify(2) wakes exactly two'({ Condition }, t) {
    const condition = new Condition();
    const count = t.counters('waiting', 'woken');
    const waiter = () => waitOnce(condition, count, t.either);
    const notifier = () => {
      t.until(() => count.waiting === 3);
      condition.with(() => condition.notify(2));
      t.until(() => count.woken >= 2);
      t.pause(200);
      assert.equal(count.woken, 2, 'A spurious wake-up');
      condition.with(() => condition.notifyAll());
    };
    return { threads: [notifier, waiter, waiter, waiter] };
  },

  'Condition: timeouts and aborts race with notify'({ Condition }, t) {
    const condition = new Condition();
    const count = t.counters('waiting', 'woken');
    const hasty = async () => (await waitOnce(condition, count, t.briefly)) && condition.with(() => condition.notify());
    const notifier = () => {
      while (count.waiting < 3) t.pause();
      condition.with(() => condition.notify());
    };
    return { threads: [notifier, hasty, hasty, () => waitOnce(condition, count, t.either)] };
  },

  'Condition: an interrupt races with notify'({ Condition, InterruptedError, interruptMain }, t) {
    const condition = new Condition();
    const count = t.counters('waiting', 'woken');
    const wait = () => t.unless(InterruptedError, () => t.either(condition, 'wait'));
    const main = async () => {
      condition.acquire();
      count.waiting++;
      if (await wait()) condition.notify();
      condition.release();
    };
    const second = t.when(
      () => count.waiting === 1,
      () => waitOnce(condition, count, t.either),
    );
    const notifier = () => {
      t.until(() => count.waiting === 2);
      interruptMain();
      condition.with(() => condition.notify());
    };
    return { threads: [main, second, notifier] };
  },

  'Condition: a busy async waiter strands nobody'({ Condition }, t) {
    const condition = new Condition();
    const count = t.counters('waiting', 'woken', 'isBusy');
    const busy = () => {
      const waiting = waitOnce(condition, count, () => condition.waitAsync());
      // A notification that comes during the call is taken at once, and is then this thread's to act on.
      count.isBusy = 1;
      t.until(() => count.woken === 1);
      return waiting;
    };
    const notifier = () => {
      t.until(() => count.waiting === 2 && count.isBusy);
      condition.with(() => condition.notify());
      t.until(() => count.woken === 1);
      condition.with(() => condition.notify());
    };
    return { threads: [notifier, busy, () => waitOnce(condition, count, t.either)] };
  },

  "Condition: a dead waiter's entry goes, and its notification does not"({ Condition, Lock }, t) {
    const lock = new Lock();
    const condition = new Condition(lock);
    const count = t.counters('waiting', 'woken', 'isDoomed');
    const doomed = () => {
      void waitOnce(condition, count, () => condition.waitAsync());
      t.until(() => count.waiting === 2);
      count.isDoomed = 1;
      t.dieWithin(100);
      for (;;) t.dawdle();
    };
    const notifier = () => {
      t.until(() => count.isDoomed);
      condition.with(() => condition.notify());
      t.until(t.isDeathKnown);
      // Each of these clears the dead away, and wakes nobody.
      while (count.woken === 0) (condition.with(() => condition.notify(0)), t.pause());
    };
    const living = t.when(
      () => count.waiting === 1 && !lock.locked,
      () => waitOnce(condition, count, t.either),
    );
    return { threads: [notifier, doomed, living] };
  },

  'Condition: wait restores a nested RLock'({ Condition, RLock }, t) {
    const lock = new RLock();
    const condition = new Condition(lock);
    const count = t.counters('isOpen');
    const waiter = (depth) => async () => {
      for (let i = 0; i < depth; i++) lock.acquire();
      while (!count.isOpen) await t.pick(t.either, t.briefly)(condition, 'wait');
      assert.equal(lock.depth, depth);
      for (let i = 0; i < depth; i++) lock.release();
    };
    const opener = () =>
      condition.with(() => {
        count.isOpen = 1;
        condition.notifyAll();
      });
    return { threads: [waiter(1), waiter(2), waiter(3), opener], after: () => assert.ok(!lock.locked) };
  },

  'Event: set races with wait'({ Event }, t) {
    const event = new Event();
    const waiter = async () => assert.ok(await t.either(event, 'wait'));
    const hasty = async () => (await t.briefly(event, 'wait')) && assert.ok(event.isSet);
    return { threads: [waiter, waiter, hasty, t.later(() => event.set())] };
  },

  'Event: a clear does not take back a set'({ Event }, t) {
    const event = new Event();
    const count = t.counters('waiting');
    const waiter = async () => {
      const waiting = event.waitAsync();
      count.waiting++;
      assert.ok(await waiting);
    };
    const flasher = () => {
      t.until(() => count.waiting === 2);
      event.set();
      event.clear();
    };
    return { threads: [waiter, waiter, flasher] };
  },
};
