// Rows of real packages and real data.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Queue, ThreadPoolExecutor } from 'treadle';
import { metered } from './load.js';
import { peerPools } from './peers.js';
import { blocks, orderRows, readmes, sources } from './real-inputs.js';
import { add } from './work.js';

/** These rows lie near 1x, where nine rounds on a shared machine cannot tell a win from a loss. */
const rounds = 25;

const loadWork = () => import('./real-work.js');

const textOf = (value) => JSON.stringify(value, (_, part) => (typeof part === 'bigint' ? `${part}n` : part));

const timed = (run, expected) => metered(run, (results) => assert.ok(textOf(results) === expected, 'wrong answer'));

function poolRow(title, name, count, makeInputs) {
  return {
    title,
    beside: 'piscina',
    count,
    rounds,
    async prepare() {
      const [task, inputs, pool] = [
        (await loadWork())[name],
        makeInputs(count),
        new ThreadPoolExecutor({ maxWorkers: 2 }),
      ];
      const expected = textOf(await Promise.all(inputs.map((input) => task(input))));
      const runners = { treadle: (_, args) => pool.submit(task, ...args), ...peerPools(2, true, 'piscina-real') };
      const side = (run) => timed(() => Promise.all(inputs.map((input) => run(name, [input]))), expected);
      return Object.fromEntries(Object.entries(runners).map(([peer, run]) => [peer, side(run)]));
    },
  };
}

function copyRow(title, count, makeValues) {
  return {
    title,
    beside: 'structuredClone',
    isCallerWorking: true,
    count,
    rounds,
    async prepare() {
      const [values, queue] = [await makeValues(), new Queue()];
      const side = (copy) => timed(() => values.map((value) => copy(value)), textOf(values));
      return { treadle: side((value) => (queue.put(value), queue.get())), structuredClone: side(structuredClone) };
    },
  };
}

const idleCpu = {
  title: 'One task every 10 ms: CPU for each task',
  beside: 'piscina',
  count: 50,
  rounds,
  async prepare() {
    const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
    const runners = { treadle: (_, args) => pool.submit(add, ...args), ...peerPools(2, true) };
    // At this row's pace, the usual warm-up would take minutes.
    for (const run of Object.values(runners)) for (let i = 0; i < 20_000; i++) await run('add', [i, 1]);
    const side = (run) => async () => {
      const before = process.cpuUsage();
      for (let i = 0; i < this.count; i++) assert.equal(await setTimeout(10).then(() => run('add', [i, 1])), i + 1);
      const { user, system } = process.cpuUsage(before);
      return (user + system) / 1000;
    };
    return Object.fromEntries(Object.entries(runners).map(([peer, run]) => [peer, side(run)]));
  },
};

/** One run of the example times both sides. */
export function wordCountSides(...args) {
  const times = [[], []];
  const side = (which) => () => {
    if (times[which].length === 0) {
      const example = join(import.meta.dirname, '../examples/word-count.js');
      const output = execFileSync(process.execPath, [example, ...args], {
        encoding: 'utf8',
        stdio: ['ignore', 'pipe', 'ignore'],
      });
      [...output.matchAll(/(\d+) ms/g)].forEach(([, ms], i) => times[i].push(Number(ms)));
    }
    return times[which].shift();
  };
  return { treadle: side(0), serial: side(1) };
}

const wordCount = { title: '`npm start`', beside: 'serial', count: 1, rounds, prepare: () => wordCountSides() };

const batches = (count) => Array.from({ length: count }, () => orderRows(1000));

export const realRows = {
  marked: poolRow('Render 300 READMEs with marked', 'render', 300, readmes),
  acorn: poolRow('Parse 150 source files with acorn, and return the trees', 'parseScript', 150, sources),
  batches: poolRow('Batches of 1,000 rows, there and back', 'priceRows', 100, batches),
  hash: poolRow('Hash 1 MB buffers with a WebAssembly package', 'hash', 64, blocks),
  'copy-rows': copyRow('Put and get 20,000 rows', 20_000, () => [orderRows(20_000)]),
  'copy-trees': copyRow('Put and get syntax trees', 150, async () => sources(150).map((await loadWork()).parseScript)),
  'idle-cpu': idleCpu,
  'word-count': wordCount,
};
