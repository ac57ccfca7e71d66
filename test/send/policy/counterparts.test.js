// One module, one meaning: exports keep their identity, and two states of a module are never mixed in silence.
import assert from 'node:assert/strict';
import { pathToFileURL } from 'node:url';
import { runProgram, test } from '../../support/harness.js';

const HEAD = `import assert from 'node:assert/strict';
  import * as T from 'treadle';
  import { routes } from '${pathToFileURL(`${import.meta.dirname}/../routes.js`)}';
  const pool = new T.ThreadPoolExecutor({ maxWorkers: 1 });
  const run = (...call) => pool.submit(...call).result();\n`;

async function passes(source, files, env = { TREADLE_STRICT: '1' }) {
  const { stderr, code } = await runProgram(HEAD + source, { files, env });
  assert.equal(code, 0, stderr);
  return stderr;
}

const MARKS = `
  const NOT_FOUND = {}, FROZEN = Object.freeze({ why: 'none' }), missing = { kind: 'missing' };
  const Tier = { Gold: { rate: 2, apply(n) { return n * this.rate; } }, Tin: { rate: 2 }, Lead: { rate: 2 } };
  class Speed { static SLOW = new Speed(); static FAST = new Speed(); }
  const ORDER = [{ n: 1 }, { n: 1 }];
  const all = () => [NOT_FOUND, FROZEN, Tier.Gold, Tier.Tin, Tier.Lead, Speed.SLOW, Speed.FAST, ...ORDER, missing];
  const indexOf = (mark) => all().indexOf(mark);`;
const NAMES = '{ all, FROZEN, indexOf, missing, NOT_FOUND, ORDER, Speed, Tier }';

for (const [file, tail] of [
  ['marks.js', `export ${NAMES};`],
  ['marks.cjs', `module.exports = ${NAMES};`],
]) {
  test(`sentinels and members of enums keep their identity on every route and in both directions: ${file}`, () =>
    passes(
      `import * as marks from './${file}';
      const ${NAMES} = marks.default ?? marks;
      const early = new T.Queue();
      early.put(Tier.Tin);
      const echoes = () => {
        for (const [name, route] of Object.entries(routes(pool)))
          for (const mark of all()) if (name !== 'a Shared' || mark !== missing) assert.equal(route(mark), mark, name);
      };
      echoes();
      assert.deepEqual([...pool.map((mark) => mark === Tier.Tin, [Tier.Tin, Tier.Lead, Tier.Tin])], [true, false, true]);
      assert.equal(T.spawn(() => [NOT_FOUND].map(indexOf)[0]).result(), 0);
      all().forEach((mark, i) => assert.deepEqual([run(indexOf, mark), run(() => indexOf(mark))], [i, i]));
      assert.deepEqual([...pool.map(indexOf, all())], [...all().keys()]);
      assert.deepEqual(run(all).map(indexOf), [...all().keys()]);
      assert.equal(run(() => indexOf(early.get())), 3);
      const table = T.constant({ tier: Tier.Lead });
      assert.equal(run(() => indexOf(table.tier)), 4);
      echoes();`,
      { [file]: MARKS + tail },
    ));
}

test('a symbol, an error and a member with #private fields are themselves too', () =>
  passes(
    `import { DONE, fail, GONE, kindOf, Planet, Suit } from './marks.js';
    const marks = [DONE, Suit.Club, GONE, Planet.MARS];
    assert.deepEqual(marks.map((mark) => run(kindOf, mark)), [0, 1, 2, 3]);
    for (const mark of marks) assert.equal(run((own) => [own], mark)[0], mark);
    assert.equal(pool.submit(fail).exception(), GONE);
    assert.throws(() => run(kindOf, Symbol('other')), T.SendError);`,
    {
      'marks.js': `export const DONE = Symbol('done'), Suit = { Club: Symbol() }, GONE = new Error('gone');
        export class Planet { #mass = 1; static MARS = new Planet(); }
        export const kindOf = (mark) => [DONE, Suit.Club, GONE, Planet.MARS].indexOf(mark);
        export const fail = () => { throw GONE; };`,
    },
  ));

const SHOP = {
  'shop.js': `
    export const config = { rate: 1, name: 'shop', limits: { most: 5 } };
    export const prices = new Map();
    export let unit = 'g';
    export const load = () => { prices.set('tea', 3); unit = 'kg'; config.rate = 2; };
    export const price = (name) => [prices.get(name), unit, config.rate];
    export const title = () => config.name;
    export const most = () => config.limits.most;
    export const raise = (own) => ++own.limits.most;
    export const rename = (name) => { config.name = name; };`,
};
const IMPORT_SHOP = "import { config, load, most, price, prices, raise, rename, title, unit } from './shop.js';\n";

test("an export is still the thread's to change as an argument, and read-only as a capture", () =>
  passes(
    `${IMPORT_SHOP}
    assert.deepEqual([run(raise, config), run(raise, config), run(most)], [6, 6, 5]);
    assert.throws(() => run((own) => { raise(own); throw new RangeError(); }, config), RangeError);
    assert.throws(() => run(() => { config.rate = most(); }), /.config. is a read-only copy/);
    assert.throws(() => run(() => raise(config)), /.config. is a read-only copy/);
    assert.equal(run(most), 5);
    const shared = new T.Shared(config);
    shared.update((own) => (raise(own), own));
    assert.deepEqual([shared.get().limits.most, most()], [6, 5]);
    assert.equal(run(() => (rename('kiosk'), { ...config }.name)), 'kiosk');`,
    SHOP,
  ));

