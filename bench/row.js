// Measures one row in this process, and prints it as JSON: node bench/row.js <id>
import { actorRows } from './actor-rows.js';
import { callbackRows } from './callback-rows.js';
import { clusterRows } from './cluster-rows.js';
import { dataRows } from './data-rows.js';
import { groupRows } from './group-rows.js';
import { guestRows } from './guest-rows.js';
import { largeRows } from './large-rows.js';
import { summarizeLoads } from './load.js';
import { poolRows } from './pool-rows.js';
import { realRows } from './real-rows.js';
import { schedulingRows } from './scheduling-rows.js';
import { threadRows } from './thread-rows.js';

/** V8 takes thousands of calls to optimize a path, so short rounds are repeated. */
const WARM_UP = { rounds: 3, operations: 20_000, mostMs: 6000 };
const ROUNDS = 9;
const STALLED_AFTER = 60_000;
const STALLED = Symbol('stalled');

export const rows = {
  ...realRows,
  ...largeRows,
  ...poolRows,
  ...schedulingRows,
  ...threadRows,
  ...actorRows,
  ...callbackRows,
  ...groupRows,
  ...dataRows,
  ...guestRows,
  ...clusterRows,
};

function unlessStalled(run) {
  let timer;
  const stalled = new Promise((resolve) => (timer = setTimeout(resolve, STALLED_AFTER, STALLED)));
  return Promise.race([run(), stalled]).finally(() => clearTimeout(timer));
}

/** One round of one side, in milliseconds. A side that times itself returns that. */
export async function timeRound(run) {
  const began = performance.now();
  const own = await run();
  return typeof own === 'number' ? own : performance.now() - began;
}

/** The sides take turns, starting one further along each round. Gives the quartiles of each, in microseconds. */
export async function measure(sidesByName, { count, rounds = ROUNDS, warmUps }) {
  const sides = Object.entries(sidesByName);
  const times = Object.fromEntries(sides.map(([name]) => [name, []]));
  const playRound = async (round) => {
    for (const turn of sides.keys()) {
      const [name, run] = sides[(round + turn) % sides.length];
      if (!times[name]) continue;
      // The last side's threads settle, and its garbage is not billed to the next.
      globalThis.gc({ type: 'minor' });
      await new Promise((resolve) => setTimeout(resolve, 20));
      const time = await unlessStalled(() => timeRound(run));
      if (time !== STALLED) times[name].push((time * 1000) / count);
      else if (name === 'treadle') throw new Error('treadle never finished a round');
      else {
        console.error(`${name} never finished a round, and is left out of this row.`);
        delete times[name];
      }
    }
  };
  const warmAt = performance.now() + WARM_UP.mostMs;
  let round = 0;
  const isCold = () => round < WARM_UP.rounds || (round * count < WARM_UP.operations && performance.now() < warmAt);
  while (warmUps === undefined ? isCold() : round < warmUps) await playRound(round++);
  for (const list of Object.values(times)) list.length = 0;
  for (let left = rounds; left > 0; left--) await playRound(round++);
  const quartiles = (sorted) => [0.25, 0.5, 0.75].map((part) => sorted[Math.round(part * (rounds - 1))]);
  return Object.fromEntries(Object.entries(times).map(([name, list]) => [name, quartiles(list.sort((a, b) => a - b))]));
}

if (process.argv[1] === import.meta.filename) {
  const row = rows[process.argv[2]];
  const runs = await row.prepare();
  const sides = await measure(runs, row);
  const loads = Object.keys(sides)
    .filter((name) => runs[name].loads && !row.isCallerWorking)
    .map((name) => [name, summarizeLoads(runs[name].loads.slice(-(row.rounds ?? ROUNDS)))]);
  console.log(JSON.stringify({ node: process.versions.node, sides, loads: Object.fromEntries(loads) }));
  process.exit();
}
