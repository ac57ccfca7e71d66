// Measures one row in this process, and prints it as JSON: node bench/row.js <id>
import { poolRows } from './pool-rows.js';
import { threadRows } from './thread-rows.js';

const WARM_UPS = 3;
const ROUNDS = 9;

export const rows = { ...poolRows, ...threadRows };

/** The sides take turns, starting one further along each round. A side that times itself returns its milliseconds. */
async function measure({ prepare, count }) {
  const sides = Object.entries(await prepare());
  const times = Object.fromEntries(sides.map(([name]) => [name, []]));
  for (let round = -WARM_UPS; round < ROUNDS; round++) {
    for (const turn of sides.keys()) {
      const [name, run] = sides.at((round + turn) % sides.length);
      // The last side's threads settle, and its garbage is not billed to the next.
      globalThis.gc({ type: 'minor' });
      await new Promise((resolve) => setTimeout(resolve, 20));
      const began = performance.now();
      const own = await run();
      if (round >= 0) times[name].push(((typeof own === 'number' ? own : performance.now() - began) * 1000) / count);
    }
  }
  const quartiles = (sorted) => [0.25, 0.5, 0.75].map((part) => sorted[Math.round(part * (ROUNDS - 1))]);
  return Object.fromEntries(Object.entries(times).map(([name, list]) => [name, quartiles(list.sort((a, b) => a - b))]));
}

if (process.argv[1] === import.meta.filename) {
  console.log(JSON.stringify({ node: process.versions.node, sides: await measure(rows[process.argv[2]]) }));
  process.exit();
}
