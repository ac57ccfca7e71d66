import assert from 'node:assert/strict';
import { Barrier, Condition, criticalSection, Event, Lock, Queue, RLock, sharedArray } from 'treadle';
import { test } from '../support/harness.js';
import { LONG, parked, results, start } from './support.js';

test('the locks are held for the call, also one that throws', () => {
  const locks = [new Lock(), new Lock()];
  const state = () => locks.map((lock) => lock.locked);
  assert.deepEqual(criticalSection(locks, state), [true, true]);
  assert.deepEqual(criticalSection(locks[1], state), [false, true]);
  assert.deepEqual(criticalSection([], state), [false, false]);
  assert.throws(() => criticalSection(locks, () => JSON.parse('{')), SyntaxError);
  assert.deepEqual(state(), [false, false]);
});

test('a lock may be named twice, and again in an inner section', () => {
  const [a, b] = [new Lock(), new Lock()];
  const afterInner = criticalSection([a, a], () => (criticalSection([b, a], () => {}), [a.locked, b.locked]));
  assert.deepEqual([...afterInner, a.locked], [true, false, false]);
});

test('opposite orders do not deadlock, listed or nested', async () => {
  const [a, b, count, go] = [new Lock(), new Lock(), sharedArray(Int32Array, 1), new Barrier(4)];
  const work = (first, second, nests) => {
    const bump = () => count[0]++;
    go.wait();
    for (let i = 0; i < 3000; i++) {
      if (nests) criticalSection(first, () => criticalSection(second, bump));
      else criticalSection([first, second], bump);
    }
  };
  await results([true, false].flatMap((nests) => [start(work, a, b, nests), start(work, b, a, nests)]));
  assert.deepEqual([count[0], a.locked, b.locked], [12_000, false, false]);
});

test('a blocked thread gives up its locks, and has them back before it goes on', async () => {
  const [a, b, event] = [new Lock(), new Lock(), new Event()];
  const thread = start(() => criticalSection(a, () => criticalSection(b, () => [event.wait(), a.locked, b.locked])));
  await parked('Event', thread);
  assert.deepEqual([a.locked, b.tryAcquire()], [false, true]);
  event.set();
  await parked('Lock', thread);
  b.release();
  assert.deepEqual(thread.result(LONG), [true, true, true]);
  assert.deepEqual([a.locked, b.locked], [false, false]);
});

test('a wait that throws has the locks back too', () => {
  const lock = new Lock();
  criticalSection(lock, () => {
    assert.throws(() => new Queue().get({ timeout: 1 }), { name: 'EmptyError' });
    assert.equal(lock.locked, true);
  });
});

test('a Condition over one of the locks can wait inside the section', async () => {
  const [lock, other] = [new Lock(), new Lock()];
  const condition = new Condition(lock);
  const thread = start(() => criticalSection([lock, other], () => [condition.wait(), lock.locked, other.locked]));
  await parked('Condition', thread);
  assert.deepEqual([other.locked, lock.tryAcquire()], [false, true]);
  condition.notify();
  await parked('Lock', thread);
  assert.equal(other.locked, false);
  lock.release();
  assert.deepEqual(thread.result(LONG), [true, true, true]);
  assert.deepEqual([lock.locked, other.locked], [false, false]);
});

test('bad arguments are refused, and nothing stays locked', () => {
  const lock = new Lock();
  for (const locks of [undefined, new RLock(), [lock, {}]]) {
    assert.throws(() => criticalSection(locks, () => {}), TypeError);
  }
  for (const fn of [undefined, async () => {}, () => Promise.resolve()]) {
    assert.throws(() => criticalSection(lock, fn), TypeError);
  }
  assert.equal(lock.locked, false);
});
