// npm run stress -- [--seconds 60] [--threads 4 a core] [--seed N] [--only name]
import { availableParallelism } from 'node:os';
import { parseArgs } from 'node:util';
import { dumpThreads } from 'treadle';
import { exploreAll } from '../explorer/explorer.js';
import { randomFrom } from './common.js';
import * as kills from './kills.js';
import * as loads from './loads.js';

const text = { type: 'string' };
const { values } = parseArgs({ options: { seconds: text, threads: text, seed: text, only: text } });
const seconds = Number(values.seconds ?? 60);
const threads = Number(values.threads ?? Math.max(8, 4 * availableParallelism()));
const firstSeed = Number(values.seed ?? Date.now() % 1e9);
const KILLS_A_ROUND = 12;

/** The schedule explorer, on seeds that the tests do not reach. Returns the schedules that it ran. */
async function schedules(random) {
  const seeds = 5;
  let runs = 0;
  await exploreAll({ firstSeed: Math.floor(random() * 2 ** 24), seeds, onScenario: () => (runs += seeds) });
  return runs;
}

const scenarios = [
  ['schedules', schedules],
  ...Object.entries(loads).map(([name, load]) => [name, (random) => load(threads, random)]),
  ...Object.entries(kills).map(([name, kill]) => [name, (random) => kill(KILLS_A_ROUND, random)]),
].filter(([name]) => name.includes(values.only ?? ''));
const totals = Object.fromEntries(scenarios.map(([name]) => [name, { rounds: 0, operations: 0 }]));

console.log(`${threads} threads on ${availableParallelism()} cores for ${seconds} s, from seed ${firstSeed}`);
const end = performance.now() + seconds * 1000;
for (let seed = firstSeed; seed === firstSeed || performance.now() < end; seed++) {
  for (const [name, run] of scenarios) {
    try {
      totals[name].operations += await run(randomFrom(Math.imul(seed, 0x9e3779b1)));
      totals[name].rounds++;
    } catch (error) {
      console.error(`${name} failed. Its inputs come again with --only ${name} --seed ${seed}\n`, error, dumpThreads());
      process.exit(1);
    }
    await new Promise(setImmediate);
  }
}
console.table(totals);
console.log(
  `No hang and no miscount. Resident memory at the end: ${Math.round(process.memoryUsage.rss() / 2 ** 20)} MB`,
);
