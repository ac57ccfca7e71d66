import assert from 'node:assert/strict';
import { after } from 'node:test';
import fc from 'fast-check';
import { sendable, setExceptHook } from 'treadle';
import { runProgram, test } from '../../support/harness.js';
import { quietPool, routes } from '../routes.js';

setExceptHook(() => {});
const pool = quietPool(after);
const same = (value) => pool.submit((own) => own, value).result();

test('an array of any length and density keeps its holes and its named fields', () => {
  class Rows extends Array {}
  const names = ['unit', '$x', 'a b', '-1', '1.5', '4294967295', 'a\nb: c', '[x]', Symbol.for('unit')];
  const values = [1, 'a\n  b: c', { deep: { er: 1 } }, [1], undefined, new Map([[1, 2]])];
  const property = fc.property(
    fc.constantFrom(Array, Rows),
    fc.constantFrom(0, 3, 5, 70, 1500, 1e6, 2 ** 32 - 1),
    fc.array(fc.tuple(fc.nat(), fc.nat(2000)), { maxLength: 4 }),
    fc.array(fc.tuple(fc.constantFrom(...names), fc.constantFrom(...values)), { maxLength: 3 }),
    (Type, length, runs, fields) => {
      const list = new Type();
      list.length = length;
      for (const [seed, size] of runs) {
        const from = size % 2 ? 0 : seed % (length + 1);
        for (let i = from; i < Math.min(length, from + size); i++) list[i] = i % 7 ? i : undefined;
      }
      for (const [key, value] of fields) list[key] = value;
      const entriesOf = (each) => Reflect.ownKeys(each).map((key) => [key, each[key]]);
      const copy = same(list);
      assert.ok(copy instanceof Type);
      assert.deepEqual(entriesOf(copy), entriesOf(list));
    },
  );
  fc.assert(property, { seed: 21, numRuns: 150 });
});

test('a sparse array costs what its items do, on every route', () => {
  const sparse = Object.assign([], { 7: 'a', 4e9: 'b' });
  for (const [name, route] of Object.entries(routes(pool))) {
    const copy = route(sparse);
    assert.deepEqual([copy.length, Object.entries(copy)], [sparse.length, Object.entries(sparse)], name);
  }
});

test('a collection that changes while it is sent arrives as a valid one, and the next argument is unharmed', () => {
  class Trigger {}
  sendable(Trigger, { encode: (trigger) => void trigger.change?.(), decode: () => 'trigger' });
  const [first, second] = [new Trigger(), new Trigger()];
  const send = (value, change) => {
    first.change = () => change(value);
    return pool.submit((own, next) => [own, next], value, 42).result();
  };
  assert.deepEqual(
    [
      send([first, 1], (list) => list.push(new Trigger())),
      send([first, 1], (list) => list.pop()),
      send(new Set([first]), (set) => set.add(new Trigger())),
      send(new Map(Object.entries({ first, second })), (map) => map.delete('second')),
      send(Object.assign(Object.create(null), { first, second }), (object) => delete object.second),
    ].map(([own, next]) => [own instanceof Map || own instanceof Set ? [...own] : { ...own }, next]),
    [
      [{ 0: 'trigger', 1: 1 }, 42],
      [{ 0: 'trigger' }, 42],
      [['trigger'], 42],
      [[['first', 'trigger']], 42],
      [{ first: 'trigger' }, 42],
    ],
  );
});

test("a result that fits a worker's heap crosses, or is refused, and the worker lives", async () => {
  const { stdout, stderr } = await runProgram(`
    import { ThreadPoolExecutor } from 'treadle';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1, resourceLimits: { maxOldGenerationSizeMb: 48 } });
    class Row { constructor(id) { this.id = id; } }
    const fill = (list, from, make) => { for (let i = from; i < list.length; i++) list[i] = make(i); return list; };
    const makers = [
      () => fill(new Array(3e6), 1, (i) => i),
      () => fill(new Array(3e6).fill(0.5), 0, (i) => i + 0.5),
      () => { const map = new Map(); for (let i = 0; i < 5e5; i++) map.set(i, i); return map; },
      () => fill(new Array(6e5), 0, (id) => ({ id })),
      () => fill(new Array(6e5), 0, (id) => new Row(id)),
    ];
    for (const make of makers) {
      const outcome = await pool.submit(make).then((list) => list.length ?? list.size, (error) => error.message);
      console.log(outcome);
    }`);
  assert.match(
    stdout + stderr,
    /^3000000\n3000000\n500000\n600000\n(600000|Cannot send result: .*no room.*in parts.*)\n$/,
  );
});
