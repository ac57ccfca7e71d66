import assert from 'node:assert/strict';
import { test } from '../../support/harness.js';
import { run, warnsAsMarked } from './support.js';

const PACKAGES = {
  'node_modules/styler/package.json': '{ "type": "module", "exports": "./index.js" }',
  'node_modules/styler/index.js': `
    export const Settings = { zone: 'utc' };
    const plugins = [];
    export const styler = { use: (name) => (plugins.push(name), styler), run: () => [Settings.zone, ...plugins].join() };
    export const render = () => styler.run();
    export const setOutput = () => {};`,
  'node_modules/dash/index.js': `
    exports.precision = 1;
    exports.set = (object, key, value) => { object[key] = value; };
    exports.registerHelper = () => {};
    exports.round = (n) => n.toFixed(exports.precision);`,
};

const SHOP = `
  let locale = 'en';
  export const config = { rate: 1 };
  export const other = { unused: 0 };
  const names = new Map();
  export function setLocale(next) { if (next !== locale) locale = next; }
  export const register = (key, name) => void names.set(key, name);
  export const label = (key) => [locale, names.get(key), config.rate].join();`;

const inProject = (source, files, options) =>
  warnsAsMarked(source, { files: { ...PACKAGES, 'shop.js': SHOP, ...files }, ...options });

test('SETUP: a package that the entry file, or a file that only it imports, has configured', async () => {
  const stderr = await inProject(
    `import { render, Settings, styler } from 'styler';
    import './boot.js';
    import { round } from './round.js';
    styler.use('a').use('b'); // SETUP
    async function main() {
      Settings.zone = 'cet'; // SETUP
      send(() => render());
      send(round, 1);
    }
    await main();`,
    {
      'boot.js': "import dash from 'dash';\ndash.precision = 3; // SETUP\ndash.registerHelper('x', () => {}); // SETUP",
      'round.js': "import dash from 'dash'; export const round = (n) => dash.round(n);",
    },
  );
  assert.match(stderr, /the package styler .*everywhere/);
});

test("SETUP: the program's own module, through a setter, an assignment or a re-export", () =>
  inProject(
    `import { config, other, setLocale } from './shop.js';
    import * as all from './all.js';
    import { Tax, gross } from './tax.js';
    setLocale('de'); // SETUP
    config.rate = 2; // SETUP
    all.register('a', 'b'); // SETUP
    other.unused = 1;
    Tax.rate = 2; // SETUP
    send(() => all.label('a'));
    send(gross, 1);`,
    {
      'all.js': "export * from './shop.js';",
      'tax.js': 'export class Tax { static rate = 1; }\nexport const gross = (n) => n * Tax.rate;',
    },
  ));

test('SETUP: CommonJS', () =>
  inProject(
    `const dash = require('dash'), { setRate, price } = require('./price.cjs'), limits = require('./limits.cjs');
    dash.precision = 2; // SETUP
    require('dash').registerHelper('x', () => {}); // SETUP
    setRate(2); // SETUP
    limits.most = 3; // SETUP
    send(dash.round, 1);
    send(price, 1);`,
    {
      'limits.cjs': 'module.exports = { most: 1 };',
      'price.cjs': `const limits = require('./limits.cjs');
        let rate = 1;
        module.exports = { setRate(next) { rate = next; }, price: (n) => Math.min(n * rate, limits.most) };`,
    },
    { entry: 'main.cjs' },
  ));

test('SETUP: it is not due before it has run', () =>
  inProject(`import { label, setLocale } from './shop.js';
    import { render, styler } from 'styler';
    send(render);
    styler.use('too late to matter');
    for (let i = 0; i < 50; i++) send(label);
    setLocale('de'); // SETUP
    send(label);`));

test('SETUP: a map, a combine, a stream, and a closure that imports by itself', () =>
  inProject(
    `import dash from 'dash';
    import { Settings } from 'styler';
    import * as a from './a.js';
    import * as b from './b.js';
    import { set } from './c.js';
    dash.precision = 2; // SETUP
    Settings.zone = 'cet'; // SETUP
    a.set(1); // SETUP
    b.set(1); // SETUP
    set(1); // SETUP
    [...idle.map(a.get, [1])];
    await idle.mapReduce((n) => n, (x, y) => dash.round(x + y), [1, 2]);
    [...idle.stream(function* () { yield b.get(); })];
    send(async () => (await import('styler')).render());
    send(async () => (await import('./c.js')).get());`,
    Object.fromEntries(
      ['a.js', 'b.js', 'c.js'].map((name) => [
        name,
        'let n = 0; export const get = () => n; export function set(next) { n = next; }',
      ]),
    ),
  ));

