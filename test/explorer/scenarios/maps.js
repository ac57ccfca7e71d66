import assert from 'node:assert/strict';

const add = (map, key, t) => map.update(key, (n = 0) => (t.dawdle(), n + 1));

/** The first keys that fall in one shard, where they share a latch and a table. */
function neighbours({ BODY, MapStore, partsOf }, map, count) {
  const store = new MapStore(partsOf(map).words, BODY);
  const keys = [];
  for (let key = 0; keys.length < count; key++) if ((store.hash(key) & 15) === 0) keys.push(key);
  return keys;
}

/** Every thread builds the scenario over the same memory, so only the first fills the map. */
function crowdedMap(library, present, spare) {
  const map = new library.SharedMap();
  const keys = (found[present + spare] ??= neighbours(library, map, present + spare));
  if (map.size === 0) for (const key of keys.slice(0, present)) map.set(key, key);
  return { map, old: keys.slice(0, present), fresh: keys.slice(present) };
}

/** The explorer's hash seed is always the same. */
const found = {};

function assertWhole(map, keys) {
  for (const key of keys) assert.equal(map.get(key), key, 'A key was lost');
  assert.equal(map.size, [...map].length, 'The size is wrong');
}

export const maps = {
  'SharedMap: updates of one key'({ SharedMap }, t) {
    const map = new SharedMap();
    const adder = () => [1, 2].forEach(() => add(map, 'key', t));
    return {
      threads: [adder, adder, adder],
      after: () => assert.deepEqual([...map], [['key', 6]], 'An update was lost'),
    };
  },

  'SharedMap: set, delete and clear race with an update'({ SharedMap }, t) {
    const map = new SharedMap();
    const count = t.counters('clears');
    const setter = () => {
      t.dawdle();
      map.set('key', 10);
      assert.ok(map.get('key') >= 10 || count.clears > 0, 'A write was lost');
    };
    const remover = () => {
      if (t.pick(true, false)) return;
      t.dawdle();
      count.clears++;
      map[t.pick('clear', 'delete')]('key');
    };
    const after = () => {
      assertWhole(map, []);
      assert.ok(map.get('key') >= 10 || count.clears > 0, 'A write was lost');
    };
    const adder = () => add(map, 'key', t);
    return { threads: [adder, adder, setter, remover], after };
  },

  'SharedMap: one caller computes'({ SharedMap }, t) {
    const map = new SharedMap();
    const count = t.counters('calls');
    const compute = () => (t.dawdle(), [++count.calls]);
    const caller = () => assert.deepEqual(map.getOrInsertComputed('key', compute), [1]);
    return { threads: [caller, caller, caller] };
  },

  'SharedMap: a starving waiter gets the key'({ SharedMap }, t) {
    const map = new SharedMap();
    const hog = () => {
      for (let turns = 0; map.update('key', (n = 0) => (t.pause(1e6), n)) === 0; turns++)
        assert.ok(turns < 3, 'The waiter starves');
    };
    return { threads: [hog, t.later(() => map.set('key', 1))] };
  },

  'SharedMap: an owner or an heir dies'({ SharedMap }, t) {
    const map = new SharedMap();
    const count = t.counters('done');
    const adder = () =>
      [1, 2].forEach(() => (map.update('key', ([n] = [0]) => (t.pause(t.pick(0, 2)), [n + 1])), count.done++));
    const after = () => {
      assert.ok([0, 1].includes(map.get('key')[0] - count.done), 'An update was lost');
      assertWhole(map, []);
    };
    return { threads: [adder, adder, () => (t.dieWithin(500), adder())], after };
  },

  'SharedMap: a thread dies while a table grows or shrinks'(library, t) {
    const { map, old, fresh } = crowdedMap(library, 3, 6);
    const churn = (keys) => () => {
      for (const key of keys) map.set(key, key);
      for (const key of [...old, ...keys]) assert.equal(map.get(key), key, 'A key was lost');
      for (const key of keys) assert.ok(map.delete(key));
    };
    const victim = () => {
      t.dieWithin(700);
      for (const key of fresh.slice(3)) map.set(key, key);
      for (const key of fresh.slice(3)) map.delete(key);
    };
    return { threads: [churn(fresh.slice(0, 3)), victim], after: () => assertWhole(map, old) };
  },

  'SharedMap: a thread dies while a table splits'(library, t) {
    const { map, old, fresh } = crowdedMap(library, 382, 2);
    const victim = () => (t.dieWithin(9000), map.set(fresh[0], fresh[0]));
    const writer = t.later(() => map.set(fresh[1], fresh[1]));
    const reader = () => old.slice(0, 3).forEach((key) => (t.dawdle(), assert.equal(map.get(key), key)));
    return { threads: [writer, victim, reader], after: () => assertWhole(map, [...old, fresh[1]]) };
  },

  'Shared: get sees a change that has returned'({ Shared }, t) {
    const shared = new Shared([0]);
    const count = t.counters('written');
    const writer = () => [1, 2, 3].forEach((n) => (t.dawdle(), shared.set([n]), (count.written = n)));
    const reader = () => {
      for (let i = 0; i < 6; i++) {
        t.dawdle();
        const { written } = count;
        assert.ok(shared.get()[0] >= written, 'The value is stale');
      }
    };
    return { threads: [writer, reader, reader] };
  },
};
