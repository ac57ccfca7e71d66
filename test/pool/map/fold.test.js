import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { after } from 'node:test';
import { AtomicInt, Event, fileLines, range, SharedTable, sleep, ThreadDiedError, TimeoutError } from 'treadle';
import { poolFor, SOON } from '../../support/handshakes.js';
import { makeProject, runProgram, test } from '../../support/harness.js';

const COUNT = 5000;
const numbers = [...range(COUNT)];
const folder = makeProject({ 'numbers.txt': numbers.join('\n') });
after(() => rmSync(folder, { recursive: true }));

/** Each has the numbers from 0, though those of the file are strings. */
const INPUTS = {
  'an array': () => numbers,
  'an async input': async function* () {
    yield* numbers;
  },
  'a range': () => range(COUNT),
  'a table': () => SharedTable.fromColumns({ n: numbers }).column('n'),
  'a file': () => fileLines(join(folder, 'numbers.txt')),
};

const plus = (a, b) => a + b;
const SUM = { create: () => 0, add: (sum, n) => sum + Number(n), combine: plus };
const TEXT = { create: () => '', add: (text, n) => `${text}${n},`, combine: plus };

for (const [name, input] of Object.entries(INPUTS)) {
  test(`${name}: a fold and a mapReduce join the items in order, and report their progress`, async (t) => {
    const pool = poolFor(t, 2);
    const expected = `${numbers.join()},`;
    let progress;
    const onProgress = (now) => (progress = now);
    assert.equal(await pool.fold(input(), { ...TEXT, onProgress }), expected);
    assert.deepEqual(progress, { completed: COUNT, total: /file|async/.test(name) ? undefined : COUNT });
    assert.equal(pool.stats.completed, COUNT);
    assert.equal(await pool.fold(input(), { ...TEXT, chunkSize: 77, initial: '>' }), `>${expected}`);
    assert.equal(await pool.fold(input(), { ...TEXT, add: async (text, n) => `${text}${n},` }), expected);
    assert.equal(await pool.mapReduce((n) => `${n},`, plus, input()), expected);
    assert.equal(await pool.mapReduce(async (n) => `${n},`, plus, input(), { chunkSize: 500 }), expected);
  });

  test(`${name}: a failure, a death, a timeout and an abort each end a fold, and leave nothing running`, async (t) => {
    const pool = poolFor(t, 2);
    const foldWith = (act, options) =>
      pool.fold(input(), { ...SUM, ...options, add: (sum, n) => (Number(n) === 7 && act(), sum) });
    await assert.rejects(
      foldWith(() => assert.fail('mine')),
      /mine/,
    );
    await assert.rejects(
      foldWith(() => process.exit(3)),
      ThreadDiedError,
    );
    await assert.rejects(
      foldWith(() => sleep(1e6), { timeout: 50 }),
      TimeoutError,
    );
    const [begun, controller] = [new Event(), new AbortController()];
    const spin = () => {
      for (begun.set(); ;);
    };
    const aborted = foldWith(spin, { signal: controller.signal });
    await begun.waitAsync(SOON);
    controller.abort();
    await assert.rejects(aborted, { name: 'AbortError' });
    await pool.shutdownAsync(SOON);
  });
}

test('a stop is heard between the items of one part', async (t) => {
  const pool = poolFor(t, 1, { stopGrace: Infinity });
  const [begun, go, count] = [new Event(), new Event(), new AtomicInt()];
  const add = () => {
    count.add(1);
    begun.set();
    try {
      go.wait();
    } catch {
      // It swallows the request, so only the loop around it can stop.
    }
    return 0;
  };
  const future = pool.fold(range(1e12), { ...SUM, add });
  await begun.waitAsync(SOON);
  future.cancel();
  go.set();
  await pool.shutdownAsync(SOON);
  assert.equal(count.load(), 1);
});

test('with no items it gives create(), and few accumulators cross however long the input is', (t) => {
  const pool = poolFor(t, 2);
  for (const items of [[], range(0), SharedTable.from([])])
    assert.deepEqual(pool.fold(items, { ...SUM, create: () => ['new'] }).result(SOON), ['new']);
  const made = new AtomicInt();
  const create = () => made.add(1) * 0;
  assert.equal(pool.fold(range(3e6), { ...SUM, create }).result(SOON), (3e6 * (3e6 - 1)) / 2);
  assert.ok(made.load() < 60, `${made.load()} accumulators`);
});

test('it works inside a task of its own pool, and with workers that are replaced', (t) => {
  const pool = poolFor(t, 1);
  assert.equal(pool.submit(() => pool.fold(range(3000), SUM).result()).result(SOON), 4_498_500);
  assert.equal(poolFor(t, 1, { maxTasksPerWorker: 1500 }).fold(range(3000), SUM).result(SOON), 4_498_500);
});

test('wrong functions get a clear error', (t) => {
  const pool = poolFor(t, 2);
  for (const options of [undefined, {}, { ...SUM, add: 1 }, { ...SUM, combine: undefined }, { ...SUM, ordered: true }])
    assert.throws(() => pool.fold([1], options), TypeError);
  assert.throws(() => pool.fold([1], { ...SUM, create: async () => 0 }), /not a promise/);
  assert.throws(() => pool.fold(5, SUM), /items must be an iterable/);
  assert.throws(() => pool.fold([1], { ...SUM, add() {} }).result(SOON), /add returned undefined/);
  assert.throws(
    () => pool.fold([1, 2], { ...SUM, combine() {}, chunkSize: 1 }).result(SOON),
    /combine returned undefined/,
  );
});

test('a combine that is really an add gets a warning that names fold, and no associative one does', async () => {
  const { stdout } = await runProgram(
    `import { range, ThreadPoolExecutor } from 'treadle';
    const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
    const merge = (a, b) => { for (const key in b) a[key] = (a[key] ?? 0) + b[key]; return a; };
    for (const [fn, combine, initial] of [
      [(n) => ({ price: n + 1 }), (sum, row) => sum + row.price, 0],
      [(n) => ({ n }), (list, row) => (list.push(row), list), []],
      [(n) => 'word' + n, (counts, word) => counts.set(word, 1), new Map()],
      [(n) => n, (sum, n) => sum + n * n, 0],
      [(n) => n, (count, _) => count + 1, 0],
      [(n) => n / 10 + 0.1, (a, b) => a + b, 0.7],
      [(n) => n % 2 === 0, (a, b) => a + b, 0],
      [(n) => n, (a, b) => [].concat(a, b), []],
      [(n) => ({ n }), (a, b) => (a === null || b.n > a.n ? b : a), null],
      [(n) => ({ ['key' + n]: 0.1 }), merge, {}],
      [(n) => n, (a, b) => Math.max(a, b), -Infinity],
    ]) {
      const outcome = await pool.mapReduce(fn, combine, range(9), { initial, chunkSize: 9 }).exceptionAsync();
      console.log(outcome ? outcome.code + /pool.fold/.test(outcome.message) : 'quiet');
    }`,
    { env: { TREADLE_STRICT: '1' } },
  );
  assert.equal(stdout, 'TREADLE_COMBINEtrue\n'.repeat(5) + 'quiet\n'.repeat(6));
});
