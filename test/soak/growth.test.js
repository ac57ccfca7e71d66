import assert from 'node:assert/strict';
import { test } from '../support/harness.js';
import { FIGURES, findGrowth, LEAST_ROUNDS } from './growth.js';

const FLAT = Object.fromEntries(Object.keys(FIGURES).map((key) => [key, 100]));

for (const length of [LEAST_ROUNDS, 60]) {
  test(`over ${length} rounds, a steady rise is growth, and warm-up, a spike and a sawtooth are not`, () => {
    for (const [key, { title, allowance }] of Object.entries(FIGURES)) {
      const found = (shape, extra) =>
        findGrowth(
          Array.from({ length }, (_, i) => ({ ...FLAT, [key]: 100 + allowance * shape(i) })),
          extra,
        );
      const rise = (i) => (4 * i) / length;
      assert.deepEqual(
        found(rise).map((text) => text.split(':')[0]),
        [`Growth in ${title}`],
      );
      assert.deepEqual(found(rise, FLAT), [], 'it came back after a longer rest');
      assert.deepEqual(
        found((i) => 10 * Math.min(i, length / 4)),
        [],
      );
      assert.deepEqual(
        found((i) => (i === length - 1 ? 100 : 0)),
        [],
      );
      assert.deepEqual(
        found((i) => 10 * (i % 2)),
        [],
      );
    }
  });
}
