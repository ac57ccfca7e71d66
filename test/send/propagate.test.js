import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { propagate, SendError, sleepAsync, spawn, Thread, ThreadPoolExecutor } from 'treadle';
import { runProgram, test } from '../support/harness.js';

/** Gives the test a pool of one worker, and a propagated storage. */
function withStorage(name, body) {
  test(name, async () => {
    const storage = new AsyncLocalStorage();
    const propagation = propagate(storage);
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    try {
      await body({ storage, pool, propagation });
    } finally {
      propagation[Symbol.dispose]();
      await pool.shutdownAsync();
    }
  });
}

async function prints(expected, source, files, options) {
  const head = `import { AsyncLocalStorage } from 'node:async_hooks'; import * as T from 'treadle';
    const pool = new T.ThreadPoolExecutor({ maxWorkers: 1 });\n`;
  const { stdout, stderr, code } = await runProgram(head + source, { files, ...options });
  assert.deepEqual({ stdout, stderr, code }, { stdout: `${expected}\n`, stderr: '', code: 0 });
}

const IMPORTS = `import { AsyncLocalStorage } from 'node:async_hooks'; import { propagate } from 'treadle';\n`;
const TENANT = `${IMPORTS}export const request = new AsyncLocalStorage();
export const table = () => (request.getStore() ?? 'public') + '_orders';`;

withStorage('a store reaches a thread, a task, a stream, a map and a mapReduce', async ({ storage, pool }) => {
  const read = async () => {
    await sleepAsync(1);
    return storage.getStore();
  };
  class Reader extends Thread {
    run() {
      return read();
    }
  }
  async function* twice() {
    yield storage.getStore();
    yield await read();
  }
  const started = storage.run('a', () => [
    spawn(read).future,
    new Reader().start().future,
    pool.submit(read),
    pool.map(read, [1, 2]).toArrayAsync(),
    pool.mapReduce(read, (a, b) => a + b + storage.getStore(), [1, 2], { chunkSize: 2 }),
  ]);
  assert.deepEqual(await Promise.all(started), ['a', 'a', 'a', ['a', 'a'], 'aaa']);
  assert.deepEqual([...storage.run('b', () => pool.stream(twice))], ['b', 'b']);
  assert.equal(await pool.submit(read), undefined);
});

withStorage('each task and item gets its own copy, and none comes back', async ({ storage, pool }) => {
  const store = { count: 0 };
  const count = () => ++storage.getStore().count;
  await storage.run(store, async () => {
    assert.deepEqual([await pool.submit(count), await pool.submit(count)], [1, 1]);
    assert.deepEqual(await pool.map(count, [1, 2, 3], { chunkSize: 3 }).toArrayAsync(), [1, 1, 1]);
    await pool.submit(() => storage.enterWith('other'));
    assert.equal(storage.getStore(), store);
  });
  assert.equal(store.count, 0);
  assert.equal(await pool.submit(() => storage.getStore()), undefined);
});

withStorage('a task passes the context on, also to a subtask that it runs itself', async ({ storage, pool }) => {
  const read = () => storage.getStore();
  const outer = () => {
    const inner = storage.run('inner', () => pool.submit(read));
    const none = storage.exit(() => pool.submit(read));
    return [spawn(read).result(), inner.result(), none.result(), read()];
  };
  assert.deepEqual(await storage.run('outer', () => pool.submit(outer)), ['outer', 'inner', undefined, 'outer']);
  assert.deepEqual(await pool.submit(outer), [undefined, 'inner', undefined, undefined]);
});

withStorage('it ends when the last of its calls is disposed of', async ({ storage, pool, propagation }) => {
  const read = () => storage.getStore();
  // Through an argument, so that the read is not warned of once the propagation has ended.
  const here = () => storage.run('a', () => pool.submit((own) => own.getStore(), storage));
  const nested = () => pool.submit(() => storage.run('b', () => pool.submit(read).result()));
  const second = propagate(storage);
  second[Symbol.dispose]();
  second[Symbol.dispose]();
  assert.deepEqual([await here(), await nested()], ['a', 'b']);
  propagation[Symbol.dispose]();
  const inThread = () => pool.submit(() => storage.run('b', () => spawn(read).result()));
  assert.deepEqual([await here(), await inThread()], [undefined, undefined]);
});

withStorage('a store that cannot be sent is refused at the submit', async ({ storage, pool }) => {
  assert.throws(
    () => storage.run({ pending: new Promise(() => {}) }, () => pool.submit(() => 1)),
    (error) => error instanceof SendError && /the propagated context.*pending/.test(error.message),
  );
  assert.equal(await pool.submit(() => 1), 1);
});

