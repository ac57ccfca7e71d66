// The server under test. It listens on loopback, and measures itself when its parent asks.
import { subscribe } from 'node:diagnostics_channel';
import { openSync, readdirSync } from 'node:fs';
import { createServer } from 'node:http';
import { monitorEventLoopDelay } from 'node:perf_hooks';
import * as T from 'treadle';
import { collectGarbage, heapInUse } from '../support/heap.js';
import { routes } from './routes.js';
import { openService } from './service-routes.js';

const MIB = 2 ** 20;
const kept = [];
/** Leaks that the checks must find. Each is called for every request. */
const PLANTED = {
  heap: () => kept.push(new T.Shared('x'.repeat(1000))),
  resident: () => kept.push(Buffer.alloc(MIB, 1)),
  objects: () => kept.push(new Array(10_000).fill(0)),
  descriptors: (n) => n % 4 === 0 && openSync(import.meta.filename),
  threads: (n) => n % 40 === 0 && new T.Thread({ target: T.sleep, args: [Infinity], daemon: true }).start(),
};
const planted = process.argv.slice(2).map((name) => PLANTED[name]);

/** How many events of each kind the pools have published. */
const events = {};
const count = (kind) => (events[kind] = (events[kind] ?? 0) + 1);
subscribe('treadle:task', ({ outcome }) => count(outcome));
subscribe('treadle:worker', ({ event, reason }) => count(event === 'retire' ? reason : event));

const service = openService();
const pool = new T.ThreadPoolExecutor({ minWorkers: 2, maxWorkers: 2, stopGrace: 100 });
const loopDelay = monitorEventLoopDelay();
let peak = 0;

const server = createServer(async (request, response) => {
  const [, name, n] = request.url.split('/');
  for (const leak of planted) leak(Number(n));
  const answer = await routes[name].serve(pool, Number(n), { response, service });
  peak = Math.max(peak, process.memoryUsage.rss());
  response.end(JSON.stringify(answer));
});

/** Where the system has no such folder, the count is left out. */
function countIn(folder) {
  try {
    return readdirSync(folder).length;
  } catch {
    return undefined;
  }
}

const commands = {
  begin() {
    peak = 0;
    loopDelay.reset();
    loopDelay.enable();
    return {};
  },
  /** Ends a round of load. The figures at rest are taken once every thread has had `rest` ms to collect its garbage. */
  async measure({ rest }) {
    loopDelay.disable();
    for (const end = performance.now() + rest; performance.now() < end; await T.sleepAsync(300)) await collectGarbage();
    const { user, system } = process.cpuUsage();
    return {
      events,
      peak: peak / MIB,
      resident: process.memoryUsage.rss() / MIB,
      objects: process.memoryUsage().heapUsed / MIB,
      heap: heapInUse() / 1024,
      threads: countIn('/proc/self/task') ?? T.activeCount(),
      descriptors: countIn('/dev/fd'),
      delay: loopDelay.percentile(99) / 1e6,
      worstDelay: loopDelay.max / 1e6,
      processor: (user + system) / 1e6,
    };
  },
};

process.on('message', async ({ command, ...options }) => process.send(await commands[command](options)));
process.on('disconnect', () => {
  server.close();
  server.closeAllConnections();
});
server.listen(0, '127.0.0.1', () => process.send(server.address()));
