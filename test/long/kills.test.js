import assert from 'node:assert/strict';
import { randomFrom } from '../stress/common.js';
import * as kills from '../stress/kills.js';
import { test } from '../support/harness.js';

// Each scenario asserts what must hold. Together they kill more than a thousand threads.
for (const [name, kill] of Object.entries(kills)) {
  test(`250 random kills wedge and corrupt nothing: ${name}`, () => assert.equal(kill(250, randomFrom(6)), 250));
}
