import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

const HEAD = "import * as T from 'treadle';\nimport assert from 'node:assert/strict';\n";
const SHOP = `
  export const config = { rate: 1, notes: [] };
  export const price = (x) => x * config.rate;
  export const notes = () => config.notes.join();
  export const note = (text) => void config.notes.push(text);`;

/** The calls last as long as their process, so each test has its own. */
async function passes(source, { files, entry } = {}) {
  const program = `${entry ? '' : HEAD}${source}${entry ? '' : ";console.log('done');"}`;
  const { stdout, stderr, code } = await runProgram(program, { files: { 'shop.js': SHOP, ...files }, entry });
  assert.deepEqual({ stdout, stderr, code }, { stdout: 'done\n', stderr: '', code: 0 });
}

test('it runs here, and once and in order in new, warm and busy workers', () =>
  passes(`
    import { config, notes, price } from './shop.js';
    const pool = new T.ThreadPoolExecutor({ maxWorkers: 1 });
    const [started, gate] = [new T.Event(), new T.Event()];
    T.spawn(price, 1).join();
    const busy = pool.submit(() => (started.set(), gate.wait(), price(1)));
    started.wait();
    assert.equal(T.everywhere((rate) => (config.rate = rate), 3), 3);
    await T.everywhere(async () => { await T.sleepAsync(5); config.notes.push('a'); });
    T.everywhere(() => void config.notes.push('b'));
    gate.set();
    assert.equal(await busy, 1);
    assert.deepEqual([...pool.map(price, [1, 2])], [3, 6]);
    T.everywhere(() => { config.rate++; });
    assert.deepEqual([price(1), await pool.submit(price, 1), T.spawn(price, 1).result()], [4, 4, 4]);
    const seen = [notes(), await pool.submit(notes), T.spawn(notes).result(), T.spawn(notes).result()];
    assert.deepEqual(seen, Array(4).fill('a,b'));`));

test('it starts no worker, and other functions still get read-only copies as of the send', () =>
  passes(`
    import { config } from './shop.js';
    let workers = 0;
    process.on('worker', () => workers++);
    T.everywhere(() => { config.rate = 2; });
    await new Promise(setImmediate);
    assert.equal(workers, 0);
    const bump = (own) => { own.rate = 5; };
    bump(config);
    assert.equal(T.spawn(() => config.rate).result(), 5);
    const pool = new T.ThreadPoolExecutor();
    assert.match(pool.submit(() => { config.rate = 1; }).exception().message, /read-only copy/);`));

test('a namespace, a dynamic import and a helper all reach the import of the worker', () =>
  passes(`
    import * as shop from './shop.js';
    const { config } = await import('./shop.js');
    const helper = () => config.notes.push('helper');
    T.everywhere(() => { shop.config.notes.push('namespace'); helper(); });
    assert.equal(T.spawn(shop.notes).result(), 'namespace,helper');`));

test('it changes what a CommonJS file requires', () =>
  passes(
    `const T = require('treadle'), shop = require('./shop.cjs'), { limits } = shop;
    T.everywhere(() => { shop.rate = 3; limits.most = 2; });
    require('node:assert').equal(T.spawn(shop.price, 5).result(), 6);
    console.log('done');`,
    {
      entry: 'main.cjs',
      files: {
        'shop.cjs': `exports.rate = 1; exports.limits = { most: 9 };
          exports.price = (x) => Math.min(x, exports.limits.most) * exports.rate;`,
      },
    },
  ));

test('a shared object stays shared, also inside an import', () =>
  passes(
    `import { state } from './state.js';
    T.everywhere(() => void state.count.add(1));
    const pool = new T.ThreadPoolExecutor({ maxWorkers: 1, initializer: () => state.count.add(10) });
    await pool.submit(() => 1);
    assert.equal(state.count.load(), 12);`,
    { files: { 'state.js': "import { AtomicInt } from 'treadle'; export const state = { count: new AtomicInt() };" } },
  ));

test('a call that fails here, or cannot be sent, is not registered', () =>
  passes(`
    import { note, notes } from './shop.js';
    assert.throws(() => T.everywhere(1), TypeError);
    assert.throws(() => T.everywhere(() => { note('sync'); throw new RangeError(); }), RangeError);
    await assert.rejects(T.everywhere(async () => { note('async'); throw new RangeError(); }), RangeError);
    assert.throws(() => T.everywhere(note, new WeakMap()), T.SendError);
    assert.deepEqual([notes(), T.spawn(notes).result()], ['sync,async', '']);`));

