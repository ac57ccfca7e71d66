import { ThreadPoolExecutor } from 'treadle';
import { add } from './bench/work.js';
const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
const o = [];
for (let r = 0; r < 60; r++) {
  const t = performance.now();
  await Promise.all(Array.from({ length: 10000 }, (_, i) => pool.submit(add, i, 1)));
  o.push(performance.now() - t);
}
console.log(o.slice(20).sort((a, b) => a - b)[20] / 10);
await pool.shutdownAsync();
