import assert from 'node:assert/strict';

/** Returns a section that fails if more than `limit` threads are in it, and that sometimes stays for a while. */
function section(t, limit) {
  const count = t.counters('inside');
  return (action) => {
    assert.ok(++count.inside <= limit, `Exclusion: ${count.inside} are inside, and the limit is ${limit}`);
    action?.();
    t.dawdle();
    count.inside--;
  };
}

/** The scenarios that hold for anything that can be acquired and released. */
function suite(name, make, limit = 1) {
  const scenario = (plan) => (library, t) => {
    const lock = make(library);
    const inside = section(t, limit);
    const visit = async (acquire) => {
      if (!(await acquire(lock, 'acquire'))) return;
      inside();
      lock.release();
    };
    const patient = () => visit(t.either);
    const hasty = () => visit(t.briefly);
    const twice = (action) => async () => {
      await action();
      await action();
    };
    const after = () => assert.ok(lock.tryAcquire(), 'It is still held at the end');
    return { threads: plan({ library, t, lock, inside, patient, hasty, twice }), after };
  };
  return {
    [`${name}: contention`]: scenario(({ patient, twice }) => [twice(patient), twice(patient), patient, patient]),
    [`${name}: timeouts and aborts race with release`]: scenario(({ patient, hasty, twice }) => [
      twice(patient),
      twice(hasty),
      hasty,
      patient,
    ]),
    [`${name}: async tasks share a thread`]: scenario(({ t, lock, inside, patient }) => {
      const tasks = async () => {
        const order = [];
        const task = (id, options) => lock.withAsync(() => inside(() => order.push(id)), options);
        await Promise.all([t.unless(t.aborted, () => task(0, { signal: t.signal() })), task(1), task(2)]);
        assert.deepEqual(order, order.toSorted(), 'Async waiters are served out of order');
      };
      return [tasks, tasks, patient];
    }),
  };
}

