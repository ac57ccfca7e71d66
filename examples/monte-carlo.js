// Estimates pi the naive way: one small task for each batch of darts, and no chunk size.
import { ThreadPoolExecutor } from 'treadle';

const BATCHES = 200_000;
const DARTS = 250;

function hits() {
  let inside = 0;
  for (let i = 0; i < DARTS; i++) if (Math.random() ** 2 + Math.random() ** 2 <= 1) inside++;
  return inside;
}

let drawn = -1;
function onProgress({ completed, total }) {
  const filled = Math.floor((40 * completed) / total);
  if (filled === drawn || !process.stdout.isTTY) return;
  process.stdout.write(`\r[${'#'.repeat(filled).padEnd(40)}] ${Math.floor((100 * completed) / total)}%`);
  if (completed === total) process.stdout.write('\n');
  drawn = filled;
}

const pool = new ThreadPoolExecutor();
let inside = 0;
for (const count of pool.map(hits, [...Array(BATCHES).keys()], { onProgress })) inside += count;
pool.shutdown();
console.log(`pi is about ${((4 * inside) / (BATCHES * DARTS)).toFixed(4)}`);