withStorage("a task gives its own outcome, whatever a carrier's run returns", async ({ storage, pool }) => {
  const outcomeWith = async (run) => {
    const propagation = propagate({ capture: () => 7, run });
    const future = pool.submit(async () => storage.getStore());
    propagation[Symbol.dispose]();
    return future;
  };
  assert.equal(await outcomeWith((data, fn) => void storage.run(data, fn)), 7);
  assert.equal(await outcomeWith(async (data, fn) => void storage.run(await data, fn)), 7);
  await assert.rejects(
    outcomeWith(() => {}),
    /did not call fn/,
  );
});

test('only a storage or a carrier can be propagated', () => {
  for (const wrong of [undefined, {}, { capture() {} }, AsyncLocalStorage])
    assert.throws(() => propagate(wrong), { name: 'TypeError', message: /AsyncLocalStorage, or \{ capture, run \}/ });
});

test("an exported storage arrives as the worker's own", () =>
  prints(
    'north_orders north_orders north public_orders',
    `import { request, table } from './tenant.js';
    T.propagate(request);
    const lazily = async () => (await import('./tenant.js')).table();
    const started = request.run('north', () => [lazily, table, () => request.getStore()].map((fn) => pool.submit(fn)));
    console.log(...(await Promise.all(started)), await pool.submit(table));`,
    { 'tenant.js': TENANT },
  ));

for (const [kind, file, text] of [
  ['an ES module', 'log.js', `${IMPORTS}%\nexport { within, id };`],
  [
    'a CommonJS file',
    'log.cjs',
    `const { AsyncLocalStorage } = require('async_hooks'), { propagate } = require('treadle');%
    module.exports = { within, id };`,
  ],
]) {
  const body = `const other = new AsyncLocalStorage(), storage = new AsyncLocalStorage();
    for (const each of [other, storage]) propagate(each);
    const within = (value, fn) => other.run(0, () => storage.run(value, fn)), id = () => storage.getStore();`;
  test(`a storage that ${kind} keeps to itself arrives, also if the task loads that file late`, () =>
    prints(
      '1 2 3',
      `import { within, id } from './${file}';
      const lazily = async () => (await import('./${file}')).id();
      const fresh = new T.ThreadPoolExecutor({ maxWorkers: 1 });
      console.log(await within(1, () => pool.submit(lazily)), await within(2, () => pool.submit(id)),
        await within(3, () => fresh.submit(id)));`,
      { [file]: text.replace('%', body) },
    ));
}

test("an exported carrier is the worker's own, with what its module keeps to itself", () =>
  prints(
    'de en',
    `import { carrier, locale } from './locale.js';
    T.propagate(carrier);
    console.log(await carrier.run('de', () => pool.submit(locale)), await pool.submit(locale));`,
    {
      'locale.js': `${IMPORTS}const storage = new AsyncLocalStorage();
        export const locale = () => storage.getStore() ?? 'en';
        export const carrier = { capture: locale, run: (value, fn) => storage.run(value, fn) };`,
    },
  ));

test('reading a storage that has a store and is not propagated is warned of, at whichever send', async () => {
  const source = `import * as T from 'treadle'; import { request, table } from './tenant.js'; import * as app from './app.js';
    const pool = new T.ThreadPoolExecutor({ maxWorkers: 1 });
    const attempt = (fn) => { try { pool.submit(fn); return 'sent'; } catch (error) { return error.code + ' ' + error.message.match(/\\w+\\.js:\\d+/); } };
    for (const fn of [table, () => request.getStore(), app.query, () => app.service.name(), app.own, () => 1])
      console.log(attempt(fn), request.run('north', () => attempt(fn)));`;
  const app = `import { request, table } from './tenant.js';
    export const query = () => 'select * from ' + table();
    export const service = { request, name() { return this.request.getStore(); } };
    export const own = () => request.run('south', table);`;
  const { stdout } = await runProgram(source, {
    files: { 'tenant.js': TENANT, 'app.js': app },
    env: { TREADLE_STRICT: '1' },
  });
  const outcomes = ['tenant.js:3', 'main.js:4', 'tenant.js:3', 'app.js:3'].map((place) => `TREADLE_SETUP ${place}`);
  assert.equal(stdout, [...outcomes, 'sent', 'sent'].map((outcome) => `sent ${outcome}\n`).join(''));
});
