import assert from 'node:assert/strict';
import { format } from 'node:util';
import {
  AtomicInt,
  Barrier,
  BoundedSemaphore,
  Condition,
  Event,
  LifoQueue,
  Lock,
  PriorityQueue,
  Queue,
  RLock,
  RWLock,
  Semaphore,
  Shared,
} from 'treadle';
import { test } from '../support/harness.js';
import { elsewhere } from './support.js';

const CASES = [
  [() => new Lock(), 'Lock { unlocked }', (lock) => lock.acquire(), 'Lock { locked }'],
  [() => new RLock(), 'RLock { unlocked }', (lock) => lock.acquire() && lock.acquire(), 'RLock { locked, depth: 2 }'],
  [() => new RWLock(), 'RWLock { unlocked }', (lock) => lock.read.acquire(), 'RWLock { readers: 1 }'],
  [() => new RWLock(), 'RWLock { unlocked }', (lock) => lock.write.acquire(), 'RWLock { writing }'],
  [
    () => new Condition(),
    'Condition { unlocked, waiting: 0 }',
    (it) => it.acquire(),
    'Condition { locked, waiting: 0 }',
  ],
  [() => new Semaphore(2), 'Semaphore { value: 2 }', (it) => it.release(), 'Semaphore { value: 3 }'],
  [
    () => new BoundedSemaphore(),
    'BoundedSemaphore { value: 1 }',
    (it) => it.acquire(),
    'BoundedSemaphore { value: 0 }',
  ],
  [() => new Event(), 'Event { unset }', (event) => event.set(), 'Event { set }'],
  [() => new Barrier(3), 'Barrier { waiting: 0/3 }', (barrier) => barrier.abort(), 'Barrier { broken }'],
  [() => new AtomicInt(), 'AtomicInt { 0 }', (count) => count.add(-7), 'AtomicInt { -7 }'],
  [() => new Shared('a'), "Shared { 'a' }", (value) => value.set({ b: [1] }), 'Shared { { b: [ 1 ] } }'],
  [() => new Queue(), 'Queue { size: 0 }', (queue) => queue.put(1), 'Queue { size: 1 }'],
  [() => new LifoQueue(4), 'LifoQueue { size: 0/4 }', (queue) => queue.put(1), 'LifoQueue { size: 1/4 }'],
  [
    () => new PriorityQueue(),
    'PriorityQueue { size: 0 }',
    (it) => it.shutdown(),
    'PriorityQueue { size: 0, shut down }',
  ],
];

for (const [make, before, change, after] of CASES) {
  test(`console.log shows ${before}, then ${after}`, () => {
    const object = make();
    assert.equal(format(object), before);
    assert.equal(elsewhere(format, object), before);
    change(object);
    assert.equal(format(object), after);
  });
}

test('console.log shows the shared objects inside a Shared, and survives one that holds itself', () => {
  const value = new Shared({ lock: new Lock() });
  assert.equal(format(value), 'Shared { { lock: Lock { unlocked } } }');
  value.set([value]);
  assert.match(format(value), /^Shared \{ \[ Shared \{.*\[Shared\]/s);
});

test('state cannot be assigned', () => {
  for (const [object, key] of [
    [new Lock(), 'locked'],
    [new Event(), 'isSet'],
    [new Semaphore(), 'value'],
    [new Queue(), 'maxSize'],
  ]) {
    assert.throws(() => (object[key] = 1), TypeError);
  }
});
