// Heat spreads through a plate from its hot top edge: a stencil, with one forRange for each step.
import { sharedArray, ThreadPoolExecutor } from 'treadle';

const SIDE = 400;
const STEPS = 1000;

/** Sets each inner cell of some rows to the mean of its neighbours. Row 0 is the first inner row. */
function spread(before, after, fromRow, toRow) {
  for (let y = fromRow + 1; y <= toRow; y++) {
    for (let i = y * SIDE + 1; i < (y + 1) * SIDE - 1; i++)
      after[i] = (before[i - 1] + before[i + 1] + before[i - SIDE] + before[i + SIDE]) / 4;
  }
}

function simulate(name, forRange) {
  const began = performance.now();
  const [even, odd] = [0, 1].map(() => sharedArray(Float64Array, SIDE * SIDE).fill(100, 0, SIDE));
  // The two functions are made once, since a new closure costs as much to send as a short step takes.
  const steps = [(from, to) => spread(even, odd, from, to), (from, to) => spread(odd, even, from, to)];
  for (let step = 0; step < STEPS; step++) forRange(SIDE - 2, steps[step % 2]);
  const mean = even.reduce((sum, degrees) => sum + degrees) / even.length;
  console.log(`${name}: the mean is ${mean.toFixed(6)} degrees, ${Math.round(performance.now() - began)} ms`);
}

const pool = new ThreadPoolExecutor();
simulate('Threads', (rows, step) => pool.forRange(rows, step));
simulate('Serial', (rows, step) => step(0, rows));
