import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

// A full table of real threads takes 11 GB. So all slots but the first two and the last two are marked as taken.
test('past the limit on threads comes a clear error, and the others go on', async () => {
  const { stdout, stderr } = await runProgram(`
    import { getEnvironmentData } from 'node:worker_threads';
    import { Event, spawn } from 'treadle';

    // The layout is that of core/memory/slot.ts.
    const [SLOTS, SLOT_WORDS, STATE, FREE, RETIRING] = [8192, 128, 16, 0, 3];
    const words = new Int32Array(getEnvironmentData('treadle:1'));
    function markOthers(state) {
      for (let slot = 4; slot < 1022; slot++) Atomics.store(words, SLOTS + slot * SLOT_WORDS + STATE, state);
    }

    const [gate, threads] = [new Event(), []];
    markOthers(RETIRING);
    try {
      while (threads.length < 10) threads.push(spawn((event) => event.wait(), gate));
    } catch (error) {
      console.log(error.name, error.message);
    }
    markOthers(FREE);
    gate.set();
    console.log(threads.map((thread) => thread.result()).join());`);
  assert.match(stdout, /^ThreadError No more than 1022 threads.*\ntrue,true,true,true\n$/, stderr);
});
