import assert from 'node:assert/strict';
import { after } from 'node:test';
import fc from 'fast-check';
import { Queue, sendable, Shared, spawn } from 'treadle';
import { runProgram, test } from '../../support/harness.js';
import { quietPool, routes } from '../routes.js';

const pool = quietPool(after);
const queue = new Queue();
const trip = (value) => (queue.put(value), queue.get());
/** Enough objects of one shape for it to be compiled. */
const many = (make) => Array.from({ length: 300 }, (_, i) => make(i));

class Row {
  describe() {
    throw new Error('for its stack');
  }
}

function withKeys(prototype, keys, value) {
  const field = { value, enumerable: true, writable: true, configurable: true };
  return keys.reduce((object, key) => Object.defineProperty(object, key, field), Object.create(prototype));
}

const HOSTILE = [
  ...['__proto__', 'constructor', 'toString', 'describe', 'prototype', '0', '4294967295', '', 'o', 's', 'p'],
  ...[
    '"];globalThis.wasRun=1;//',
    "'+(globalThis.wasRun=1)+'",
    '${globalThis.wasRun=1}',
    '\\',
    '\n',
    '\u2028',
    '\ud800',
    '*/',
  ],
];

test('keys from data stay data, in order, in plain objects and instances', () => {
  const keys = fc.uniqueArray(fc.oneof(fc.constantFrom(...HOSTILE), fc.string({ unit: 'binary' })), { maxLength: 4 });
  const check = (list, prototype) => {
    const rows = many((i) => withKeys(prototype, list, { i }));
    const copies = trip(rows);
    assert.deepEqual(copies, rows);
    for (const copy of copies) assert.deepEqual(Reflect.ownKeys(copy), Reflect.ownKeys(rows[0]));
  };
  const examples = HOSTILE.flatMap((key) => [Object.prototype, Row.prototype].map((prototype) => [[key], prototype]));
  fc.assert(fc.property(keys, fc.constantFrom(Object.prototype, Row.prototype), check), { seed: 15, examples });
  assert.equal(globalThis.wasRun, undefined);
});

test("a class's name stays data, and shows in stack traces", () => {
  class Odd {}
  Object.defineProperty(Odd, 'name', { value: '(){globalThis.wasRun=1}//' });
  const rows = many((id) => Object.assign(new Odd(), { id }));
  assert.deepEqual(trip(rows), rows);
  assert.equal(globalThis.wasRun, undefined);
  const last = trip(many((id) => Object.assign(new Row(), { id }))).at(-1);
  assert.throws(() => last.describe(), { stack: /at Row\.describe/ });
});

for (const [name, route] of Object.entries(routes(pool))) {
  test(`objects of one shape keep their identity and cycles as ${name}`, () => {
    const owner = { rows: [] };
    owner.rows = many((id) => Object.assign(id % 2 ? new Row() : {}, { id, owner, self: undefined }));
    for (const row of owner.rows) row.self = row;
    const copy = route(owner);
    assert.deepEqual(copy, owner);
    assert.ok(copy.rows.every((row) => row.self === row && row.owner === copy));
  });
}

test('an object that only looks like the others keeps its getter, hidden field or symbol', () => {
  const rows = many((id) => Object.assign(new Row(), { id }));
  Object.defineProperty(rows[290], 'id', { get: () => 'got' });
  Object.defineProperty(rows[291], 'hidden', { value: 1 });
  rows[292][Symbol.for('mark')] = 2;
  const copies = trip(rows);
  assert.equal(Object.getOwnPropertyDescriptor(copies[290], 'id').get(), 'got');
  assert.deepEqual([copies[291].hidden, Object.keys(copies[291]), copies[292][Symbol.for('mark')]], [1, ['id'], 2]);
});

test('a plain row keeps a setter with no getter, and a field that is undefined', () => {
  const rows = many((id) => ({ id, note: undefined }));
  Object.defineProperty(rows[290], 'note', { set() {} });
  const [data, accessor] = [289, 290].map((i) => Object.getOwnPropertyDescriptor(trip(rows)[i], 'note'));
  assert.deepEqual(data, { value: undefined, writable: true, enumerable: true, configurable: true });
  assert.equal(typeof accessor.set, 'function');
});

test('what an object inherits is neither read nor made its own, even if it is enumerable', () => {
  function Old(id) {
    this.id = id;
  }
  const get = () => {
    throw new Error('the getter ran');
  };
  Object.defineProperty(Object.assign(Old.prototype, { describe() {} }), 'size', { get, enumerable: true });
  const rows = many((id) => new Old(id));
  assert.deepEqual(trip(rows).map(Object.entries), rows.map(Object.entries));
});

test('no setter of the class runs for a field of its name', () => {
  class Guarded {
    set id(_) {
      throw new Error('the setter ran');
    }
  }
  const rows = many((id) => withKeys(Guarded.prototype, ['id'], id));
  assert.deepEqual(trip(rows), rows);
});

test('captured objects and shared values of one shape are read-only', () => {
  const rows = many((id) => ({ id }));
  assert.ok(spawn(() => rows.every(Object.isFrozen)).result());
  assert.ok(new Shared(many((id) => Object.assign(new Row(), { id }))).get().every(Object.isFrozen));
});

test('a shape that was defined in a field that is then left out is defined again', () => {
  const before = many((a) => ({ a }));
  const error = Object.assign(new Error('x'), { lost: [...many((b) => ({ b })), new WeakMap()] });
  const later = many((i) => (i % 2 ? { a: i } : { b: i }));
  const copy = trip([before, error, later]);
  assert.deepEqual([copy[0], 'lost' in copy[1], copy[2]], [before, false, later]);
});

