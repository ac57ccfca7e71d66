/** The program that must run as one file, with treadle inside. */

const HELPER = `
const FACTOR = 1;
function square(n) { return FACTOR * n * n; }
class Point {
  static origin = 0;
  constructor(x) { this.x = x; }
  doubled() { return Point.origin + 2 * this.x; }
}
class Refused extends Error {}
const guard = new Lock();
function releaseGuard() { guard.release(); }
`;
const HELPER_NAMES = '{ guard, Point, Refused, releaseGuard, square }';
const LIBRARY_NAMES = `{ dumpThreads, Event, findDeadlocks, Lock, Queue, recordTimeline, SendError, sharedArray, spawn,
  Thread, ThreadPoolExecutor, TimeoutError }`;

const body = (load) => `
const lock = new Lock();
const total = sharedArray(Int32Array, 1);

class Collector extends Thread {
  constructor() { super(); this.rows = []; }
  run() { this.rows.push(square(8)); }
}

async function diagnostics() {
  const [started, finish] = [new Event(), new Event()];
  const waiter = new Thread({ name: 'waiter', profile: true, target: () => { started.set(); finish.wait(); } }).start();
  started.wait();
  const { stack } = dumpThreads().find(({ name }) => name === 'waiter');
  const deadlocks = findDeadlocks();
  finish.set();
  waiter.join();
  const timeline = recordTimeline('timeline.json');
  spawn(() => {}).join();
  timeline.stop();
  return [/Event.wait.*\\n.*\\b((app|index|main)\\.[cm]?js|eval\\]):\\d/.test(stack) || stack, deadlocks, waiter.profile.nodes.length > 0,
    fs.readFileSync('timeline.json', 'utf8').includes('traceEvents')];
}

async function scenario() {
  const work = (n) => lock.with(() => { total[0] += square(n); return square(n); });
  const later = async (n) => work(await Promise.resolve(n));
  const seen = {
    thread: spawn(work, 2).result(),
    nested: spawn(() => spawn(work, 3).result()).result(),
    awaited: await spawn(later, 4).future,
    builtins: spawn(() => spawn(() => [basename('/a/b.txt'), os.EOL.at(-1), fs.existsSync('.')]).result()).result(),
    loaded: await spawn(async () => ${load('node:util')}.format('%d', 1)).future,
    whole: spawn(() => new treadle.AtomicInt(5).load()).result(),
    made: spawn(() => new Queue()).result() instanceof Queue,
    subclass: await (async (thread) => (await thread.joinAsync(), thread.rows))(new Collector().start()),
    globals: spawn(() => ['require', 'module', 'exports'].filter((name) => name in globalThis)).result(),
    shown: [inspect(new Lock()).split(' ')[0], new TimeoutError().code],
    diagnostics: await diagnostics(),
  };
  const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
  seen.timeout = pool.submit({ target: () => { for (;;) Atomics.load(total, 0); }, timeout: 50 }).exception() instanceof TimeoutError;
  seen.pool = [pool.submit(work, 5).result(), ...pool.map(later, [1, 6])];
  const point = pool.submit((p) => new Point(p.doubled()), new Point(2)).result();
  const error = pool.submit(() => { throw new Refused('no'); }).exception();
  seen.classes = [point instanceof Point, point.doubled(), error instanceof Refused];
  pool.shutdown();
  let count = 0;
  try { spawn(() => count++); } catch (refusal) { seen.refused = refusal instanceof SendError; }
  lock.acquire();
  guard.acquire();
  spawn(() => { lock.release(); releaseGuard(); }).result();
  return { ...seen, locked: [lock.locked, guard.locked], total: total[0] };
}
scenario().then((seen) => console.log(JSON.stringify(seen)));`;

export const BUNDLED_EXPECTED = {
  thread: 4,
  nested: 9,
  awaited: 16,
  builtins: ['b.txt', '\n', true],
  loaded: '1',
  whole: 5,
  made: true,
  subclass: [64],
  globals: [],
  shown: ['Lock', 'ERR_TREADLE_TIMEOUT'],
  diagnostics: [true, [], true, true],
  timeout: true,
  pool: [25, 1, 36],
  classes: [true, 8, true],
  refused: true,
  locked: [false, false],
  total: 91,
};

export const BUNDLED_SOURCES = {
  module: {
    'helper.js': `import { Lock } from 'treadle';${HELPER}export ${HELPER_NAMES};`,
    'main.js': `
import fs from 'node:fs';
import * as os from 'node:os';
import { basename } from 'node:path';
import { inspect } from 'node:util';
import * as treadle from 'treadle';
import ${LIBRARY_NAMES} from 'treadle';
import ${HELPER_NAMES} from './helper.js';
${body((name) => `(await import('${name}'))`)}`,
  },
  commonjs: {
    'helper.js': `const { Lock } = require('treadle');${HELPER}module.exports = ${HELPER_NAMES};`,
    'main.js': `
const fs = require('node:fs');
const os = require('node:os');
const { basename } = require('node:path');
const { inspect } = require('node:util');
const treadle = require('treadle');
const ${LIBRARY_NAMES} = treadle;
const ${HELPER_NAMES} = require('./helper.js');
${body((name) => `require('${name}')`)}`,
  },
};
