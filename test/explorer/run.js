// A long exploration, or the replay of one seed. docs/testing.md lists the variables.
import { exploreAll, scenarioNames, ScheduleFailure } from './explorer.js';

function integer(name, fallback) {
  const text = process.env[name];
  if (text === undefined) return fallback;
  if (!/^\d+$/.test(text)) throw new RangeError(`${name} must be a whole number, but is "${text}"`);
  return Number(text);
}

const part = process.env.EXPLORE_SCENARIO ?? '';
const names = scenarioNames.filter((name) => name.includes(part));
if (names.length === 0) throw new RangeError(`No scenario has "${part}" in its name`);
const firstSeed = integer('EXPLORE_SEED', 0);
const seeds = integer('EXPLORE_SEEDS', process.env.EXPLORE_SEED === undefined ? 2000 : 1);

try {
  await exploreAll({ names, firstSeed, seeds, onScenario: (name, n) => console.log(`${name}: ${n} schedules pass`) });
} catch (error) {
  if (!(error instanceof ScheduleFailure)) throw error;
  console.error(error.message);
  process.exitCode = 1;
}
