// Rows of data that workers read for themselves: fileLines, SharedTable, range and forRange. And of a slow stream.
import assert from 'node:assert/strict';
import { appendFileSync, closeSync, createReadStream, openSync, readSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { constant, fileLines, range, sharedArray, SharedTable, ThreadPoolExecutor } from 'treadle';
import * as work from './large-work.js';
import { metered } from './load.js';
import { peerPools } from './peers.js';
import { orderRows, ordersFile, readmes, scratchFolder } from './real-inputs.js';
import { wordCountSides } from './real-rows.js';
import { add, churn } from './work.js';

const { GROUPED_COLUMNS, groupRows, quantityIn, revenue, slowBatches, slowRows, smooth, sumBlock } = work;
const MILLION = 1e6;
const BLOCK_BYTES = 2 ** 18;

const newPool = () => new ThreadPoolExecutor({ maxWorkers: 2 });
const newPiscina = () => peerPools(2, true, 'piscina-large')['piscina pipelined'];
const giving = (expected) => (run) => metered(run, (answer) => assert.deepEqual(answer, expected));

/** Runs of whole lines, without the last one's end. */
function* blocksOf(path) {
  const [file, block] = [openSync(path), Buffer.allocUnsafe(BLOCK_BYTES)];
  for (let position = 0, count; (count = readSync(file, block, 0, BLOCK_BYTES, position)) > 0;) {
    const end = block.lastIndexOf('\n', count - 1);
    yield block.toString('utf8', 0, end);
    position += end + 1;
  }
  closeSync(file);
}

const LINE_READERS = {
  async readline(path) {
    let sum = 0;
    for await (const line of createInterface({ input: createReadStream(path) })) sum += quantityIn(line);
    return sum;
  },
  blocks(path) {
    let sum = 0;
    for (const text of blocksOf(path)) sum += sumBlock(text);
    return sum;
  },
};

/** The main thread reads blocks, and keeps four under way. */
async function sumWithPiscina(run, path) {
  const blocks = blocksOf(path);
  let sum = 0;
  const feed = async () => {
    for (const text of blocks) {
      const part = await run('sumBlock', [text]);
      sum += part;
    }
  };
  await Promise.all([feed(), feed(), feed(), feed()]);
  return sum;
}

const linesRow = (beside, reader, { withPiscina }) => ({
  title: 'Parse and sum a million JSON lines from a file',
  beside,
  count: 1,
  warmUps: 1,
  rounds: 5,
  prepare() {
    const [{ path, quantity }, pool] = [ordersFile(MILLION), newPool()];
    const side = giving(quantity);
    const piscina = withPiscina && newPiscina();
    return {
      treadle: side(() => pool.mapReduce(quantityIn, add, fileLines(path))),
      [beside]: side(() => reader(path)),
      ...(piscina && { piscina: side(() => sumWithPiscina(piscina, path)) }),
    };
  },
});

const groupHalves = (run, length) =>
  Promise.all([run(0, length / 2), run(length / 2, length)]).then((halves) => halves.reduce(revenue.combine));

const firstAnswer = {
  title: 'Group a million rows, to the first answer',
  beside: '`constant`',
  count: 1,
  warmUps: 0,
  rounds: 3,
  prepare() {
    const rows = orderRows(MILLION);
    const side = giving(groupRows(rows));
    // A worker keeps its copy of a constant, so each round has workers of its own.
    const onNewPool = (run) =>
      side(() => {
        const pool = newPool();
        return run(pool).finally(() => pool.shutdown({ wait: false }));
      });
    return {
      treadle: onNewPool((pool) => pool.fold(SharedTable.from(rows), revenue)),
      '`constant`': onNewPool((pool) => {
        const all = constant([...rows]);
        return groupHalves((from, to) => pool.submit(groupRows, all, from, to), rows.length);
      }),
    };
  },
};

const laterAnswers = {
  title: 'Group a million rows, later answers, on four columns',
  beside: 'serial',
  count: 1,
  warmUps: 10,
  rounds: 25,
  prepare() {
    const [rows, pool] = [orderRows(MILLION), newPool()];
    const table = SharedTable.from(rows).select(...GROUPED_COLUMNS);
    const side = giving(groupRows(rows));
    return { treadle: side(() => pool.fold(table, revenue)), serial: side(() => groupRows(rows)) };
  },
};

/** How many units make `run(units)` take this long here. */
function unitsFor(ms, run, units) {
  let least = Infinity;
  for (let tries = 0; tries < 30; tries++) {
    const began = performance.now();
    run(units);
    least = Math.min(least, performance.now() - began);
  }
  return Math.round((units * ms) / least);
}

const stencilRow = (stepMs, count) => ({
  title: `\`forRange\`, steps of ${stepMs} ms`,
  beside: 'serial',
  count,
  warmUps: 3,
  isCallerWorking: true,
  prepare() {
    const pool = newPool();
    const trial = [0, 1].map(() => sharedArray(Float64Array, 50_002));
    const size = unitsFor(stepMs, (cells) => smooth(...trial, 0, cells), 50_000);
    const [even, odd] = [0, 1].map(() => sharedArray(Float64Array, size + 2));
    const steps = [(from, to) => smooth(even, odd, from, to), (from, to) => smooth(odd, even, from, to)];
    const runWith = (forRange) => () => {
      even.fill(1);
      odd.fill(1);
      for (let step = 0; step < count; step++) forRange(size, steps[step % 2]);
      return Buffer.from(even.buffer, even.byteOffset, even.byteLength);
    };
    const serial = runWith((n, step) => step(0, n));
    const side = giving(Buffer.from(serial()));
    return { treadle: side(runWith((n, step) => pool.forRange(n, step))), serial: side(serial) };
  },
});

const smallTasks = {
  title: '`mapReduce` of 2 µs tasks over a `range`',
  beside: 'serial',
  count: 200_000,
  prepare() {
    const pool = newPool();
    const turns = unitsFor(0.002, (units) => churn(1, units), 100_000);
    const task = (n) => churn(n, turns) & 1;
    const serial = () => {
      let sum = 0;
      for (let n = 0; n < this.count; n++) sum = add(sum, task(n));
      return sum;
    };
    const side = giving(serial());
    return { treadle: side(() => pool.mapReduce(task, add, range(this.count))), serial: side(serial) };
  },
};

const largeWordCount = {
  title: '`npm start` on a folder with one 200 MB file',
  beside: 'serial',
  count: 1,
  warmUps: 0,
  rounds: 3,
  prepare() {
    const folder = scratchFolder();
    const [path, text] = [join(folder, 'large.txt'), readmes(300).join('\n')];
    do appendFileSync(path, text);
    while (statSync(path).size < 200e6);
    return wordCountSides(folder);
  },
};

const slowStream = {
  title: '`stream` of rows that take 10 µs each: CPU of the main thread',
  beside: 'batches of 1,000',
  count: 50_000,
  warmUps: 2,
  rounds: 7,
  prepare() {
    const [{ count }, pool] = [this, newPool()];
    const side = (sumIds) => async () => {
      const run = giving((count * (count - 1)) / 2)(sumIds);
      await run();
      return run.loads[0].main;
    };
    return {
      treadle: side(async () => {
        let sum = 0;
        for await (const row of pool.stream(slowRows, count, 0.01)) sum += row.id;
        return sum;
      }),
      [this.beside]: side(async () => {
        let sum = 0;
        for await (const batch of pool.stream(slowBatches, count, 0.01, 1000)) for (const row of batch) sum += row.id;
        return sum;
      }),
    };
  },
};

export const largeRows = {
  'lines-readline': linesRow('serial `readline`', LINE_READERS.readline, { withPiscina: false }),
  'lines-blocks': linesRow('serial, in blocks', LINE_READERS.blocks, { withPiscina: true }),
  'table-first': firstAnswer,
  'table-later': laterAnswers,
  'for-range-ms': stencilRow(1, 300),
  'for-range-us': stencilRow(0.1, 3000),
  'range-reduce': smallTasks,
  'word-count-large': largeWordCount,
  'slow-stream': slowStream,
};
