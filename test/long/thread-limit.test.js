import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

test(
  'past the limit on threads comes a clear error, and the others go on',
  async () => {
    const { stdout, stderr } = await runProgram(
      `import { Event, spawn } from 'treadle';
     const [gate, threads] = [new Event(), []];
     try { for (;;) threads.push(spawn((event) => event.wait(), gate)); } catch (error) { console.log(threads.length, error.name, error.message); }
     gate.set();
     console.log(threads[0].result());
     process.exit();`,
      { timeout: 200_000 },
    );
    assert.match(stdout, /^1022 ThreadError No more than 1022 threads.*\ntrue\n$/, stderr);
  },
  { timeout: 250_000 },
);