export const locks = {
  ...suite('Lock', ({ Lock }) => new Lock()),
  ...suite('Semaphore', ({ Semaphore }) => new Semaphore(2), 2),
  ...suite('RWLock writers', ({ RWLock }) => new RWLock().write),

  'Lock: waiters starve and take precedence'({ Lock }, t) {
    const lock = new Lock();
    const visitor = () => {
      for (let i = 0; i < 4; i++) lock.with(() => t.pick(t.step, t.pause)(1));
    };
    return { threads: [visitor, visitor, visitor, visitor] };
  },

  'Lock: a busy async waiter strands nobody'({ Lock }, t) {
    const lock = new Lock();
    const count = t.counters('finished');
    const busy = async () => {
      const controller = new AbortController();
      const acquiring = lock.acquireAsync({ signal: controller.signal });
      // A free lock is taken at the call, and must not be held through the pause.
      let isHeld = false;
      acquiring.then(
        () => (isHeld = true),
        () => {},
      );
      await new Promise((resolve) => t.signal().addEventListener('abort', resolve));
      if (isHeld) return lock.release();
      t.until(() => count.finished === 3);
      await acquiring;
      lock.release();
    };
    const other = async () => {
      await t.either(lock, 'acquire');
      t.pause(2);
      lock.release();
      count.finished++;
    };
    return { threads: [other, busy, other, other] };
  },

  'Lock: an interrupt races with release'({ Lock, InterruptedError, interruptMain }, t) {
    const lock = new Lock();
    const inside = section(t, 1);
    const visit = () => t.either(lock, 'with', inside);
    return { threads: [() => t.unless(InterruptedError, visit), visit, visit, t.later(interruptMain)] };
  },

  'Lock: only a death inside it is reported'({ Lock, OwnerDiedError }, t) {
    const lock = new Lock();
    const count = t.counters('hasReleased');
    const visit = async () => {
      const poll = () => {
        while (!lock.tryAcquire()) t.pause(t.soon() / 100);
      };
      const acquire = t.pick(poll, () => t.either(lock, 'acquire'));
      while ((await t.unless(OwnerDiedError, acquire)) === false) {
        assert.ok(!count.hasReleased, 'OwnerDiedError for a thread that had released the lock');
        lock.recover();
      }
      lock.release();
    };
    const victim = () => {
      lock.acquire();
      t.pause();
      t.dieWithin(20);
      lock.release();
      count.hasReleased = 1;
      for (;;) t.step();
    };
    return { threads: [visit, victim, visit, visit] };
  },

  'RLock: re-entry'({ RLock }, t) {
    const lock = new RLock();
    const inside = section(t, 1);
    const atDepth = (depth) => inside(() => assert.equal(lock.depth, depth));
    const nested = () =>
      lock.with(() => {
        lock.with(() => atDepth(2));
        atDepth(1);
      });
    const task = () => lock.withAsync(() => atDepth(1));
    const hasty = async () => {
      if (!(await t.briefly(lock, 'acquire'))) return;
      atDepth(1);
      lock.release();
    };
    return { threads: [nested, nested, () => Promise.all([task(), task()]), hasty] };
  },

  'criticalSection: opposite orders'({ Lock, criticalSection }, t) {
    const [a, b] = [new Lock(), new Lock()];
    const inside = section(t, 1);
    const nested = (outer, inner) => () => criticalSection(outer, () => criticalSection(inner, inside));
    return { threads: [nested(a, b), nested(b, a), () => criticalSection([b, a], inside)] };
  },

  'Semaphore: every permit finds a waiter'({ Semaphore }, t) {
    const semaphore = new Semaphore(0);
    const take = () => t.either(semaphore, 'acquire');
    const borrow = async () => (await t.briefly(semaphore, 'acquire')) && semaphore.release();
    const give = () => {
      for (const n of t.pick([2], [1, 1])) {
        t.dawdle();
        semaphore.release(n);
      }
    };
    return { threads: [take, take, borrow, give], after: () => assert.equal(semaphore.value, 0) };
  },

  'Semaphore: the only wake-up goes to a waiter that gives up'({ Semaphore }, t) {
    const semaphore = new Semaphore(0);
    const count = t.counters('isReleased');
    const hasty = () => {
      while (!count.isReleased) if (semaphore.acquire({ timeout: t.soon() / 100 })) return semaphore.release();
    };
    const give = () => {
      t.pause();
      count.isReleased = 1;
      semaphore.release();
    };
    return { threads: [() => semaphore.acquire(), hasty, hasty, give] };
  },

  'RWLock: a writer dies while it waits'({ RWLock, TimeoutError }, t) {
    const lock = new RWLock();
    const count = t.counters('reads');
    const holder = () =>
      lock.read.with(() => {
        count.reads++;
        t.until(() => count.reads === 2);
      });
    const writer = async () => {
      t.until(() => count.reads === 1);
      t.dieWithin(150);
      for (;;) await t.unless(TimeoutError, () => t.either(lock.write, 'hold', { timeout: 20 }));
    };
    const reader = t.when(t.isDeathKnown, () => t.either(lock.read, 'with', () => count.reads++));
    return { threads: [holder, writer, reader] };
  },

  'RWLock: nested async reads pass a waiting writer'({ RWLock }, t) {
    const lock = new RWLock();
    const count = t.counters('write');
    const inner = () => (t.dawdle(), lock.read.withAsync(() => assert.equal(count.write, 0, 'Exclusion')));
    const scoped = () => lock.read.withAsync(inner);
    const byHand = async () => {
      await lock.read.acquireAsync();
      await inner();
      lock.read.release();
    };
    const write = () => t.either(lock.write, 'with', () => (count.write++, t.dawdle(), count.write--));
    const both = () => Promise.all([scoped(), lock.write.withAsync(() => {})]);
    return { threads: [scoped, byHand, t.later(write), both], after: () => assert.ok(lock.write.tryAcquire()) };
  },

  'RWLock: readers and writers'({ RWLock }, t) {
    const lock = new RWLock();
    const count = t.counters('read', 'write');
    const visit = async (side) => {
      if (!(await t.pick(t.either, t.briefly)(lock[side], 'acquire'))) return;
      count[side]++;
      assert.ok(count.write === 0 || count.write + count.read === 1, 'Exclusion: a writer is not alone');
      t.dawdle();
      count[side]--;
      lock[side].release();
    };
    const thread = (side) => () => visit(side).then(() => visit(t.pick('read', 'write')));
    return { threads: ['read', 'write', 'read', 'read'].map(thread), after: () => assert.ok(lock.write.tryAcquire()) };
  },
};