test('neighbours that share some keys, a class or nothing each keep their own', () => {
  const keys = fc.shuffledSubarray(['a', 'b', 'c']);
  const item = fc.tuple(
    keys,
    fc.constantFrom(Object.prototype, Row.prototype),
    fc.boolean(),
    fc.integer({ min: 1, max: 3 }),
  );
  const make = ([list, prototype, hasSymbol, times]) =>
    Array.from({ length: times }, (_, i) => withKeys(prototype, hasSymbol ? [...list, Symbol.for('s')] : list, i));
  const check = (items) => {
    const rows = items.flatMap(make);
    const copies = trip(rows);
    assert.deepEqual([copies, copies.map(Reflect.ownKeys)], [rows, rows.map(Reflect.ownKeys)]);
  };
  fc.assert(fc.property(fc.array(item, { maxLength: 80, size: 'max' }), check), { seed: 15 });
});

test('a first field that most objects of a shape repeat comes back exactly, also after a field that is left out', () => {
  const label = fc.oneof(
    fc.constantFrom('', 'a', 'b', 'é€', '\ud800', 'x'.repeat(32), 'x'.repeat(33), 0, null),
    fc.string(),
  );
  const rows = fc.array(fc.tuple(label, fc.constantFrom('a', 'b', 'c'), fc.boolean()), { maxLength: 60, size: 'max' });
  const make = (list) => list.map(([type, key, isRow]) => Object.assign(isRow ? new Row() : {}, { type, [key]: type }));
  const check = (...lists) => {
    const [before, lost, later] = lists.map(make);
    const copy = trip([before, Object.assign(new Error('x'), { lost: [lost, new WeakMap()] }), later]);
    assert.deepEqual([copy[0], 'lost' in copy[1], copy[2]], [before, false, later]);
  };
  fc.assert(fc.property(rows, rows, rows, check), { seed: 15 });
});

test("a send that a class's hook makes, or a change that it makes, leaves the objects around it whole", () => {
  class Meddler {}
  const rows = many((id) => ({ id, inner: new Meddler(), last: `row ${id}` }));
  const expected = rows.map(({ id, last }) => ({ id, inner: new Meddler(), last }));
  let next = 0;
  sendable(Meddler, {
    encode: () => globalThis.meddle?.(),
    decode: () => new Meddler(),
  });
  globalThis.meddle = () => (delete rows[next++].last, trip(many((other) => ({ other }))).length);
  assert.deepEqual(trip(rows), expected);
  assert.equal(next, rows.length);
  delete globalThis.meddle;
});

test('bytes of every small length come back exactly, and an ArrayBuffer has none but its own', () => {
  for (let length = 0; length < 300; length++) {
    const bytes = Buffer.from(Array.from({ length }, (_, i) => i + length));
    const value = [bytes, new Uint8Array(bytes).buffer, 'end'];
    assert.deepEqual(trip(value), value);
  }
});

test('many strings of every length and width come back exactly', () => {
  const strings = many((i) => `${i % 7 === 0 ? '€' : 'é'}${i}`.repeat(i % 3 === 0 ? i : 1).slice(0, i));
  assert.deepEqual(trip(strings), strings);
});

test('strings stay in step around a field that is left out, wherever their windows end', () => {
  const text = fc.oneof(fc.string({ maxLength: 300, size: 'max' }), fc.string({ unit: 'binary' }));
  const texts = fc.array(text, { maxLength: 60, size: 'max' });
  const check = (before, lost, kept, later) => {
    const copy = trip([before, Object.assign(new Error('x'), { lost: [lost, new WeakMap()], kept }), later]);
    assert.deepEqual([copy[0], 'lost' in copy[1], copy[1].kept, copy[2]], [before, false, kept, later]);
  };
  fc.assert(fc.property(texts, texts, texts, texts, check), { seed: 15 });
});

test('large bytes are copied at the send, and each reader gets its own', () => {
  const bytes = Buffer.alloc(2 ** 17, 1);
  const floats = new Float64Array(2 ** 14).fill(0.5).subarray(1);
  for (const route of Object.values(routes(pool))) assert.deepEqual(route([bytes, floats]), [bytes, floats]);
  queue.put(bytes);
  bytes[0] = 2;
  assert.equal(queue.get()[0], 1);
  const maker = spawn(() => Buffer.alloc(2 ** 17, 3));
  assert.deepEqual([spawn(() => maker.result()[0]).result(), maker.result()[0]], [3, 3]);
});

test('it works where code generation is disallowed', async () => {
  const source = `import { spawn } from 'treadle';
    const rows = Array.from({ length: 1000 }, (_, id) => ({ id }));
    console.log(spawn((list) => list, rows).result().at(-1).id);`;
  const { stdout, stderr } = await runProgram(source, { flags: ['--disallow-code-generation-from-strings'] });
  assert.deepEqual([stdout, stderr], ['999\n', '']);
});

test('a stream of ever new shapes takes no more memory', async () => {
  const source = `import { Queue } from 'treadle';
    const queue = new Queue();
    const used = (from) => {
      for (let n = from; n < from + 1024; n++) {
        const key = String(n).padStart(1000, 'k');
        queue.put(Array.from({ length: 230 }, () => ({ [key]: 1 })));
        queue.get();
      }
      gc();
      gc();
      return process.memoryUsage().heapUsed / 2 ** 20;
    };
    const first = used(0);
    console.log(used(1024) - first);`;
  const { stdout, stderr } = await runProgram(source, { flags: ['--expose-gc'] });
  assert.equal(stderr, '');
  assert.ok(Number.parseFloat(stdout) < 2, stdout);
});
