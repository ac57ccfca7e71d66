import assert from 'node:assert/strict';
import { runProgram, test } from '../../support/harness.js';
import { warnsAsMarked } from './support.js';

/** A `Costly` takes at least 150 ms to send, so no test rests on the machine's speed. */
const COSTLY = `
  class Costly {}
  T.sendable(Costly, { encode: () => (T.sleep(150), 0), decode: () => new Costly() });
  const pool = new T.ThreadPoolExecutor({ maxWorkers: 1 });
  const repeat = async (start) => { for (let i = 0; i < 10; i++) await start(i); };
  const table = { costly: new Costly(), rows: Array.from({ length: 20_000 }, (_, i) => i) };`;

const inProgram = (source, options) => warnsAsMarked(`${COSTLY}\n${source}`, options);

test('it names a costly argument of a task or a thread, and not a constant beside it', async () => {
  const stderr = await inProgram(
    `const look = (fixed, { rows }) => rows.length, fixed = T.constant(table.rows.concat(table.rows));
    await repeat(() => pool.submit(look, fixed, table)); // SLOW
    await repeat(() => T.spawn(async (own) => own.rows[1], table).future); // SLOW`,
    { env: { TREADLE_STRICT: '1' } },
  );
  assert.match(stderr, /`look`.* copying args\[1\].*constant\(\).*sharedArray\(\).*transfer\(\).*map\(\)/);
});

test('it names a costly capture, and a closure that is costly to read', async () => {
  const stderr = await inProgram(`const { costly } = table;
    await repeat((i) => pool.submit(() => [table].length + i)); // SLOW
    await repeat((i) => pool.submit(() => [costly].length + i)); // SLOW`);
  assert.match(stderr, /the captured variable `table`.*\n.*reading the closure.*map\(\)/);
});

test('runs that take longer than their sends get no warning', () =>
  inProgram(`const [longest, sent] = [new T.AtomicInt(), new T.Event()];
    const work = (own) => { sent.wait(); T.sleep(longest.load()); return own.rows.length; };
    const wide = new T.ThreadPoolExecutor({ maxWorkers: 2 }), futures = [];
    await repeat(() => {
      const began = performance.now();
      futures.push(wide.submit(work, table));
      longest.store(Math.max(longest.load(), Math.ceil(performance.now() - began) + 20));
    });
    sent.set();
    assert.deepEqual(await Promise.all(futures), Array(10).fill(20_000));`));

test('a small call that is only cold, as when tasks come rarely, gets no warning', async () => {
  const { stdout, stderr } = await runProgram(
    `let time = 0;
    performance.now = () => (time += 0.5); // So each send takes half a millisecond.
    const { ThreadPoolExecutor } = await import('treadle');
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 }), add = ({ a }, b) => a + b;
    const futures = Array.from({ length: 4000 }, (_, a) => pool.submit(add, { a }, 1));
    console.log(futures.at(-1).result());`,
    { showsSlow: true },
  );
  assert.deepEqual([stdout, stderr], ['4000\n', '']);
});

test('the remedies: constant, sharedArray, transfer and map', () =>
  inProgram(`const fixed = T.constant(table), cells = T.sharedArray(Int32Array, table.rows);
    let bytes = new Int32Array(table.rows);
    await repeat(async (i) => {
      assert.equal(await pool.submit((own, at) => own.rows[at], fixed, i), i);
      assert.equal(await pool.submit((own, at) => own[at], cells, i), i);
      bytes = await pool.submit((own) => T.transfer(own), T.transfer(bytes));
    });
    assert.equal(bytes[7], 7);
    assert.deepEqual([...pool.map((i) => [table][0].rows[i], table.rows)], table.rows);`));
