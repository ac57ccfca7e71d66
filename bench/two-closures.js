// A whole short program: two tasks on a pool, as closures for treadle and as a worker's file for piscina.
const [a, b] = [1, 2];
let sums;
if (process.argv[2] === 'treadle') {
  const { ThreadPoolExecutor } = await import('treadle');
  const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
  sums = await Promise.all([pool.submit(() => a + b), pool.submit(() => b + b)]);
} else {
  const { Piscina } = await import('piscina');
  const pool = new Piscina({ filename: new URL('./workers/piscina-pair.js', import.meta.url).href, maxThreads: 2 });
  sums = await Promise.all([pool.run([a, b]), pool.run([b, b])]);
}
console.log(sums.join());
