import assert from 'node:assert/strict';
import { AtomicInt, constant, Event, Queue, sendable, SendError, Shared, spawn, ThreadPoolExecutor } from 'treadle';
import { runProgram, test } from '../support/harness.js';
import { collectGarbage } from '../support/heap.js';

const rowsOf = (length) => Array.from({ length }, (_, id) => ({ id, tags: ['a'] }));

function poolFor(t, maxWorkers = 1) {
  const pool = new ThreadPoolExecutor({ maxWorkers });
  t.after(() => pool.shutdown());
  return pool;
}

/** A value that counts how often it is encoded and decoded. */
function counted() {
  const [encodes, decodes] = [new AtomicInt(), new AtomicInt()];
  class Probe {}
  sendable(Probe, { encode: () => encodes.add(1), decode: () => (decodes.add(1), new Probe()) });
  return { probe: new Probe(), counts: () => [encodes.load(), decodes.load()] };
}

test('a constant is a read-only copy, here and in a thread', (t) => {
  const original = { rows: rowsOf(2), index: new Map([[1, 'one']]) };
  const table = constant(original);
  original.rows.pop();
  assert.deepEqual(table.rows, rowsOf(2));
  assert.ok(!Object.isFrozen(original));
  assert.throws(() => (table.rows[0].id = 5), TypeError);
  assert.throws(() => table.index.clear(), /constant\(\) is a read-only copy/);
  const pool = poolFor(t);
  for (const future of [pool.submit(() => (table.rows[0].id = 5)), pool.submit((own) => own.rows[1].tags.pop(), table)])
    assert.match(future.exception().message, /constant\(\) is a read-only copy. Change a copy/);
});

test('primitives, shared objects, modules and constants stay what they are, and bad values are refused', () => {
  const [count, table] = [new AtomicInt(), constant([1])];
  for (const value of [1, 'text', null, undefined, Math, table]) assert.equal(constant(value), value);
  const holder = constant({ count, table });
  assert.equal(holder.table, table);
  spawn((own, direct) => own.count.add(direct.add(1) + 1), holder, constant(count)).join();
  assert.ok(count.load() > 1);
  assert.throws(() => constant({ cache: new WeakMap() }), { name: SendError.name, message: /value\.cache/ });
});

test('it is encoded once and decoded once in each worker, whichever way it travels', async (t) => {
  const { probe, counts } = counted();
  const table = constant({ probe, rows: rowsOf(20_000) });
  const [pool, queue, shared] = [poolFor(t), new Queue(), new Shared({ table })];
  const [holder, { rows }, i] = [{ deep: [new Map([[1, table]])], table }, table, 7];
  const outer = constant({ table });
  const sameAsFirst = (own) => (globalThis.first ??= new WeakSet([own])).has(own);
  for (let round = 0; round < 3; round++) {
    queue.put({ table });
    const futures = [
      pool.submit(sameAsFirst, table),
      pool.submit(() => sameAsFirst(table)),
      pool.submit(() => sameAsFirst(holder.table) && sameAsFirst(outer.table)),
      pool.submit((own) => sameAsFirst(own.deep[0].get(1)) && own.table === table, holder),
      pool.submit(() => sameAsFirst(queue.get().table) && sameAsFirst(shared.get().table)),
      pool.submit((own) => own === table.rows && own[i] === rows[i], rows),
    ];
    assert.deepEqual(await Promise.all(futures), Array(6).fill(true));
    assert.deepEqual([...pool.map((n) => sameAsFirst(table) && table.rows[n].id, [1, 2])], [1, 2]);
    assert.equal(await pool.submit((own) => own, table), table);
    await pool.submit(async () => (await import('../support/heap.js')).collectGarbage());
  }
  assert.deepEqual(counts(), [1, 2]);
});

test('tasks that wait keep a dropped constant decoded', async (t) => {
  const { probe, counts } = counted();
  const [pool, go] = [poolFor(t), new Event()];
  const collect = async () => (await import('../support/heap.js')).collectGarbage();
  const submitAll = (table) => [0, 1, 2].flatMap(() => [pool.submit((own) => own.n, table), pool.submit(collect)]);
  pool.submit(() => go.wait());
  const futures = submitAll(constant({ probe, n: 1 }));
  await collectGarbage();
  go.set();
  assert.deepEqual((await Promise.all(futures)).filter(Boolean), [1, 1, 1]);
  assert.deepEqual(counts(), [1, 2]);
});

test('a constant outlives the thread that made it', async (t) => {
  const [queue, made] = [new Queue(), new Event()];
  const maker = spawn(() => {
    queue.put(constant(rowsOf(20_000)));
    made.set();
    new Event().wait();
  });
  made.wait();
  maker.terminate();
  maker.join();
  const rows = queue.get();
  assert.equal(await poolFor(t).submit((own) => own.at(-1).id, rows), 19_999);
});

test('a class in a constant is imported ahead, also from a module that awaits', async () => {
  const source = `
    import { constant, spawn } from 'treadle';
    import { Point } from './point.js';
    console.log(spawn((points) => points[0].twice(), constant([new Point()])).result());`;
  const files = { 'point.js': 'await 0; export class Point { x = 2; twice() { return 2 * this.x; } }' };
  assert.deepEqual(await runProgram(source, { files }), { stdout: '4\n', stderr: '', code: 0, signal: null });
});

test('idle workers free it after the sender drops it, also when it has been sent back and forth', async () => {
  const source = `
    import { AtomicInt, Barrier, constant, sleepAsync, ThreadPoolExecutor } from 'treadle';
    import { collectGarbage, heapInUse, heapReturnsTo } from '../../test/support/heap.js';
    const [pool, freed, both] = [new ThreadPoolExecutor({ maxWorkers: 2 }), new AtomicInt(), new Barrier(2)];
    const watch = (own) => {
      (globalThis.registry ??= new FinalizationRegistry((count) => count.add(1))).register(own, freed);
      both.wait();
      return own;
    };
    const use = async (idleTime) => {
      const table = constant(Array.from({ length: 100_000 }, (_, id) => ({ id, name: 'row ' + id })));
      await Promise.all([pool.submit(watch, table), pool.submit(watch, table)]);
      await sleepAsync(idleTime);
      return table.length;
    };
    let before;
    // The second time, the workers have long made their one collection for being idle.
    for (const [goal, idleTime] of [[2, 0], [4, 1500]]) {
      await use(idleTime);
      while (freed.load() < goal) await collectGarbage();
      before ??= heapInUse();
    }
    await heapReturnsTo(before);
    console.log(freed.load());`;
  assert.deepEqual(await runProgram(source), { stdout: '4\n', stderr: '', code: 0, signal: null });
});
