import assert from 'node:assert/strict';
import { Barrier, Condition, Lock, RLock, sharedArray, spawn } from 'treadle';
import { test } from '../support/harness.js';
import { bump, counter } from './fixtures/counter.js';
import { call, elsewhere, FORMS, isFree, LONG, outcome, results, start, times, waiter } from './support.js';

test('four threads count exactly under a captured Lock', async () => {
  const [lock, count, barrier] = [new Lock(), sharedArray(Int32Array, 1), new Barrier(4)];
  const work = () => {
    barrier.wait();
    for (let i = 0; i < 50_000; i++) lock.with(() => count[0]++);
  };
  await results(times(4, () => spawn(work)));
  assert.equal(count[0], 200_000);
});

test('four threads count exactly under a Lock at module level in an imported file', async () => {
  const barrier = new Barrier(4);
  await results(times(4, () => spawn(bump, 50_000, barrier)));
  assert.equal(counter[0], 200_000);
});

for (const form of FORMS) {
  test(`Lock, ${form}: its holder waits like anybody else, and any thread may release it`, async () => {
    const lock = new Lock();
    assert.equal(lock.locked, false);
    await call(form, lock, 'acquire');
    assert.equal(lock.locked, true);
    assert.equal(await call(form, lock, 'acquire', { timeout: 1 }), false);
    const releaser = start(() => lock.release());
    assert.equal(await call(form, lock, 'acquire', LONG), true);
    await results([releaser]);
    elsewhere(() => lock.release());
    assert.equal(lock.locked, false);
  });

  for (const [name, make] of [
    ['RLock', () => new RLock()],
    ['Condition', () => new Condition()],
  ]) {
    test(`${name}, ${form}: a waiter gets it only after the last nested release`, async () => {
      const lock = make();
      assert.deepEqual([lock.acquire(), lock.tryAcquire(), lock.acquire({ timeout: 0 })], [true, true, true]);
      const thread = await waiter('RLock', form, lock, 'acquire');
      lock.release();
      lock.release();
      assert.equal(isFree(lock), false);
      lock.release();
      assert.equal(thread.result(LONG), true);
      assert.throws(() => lock.release(), { name: 'ThreadError' });
    });
  }
}

test('RLock: isOwned and depth describe the calling thread, and only the holder releases', () => {
  const lock = new RLock();
  const state = () => [lock.locked, lock.isOwned, lock.depth];
  assert.deepEqual(state(), [false, false, 0]);
  lock.with(() => {
    lock.with(() => {
      assert.deepEqual(elsewhere(state), [true, false, 0]);
      assert.equal(elsewhere(outcome, 'blocking', lock, 'release'), 'ThreadError');
      assert.deepEqual(state(), [true, true, 2]);
    });
    assert.deepEqual(state(), [true, true, 1]);
  });
  assert.deepEqual(state(), [false, false, 0]);
});

test('RLock: an async acquire neither re-enters nor can be re-entered', async () => {
  const lock = new RLock();
  lock.acquire();
  assert.equal(await lock.acquireAsync({ timeout: 1 }), false);
  const later = lock.acquireAsync();
  lock.release();
  assert.equal(await later, true);
  assert.equal(await lock.acquireAsync({ timeout: 1 }), false);
  assert.throws(() => lock.acquire(LONG), { name: 'DeadlockError' });
  assert.equal(lock.depth, 1);
  lock.release();
});

test('RLock: the next thread on a worker does not inherit the hold of the last', () => {
  const lock = new RLock();
  elsewhere(() => lock.acquire());
  for (let i = 0; i < 10; i++)
    assert.deepEqual(
      elsewhere(() => [lock.isOwned, lock.tryAcquire()]),
      [false, false],
    );
});

test('a subclass of Lock crosses with its class, its fields and the same state', () => {
  class NamedLock extends Lock {
    constructor(label) {
      super();
      this.label = label;
    }
    take() {
      return this.acquire() && this.label;
    }
  }
  const lock = new NamedLock('door');
  assert.equal(
    elsewhere(() => lock.take()),
    'door',
  );
  assert.equal(lock.locked, true);
});
