import assert from 'node:assert/strict';
import { inspect } from 'node:util';
import fc from 'fast-check';
import {
  AtomicInt,
  Barrier,
  CancelledError,
  DeadlockError,
  Event,
  findDeadlocks,
  FunctionThread,
  SendError,
  Shared,
  sharedArray,
  SharedMap,
  sleep,
  spawn,
  ThreadDiedError,
} from 'treadle';
import { SOON, untilWaiting } from '../support/handshakes.js';
import { test } from '../support/harness.js';
import { heapInUse, heapReturnsTo } from '../support/heap.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const ODD_KEYS = [0, -0, NaN, 1, '1', 1n, -1n, 2n ** 80n, true, false, 'true', '', '\0', 'a', 'a\0', '\ud800', 0.5];

/** Starts a thread that stays inside `update(key)` until `finish()`, and then adds 1. */
function stayInUpdate(map, key) {
  const [inside, gate] = [new Event(), new Event()];
  const thread = spawn(() => map.update(key, (n = 0) => (inside.set(), gate.wait(), n + 1)));
  assert.ok(inside.wait(SOON));
  return { thread, finish: () => (gate.set(), thread.result(SOON)) };
}

test('any sequence of calls gives what a Map gives', () => {
  const key = fc.constantFrom(...ODD_KEYS, 'long'.repeat(3000));
  const value = fc.oneof(fc.double(), fc.string(), fc.constantFrom(undefined, null, NaN, { deep: [1] }));
  const call = fc.constantFrom('set', 'set', 'get', 'has', 'delete', 'update', 'getOrInsertComputed', 'clear');
  const property = fc.property(fc.array(fc.tuple(call, key, value), { maxLength: 60, size: 'max' }), (calls) => {
    const [map, model] = [new SharedMap(), new Map()];
    for (const [name, key, value] of calls) {
      if (name === 'set') assert.equal(map.set(key, value), (model.set(key, value), map));
      else if (name === 'update') {
        const change = (old) => (typeof old === 'number' ? [old] : 7);
        assert.deepEqual(map.update(key, change), model.set(key, change(model.get(key))).get(key));
      } else if (name === 'getOrInsertComputed') {
        if (!model.has(key)) model.set(key, value);
        assert.deepEqual(
          map.getOrInsertComputed(key, () => value),
          model.get(key),
        );
      } else assert.deepEqual(map[name](key), model[name](key));
      assert.equal(map.size, model.size);
    }
    assert.deepEqual(new Map(map), model);
    assert.deepEqual(new Set(map.keys()), new Set(model.keys()));
    assert.deepEqual(
      [...map.values()],
      Array.from(map.entries(), ([, value]) => value),
    );
  });
  fc.assert(property, { seed: 13, numRuns: 150 });
});

