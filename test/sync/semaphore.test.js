import assert from 'node:assert/strict';
import { AtomicInt, Barrier, BoundedSemaphore, Semaphore } from 'treadle';
import { test } from '../support/harness.js';
import { call, elsewhere, FORMS, outcome, parked, results, spin, start, times, until } from './support.js';

for (const Type of [Semaphore, BoundedSemaphore]) {
  for (const form of FORMS) {
    test(`${Type.name}, ${form}: release(n) lets exactly n waiters through`, async () => {
      const permits = new Type(5);
      for (let left = 4; left >= 0; left--) {
        assert.equal(await call(form, permits, 'acquire'), true);
        assert.equal(permits.value, left);
      }
      const threads = times(5, () => start(call, form, permits, 'acquire'));
      await parked('Semaphore', ...threads);
      permits.release(3);
      const alive = () => threads.filter((thread) => thread.isAlive);
      await until(() => alive().length <= 2);
      await parked('Semaphore', ...alive());
      assert.deepEqual([alive().length, permits.value], [2, 0]);
      permits.release();
      permits.release();
      assert.deepEqual(
        await results(threads),
        times(5, () => true),
      );
      assert.equal(permits.value, 0);
    });
  }

  test(`${Type.name}: no more threads are inside than there are permits`, async () => {
    const [permits, inside, go] = [new Type(2), new AtomicInt(), new Barrier(4)];
    const work = async (form) => {
      let most = 0;
      go.wait();
      for (let i = 0; i < 200; i++) {
        await call(form, permits, 'acquire');
        most = Math.max(most, inside.add(1) + 1);
        await call(form, new Type(0), 'acquire', { timeout: i % 20 === 0 ? 1 : 0 });
        inside.add(-1);
        permits.release();
      }
      return most;
    };
    assert.ok(Math.max(...(await results([...FORMS, ...FORMS].map((form) => start(work, form))))) <= 2);
    assert.equal(permits.value, 2);
  });

  test(`${Type.name}: bad counts are refused`, () => {
    for (const value of [-1, 1.5, NaN, Infinity, 2 ** 31]) assert.throws(() => new Type(value), RangeError);
    for (const value of ['1', null, 1n]) assert.throws(() => new Type(value), TypeError);
    const permits = new Type();
    assert.deepEqual([permits.tryAcquire(), permits.tryAcquire()], [true, false]);
    for (const n of [0, -1, 0.5]) assert.throws(() => permits.release(n), RangeError);
    assert.throws(() => permits.release('1'), TypeError);
    assert.equal(permits.value, 0);
  });
}

for (const form of FORMS) {
  test(`${form}: timeouts and aborts that race with releases lose no permit`, async () => {
    const [permits, won, go] = [new Semaphore(0), new AtomicInt(), new Barrier(3)];
    const taker = async () => {
      go.wait();
      for (let i = 0; won.load() < 200; i++) {
        const options = form === 'async' && i % 2 ? { signal: AbortSignal.timeout(1) } : { timeout: 0.3 };
        if ((await outcome(form, permits, 'acquire', options)) === true) won.add(1);
      }
    };
    const takers = times(2, () => start(taker));
    go.wait();
    for (let i = 0; i < 200; i++) {
      spin((i % 15) / 10);
      permits.release();
    }
    await results(takers);
    assert.deepEqual([won.load(), permits.value], [200, 0]);
  });
}

test('a Semaphore may rise above its initial value, but does not overflow', () => {
  const permits = new Semaphore(0);
  permits.release(2 ** 31 - 1);
  assert.throws(() => permits.release(), RangeError);
  assert.equal(permits.value, 2 ** 31 - 1);
});

test('a BoundedSemaphore refuses to pass its initial value, in any thread', () => {
  const permits = new BoundedSemaphore(2);
  assert.throws(() => permits.release(), RangeError);
  permits.acquire();
  assert.equal(elsewhere(outcome, 'blocking', permits, 'release', 2), 'RangeError');
  assert.equal(permits.value, 1);
  elsewhere(() => permits.release());
  assert.equal(permits.value, 2);
});
