import assert from 'node:assert/strict';
import { Socket } from 'node:net';
import { after } from 'node:test';
import { runInNewContext } from 'node:vm';
import { MessageChannel, receiveMessageOnPort } from 'node:worker_threads';
import fc from 'fast-check';
import { AtomicInt, Event, Lock, Queue, SendError, setExceptHook, sharedArray, spawn, Thread, transfer } from 'treadle';
import { test } from '../../support/harness.js';
import { quietPool, routes } from '../routes.js';

setExceptHook(() => {});
const pool = quietPool(after);
const refusal = (pattern) => (error) => {
  assert.ok(error instanceof SendError, error);
  assert.match(error.message, pattern);
  return true;
};

class Point {
  constructor(x, y) {
    this.x = x;
    this.y = y;
  }
  get sum() {
    return this.x + this.y;
  }
}

const text = fc
  .array(fc.oneof(fc.nat(0xff), fc.nat(0xffff)), { maxLength: 60, size: 'max' })
  .map((units) => String.fromCharCode(...units));
const key = fc.oneof(text, fc.constantFrom('__proto__', 'constructor', 'toString', 'length', '0', ''));
const bytes = fc.uint8Array({ maxLength: 40 });
const views = 'int8 uint8 uint8Clamped int16 uint16 int32 uint32 float32 float64 bigInt64 bigUint64'.split(' ');
const leaf = fc.oneof(
  fc.constantFrom(undefined, null, true, false, NaN, -0, 2 ** 26, 2 ** 26 - 1, -(2 ** 26), -(2 ** 26) - 1),
  fc.constantFrom(Symbol.for('key'), Symbol.iterator, /a+/giu, /\/(?<x>é)/dsy, new RegExp('')),
  fc.double(),
  fc.integer(),
  fc.bigInt(),
  text,
  fc.date({ noInvalidDate: true }),
  fc.webUrl({ withQueryParameters: true, withFragments: true }).map((url) => new URL(url)),
  bytes.map((array) => Buffer.from(array)),
  bytes.map((array) => array.buffer),
  bytes.map((array) => new DataView(array.buffer, array.length >> 1)),
  fc.oneof(...views.map((name) => fc[`${name}Array`]())).map((array) => array.subarray(array.length >> 2)),
);
const { anything } = fc.letrec((tie) => {
  const entries = (keys) => fc.array(fc.tuple(keys, tie('anything')), { maxLength: 4 });
  return {
    anything: fc.oneof(
      { maxDepth: 3 },
      leaf,
      fc.array(tie('anything'), { maxLength: 4 }),
      fc.sparseArray(tie('anything'), { maxLength: 6 }),
      entries(key).map((list) => Object.fromEntries(list)),
      entries(key).map((list) => Object.setPrototypeOf(Object.fromEntries(list), null)),
      entries(leaf).map((list) => new Map(list)),
      fc.array(tie('anything'), { maxLength: 4 }).map((list) => new Set(list)),
      fc.tuple(tie('anything'), tie('anything')).map(([x, y]) => new Point(x, y)),
    ),
  };
});

for (const [name, trip] of Object.entries(routes(pool))) {
  test(`every listed type is copied exactly as ${name}`, () => {
    const property = fc.property(anything, (value) => assert.deepEqual(trip([value]), [value]));
    fc.assert(property, { seed: 20_251, numRuns: name === 'a pool task' ? 1000 : 80 });
  });

  test(`every listed type is copied exactly among many objects, as ${name}`, () => {
    const property = fc.property(fc.array(anything, { minLength: 1, maxLength: 4 }), (values) => {
      const rows = Array.from({ length: 40 }, (_, i) => new Point(`row ${i}`, { first: i < 20 ? i : values[i % 4] }));
      assert.deepEqual(trip(rows), rows);
    });
    fc.assert(property, { seed: 20_252, numRuns: name === 'a pool task' ? 300 : 30 });
  });

  test(`cycles and aliases keep their shape as ${name}`, () => {
    const buffer = new ArrayBuffer(8);
    const root = { list: [], map: new Map(), set: new Set(), a: new Uint8Array(buffer), b: new Int16Array(buffer, 2) };
    root.list.push(root, root.list, new Point(root, root.map));
    root.map.set(root, root.set.add(root.map));
    const copy = trip(root);
    assert.notEqual(copy, root);
    assert.equal(copy.list[0], copy);
    assert.equal(copy.list[1], copy.list);
    assert.equal(copy.list[2].y, copy.map);
    assert.equal(copy.map.get(copy), copy.set);
    assert.ok(copy.set.has(copy.map));
    assert.equal(copy.a.buffer, copy.b.buffer);
  });

  test(`shared objects stay shared deep inside ${name}`, () => {
    const [count, lock, event, array] = [new AtomicInt(), new Lock(), new Event(), sharedArray(Int32Array, 4)];
    const copy = trip({ deep: [new Map([[count, new Point(lock, new Set([event]))]])], view: array.subarray(2) });
    const [[countCopy, point]] = copy.deep[0];
    countCopy.add(3);
    point.x.acquire();
    [...point.y][0].set();
    copy.view[0] = 7;
    assert.deepEqual([count.load(), lock.locked, event.isSet, array[2]], [3, true, true, 7]);
  });

  test(`an instance keeps its class and all its fields as ${name}`, () => {
    class Vector extends Float64Array {
      unit = 'm';
      self = this;
    }
    class Tally extends Map {
      total = 4;
    }
    class Secretive {
      constructor() {
        Object.defineProperty(this, 'id', { value: 9 });
      }
    }
    const sent = [new Point(1, 2), new Vector([1, 2]), new Tally([[1, 2]]), new Secretive()];
    const [point, vector, tally, secretive] = trip(sent);
    assert.deepEqual([point, tally, secretive], [sent[0], sent[2], sent[3]]);
    assert.ok(vector instanceof Vector);
    assert.deepEqual([...vector, vector.unit, vector.self === vector], [1, 2, 'm', true]);
    assert.deepEqual([point.sum, secretive.id, Object.keys(secretive)], [3, 9, []]);
  });
}

