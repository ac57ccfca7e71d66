import assert from 'node:assert/strict';
import { Event, sharedArray, SharedMap, spawn } from 'treadle';
import { test } from '../support/harness.js';
import { heapInUse, heapReturnsTo } from '../support/heap.js';

const HALF = 500_000;

test('a SharedMap grows to a million keys while others read and write, and shrinks again', async () => {
  const [map, grown, added] = [new SharedMap(), new Event(), sharedArray(Int32Array, 2)];
  const before = heapInUse();
  const grow = (side) => {
    for (let i = 0; i < HALF; Atomics.store(added, side, ++i)) map.set(side ? `key ${i}` : i, side ? i : { i });
  };
  const check = () => {
    let rounds = 0;
    for (; !grown.isSet; rounds++) {
      const i = Math.floor(Math.random() * Math.min(Atomics.load(added, 0), Atomics.load(added, 1))) - 1;
      if (i >= 0) assert.deepEqual([map.get(i), map.get(`key ${i}`)], [{ i }, i]);
      map.update('rounds', (n = 0) => n + 1);
    }
    return rounds;
  };
  const checkers = [spawn(check), spawn(check)];
  try {
    for (const grower of [spawn(grow, 0), spawn(grow, 1)]) grower.result();
  } finally {
    grown.set();
  }
  assert.equal(checkers[0].result() + checkers[1].result(), map.get('rounds'));
  assert.equal(map.size, 2 * HALF + 1);
  const keys = new Set(map.keys());
  assert.equal(keys.size, 2 * HALF + 1);
  assert.ok(heapInUse() - before > 32 * 2 * HALF);
  for (const key of keys) assert.ok(map.delete(key));
  assert.equal(map.size, 0);
  // The threads' records and the text of their functions stay.
  await heapReturnsTo(before + 2 ** 16);
});
