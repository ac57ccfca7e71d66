import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { range, spawn } from 'treadle';
import { poolFor, SOON } from '../support/handshakes.js';
import { test } from '../support/harness.js';

test('a range has the numbers of the for loop, in a loop, a map and a fold', (t) => {
  const pool = poolFor(t, 2);
  const bound = fc.integer({ min: -3000, max: 3000 });
  const steps = fc.integer({ min: -9, max: 9 }).filter((step) => step !== 0);
  const list = { create: () => [], add: (all, n) => (all.push(n), all), combine: (a, b) => a.concat(b) };
  const property = fc.property(bound, bound, steps, (start, end, step) => {
    const expected = [];
    for (let n = start; step > 0 ? n < end : n > end; n += step) expected.push(n);
    const numbers = range(start, end, step);
    assert.deepEqual([...numbers], expected);
    assert.deepEqual(pool.map((n) => n, numbers).toArray(SOON), expected);
    assert.deepEqual(pool.fold(numbers, list).result(SOON), expected);
  });
  fc.assert(property, { seed: 1, numRuns: 40 });
});

test('a range starts at 0 by default, shows itself, and can be sent', () => {
  const numbers = range(3);
  assert.deepEqual([[...numbers], [...range(-1)], [...range(-0, -2, -1)]], [[0, 1, 2], [], [0, -1]]);
  assert.equal(inspect(numbers), 'range(0, 3, 1)');
  assert.deepEqual(spawn(() => [...numbers]).result(SOON), [0, 1, 2]);
});

test('wrong bounds get a clear error', () => {
  for (const args of [[], ['3'], [1, undefined], [0, 1, null]]) assert.throws(() => range(...args), TypeError);
  for (const args of [[1.5], [NaN], [Infinity], [0, 5, 0], [0, 1, 0.1], [-(2 ** 52), 2 ** 52]])
    assert.throws(() => range(...args), RangeError);
});