test('wrong use gets a clear error, and changes nothing', () => {
  const map = new SharedMap([['list', [1]]]);
  for (const key of [{}, null, undefined, Symbol('key')])
    for (const name of ['get', 'has', 'set', 'delete'])
      assert.throws(() => map[name](key, 'value'), { name: 'TypeError', message: /key .* a string, a number/ });
  assert.throws(() => new SharedMap({ a: 1 }), /Object\.entries/);
  assert.throws(() => new SharedMap(['ab']), /\[key, value\]/);
  assert.throws(() => map.get('list').push(2), /SharedMap#get\(\) is a read-only copy/);
  assert.throws(() => map.getOrInsertComputed('list', () => []).push(2), /read-only copy/);
  for (const key of ['list', 'absent']) {
    assert.throws(() => map.set(key, new WeakMap()), SendError);
    assert.throws(() => map.update(key, () => new WeakMap()), SendError);
    assert.throws(() => map.update(key, (list) => void list?.push(2)), /returned undefined/);
    assert.throws(() => map.update(key, async () => 1), /cannot wait for a promise/);
    assert.throws(() => map.update(key, () => assert.fail('mine')), /mine/);
    for (const change of [
      () => map.set(key, 1),
      () => map.delete(key),
      () => map.update(key, () => 1),
      () => map.clear(),
    ])
      assert.throws(() => map.update(key, () => (change(), 1)), DeadlockError);
  }
  assert.throws(() => map.getOrInsertComputed('absent', async () => 1), /cannot wait for a promise/);
  assert.deepEqual([...map], [['list', [1]]]);
});

test('console.log shows its entries, also if it holds itself', () => {
  const map = new SharedMap([['a', { b: 1 }]]);
  assert.equal(inspect(map), "SharedMap { size: 1, 'a' => { b: 1 } }");
  assert.match(inspect(map.set('a', map)), /\[SharedMap\]/);
  map.clear();
  assert.match(inspect(new SharedMap(range(500).entries())), /^SharedMap { size: 500(, \d+ => \d+){100}, … }$/);
});

test('counts from many threads are exact', () => {
  const map = new SharedMap();
  const count = () => {
    for (let i = 0; i < 6000; i++) {
      map.update('hot', (n = 0) => n + 1);
      map.update(i % 2000, (row = { n: 0 }) => (row.n++, row));
    }
  };
  for (const thread of range(4).map(() => spawn(count))) thread.result(SOON);
  assert.deepEqual(new Map(map), new Map([['hot', 24_000], ...range(2000).map((key) => [key, { n: 12 }])]));
});

test('all callers of getOrInsertComputed get the one value that was computed', () => {
  const [map, calls, start] = [new SharedMap(), new AtomicInt(), new Barrier(4)];
  const fill = () => (start.wait(), range(500).map((key) => map.getOrInsertComputed(key, () => [calls.add(1)])));
  const [first, ...others] = range(4)
    .map(() => spawn(fill))
    .map((thread) => thread.result(SOON));
  for (const other of others) assert.deepEqual(other, first);
  assert.equal(calls.load(), 500);
});

test('an update holds up changes of its own key, and nothing else', () => {
  const map = new SharedMap([['busy', 1]]);
  const { thread, finish } = stayInUpdate(map, 'busy');
  for (const key of range(10_000)) map.update(key, () => key);
  assert.deepEqual([map.get('busy'), map.size, [...map].length], [1, 10_001, 10_001]);
  const [setter, quitter] = [spawn(() => void map.set('busy', 9)), new FunctionThread(() => map.delete('busy'))];
  quitter.start();
  assert.equal(untilWaiting(setter, 'Shared').waitingFor.holder, thread.ident);
  untilWaiting(quitter, 'Shared');
  quitter.cancel();
  assert.throws(() => quitter.result(SOON), CancelledError);
  assert.equal(finish(), 2);
  setter.result(SOON);
  assert.equal(map.get('busy'), 9);
});

test('a key is absent until its first update ends, and clear does not wait for that', () => {
  const map = new SharedMap([['other', 1]]);
  const { finish } = stayInUpdate(map, 'new');
  assert.deepEqual([map.has('new'), map.size, [...map.keys()]], [false, 1, ['other']]);
  map.clear();
  finish();
  assert.deepEqual([...map], []);
});

test('a thread that updates one key without end lets others have it', () => {
  const [map, inside] = [new SharedMap(), new Event()];
  const hog = spawn(() => {
    while (map.update('key', (n = 0) => (inside.set(), sleep(2), n)) < 20);
  });
  assert.ok(inside.wait(SOON));
  for (let i = 0; i < 20; i++) map.update('key', (n) => n + 1);
  hog.result(SOON);
});

test('two updates that each want the key of the other show as a deadlock', () => {
  const [map, both] = [new SharedMap(), new Barrier(2)];
  const cross = (mine, other) => map.update(mine, () => (both.wait(), map.update(other, () => 1)));
  const threads = [spawn(cross, 'a', 'b'), spawn(cross, 'b', 'a')];
  for (const thread of threads) untilWaiting(thread, 'Shared');
  assert.equal(findDeadlocks().length, 1);
  threads[0].terminate();
  assert.ok(threads[0].exception(SOON) instanceof ThreadDiedError);
  assert.equal(threads[1].result(SOON), 1);
});

test('a snapshot shows one moment', () => {
  const map = new SharedMap(range(40).map((key) => [key, 0]));
  const writer = spawn(() => {
    for (let round = 1; !map.has('stop'); round++) for (let key = 0; key < 40; key++) map.set(key, round);
  });
  while (map.get(0) < 300) {
    const rounds = [...map].sort(([a], [b]) => a - b).map(([, round]) => round);
    assert.ok(
      rounds.every((round, key) => round <= (rounds[key - 1] ?? round) && round >= rounds[0] - 1),
      String(rounds),
    );
  }
  map.set('stop', true);
  writer.result(SOON);
});

test('each map hashes with a seed of its own', () => {
  // Keys lie in the order of their hashes, so keys that crowd together in one map are spread out in another.
  const [first, second] = range(2).map(() => [...new SharedMap(range(4000).entries()).keys()]);
  const crowd = new Set(first.slice(0, 200));
  assert.ok(second.slice(0, 1000).filter((key) => crowd.has(key)).length < 100);
  assert.ok(second.slice(-1000).filter((key) => crowd.has(key)).length > 10);
});

test('memory comes back after deletes, after clear, and after the map is dropped', async () => {
  const fill = (map) => range(20_000).forEach((i) => map.set(`key ${i}`, i % 2 ? i : { i }));
  let map = new SharedMap();
  const shareIt = () => spawn((shared) => shared.size, map).result(SOON);
  shareIt();
  const empty = heapInUse();
  fill(map);
  const full = heapInUse() - empty;
  assert.ok(full > 20_000 * 32);
  for (let i = 200; i < 20_000; i++) map.delete(`key ${i}`);
  assert.ok(heapInUse() - empty < full / 10);
  for (const key of map.keys()) map.delete(key);
  await heapReturnsTo(empty);
  fill(map);
  map.clear();
  await heapReturnsTo(empty);
  fill((map = new SharedMap()));
  map = undefined;
  await heapReturnsTo(empty);
});

test('a thread that is killed at any moment loses at most its own change', () => {
  const [VICTIMS, map] = [8, new SharedMap()];
  const done = sharedArray(Int32Array, VICTIMS);
  const work = (id, begun) => {
    for (let n = 0; ; Atomics.store(done, id, ++n)) {
      map.update('total', (total = 0) => total + 1);
      map.set(`${id} ${n}`, n % 2 ? n : [n]);
      map.delete(`${id} ${n - 300}`);
      if (n === 400) begun.set();
    }
  };
  for (const id of range(VICTIMS)) {
    const begun = new Event();
    const victim = spawn(work, id, begun);
    assert.ok(begun.wait(SOON));
    victim.terminate();
    assert.ok(victim.exception(SOON) instanceof ThreadDiedError);
  }
  const extra = map.update('total', (total) => total) - done.reduce((a, b) => a + b);
  assert.ok(extra >= 0 && extra <= VICTIMS, String(extra));
  for (const [id, count] of done.entries())
    for (let n = count - 299; n < count; n++) assert.deepEqual(map.get(`${id} ${n}`), n % 2 ? n : [n]);
  assert.equal(map.size, [...map].length);
  assert.ok(map.size <= 1 + VICTIMS * 301);
});

test('Shared#get gives the same copy until any thread changes the value', () => {
  const shared = new Shared({ rates: [1] });
  const first = shared.get();
  assert.equal(shared.get(), first);
  shared.update((value) => (value.rates.push(2), value));
  assert.deepEqual([first, shared.get()], [{ rates: [1] }, { rates: [1, 2] }]);
  spawn(() => shared.set({ rates: [3] })).result(SOON);
  assert.deepEqual(shared.get(), { rates: [3] });
  assert.equal(shared.get(), shared.get());
});

test('Shared#get never shows what a caller did to a part that cannot be frozen', () => {
  const [bytes, pattern] = [new Shared({ bytes: Buffer.from([1]) }), new Shared(/a/g)];
  bytes.get().bytes[0] = 2;
  assert.equal(bytes.get().bytes[0], 1);
  assert.deepEqual([pattern.get().test('a'), pattern.get().test('a')], [true, true]);
});