test('a task that sees two states of a table, a field or a variable is warned, and no other task is', () =>
  passes(
    `${IMPORT_SHOP}
    run(load);
    const warned = (name) => ({ code: 'TREADLE_MODULE_STATE', message: new RegExp('own .' + name) });
    assert.throws(() => run(() => [price('tea'), prices.get('tea')]), warned('prices'));
    assert.throws(() => run(() => [price('tea'), config.rate]), warned('config.rate'));
    assert.throws(() => run(() => [price('tea'), unit]), warned('unit'));
    assert.throws(() => run((own) => price(own.name), config), warned('config.rate'));
    assert.deepEqual(run(() => [title(), prices.size, { ...config }.rate, unit]), ['shop', 0, 1, 'g']);
    assert.deepEqual(run(() => [price('tea')[0], config.name]), [3, 'shop']);`,
    SHOP,
  ));

test('an export that a shared object makes travel by value is warned of once imported code has other state', () =>
  passes(
    `import { add, count } from './index.js';
    assert.equal(run(count), 0);
    run(add, 'a');
    assert.throws(() => run(count), { code: 'TREADLE_MODULE_STATE', message: /own .words.*shared .queries/ });`,
    {
      'index.js': `import { AtomicInt } from 'treadle';
        const queries = new AtomicInt(), words = new Set();
        const size = () => words.size;
        export const add = (word) => words.add(word).size;
        export const count = () => (queries.add(1), size());`,
    },
  ));

test('a literal that is imported for the sake of one field is warned of if the sender has changed another', () =>
  passes(
    `import { settings } from './settings.js';
    const read = () => ({ ...settings }).rate, use = () => ++Object(settings).uses;
    assert.deepEqual([run(read), run(use), run(use)], [1, 1, 2]);
    Reflect.set(Object(settings), 'rate', 2);
    assert.throws(() => run(read), { code: 'TREADLE_MODULE_STATE', message: /settings.rate.*settings.pending/ });`,
    { 'settings.js': 'export const settings = { rate: 1, uses: 0, pending: Promise.resolve() };' },
  ));

test('a shared object stays shared behind any amount of data, and when it comes late', () =>
  passes(
    `import { bumpLast, bumpLate, state } from './table.js';
    assert.deepEqual([run(bumpLast), T.spawn(bumpLast).result(), bumpLast()], [1, 2, 3]);
    for (let i = 0; i < 75; i++) run(bumpLate, new T.Lock());
    state.late = new T.AtomicInt();
    run(bumpLate);
    assert.equal(state.late.load(), 1);`,
    {
      'table.js': `import { AtomicInt } from 'treadle';
        const rows = Array.from({ length: 3000 }, (_, id) => ({ id }));
        rows.push({ hits: new AtomicInt() });
        export const state = {};
        export const bumpLast = () => (rows.at(-1).hits.add(1), rows.at(-1).hits.load());
        export const bumpLate = () => void state.late?.add(1);`,
    },
  ));

test("a submit of an export reads no more of its module's table when that is ten times as long", () =>
  passes(
    `import { long, reads, short } from './tables.js';
    assert.deepEqual([run(short, 7), run(long, 7)], [7, 7]);
    assert.equal(reads.long, reads.short);`,
    {
      'tables.js': `export const reads = { short: 0, long: 0 };
        const table = (name, length) => {
          const rows = [];
          for (let id = 0; id < length; id++) Object.defineProperty(rows, id, { enumerable: true, get: () => (reads[name]++, { id }) });
          return rows;
        };
        const few = table('short', 1000), many = table('long', 10000);
        export const short = (id) => few[id].id, long = (id) => many[id].id;`,
    },
  ));

test('an older instance does not turn back what its class has captured, and an older task keeps its own', () =>
  passes(`
    let rate = 1;
    class Item { price() { return rate; } }
    const old = new T.Shared(new Item()), newer = new T.Queue();
    rate = 2;
    const task = pool.submit((item) => [item.price(), old.get().price(), newer.get().price()], new Item());
    const next = pool.submit((item) => item.price(), new Item());
    rate = 3;
    newer.put(new Item());
    assert.deepEqual([task.result(), next.result()], [[2, 2, 3], 2]);`));

test('to send members of an export by a key that varies stores nothing for good', () =>
  passes(
    `import { sessions } from './sessions.js';
    const round = (from) => {
      for (let id = from; id < from + 300; id++) {
        const key = 'k' + id;
        Reflect.set(Object(sessions), key, { user: { id }, log: sessions.log });
        assert.equal(run(() => sessions.log.has(Math) || sessions[key].user).id, id);
        Reflect.deleteProperty(Object(sessions), key);
      }
      return T.dumpThreads[Symbol.for('treadle.heapUse')]().bytes;
    };
    const before = round(0);
    assert.ok(round(1000) - before < 10_000);`,
    { 'sessions.js': 'export const sessions = { log: new WeakSet() };' },
  ));
