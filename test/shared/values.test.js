import assert from 'node:assert/strict';
import { AtomicInt, Barrier, Event, SendError, Shared, sharedArray } from 'treadle';
import { test } from '../support/harness.js';
import { elsewhere, LONG, parked, results, start, times } from '../sync/support.js';

const MAX = Number.MAX_SAFE_INTEGER;

test('AtomicInt: add and compareExchange give the previous value', () => {
  const count = new AtomicInt();
  assert.deepEqual([count.add(5), count.add(-7), count.load()], [0, 5, -2]);
  assert.deepEqual([count.compareExchange(0, 9), count.compareExchange(-2, 2 ** 40), count.load()], [-2, -2, 2 ** 40]);
});

test('AtomicInt: it holds any safe integer, and refuses to leave that range', () => {
  for (const sign of [1, -1]) {
    const count = new AtomicInt(sign * (MAX - 1));
    count.add(sign);
    assert.throws(() => count.add(sign), RangeError);
    assert.equal(
      elsewhere(() => count.load()),
      sign * MAX,
    );
  }
});

test('AtomicInt: bad values are refused, and change nothing', () => {
  const count = new AtomicInt(3);
  const uses = [
    (v) => new AtomicInt(v),
    (v) => count.store(v),
    (v) => count.add(v),
    (v) => count.compareExchange(3, v),
  ];
  for (const use of uses) {
    for (const value of [0.5, NaN, Infinity, MAX + 1]) assert.throws(() => use(value), RangeError);
    for (const value of ['1', 1n, null]) assert.throws(() => use(value), TypeError);
  }
  assert.equal(count.load(), 3);
});

test('AtomicInt: threads that add across the 32-bit boundary each get different values', async () => {
  const [count, go] = [new AtomicInt(2 ** 32 - 20_000), new Barrier(4)];
  const swap = () => {
    for (let seen; ;) if (count.compareExchange((seen = count.load()), seen + 1) === seen) return seen;
  };
  const work = (i) => (go.wait(), times(10_000, i % 2 ? swap : () => count.add(1)));
  const values = (await results(times(4, (i) => start(work, i)))).flat();
  assert.deepEqual([new Set(values).size, count.load()], [40_000, 2 ** 32 + 20_000]);
});

test('Shared: it keeps a copy, and get() gives a read-only one', () => {
  const original = { list: [1], map: new Map([['a', 1]]) };
  const value = new Shared(original);
  original.list.push(2);
  const copy = value.get();
  assert.throws(() => copy.list.push(3), TypeError);
  assert.throws(() => copy.map.set('b', 2), { name: 'TypeError', message: /update\(\)/ });
  assert.throws(() => (copy.extra = 1), TypeError);
  assert.deepEqual(value.get(), { list: [1], map: new Map([['a', 1]]) });
  elsewhere(() => value.set(undefined));
  assert.equal(value.get(), undefined);
});

test('Shared: update() is atomic, and a reader sees only whole values', async () => {
  const [value, go] = [new Shared({ up: 0, down: 0 }), new Barrier(4)];
  const work = () => {
    go.wait();
    return times(1000, () => {
      value.update((pair) => (pair.up++, pair.down--, pair));
      const { up, down } = value.get();
      return up + down;
    }).filter(Boolean);
  };
  assert.deepEqual((await results(times(4, () => start(work)))).flat(), []);
  assert.deepEqual(value.get(), { up: 4000, down: -4000 });
});

test('Shared: a reader does not wait for an update, and a writer does', async () => {
  const [value, go] = [new Shared('old'), new Event()];
  const updater = start(() => value.update(() => (go.wait(), 'new')));
  await parked('Event', updater);
  const setter = start(() => value.set('last'));
  await parked('Shared', setter);
  assert.equal(value.get(), 'old');
  go.set();
  assert.deepEqual([updater.result(LONG), setter.result(LONG), value.get()], ['new', undefined, 'last']);
});

test('Shared: a change that fails leaves the value', () => {
  const value = new Shared([1]);
  for (const fn of [(list) => void list.push(2), async (list) => list, (list) => Promise.resolve(list), 5]) {
    assert.throws(() => value.update(fn), TypeError);
  }
  assert.throws(() => value.update((list) => (list.push(2), JSON.parse('{'))), SyntaxError);
  assert.throws(() => value.update(() => value.set([2])), { name: 'DeadlockError' });
  assert.throws(() => value.set(new WeakSet()), SendError);
  assert.throws(() => new Shared(new WeakSet()), SendError);
  assert.deepEqual(
    value.update((list) => [...list, 3]),
    [1, 3],
  );
});

test('Shared: a large value with shared objects in it can be read again and again', () => {
  const value = new Shared({ count: new AtomicInt(), cells: sharedArray(Int32Array, 1), text: 'é'.repeat(2 ** 20) });
  const touch = () => {
    const { count, cells, text } = value.get();
    return [count.add(1), cells[0]++, text.length];
  };
  assert.deepEqual(
    [touch(), elsewhere(touch), touch()],
    times(3, (i) => [i, i, 2 ** 20]),
  );
});

test('sharedArray: every typed array is shared, from a length or from values', () => {
  const types = [Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array];
  for (const Type of [...types, Float32Array, Float64Array, BigInt64Array, BigUint64Array]) {
    const [one, two] = Type.name.startsWith('Big') ? [1n, 2n] : [1, 2];
    const array = sharedArray(Type, 2);
    assert.deepEqual(array, new Type(2));
    elsewhere((tail) => void (tail[0] = two), array.subarray(1));
    assert.equal(array[1], two);
    for (const values of [[one, two], new Set([one, two]), Type.of(one, two), { length: 2, 0: one, 1: two }]) {
      assert.deepEqual(sharedArray(Type, values), Type.of(one, two));
    }
  }
  assert.equal(
    elsewhere((array) => array.length, sharedArray(Int8Array, 0)),
    0,
  );
});

test('sharedArray: bad arguments are refused', () => {
  for (const type of [Array, DataView, 'Int32Array', undefined]) assert.throws(() => sharedArray(type, 1), TypeError);
  for (const source of [undefined, '3', null, {}, new ArrayBuffer(4)]) {
    assert.throws(() => sharedArray(Int32Array, source), TypeError);
  }
  for (const length of [-1, 1.5, NaN, 2 ** 53 - 1]) assert.throws(() => sharedArray(Int32Array, length), RangeError);
});

test('guessing at .value, or using the object as a number, is an error that names the methods', () => {
  for (const [shared, message] of [
    [new AtomicInt(), /load\(\), store/],
    [new Shared(0), /get\(\), set/],
  ]) {
    for (const guess of [() => shared.value, () => (shared.value = 1), () => shared > 0, () => shared + 1])
      assert.throws(guess, { name: 'TypeError', message });
  }
});
