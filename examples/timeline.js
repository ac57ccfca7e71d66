// Records a small pipeline: node examples/timeline.js [trace.json]
import { Lock, Queue, recordTimeline, Thread, ThreadPoolExecutor } from 'treadle';

function compute(ms) {
  for (const end = performance.now() + ms; performance.now() < end;);
}

const [jobs, disk] = [new Queue(2), new Lock()];
const pool = new ThreadPoolExecutor({ maxWorkers: 2, threadNamePrefix: 'resizer' });
const path = process.argv[2] ?? 'trace.json';
const timeline = recordTimeline(path);

function resize(size) {
  compute(size);
  disk.with(() => compute(8));
}

function read() {
  for (let i = 0; i < 12; i++) {
    compute(3);
    jobs.put(5 + (i % 4) * 5);
  }
  jobs.shutdown();
}

new Thread({ name: 'reader', target: read }).start();
Array.from(pool.map(resize, jobs, { bufferSize: 3 }));
pool.shutdown();

timeline.stop();
console.log(`Open ${path} in Perfetto or chrome://tracing`);
