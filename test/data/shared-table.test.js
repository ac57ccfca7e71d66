import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { Lock, Queue, SendError, SharedTable, spawn } from 'treadle';
import { poolFor, SOON } from '../support/handshakes.js';
import { runProgram, test } from '../support/harness.js';
import { collectGarbage } from '../support/heap.js';

const HOSTILE_KEYS = [
  '__proto__',
  'constructor',
  'toString',
  '',
  '0',
  '1e3',
  '"',
  '\\',
  '\u2028',
  '\ud800',
  '});x(//',
  'row',
];
const odd = fc.constantFrom(undefined, null, NaN, -0, Infinity, 2 ** 31, '', '\ud800', 'é', '€', true, 10n ** 30n);
const nested = fc.anything({ withMap: true, withSet: true, withBigInt: true, withTypedArray: true, maxDepth: 2 });
const value = fc.oneof(
  odd,
  fc.integer(),
  fc.double(),
  fc.string({ unit: 'binary' }),
  fc.date({ noInvalidDate: true }),
  nested,
);
const row = fc.dictionary(fc.constantFrom(...HOSTILE_KEYS), value);
const LIST = { create: () => [], add: (all, item) => (all.push(item), all), combine: (a, b) => a.concat(b) };

test('rows come back deep-equal, here and in workers, whatever their keys and values', (t) => {
  const pool = poolFor(t, 2);
  // Rows that all have the same keys are made in another way.
  const alike = row.chain((first) => fc.array(fc.constant({ ...first }), { maxLength: 3 }));
  const property = fc.property(fc.oneof(fc.array(row), alike), (rows) => {
    const table = SharedTable.from(rows);
    assert.deepEqual([...table], rows);
    assert.deepEqual(table.columns, [...new Set(rows.flatMap(Object.keys))]);
    assert.deepEqual(pool.fold(table, LIST).result(SOON), rows);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('they do so too where code generation is disallowed and the intrinsics are frozen', async () => {
  const source = `import assert from 'node:assert/strict';
    import { SharedTable } from 'treadle';
    const row = Object.fromEntries(${JSON.stringify(HOSTILE_KEYS)}.map((key, i) => [key, i % 2 ? { i } : i]));
    assert.deepEqual([...SharedTable.from([row, row])], [row, row]);
    console.log('equal');`;
  const flags = ['--disallow-code-generation-from-strings', '--frozen-intrinsics', '--no-warnings'];
  const { stdout, stderr } = await runProgram(source, { flags });
  assert.equal(stderr + stdout, 'equal\n');
});

const LARGE = Array.from({ length: 90_000 }, (_, id) => ({
  id: id < 40_000 ? id : id / 2,
  unique: id % 5000 === 0 ? `€${id}` : `é${id}`,
  kind: ['tea', 'rye', ''][id % 3],
  ...(id > 50_000 && { late: id % 1000 === 0 ? [Buffer.from(`${id}`)] : new Date(id) }),
}));

test('a column may change its kind, come late, and have more strings than a dictionary takes', async (t) => {
  const table = await SharedTable.fromAsync(
    (async function* () {
      yield* LARGE;
    })(),
  );
  assert.deepEqual([...table], LARGE);
  const ids = await poolFor(t, 2).fold(table.slice(16_000, 70_000).column('id'), LIST);
  assert.deepEqual(
    ids,
    LARGE.slice(16_000, 70_000).map(({ id }) => id),
  );
});

test('at, slice, select and column are views, and count as the methods of an array do', () => {
  const rows = [{ a: 1, b: 'x' }, { a: 2 }, { b: 'z', c: null }, { a: 4, b: 'w' }];
  const table = SharedTable.from(rows);
  const index = fc.integer({ min: -6, max: 6 });
  const property = fc.property(index, index, index, (from, to, at) => {
    const [view, expected] = [table.slice(from, to), rows.slice(from, to)];
    assert.deepEqual(
      [view.length, view.at(at), [...view.slice(1)]],
      [expected.length, expected.at(at), expected.slice(1)],
    );
    assert.deepEqual(
      [...view.column('b')],
      expected.map(({ b }) => b),
    );
    assert.equal(view.column('a').at(at), expected.at(at)?.a);
  });
  fc.assert(property, { seed: 1 });
  assert.deepEqual([...table.select('c', 'a')], [{ a: 1 }, { a: 2 }, { c: null }, { a: 4 }]);
  assert.equal(inspect(table.select('c', 'a')), "SharedTable { length: 4, columns: [ 'c', 'a' ] }");
  assert.deepEqual([...SharedTable.from([]).select('a')], []);
});

test('it keeps a copy as of each row, and gives a new one each time', () => {
  function* reusing() {
    const row = { tags: [] };
    for (const tag of 'ab') yield (row.tags.push(tag), row);
  }
  const table = SharedTable.from(reusing());
  table.at(0).tags.push('lost');
  table.columns.pop();
  assert.deepEqual([[...table], table.columns], [[{ tags: ['a'] }, { tags: ['a', 'b'] }], ['tags']]);
});

test('fromColumns takes arrays, typed arrays and other iterables', () => {
  const table = SharedTable.fromColumns({ a: ['x', null], b: Float32Array.of(0.5, -0), c: new Set([1n, 2n]) });
  assert.deepEqual(
    [...table],
    [
      { a: 'x', b: 0.5, c: 1n },
      { a: null, b: -0, c: 2n },
    ],
  );
});

test('it crosses as an argument, a capture, a result and an item, and a nested instance keeps its class', (t) => {
  class Money {
    constructor(cents) {
      this.cents = cents;
    }
    get euros() {
      return this.cents / 100;
    }
  }
  const table = SharedTable.from([{ price: new Money(150) }, { price: new Money(200) }]);
  const queue = new Queue();
  queue.put(table.column('price'));
  const thread = spawn((given) => [given.slice(1), table.length, queue.get().at(0).euros], table);
  const [rest, length, euros] = thread.result(SOON);
  assert.deepEqual([rest.at(0).price.euros, length, euros], [2, 2, 1.5]);
  assert.deepEqual(
    poolFor(t, 2)
      .map((row) => row.price.euros, table)
      .toArray(SOON),
    [1.5, 2],
  );
});

test('a pool that has folded a table does not keep it', async (t) => {
  const pool = poolFor(t, 1);
  const fold = () => {
    const table = SharedTable.from(Array.from({ length: 64 }, (_, id) => ({ text: `${id}`.padEnd(2 ** 19) })));
    return pool.mapReduce((row) => row.text.length, Math.max, table);
  };
  await collectGarbage();
  const before = process.memoryUsage().arrayBuffers;
  assert.equal(await fold(), 2 ** 19);
  while (process.memoryUsage().arrayBuffers > before + 2 ** 24) await collectGarbage();
});

test('a row that cannot be stored, and wrong arguments, get a clear error', async () => {
  const cannotSend = (pattern) => (error) => error instanceof SendError && pattern.test(error.message);
  assert.throws(() => SharedTable.from([{}, { a: { b: new WeakMap() } }]), cannotSend(/rows\[1\]\.a\.b/));
  assert.throws(() => SharedTable.from([{ lock: new Lock() }]), cannotSend(/rows\[0\]\.lock.*shared object/));
  assert.throws(() => SharedTable.from([{ [Symbol('key')]: 1 }]), cannotSend(/Symbol\(key\)/));
  for (const row of [1, null, [1], new Map(), new (class Row {})()])
    assert.throws(() => SharedTable.from([{}, row]), {
      name: 'TypeError',
      message: /rows\[1\] must be a plain object/,
    });
  assert.throws(() => SharedTable.from((async function* () {})()), /use fromAsync/);
  await assert.rejects(SharedTable.fromAsync(3), TypeError);
  assert.throws(() => SharedTable.from(Array.from({ length: 5000 }, (_, i) => ({ [i]: 1 }))), /4096 columns/);
  assert.throws(() => SharedTable.fromColumns({ a: [1], b: [] }), /same length, but 'a' has 1 values and 'b' has 0/);
  assert.throws(() => SharedTable.fromColumns({ a: 'text' }), TypeError);
  assert.throws(() => new SharedTable([]), /Use SharedTable.from/);
  const table = SharedTable.from([{ a: 1 }]);
  assert.throws(() => table.select('b'), { name: 'RangeError', message: /no column 'b'. Choose from \[ 'a' \]/ });
  assert.throws(() => table.select(['a']), TypeError);
  assert.throws(() => table.at('0'), TypeError);
});