test('a failure in a worker fails the thread, task or item with its cause, and is tried again', () =>
  passes(`
    import { isMainThread } from 'node:worker_threads';
    const isMended = new T.Event();
    T.setExceptHook(() => {});
    T.everywhere(() => { if (!isMainThread && !isMended.isSet) throw new RangeError('not here'); });
    const hasCause = (error) => error instanceof T.ThreadError && error.cause instanceof RangeError;
    const pool = new T.ThreadPoolExecutor({ maxWorkers: 1 });
    assert.throws(() => T.spawn(() => 1).result(), hasCause);
    await assert.rejects(pool.submit(() => 1), hasCause);
    assert.throws(() => [...pool.map(String, ['a'])], hasCause);
    await assert.rejects(new T.ThreadPoolExecutor({ initializer() {} }).submit(() => 1), /not here/);
    isMended.set();
    assert.deepEqual([await pool.submit(() => 1), T.spawn(() => 2).result()], [1, 2]);`));

test("a change to the entry file's own object gets advice that fits", () =>
  passes(`
    const own = { rate: 1 };
    T.everywhere(() => { own.rate = 2; });
    const { message } = new T.ThreadPoolExecutor().submit(() => 1).exception();
    assert.match(message, /\`own\` is a read-only copy in this thread. It can change only what it imports: export/);`));

test('it reaches streams, reductions, timers, nested threads and recycled workers', () =>
  passes(`
    import { config, price } from './shop.js';
    const pool = new T.ThreadPoolExecutor({ minWorkers: 1, maxWorkers: 1, maxTasksPerWorker: 1 });
    T.everywhere(() => { config.rate = 3; });
    const seen = [
      ...pool.stream(function* () { yield price(1); }),
      await pool.mapReduce(price, Math.min, [1, 1]),
      await pool.submit(price, 1),
      new T.Timer(0, () => price(1)).start().result(),
      T.spawn(() => T.spawn(price, 1).result()).result(),
    ];
    assert.deepEqual(seen, Array(5).fill(3));`));

test('a promise that nothing settles fails the work, and a thread cannot be started', () =>
  passes(`
    import { isMainThread } from 'node:worker_threads';
    const stalls = new T.AtomicInt(1);
    T.setExceptHook(() => {});
    T.everywhere(() => isMainThread || (stalls.load() ? new Promise(() => {}) : T.spawn(() => 1).join()));
    assert.throws(() => T.spawn(() => 1).result(), (error) => error.cause instanceof T.DeadlockError);
    const pool = new T.ThreadPoolExecutor({ maxWorkers: 1 });
    for (let i = 0; i < 2; i++) await assert.rejects(pool.submit(() => 1), /nothing is left to settle/);
    stalls.store(0);
    assert.throws(() => T.spawn(() => 1).result(), /cannot start a thread/);`));

test('a call at the top level of a module, or inside another, runs once in each worker', () =>
  passes(
    `import { notes } from './set-up.js';
    for (let i = 0; i < 3; i++) {
      using(new T.ThreadPoolExecutor(), (pool) => assert.equal(pool.submit(notes).result(), 'export,a,b,inner'));
    }
    function using(pool, use) { use(pool); pool.shutdown(); }`,
    {
      files: {
        'set-up.js': `import { everywhere } from 'treadle';
          import * as shop from './shop.js';
          export const notes = () => shop.notes();
          export const first = () => shop.note('export');
          everywhere(first);
          for (const text of ['a', 'b']) everywhere(shop.note, text);
          everywhere(() => everywhere(shop.note, 'inner'));`,
      },
    },
  ));

test('a call from a task reaches the other workers, and work that a waiting task runs itself', () =>
  passes(`
    import { note, notes } from './shop.js';
    const pool = new T.ThreadPoolExecutor({ maxWorkers: 1 });
    const [started, gate] = [new T.Event(), new T.Event()];
    const outer = pool.submit(() => (started.set(), gate.wait(), pool.submit(notes).result()));
    started.wait();
    T.spawn(() => T.everywhere(note, 'from a thread')).join();
    gate.set();
    assert.deepEqual([await outer, T.spawn(notes).result()], ['from a thread', 'from a thread']);`));

test('an initializer changes the imports of its worker, and reads copies of the others', () =>
  passes(
    `import { config, price } from './shop.js';
    import { options } from './options.js';
    options.rate = 7;
    const pool = new T.ThreadPoolExecutor({ initializer: () => { config.rate = options.rate; } });
    assert.deepEqual([await pool.submit(price, 2), price(2)], [14, 2]);`,
    { files: { 'options.js': 'export const options = { rate: 0 };' } },
  ));
