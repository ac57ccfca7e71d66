// What the sender has set up, a thread has, or the program hears of it.
import assert from 'node:assert/strict';
import { test } from '../../support/harness.js';
import { run, warnsAsMarked } from './support.js';

const POOL = `const pool = new T.ThreadPoolExecutor({ maxWorkers: 1 }), call = (...all) => pool.submit(...all).result();\n`;
const inProject = (source, files, options) => warnsAsMarked(POOL + source, { files, ...options });

test('the time zone and environment data follow to a worker that is running', () =>
  inProject(
    `import { getEnvironmentData, setEnvironmentData } from 'node:worker_threads';
    const read = () => [new Date(0).getHours(), getEnvironmentData('region')];
    for (const [zone, region] of [['UTC'], ['Asia/Tokyo', { name: 'east' }], ['America/Lima', 'west'], ['UTC']]) {
      process.env.TZ = zone;
      setEnvironmentData('region', region);
      assert.deepEqual([call(read), T.spawn(read).result()], [read(), read()]);
    }`,
  ));

const WORDS = {
  'node_modules/words/package.json': '{}',
  'node_modules/words/index.js': 'exports.known = []; exports.list = () => exports.known.join();',
  'node_modules/words/de.js': "require('./index.js').known.push('de');",
  'node_modules/words-fr/package.json': '{ "peerDependencies": { "words": "*" } }',
  'node_modules/words-fr/index.js': "require('words').known.push('fr');",
  'node_modules/other/package.json': '{}',
  'node_modules/other/start.js': "if (!require('node:worker_threads').isMainThread) throw new Error('not wanted');",
  'list.cjs': "const words = require('words'); exports.list = () => words.list();",
};

test('a plug-in that a bare import has installed follows its package, and no other bare import does', async () => {
  await inProject(
    `import words from 'words';
    import 'words/de.js';
    import 'words-fr';
    import 'other/start.js';
    assert.equal(call(() => words.list()), 'de,fr');`,
    WORDS,
  );
  const source = `require('words/de.js');\n// require('words-fr');\nassert.equal(call(require('./list.cjs').list), 'de');`;
  await inProject(source, WORDS, { entry: 'main.cjs' });
});

const CACHED = 'const fill = () => { globalThis.memo ??= 1; }; export const cached = () => (fill(), globalThis.memo);';

test('a global that is missing or replaced is warned of, unless the thread has it too', () =>
  inProject(
    `import { cached, roll, stamp } from './dice.js';
    globalThis.region = 'north';
    Math.random = () => 0.5;
    const bare = () => region; // SETUP
    assert.throws(() => call(bare), /region is not defined.*everywhere/);
    call(() => globalThis.region); // SETUP
    call(roll);
    assert.equal(cached(), call(cached));
    T.everywhere(() => { globalThis.shift = 1; Date.now = () => 7; });
    const count = () => (globalThis.calls = (globalThis.calls ?? 0) + 1);
    count();
    assert.deepEqual(call(() => [stamp() + shift, count(), typeof setTimeout, new URL('a:b').href]), [8, 1, 'function', 'a:b']);`,
    { 'dice.js': 'export const roll = () => Math.random(); // SETUP\nexport const stamp = () => Date.now();' + CACHED },
  ));

test('a module that needs a polyfill or a loader hook says so, and the remedy works', () =>
  inProject(
    `import { register } from 'node:module';
    const setUp = (hooks) => { globalThis.polyfill = 1; register(hooks); };
    const hooks = new URL('./hooks.js', import.meta.url).href;
    setUp(hooks);
    const { greet } = await import('./greet.js'), { need } = await import('./need.js');
    for (const fn of [greet, need]) assert.throws(() => call(fn), /everywhere.*--import/);
    T.everywhere(setUp, hooks);
    const fresh = new T.ThreadPoolExecutor({ maxWorkers: 1 });
    assert.equal(await fresh.submit(() => greet() + need()), 'hello1');`,
    {
      'hooks.js': "export const resolve = (name, context, next) => next(name.replace(/^~/, '.'), context);",
      'greet.js': "import { word } from '~/word.js'; export const greet = () => word;",
      'word.js': "export const word = 'hello';",
      'need.js': 'const value = polyfill; export const need = () => value;',
    },
  ));

