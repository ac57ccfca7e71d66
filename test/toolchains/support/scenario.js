/** The program that every toolchain must run, in the forms that they take. */

const HELPER = `
const FACTOR = 1;
function square(n) { return FACTOR * n * n; }
class Point {
  constructor(x) { this.x = x; }
  doubled() { return 2 * this.x; }
}
class Refused extends Error {}
const guard = new Lock();
function releaseGuard() { guard.release(); }
`;
const HELPER_NAMES = '{ guard, Point, Refused, releaseGuard, square }';
const LIBRARY_NAMES = '{ Lock, sharedArray, spawn, Thread, ThreadPoolExecutor }';

/** Declares `scenario`, an async function that gives `EXPECTED`. A copy of either lock would stay locked. */
export const BODY = `
const lock = new Lock();
const total = sharedArray(Int32Array, 1);

class Collector extends Thread {
  constructor() { super(); this.rows = []; }
  run() { this.rows.push(square(8)); }
}

async function scenario() {
  const work = (n) => lock.with(() => { total[0] += square(n); return square(n); });
  const later = async (n) => work(await Promise.resolve(n));
  const seen = {
    thread: spawn(work, 2).result(),
    nested: spawn(() => spawn(work, 3).result()).result(),
    awaited: await spawn(later, 4).future,
    exported: spawn(square, 7).result(),
    builtin: spawn(() => basename('/a/b.txt')).result(),
    modules: spawn(() => spawn(() => [os.EOL.at(-1), parse('1', { ecmaVersion: 2020 }).type]).result()).result(),
    data: spawn((data) => [...data.list, data.map.get('key')], { list: [1], map: new Map([['key', 2]]) }).result(),
    subclass: await (async (thread) => (await thread.joinAsync(), thread.rows))(new Collector().start()),
  };
  const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
  seen.pool = [pool.submit(work, 5).result(), ...pool.map(later, [1, 6])];
  const point = pool.submit((p) => new Point(p.doubled()), new Point(2)).result();
  const error = pool.submit(() => { throw new Refused('no'); }).exception();
  seen.classes = [point instanceof Point, point.doubled(), error instanceof Refused];
  pool.shutdown();
  lock.acquire();
  guard.acquire();
  spawn(() => { lock.release(); releaseGuard(); }).result();
  return { ...seen, locked: [lock.locked, guard.locked], total: total[0] };
}
`;

export const EXPECTED = {
  thread: 4,
  nested: 9,
  awaited: 16,
  exported: 49,
  builtin: 'b.txt',
  modules: ['\n', 'Program'],
  data: [1, 2],
  subclass: [64],
  pool: [25, 1, 36],
  classes: [true, 8, true],
  locked: [false, false],
  total: 91,
};

export const PRINT = 'scenario().then((seen) => console.log(JSON.stringify(seen)));';

export const esm = {
  helper: `import { Lock } from 'treadle';${HELPER}export ${HELPER_NAMES};`,
  head: (helper = './helper.js') => `
import * as os from 'node:os';
import { basename } from 'node:path';
import { parse } from 'acorn';
import ${LIBRARY_NAMES} from 'treadle';
import ${HELPER_NAMES} from '${helper}';`,
};

export const commonjs = {
  helper: `const { Lock } = require('treadle');${HELPER}module.exports = ${HELPER_NAMES};`,
  head: (helper = './helper.js') => `
const os = require('node:os');
const { basename } = require('node:path');
const { parse } = require('acorn');
const ${LIBRARY_NAMES} = require('treadle');
const ${HELPER_NAMES} = require('${helper}');`,
};

/** The scenario as `main.js` and `helper.js`, in one of the two forms above. */
export function programFiles(form) {
  return { 'helper.js': form.helper, 'main.js': form.head() + BODY + PRINT };
}
