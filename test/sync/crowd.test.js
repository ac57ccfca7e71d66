import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';
import { times } from './support.js';

/** Starting 256 isolates takes up to a minute and a half of processor time, which a busy machine stretches. */
const LIMIT = 280_000;

test(
  '256 threads meet at one barrier',
  async () => {
    const { stdout, stderr, code } = await runProgram(
      `import { Barrier, spawn } from 'treadle';
    const barrier = new Barrier(256);
    const meet = (i) => (i % 2 ? barrier.wait() : barrier.waitAsync());
    const places = Array.from({ length: 256 }, (_, i) => spawn(meet, i)).map((thread) => thread.result());
    console.log(JSON.stringify(places.sort((a, b) => a - b)));`,
      { timeout: LIMIT },
    );
    assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
    assert.deepEqual(
      JSON.parse(stdout),
      times(256, (i) => i),
    );
  },
  { timeout: LIMIT + 10_000 },
);