test('SETUP: under a condition, where the value shows that it has run', () =>
  inProject(
    `import { config, setLocale } from './shop.js';
    import { describe } from './describe.js';
    if (process.argv.length > 0) setLocale('de'); // SETUP
    if (process.argv.length > 9) config.rate = 2;
    send(describe);`,
    { 'describe.js': "import { label } from './shop.js'; export const describe = () => label('a');" },
  ));

test('SETUP: each field of an object or of an instance counts by itself', () =>
  inProject(
    `import { options, pricer, total } from './prices.js';
    T.everywhere(() => { options.tax = 2; });
    options.fee = 1; // SETUP
    options.verbose = true;
    pricer.raise(2); // SETUP
    pricer.noteQuote();
    send(total, 1);`,
    {
      'prices.js': `export const options = { tax: 1, fee: 0, verbose: false };
        class Pricer {
          rate = 1; quotes = 0;
          raise(to) { this.rate = to; }
          noteQuote() { this.quotes++; }
          price(n) { return n * this.rate; }
        }
        export const pricer = new Pricer();
        export const total = (n) => pricer.price(n) * options.tax + options.fee;`,
    },
  ));

test('SETUP: what threads repeat, do not use, or get as a copy gets no warning', () =>
  inProject(
    `import dash from 'dash';
    import { render, setOutput, Settings } from 'styler';
    import { config, label, register, setLocale } from './shop.js';
    import { styled } from './styled.js';
    import { fib, warm } from './fib.js';
    import { env, mode } from './env.js';
    const own = {};
    dash.set(own, 'a', 1);
    [1].map((n) => dash.set({}, 'a', n));
    setOutput('a', 1);
    if (process.argv.length > 9) Settings.zone = 'cet';
    const unused = () => setLocale('fr');
    config.rate = 2;
    register('a', 'b');
    warm();
    env.MODE = 'shared';
    send(mode);
    send(() => [dash.round(config.rate), render(), styled(), fib(3)]);`,
    {
      'env.js': 'export const { env } = process; export const mode = () => env.MODE;',
      'styled.js': "import { styler } from 'styler'; styler.use('a'); export const styled = () => styler.run();",
      'fib.js': `const memo = new Map();
        export const fib = (n) => n < 2 ? n : memo.get(n) ?? memo.set(n, fib(n - 1) + fib(n - 2)).get(n);
        export const warm = () => void fib(9);`,
    },
  ));

test('SETUP: the remedies, everywhere and an initializer, give the same answer as a direct call', () =>
  inProject(`import { render, Settings, styler } from 'styler';
    import { config, label, register, setLocale } from './shop.js';
    T.everywhere(() => { styler.use('a'); Settings.zone = 'cet'; config.rate = 2; });
    T.everywhere(register, 'k', 'name');
    setLocale('de');
    const pool = new T.ThreadPoolExecutor({ initializer: setLocale, initArgs: ['de'] });
    const both = () => [render(), label('k')];
    assert.deepEqual([both(), await pool.submit(both)], Array(2).fill(['cet,a', 'de,name,2']));`));

test('MODULE_STATE: a counter or a list that the sender uses too', () =>
  inProject(
    `import { count, counts, getTotal, add, hit, Order, record, results, stats } from './state.js';
    import { make } from './make.js';
    make();
    send(make);
    send(record, 1);
    send(() => add(2));
    send(count, 'a');
    send(() => new Order());
    send(hit);
    process.on('exit', () => [results.length, getTotal(), counts.size, new Order(), stats.hits]);`,
    {
      'make.js': "import ids from './ids.cjs'; export const make = () => ({ id: ids.next() });",
      'ids.cjs': 'let last = 0;\nexports.next = () => (last = last + 1); // MODULE_STATE',
      'state.js': `export const results = [], counts = new Map();
        let total = 0;
        export function record(item) { results.push(item); } // MODULE_STATE
        export function add(n) { total += n; } // MODULE_STATE
        export const getTotal = () => total;
        export const count = (key) => void counts.set(key, (counts.get(key) ?? 0) + 1); // MODULE_STATE
        export class Order { static made = 0; id = ++Order.made; } // MODULE_STATE
        export const hit = () => stats.hit();
        export const stats = { hits: 0, hit() { this.hits++; } }; // MODULE_STATE`,
    },
  ));