test('a file that has changed since one side loaded it is warned of, and one that was only written again is not', () =>
  inProject(
    `const { readFileSync, writeFileSync } = require('node:fs');
    const { twice } = require('./same.cjs'), { edited } = require('./edited.cjs');
    writeFileSync('same.cjs', readFileSync('same.cjs'));
    writeFileSync('edited.cjs', 'const k = 3; exports.edited = () => k;');
    assert.deepEqual([call(twice, 1), call(edited), call(require('./reloaded.cjs').rule)], [2, 3, 1]);
    writeFileSync('reloaded.cjs', 'exports.rule = () => 2;');
    delete require.cache[require.resolve('./reloaded.cjs')];
    call(require('./reloaded.cjs').rule);
    assert.equal(new T.ThreadPoolExecutor().submit(require('./reloaded.cjs').rule).result(), 2);`,
    {
      'same.cjs': 'exports.twice = (n) => n * 2;',
      'edited.cjs': 'const k = 2; exports.edited = () => k; // SETUP',
      'reloaded.cjs': 'exports.rule = () => 1; // SETUP',
    },
    { entry: 'main.cjs' },
  ));

test('set-up of a singleton is warned of, unless everywhere makes it', () =>
  inProject(
    `import { Config, getOptions, getRates, total } from './config.js';
    Config.get().load({ vat: 2 }); // SETUP
    const options = getOptions();
    options.fee = 1; // SETUP
    Config.get().describe();
    T.everywhere(() => { getRates().base = 2; });
    send(total);`,
    {
      'config.js': `export class Config {
          values = { vat: 1 };
          static get() { return (Config.instance ??= new Config()); }
          load(values) { this.values = values; }
          describe() { return String(this.values); }
        }
        let options;
        const rates = { base: 1 };
        export function getOptions() { options ??= { fee: 0 }; return options; }
        export const getRates = () => rates;
        export const total = () => Config.get().values.vat * getRates().base + getOptions().fee;`,
    },
  ));

test('a class that travels by value is warned of if a decorator has noted it in a module', async () => {
  const files = {
    'tsconfig.json': '{ "compilerOptions": { "experimentalDecorators": true } }',
    'notes.ts': `const noted = new Set();
      export const note = (target: object, _key: string) => void noted.add(target);
      export const twice = (_: object, _key: string, { value }: PropertyDescriptor) => ({ value: () => 2 * value() });`,
    'app.ts': `import { spawn } from 'treadle';
      import { note, twice } from './notes.ts';
      class Wrapped { @twice one() { return 1; } }
      class Noted { @note name = 'a'; }
      console.log(spawn((a: Wrapped, b: Noted) => a.one() + b.name, new Wrapped(), new Noted()).result());`,
  };
  const { stdout, stderr } = await run("await import('./app.ts');", { files, flags: ['--import', 'tsx'] });
  assert.equal(stdout, '2a\n', stderr);
  assert.match(stderr, /^Warning \[TREADLE_SETUP\] \S*app\.ts:4: The class `Noted`.*Export the class.*\n$/);
});

test('a function that replaces itself works, as those that Babel writes do', () =>
  inProject(`
    function _typeof(o) { return (_typeof = function (p) { return typeof p; }), _typeof(o); }
    const both = () => [_typeof(1), _typeof('a')];
    assert.deepEqual([call(both), call(both), both(), call(both)], Array(4).fill(['number', 'string']));`));

