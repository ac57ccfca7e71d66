// Rows of what treadle costs the code around it, and of what sending closures and constants costs.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { constant, ThreadPoolExecutor } from 'treadle';
import { peerPools } from './peers.js';

const output = (file, ...args) => String(execFileSync(process.execPath, [join(import.meta.dirname, file), ...args]));

const oneByOne = (count, run) => async () => {
  for (let i = 0; i < count; i++) assert.equal(await run(i), i + 3);
};

function guestRow(title, kind, count) {
  const side = (name) => () => Number(output('guest-load.js', name, kind, String(count)));
  return {
    title: `${title}, after a closure was sent`,
    beside: 'no treadle',
    count,
    prepare: () => ({ treadle: side('treadle'), 'no treadle': side('none') }),
  };
}

const wholeProcess = {
  title: 'A whole process that runs two closures',
  beside: 'piscina',
  count: 1,
  rounds: 25,
  prepare() {
    const side = (name) => () => assert.equal(output('two-closures.js', name), '3,4\n');
    return { treadle: side('treadle'), piscina: side('piscina') };
  },
};

const closureRoundTrip = {
  title: 'Round trip of a new closure for each task',
  beside: 'piscina',
  count: 1000,
  prepare() {
    const [pool, offset] = [new ThreadPoolExecutor({ maxWorkers: 2 }), 3];
    const peers = Object.entries(peerPools(2, true));
    return {
      treadle: oneByOne(this.count, (i) => pool.submit(() => i + offset)),
      ...Object.fromEntries(peers.map(([name, run]) => [name, oneByOne(this.count, (i) => run('add', [i, offset]))])),
    };
  },
};

const constantRoundTrip = {
  title: 'Round trip of a task that takes a constant of 100,000 rows',
  beside: 'a number',
  count: 5000,
  prepare() {
    const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
    const table = constant(Array.from({ length: 100_000 }, (_, id) => ({ id, name: `row ${id}`, price: id + 3 })));
    const [look, add] = [(rows, i) => rows[i].price, (offset, i) => i + offset];
    return {
      treadle: oneByOne(this.count, (i) => pool.submit(look, table, i)),
      'a number': oneByOne(this.count, (i) => pool.submit(add, 3, i)),
    };
  },
};

export const guestRows = {
  'guest-await': guestRow('`await`', 'await', 1_000_000),
  'guest-wasm': guestRow('A WebAssembly loop', 'wasm', 20_000),
  'guest-function': guestRow('`new Function`', 'function', 10_000),
  'whole-process': wholeProcess,
  'closure-round-trip': closureRoundTrip,
  constant: constantRoundTrip,
};
