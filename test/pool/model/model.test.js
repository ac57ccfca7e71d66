import assert from 'node:assert/strict';
import { join } from 'node:path';
import { PATIENCE, runCommand, test } from '../../support/harness.js';

const { MODEL_SEED = 1, MODEL_SEEDS = 6 } = process.env;
const DEATH = /A thread died:\n.*called process\.exit\(0\)\n/g;
const timeout = PATIENCE + MODEL_SEEDS * 10_000;

// In a process of its own, since it measures the whole heap, and a failure that nobody read shows only at the exit.
test(
  'random programs of tasks, maps and threads get the outcomes that the model allows, and give their memory back',
  async () => {
    const script = join(import.meta.dirname, 'run.js');
    // Its tasks are tiny, so on a busy machine that warning would be right.
    const args = ['--disable-warning=TREADLE_SLOW', script];
    const { stdout, stderr, code } = await runCommand(process.execPath, args, {
      env: { MODEL_SEED, MODEL_SEEDS },
      timeout,
    });
    const story = `${stdout}\n${stderr}\nTo replay a seed: MODEL_SEED=… MODEL_VERBOSE=1 node ${script}`;
    const count = (text, pattern) => text.match(pattern)?.length ?? 0;
    const deaths = count(stderr, DEATH);
    assert.ok(deaths <= count(stdout, /unclaimed exit/g), story);
    assert.deepEqual(
      [count(stdout, / ok$/gm), stderr.replace(DEATH, ''), code],
      [Number(MODEL_SEEDS), '', Math.min(deaths, 1)],
      story,
    );
  },
  { timeout: 2 * timeout },
);