test('a change is seen in the value, however it was written, unless a thread makes it too', () =>
  inProject(
    `import * as all from './state.js';
    const apply = (target, values) => Object.assign(target, values);
    const calls = [() => apply(all.limits, { most: 2, unread: 1 }), () => all.names.set('a', 1), all.open, all.warm];
    for (const each of calls) each();
    T.everywhere(() => apply(all.options, { mode: 'b' }));
    for (const fn of [all.most, all.least, all.name, all.handle, all.mode, all.unit, all.square]) send(fn);`,
    {
      'state.js': `export const limits = { most: 1, least: 0 }, names = new Map(), options = { mode: 'a' };
        const units = {}, squares = new Map();
        let opened;
        const define = (name) => { units[name] = 1; };
        ['g', 'kg'].map(define);
        export const open = () => { opened = 7; }, warm = () => square(2);
        export const most = () => limits.most; // SETUP
        export const least = () => limits.least;
        export const name = (key) => names.get(key); // SETUP
        export const handle = () => opened; // SETUP
        export const mode = () => options.mode, unit = (key) => units[key];
        export const square = (n) => squares.get(n) ?? squares.set(n, n * n).get(n);`,
    },
  ));

test('a setter that a module calls too is warned of only if the sender gives it something else', () =>
  inProject(
    `import box from 'box';
    import { price } from './price.js';
    box.register('unit', { value: 'kg' });
    box.register('rate', { value: 3 }); // SETUP
    send(price);`,
    {
      'node_modules/box/package.json': '{}',
      'node_modules/box/index.js': 'exports.register = (key, { value }) => { exports[key] = value; };',
      'price.js': `import box from 'box';
        box.register("unit", {value: "kg"});
        box.register('rate', { value: 1 });
        export const price = () => box.rate + box.unit;`,
    },
  ));

test('a listener is warned of if a thread emits on its own copy of the emitter, and lacks it', () =>
  inProject(
    `import { bus, idle as unused, mended, save } from './bus.js';
    bus.on('save', () => {}); // SETUP
    unused.on('error', () => {});
    T.everywhere(() => { mended.on('save', () => {}); });
    send(save);`,
    {
      'bus.js': `import { EventEmitter } from 'node:events';
        export const bus = new EventEmitter(), idle = new EventEmitter(), mended = new EventEmitter();
        export const save = () => [bus.emit('save'), mended.emit('save'), idle.getMaxListeners()];`,
    },
  ));

test('a change to the content of a JSON file is warned of if a thread reads that part', () =>
  inProject(
    `const config = require('./config.json'), { read } = require('./read.cjs');
    config.unread = 2;
    config.rate = 2; // SETUP
    Object.assign(require('./words.json'), { bye: 'Bye' }); // SETUP
    T.everywhere(() => { require('./config.json').fee = 2; });
    assert.deepEqual(call(read, 'bye'), [1, 2, undefined]);`,
    {
      'config.json': '{ "rate": 1, "fee": 1 }',
      'words.json': '{}',
      'read.cjs': `const config = require('./config.json');
        exports.read = (key) => [config.rate, config.fee, require('./words.json')[key]];`,
    },
    { entry: 'main.cjs' },
  ));

test('a file with no function of its own still names what it exports, once V8 has collected its script', () =>
  inProject(
    `const User = require('./user.cjs');
    setImmediate(() => {
      gc();
      // Only a visit to the debugger can place this function.
      assert.equal(call((0, eval)('() => 1')), 1);
      assert.equal(call(() => User()), 'User');
    });`,
    {
      'node_modules/orm/package.json': '{}',
      'node_modules/orm/index.js':
        'exports.models = {}; exports.model = (name) => (exports.models[name] = () => name);',
      'user.cjs': "module.exports = require('orm').model('User');",
    },
    { entry: 'main.cjs', flags: ['--expose-gc'] },
  ));

test('a file that everywhere is the first to import counts as set-up', () =>
  inProject(
    `import { run } from './registry.js';
    await T.everywhere(() => import('./plug-ins.js'));
    assert.equal(call(run, 'a'), 'A');`,
    {
      'registry.js': `export const all = new Map(), run = (text) => all.get('upper')(text);`,
      'plug-ins.js': `import './upper.js';`,
      'upper.js': `import { all } from './registry.js'; all.set('upper', (text) => text.toUpperCase());`,
    },
  ));
