import assert from 'node:assert/strict';
import { AtomicInt, Barrier, Event, Queue, RWLock, sharedArray } from 'treadle';
import { test } from '../support/harness.js';
import {
  call,
  elsewhere,
  FORMS,
  isFree,
  LONG,
  outcome,
  parked,
  results,
  spin,
  start,
  times,
  until,
  visit,
} from './support.js';

for (const form of FORMS) {
  test(`${form}: readers hold it together`, async () => {
    const [lock, inside] = [new RWLock(), new Barrier(3)];
    const readers = times(3, () => start(() => call(form, lock.read, 'with', () => inside.wait())));
    assert.deepEqual((await results(readers)).sort(), [0, 1, 2]);
    assert.equal(isFree(lock.write), true);
  });

  test(`${form}: the release of a writer lets all waiting readers in at once`, async () => {
    const [lock, inside] = [new RWLock(), new Barrier(3)];
    lock.write.acquire();
    assert.equal(elsewhere(visit, form, lock.read, { timeout: 1 }), false);
    const readers = times(3, () => start(() => call(form, lock.read, 'with', () => inside.wait())));
    await parked('RWLock', ...readers);
    lock.write.release();
    assert.deepEqual((await results(readers)).sort(), [0, 1, 2]);
  });

  test(`${form}: a waiting writer holds back new readers, but not one that reads again`, async () => {
    const lock = new RWLock();
    lock.read.acquire();
    const writer = start(visit, form, lock.write);
    await parked('RWLock', writer);
    const reader = start(visit, form, lock.read);
    await parked('RWLock', reader);
    assert.equal(lock.read.acquire(LONG), true);
    lock.read.release();
    await parked('RWLock', writer);
    lock.read.release();
    assert.deepEqual(await results([writer, reader]), [true, true]);
  });

  test(`${form}: a writer that gives up lets in the readers behind it`, async () => {
    const lock = new RWLock();
    lock.read.acquire();
    const controller = new AbortController();
    const writing = outcome('async', lock.write, 'acquire', { signal: controller.signal });
    const reader = start(visit, form, lock.read);
    await parked('RWLock', reader);
    controller.abort();
    assert.equal(await writing, 'AbortError');
    assert.equal(reader.result(LONG), true);
    assert.equal(elsewhere(visit, form, lock.write, { timeout: 5 }), false);
    assert.equal(elsewhere(visit, form, lock.read), true);
  });

  for (const [mine, theirs] of [
    ['write', 'read'],
    ['read', 'write'],
  ]) {
    test(`${form}: the ${mine} side is not starved by threads that loop on the ${theirs} side`, async () => {
      const [lock, stop, turns] = [new RWLock(), new Event(), sharedArray(Int32Array, 3)];
      const hogs = times(3, (i) =>
        start(() => {
          while (!stop.isSet) lock[theirs].with(() => (spin(0.5), Atomics.add(turns, i, 1)));
        }),
      );
      try {
        await until(() => turns.every((count) => count > 0));
        for (let i = 0; i < 5; i++) assert.equal(await visit(form, lock[mine], LONG), true);
      } finally {
        stop.set();
      }
      await results(hogs);
    });
  }
}

test('an async read passes a waiting writer if it is nested in a read, and not if it only overlaps one', async () => {
  const [lock, order] = [new RWLock(), []];
  let go;
  const outer = lock.read.withAsync(async () => {
    await new Promise((resolve) => (go = resolve));
    // Far less than the standstill that lets any read pass.
    for (const n of [1, 2]) await lock.read.withAsync(() => order.push(`nested ${n}`), { timeout: 100 });
  });
  await until(() => go);
  const writing = lock.write.withAsync(() => order.push('writer'));
  const overlapping = lock.read.withAsync(() => order.push('overlapping'));
  go();
  await Promise.all([outer, writing, overlapping]);
  assert.deepEqual(order, ['nested 1', 'nested 2', 'writer', 'overlapping']);
});

test('an async read inside a hold does not deadlock behind a waiting writer', async () => {
  const lock = new RWLock();
  const hold = await lock.read.holdAsync();
  const writer = start(visit, 'blocking', lock.write);
  await parked('RWLock', writer);
  assert.equal(await lock.read.withAsync(() => 'inner', LONG), 'inner');
  hold[Symbol.dispose]();
  assert.equal(writer.result(LONG), true);
});

test('each side crosses as itself, whichever came before it', () => {
  const lock = new RWLock();
  const queue = new Queue();
  const sides = [lock.read, lock.write, lock.read];
  for (const side of sides) queue.put(side);
  lock.read.with(() => {
    const takeEach = () => times(3, () => queue.get()).map((side) => side.tryAcquire() && (side.release(), true));
    assert.deepEqual(elsewhere(takeEach), [true, false, true]);
  });
});

test('a reader never sees half a write', async () => {
  const [lock, pair, torn, go] = [new RWLock(), sharedArray(Int32Array, 2), new AtomicInt(), new Barrier(4)];
  const steps = {
    read: () => pair[0] !== pair[1] && torn.add(1),
    write: () => (pair[0]++, spin(0.02), pair[1]++),
  };
  const work = async (form, side) => {
    go.wait();
    for (let i = 0; i < 1000; i++) await call(form, lock[side], 'with', steps[side]);
  };
  await results(FORMS.flatMap((form) => [start(work, form, 'read'), start(work, form, 'write')]));
  assert.deepEqual([torn.load(), ...pair], [0, 2000, 2000]);
});

test('a holder that would wait for itself gets DeadlockError', () => {
  const lock = new RWLock();
  for (const [held, wanted] of [
    ['read', 'write'],
    ['write', 'read'],
    ['write', 'write'],
  ]) {
    lock[held].with(() => assert.throws(() => lock[wanted].acquire(LONG), { name: 'DeadlockError' }));
  }
  assert.equal(isFree(lock.write), true);
});

test('a side is released only by a thread that holds that side', () => {
  const lock = new RWLock();
  lock.read.with(() => {
    assert.throws(() => lock.write.release(), { name: 'ThreadError' });
    assert.equal(elsewhere(outcome, 'blocking', lock.read, 'release'), 'ThreadError');
    assert.equal(isFree(lock.write), false);
  });
});