test("MODULE_STATE: an instance's counter, and a table that only the sender reads", () =>
  inProject(
    `import { byIndex, byKey, counter, square, store, work } from './state.js';
    [...idle.map(square, [0])];
    send(store, 'a');
    send(work);
    assert.deepEqual([byIndex, byKey.size, counter.done], [[], 0, 0]);`,
    {
      'state.js': `export const byIndex = [], byKey = new Map();
        export function square(i) { byIndex[i] = i * i; } // MODULE_STATE
        export function store(key) { byKey.set(key, key.length); } // MODULE_STATE
        class Counter { done = 0; tick() { this.done++; } } // MODULE_STATE
        export const counter = new Counter();
        export const work = () => counter.tick();`,
    },
  ));

test('MODULE_STATE: a cache class, a public cache and a scratch buffer get no warning', () =>
  inProject(
    `import { cache, cached, fast, sum } from './state.js';
    assert.deepEqual([cached(1), cache.size, sum([1, 2])], [1, 0, 3]);
    for (const fn of [cached, fast, sum]) send(fn);`,
    {
      'state.js': `class Recent {
          values = new Map(); order = []; hits = 0;
          get(key) { this.hits++; return this.values.get(key); }
          set(key, value) {
            this.values.set(key, value);
            this.order.push(key);
            if (this.order.length > 9) this.values.delete(this.order.shift());
          }
        }
        const recent = new Recent(), cells = new Float64Array(9);
        export const cache = new Map();
        export function cached(n) { if (!recent.get(n)) recent.set(n, n * n); return recent.get(n); }
        export function fast(n) { if (!cache.has(n)) cache.set(n, n * n); return cache.get(n); }
        export function sum(list) { list.forEach((n, i) => { cells[i] = n; }); return cells[0] + cells[1]; }`,
    },
  ));

test('MODULE_STATE: caches, scratch state, and state that only workers use get no warning', () =>
  inProject(
    `import { bump, depthOf, Item, lookUp, nthSquare, parse, read } from './state.js';
    for (const use of [0]) nthSquare(3), lookUp('a'), depthOf([[]]), parse('ab');
    for (const fn of [nthSquare, lookUp, depthOf, parse, bump, read]) send(fn);
    send((item) => item.double(), new Item());`,
    {
      'state.js': `const squares = [], cache = new Map(), order = [];
        let calls = 0, depth = 0, position = 0, bumps = 0, items = 0;
        export function nthSquare(n) { calls++; while (squares.length <= n) squares.push(squares.length ** 2); return squares[n]; }
        export function lookUp(key) {
          const hit = cache.get(key);
          if (hit) return hit;
          order.push(key);
          cache.set(key, order.length);
          return key;
        }
        export function depthOf(list) { depth++; const most = Math.max(depth, ...list.map(depthOf)); depth--; return most; }
        export function parse(text) { position = 0; return [text[position++], text[position++]]; }
        export const bump = () => ++bumps;
        export const read = () => bumps;
        export class Item { id = ++items; double() { return this.id * 2; } }`,
    },
  ));

test('MODULE_STATE: the remedy, an AtomicInt, counts across threads', () =>
  inProject(
    "import { nextId } from './ids.js'; assert.deepEqual([nextId(), T.spawn(nextId).result(), nextId()], [1, 2, 3]);",
    {
      'ids.js': `import { AtomicInt } from 'treadle';
      const last = new AtomicInt();
      export const nextId = () => (last.add(1), last.load());`,
    },
  ));

for (const type of ['module', 'commonjs']) {
  test(`both are given under tsx, in a package of the type ${type}`, async () => {
    const files = {
      'app/package.json': JSON.stringify({ type }),
      'app/lib.ts': `let locale: string = 'en', last = 0;
        export const setLocale = (next: string): void => { locale = next; };
        export const texts = { label: (): string => locale };
        export const describe = (): string => texts.label() + ++last;`,
      'app/start.ts': `import { describe, setLocale } from './lib';
        setLocale('de');
        export default (send: Function): void => { send(describe); };
        describe();`,
    };
    const main = "const { default: start } = await import('./app/start.ts'); (start.default ?? start)(send);";
    const { stderr } = await run(main, { files, flags: ['--import', 'tsx'] });
    assert.match(
      stderr,
      /^Warning \[TREADLE_MODULE_STATE\] \S*lib\.ts:4: .*\nWarning \[TREADLE_SETUP\] \S*start\.ts:2: .*\n$/,
    );
  });
}

test('a large entry file is not examined, but the values show its set-up', () =>
  inProject(`import { label, setLocale } from './shop.js'; setLocale('de'); send(label); /*${' '.repeat(2 ** 18)}*/`, {
    'shop.js': `${SHOP} // SETUP`,
  }));
