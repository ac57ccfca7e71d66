import assert from 'node:assert/strict';
import { canSpin, Spinner } from '../../../build/core/base/spin.js';
import { test } from '../../support/harness.js';

test('a spin goes into overtime once, and only for what is on its way', { skip: !canSpin }, () => {
  const spin = ({ isComing, arrives }) => {
    let asked = 0;
    const isFound = new Spinner(50).until(
      { ready: () => arrives && asked > 0 },
      () => (asked++, isComing ? Infinity : 0),
    );
    return [isFound, asked];
  };
  assert.deepEqual(spin({ isComing: true, arrives: true }), [true, 1]);
  assert.deepEqual(spin({ isComing: true, arrives: false }), [false, 1]);
  assert.deepEqual(spin({ isComing: false, arrives: true }), [false, 1]);
});