const echo = routes(pool)['a pool task'];

test('odd corners of the listed types survive', () => {
  assert.ok(Number.isNaN(echo(new Date(NaN)).getTime()));
  assert.equal(echo(Object.assign(/a/g, { lastIndex: 3 })).lastIndex, 3);
  assert.deepEqual(echo(/(?<x>b)/.exec('ab')), /(?<x>b)/.exec('ab'));
  // eslint-disable-next-line no-sparse-arrays
  const gappy = Object.assign([1, , 3], { extra: 1 });
  assert.deepEqual(echo(gappy), gappy);
  assert.equal(echo(new Array(2 ** 32 - 1)).length, 2 ** 32 - 1);
  assert.deepEqual(echo(runInNewContext('({ a: [new Map([[1, new Date(5)]])] })')), {
    a: [new Map([[1, new Date(5)]])],
  });
  const large = { text: 'é\ud800'.repeat(300_000), numbers: Array.from({ length: 100_000 }, (_, i) => i / 3) };
  assert.deepEqual(echo(large), large);
});

test('a getter travels as a getter, and the sender never runs it', () => {
  const reads = new AtomicInt();
  const future = pool.submit((object) => [reads.load(), object.next], {
    get next() {
      return reads.add(1) + 10;
    },
  });
  assert.deepEqual(future.result(), [0, 10]);
});

test('transfer() moves buffers and ports, and returns its value', () => {
  const value = { moved: new Uint8Array([1, 2]), kept: new Uint8Array([3]) };
  assert.equal(transfer(value, [value.moved.buffer]), value);
  assert.deepEqual(echo(value), { moved: new Uint8Array([1, 2]), kept: new Uint8Array([3]) });
  assert.deepEqual([value.moved.length, value.kept.length], [0, 1]);
  assert.throws(() => echo(value), refusal(/args\[0\]\.moved: its buffer is detached/));

  const { port1, port2 } = new MessageChannel();
  assert.throws(() => echo(port2), refusal(/transfer\(\)/));
  spawn((port) => port.postMessage('hello'), transfer(port2)).result();
  assert.equal(receiveMessageOnPort(port1).message, 'hello');
  port1.close();

  const queue = new Queue();
  const thread = spawn(() => {
    const array = new Float64Array([1, 2]);
    queue.put(transfer({ deep: [array] }));
    return array.length;
  });
  assert.deepEqual([thread.result(), queue.get()], [0, { deep: [new Float64Array([1, 2])] }]);
  assert.throws(() => transfer({}, [{}]), TypeError);
});

test('transfer() of a small Buffer leaves its neighbours alone', () => {
  const [sent, neighbour] = [Buffer.from('one'), Buffer.from('two')];
  assert.equal(String(echo(transfer(sent))), 'one');
  assert.equal(String(neighbour), 'two');
});

test('a send that fails moves nothing', () => {
  const array = new Uint8Array(4);
  assert.throws(() => echo([transfer(array), new WeakMap()]), SendError);
  assert.equal(array.length, 4);
});

test('what cannot be copied is refused at the sending call, with its path and a remedy', () => {
  class Hidden {
    #value = 1;
    get value() {
      return this.#value;
    }
  }
  const unsendable = [
    [new Socket(), /Socket/],
    [new WeakMap(), /WeakMap.*Use a Map/],
    [new WeakRef({}), /WeakRef/],
    [new AbortController().signal, /AbortSignal.*Use an Event/],
    [Promise.resolve(), /Promise.*Await it/],
    [pool.submit(() => 1), /Future.*Send its result/],
    [new Hidden(), /Hidden has #private/],
    [new (class extends Hidden {})(), /Hidden has #private/],
    [new Proxy({}, {}), /Proxy/],
    [Symbol('mine'), /Symbol\.for/],
    [(function* () {})(), /Generator/],
    [new Map().keys(), /Map Iterator/],
    [new TextEncoder(), /TextEncoder/],
  ];
  const queue = new Queue();
  for (const [socket, pattern] of unsendable) {
    const config = { socket };
    const work = () => config;
    assert.throws(() => spawn(work), refusal(/^Cannot send work → config\.socket: /));
    assert.throws(
      () => pool.submit(String, 0, [new Map([[1, config]])]),
      refusal(/args\[1\]\[0\]\.values\(\)\[0\]\.socket: /),
    );
    assert.throws(() => queue.put({ 'a b': socket }), refusal(pattern));
  }
  assert.equal(queue.size, 0);
  assert.equal(echo('still works'), 'still works');
});

test('a thread whose start was refused can start once the cause is gone', () => {
  const config = { cache: new WeakMap() };
  const thread = new Thread({ target: () => config.cache });
  assert.throws(() => thread.start(), SendError);
  config.cache = 1;
  assert.equal(thread.start().result(), 1);
});

test('a result that cannot be sent fails its own thread or task', () => {
  const work = () => ({ cache: new WeakSet() });
  assert.throws(() => spawn(work).result(), refusal(/result\.cache/));
  assert.throws(() => pool.submit(work).result(), refusal(/result\.cache/));
});
