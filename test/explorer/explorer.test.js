import assert from 'node:assert/strict';
import { join } from 'node:path';
import { after } from 'node:test';
import { runCommand, test } from '../support/harness.js';
import { Explorer, scenarioNames, ScheduleFailure } from './explorer.js';
import { plantedBugs } from './planted.js';
import { plantedCallbackBugs } from './planted-callbacks.js';
import { plantedPoolBugs } from './planted-pools.js';
import { plantedSelectBugs } from './planted-selects.js';

const SEEDS = 30;
/** The search for a planted bug ends at its first failure, so this is a limit and not a cost. */
const MAX_SEEDS = 3000;

const explorer = new Explorer();
after(() => explorer.close());

for (const name of scenarioNames) {
  test(name, async () => {
    const traces = await explorer.explore(name, { seeds: SEEDS });
    assert.ok(new Set(traces).size >= SEEDS / 3, 'The seeds give too few different schedules');
  });
}

const planted = { ...plantedBugs, ...plantedPoolBugs, ...plantedSelectBugs, ...plantedCallbackBugs };
for (const [name, { scenario, symptom, ...patch }] of Object.entries(planted)) {
  test(`planted: ${name}`, async () => {
    const failure = await explorer.explore(scenario, { seeds: MAX_SEEDS, patch }).then(
      () => assert.fail('No schedule shows the bug'),
      (error) => error,
    );
    if (!(failure instanceof ScheduleFailure)) throw failure;
    assert.match(failure.reason, symptom);
    assert.ok(failure.message.includes(`EXPLORE_SEED=${failure.seed} `));

    const replay = { firstSeed: failure.seed, seeds: 1 };
    await assert.rejects(explorer.explore(scenario, { ...replay, patch }), { message: failure.message });
    await explorer.explore(scenario, replay);
  });
}

test('a seed gives the same schedule, whatever ran before it', async () => {
  for (const name of ['Lock: timeouts and aborts race with release', 'PriorityQueue: a thread dies in put or get']) {
    const traces = await explorer.explore(name, { seeds: 12 });
    assert.deepEqual(await explorer.explore(name, { firstSeed: 6, seeds: 6 }), traces.slice(6));
  }
});

test('a patch that does not apply is refused', async () => {
  const patch = { file: 'core/wait/gate.ts', from: 'no such text', to: '' };
  await assert.rejects(explorer.explore('Lock: contention', { seeds: 1, patch }), /0 times, not once/);
});

test('run.js replays the seed in EXPLORE_SEED', async () => {
  const replay = async (seed) => {
    const env = { EXPLORE_SEED: seed, EXPLORE_SCENARIO: 'RLock: re-entry', EXPLORE_VERBOSE: '1' };
    const { stdout, stderr, code } = await runCommand(process.execPath, [join(import.meta.dirname, 'run.js')], { env });
    assert.equal(code, 0, stderr);
    return stdout;
  };
  const [first, other] = await Promise.all(['7', '8'].map(replay));
  assert.match(first, /thread \d: compareExchange\(.*Mutex/);
  assert.match(first, /RLock: re-entry: 1 schedules pass\n$/);
  assert.notEqual(first, other);
});
