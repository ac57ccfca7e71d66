// Each load runs in a process of its own, and must leave the shared heap as it found it.
import assert from 'node:assert/strict';
import { PATIENCE, runProgram, test } from '../../support/harness.js';

const PRELUDE = `
  import assert from 'node:assert/strict';
  import * as T from 'treadle';
  import { collectGarbage, heapInUse, heapReturnsTo } from '../../test/support/heap.js';
  const pool = new T.ThreadPoolExecutor({ maxWorkers: 1 });
  const text = 'x'.repeat(2000);
  const fail = () => { throw new Error('planned'); };
  function* endless() { for (;;) yield text; }
  function killWhenReady(body) {
    const ready = new T.Event();
    const thread = T.spawn(body, () => (ready.set(), T.sleep(Infinity)));
    ready.wait();
    thread.terminate();
    thread.join();
  }`;

/** The tasks are tiny, so a busy machine can bring that warning. */
const flags = ['--disable-warning=TREADLE_SLOW'];
const runLoad = (source) => runProgram(PRELUDE + source, { flags });

/** What a load may leave for good: the texts of its functions, and one segment of the pool's list. */
const ALLOWANCE = 24_000;

const LOADS = {
  'containers that a task fills and both sides drop': `
    for (let i = 0; i < 50; i++) {
      const containers = [new T.Queue(), new T.PriorityQueue(), new T.Shared(text), new T.SharedMap()];
      await pool.submit(([queue, ranked, , map]) => {
        queue.put(new T.Shared(text)), ranked.put(text, { priority: 1 }), map.set(1, text);
      }, containers);
    }`,
  'tasks that are cancelled or aborted while the worker is busy': `
    const [started, go] = [new T.Event(), new T.Event()];
    const busy = pool.submit(() => (started.set(), go.wait()));
    started.wait();
    const before = heapInUse();
    for (let i = 0; i < 1000; i++) {
      pool.submit(String, text).cancel();
      const controller = new AbortController();
      pool.submit({ target: String, args: [text], signal: controller.signal });
      controller.abort();
    }
    assert.ok(heapInUse() - before < 4096, 'it is free before the worker comes');
    go.set();
    await busy;`,
  'a submitter that is killed with results, handles, threads and a pool of its own': `
    killWhenReady((ready) => {
      const [queue, full, own] = [new T.Queue(), new T.Queue(1), new T.ThreadPoolExecutor({ maxWorkers: 1 })];
      const go = new T.Event();
      const kept = [own.submit(String, 1), pool.submit(() => go.wait())];
      for (let i = 0; i < 40; i++) queue.put(text), kept.push(pool.submit(String, text));
      kept.push(pool.map(String, Array(40).fill(text)), T.spawn(() => text.repeat(20)));
      full.put(1);
      kept.push(full.putAsync(text.repeat(20)));
      go.set();
      kept.push(pool.stream(function* () { for (let i = 0; i < 15; i++) yield text; }));
      pool.submit(String, 1).result();
      ready(kept);
    });
    await pool.submit(String, 1);`,
  'a thread that ends without reading its map': `
    T.spawn(() => void pool.map(String, Array(100).fill(text))).join();
    await pool.submit(String, 1);`,
  'streams that are read, left, dropped or fail': `
    function* some(count, fails) { for (let i = 0; i < count; i++) yield text; if (fails) fail(); }
    for (let i = 0; i < 20; i++) {
      assert.equal([...pool.stream(some, 20)].length, 20);
      for await (const _ of pool.stream(endless)) break;
      await pool.stream(some, 10)[Symbol.asyncIterator]().next();
      assert.throws(() => [...pool.stream(some, 3, true)], /planned/);
    }`,
  'a dropped stream whose generator is paused': `
    const ended = new T.Event();
    await (() => pool.stream(function* () { try { yield* endless(); } finally { ended.set(); } })[Symbol.asyncIterator]().next())();
    while (!ended.isSet) await collectGarbage();`,
  'reductions that end, fail, time out or are cancelled': `
    const [items, first] = [Array(100).fill(text), (a) => a];
    for (let i = 0; i < 15; i++) {
      assert.equal(await pool.mapReduce(String, first, items, { timeout: 1e6 }), text);
      await assert.rejects(async () => pool.mapReduce(fail, first, items), /planned/);
      await assert.rejects(async () => pool.mapReduce(String, fail, items), /planned/);
      pool.mapReduce(String, first, items).cancel();
    }
    await assert.rejects(async () => pool.mapReduce(String, first, endless(), { timeout: 20 }), T.TimeoutError);`,
  'maps that are aborted, or fail with results unread': `
    async function* input() { yield* endless(); }
    for (let i = 0; i < 15; i++) {
      await assert.rejects(pool.map(fail, input()).toArrayAsync(), /planned/);
      const controller = new AbortController();
      const results = pool.map(String, input(), { signal: controller.signal, bufferSize: 40 });
      await assert.rejects(async () => { for await (const _ of results) controller.abort(); }, { name: 'AbortError' });
    }`,
  'constants that go there and back': `
    for (let i = 0; i < 50; i++) await pool.submit((rows) => [rows, T.constant([text])], T.constant([text, new T.Shared(text)]));`,
  'pools that are dropped, though they were sent': `
    for (let i = 0; i < 3; i++) {
      const own = new T.ThreadPoolExecutor({ maxWorkers: 1, initializer: String, initArgs: [text.repeat(10)] });
      assert.equal(await own.submit(() => own.submit(String, 1).result()), '1');
    }`,
  'workers that are killed in a task': `
    const own = new T.ThreadPoolExecutor({ maxWorkers: 1, stopGrace: 0 });
    const queue = new T.Queue();
    for (let i = 0; i < 40; i++) queue.put(text);
    const error = await own.submit({ target: () => { for (;;) queue.size; }, timeout: 20 }).exceptionAsync();
    assert.ok(error instanceof T.TimeoutError);
    await own.shutdownAsync();`,
};

const UNREAD = {
  'tasks whose failures nobody reads': [
    'for (let i = 0; i < 100; i++) pool.submit(fail); await pool.submit(String, 1);',
    /nobody read the error/g,
    200,
  ],
  'lazy maps that nobody reads': [
    'for (let i = 0; i < 20; i++) pool.map(String, endless(), { onProgress() {} }); await pool.submit(String, 1);',
    /A map did not finish/g,
    40,
  ],
  'maps of async inputs that are left after one result': [
    `let open = 0;
    async function* input() { try { open++; yield* endless(); } finally { open--; } }
    for (let i = 0; i < 20; i++) await pool.map(String, input())[Symbol.asyncIterator]().next();
    while (open > 1) await collectGarbage();`,
    /./g,
    0,
  ],
  'lazy maps that are left after one result': [
    'for (let i = 0; i < 20; i++) await pool.map(String, endless())[Symbol.asyncIterator]().next();',
    /./g,
    0,
  ],
};

function run(load) {
  return runLoad(`
    async function load() { ${load} }
    await pool.submit(String, 1);
    const start = heapInUse();
    for (let round = 0; round < 2; round++) await load();
    await heapReturnsTo(start + ${ALLOWANCE});
    console.log(pool.stats.pending);`);
}

test(
  'the shared heap comes back',
  async (t) => {
    await Promise.all([
      ...Object.entries(LOADS).map(([name, load]) =>
        t.test(`after ${name}`, async () => {
          assert.deepEqual(await run(load), { stdout: '0\n', stderr: '', code: 0, signal: null });
        }),
      ),
      ...Object.entries(UNREAD).map(([name, [load, pattern, count]]) =>
        t.test(`after ${name}`, async () => {
          const { stdout, stderr, code } = await run(load);
          assert.deepEqual(
            [stdout, stderr.match(pattern)?.length ?? 0, code],
            ['0\n', count, Number(count > 0)],
            stderr.slice(-900),
          );
        }),
      ),
    ]);
  },
  { concurrency: 3, timeout: 5 * PATIENCE },
);

test('a lazy map reads no more than 16 MiB of text ahead, however quick its items are', async () => {
  const { stdout, stderr } = await runLoad(`
    let [ahead, most] = [0, 0];
    const item = 'x'.repeat(2 ** 15);
    function* input() { for (let i = 0; i < 3000; i++) (most = Math.max(most, ++ahead)), yield item; }
    for (const _ of pool.map((own) => own.length, input())) ahead--;
    console.log(JSON.stringify(most));`);
  assert.equal(stderr, '');
  assert.ok(JSON.parse(stdout) <= 2 ** 9, stdout);
});

test('a failure that can still be read is not printed, however many there are', async () => {
  const { stdout, stderr, code } = await runLoad(`
    const futures = Array.from({ length: 500 }, () => pool.submit(fail));
    await pool.submit(String, 1);
    await collectGarbage();
    heapInUse();
    console.log(futures.filter((future) => future.exception().message === 'planned').length);`);
  assert.deepEqual({ stdout, stderr, code }, { stdout: '500\n', stderr: '', code: 0 });
});

test('a sent local keeps its values while any handle is left, and no longer', async () => {
  const { stdout, stderr, code } = await runLoad(`
    const fill = (local) => void (globalThis.refs ??= []).push(new WeakRef(local.value));
    const send = () => pool.submit(fill, T.local(() => ({})));
    const countLeft = async () => (await (await import('../../test/support/heap.js')).collectGarbage(), refs.filter((ref) => ref.deref()).length);
    const parked = new T.Queue();
    parked.put(T.local(() => 'new'));
    await pool.submit(() => { const local = parked.get(); local.value = 'old'; parked.put(local); });
    for (let round = 0; round < 10; round++) {
      for (let i = 0; i < 100; i++) await send();
      await collectGarbage();
      await pool.submit(countLeft);
    }
    console.log(JSON.stringify([await pool.submit(countLeft), await pool.submit(() => parked.get().value)]));`);
  assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
  const [left, value] = JSON.parse(stdout);
  assert.ok(left < 400, `${left} of 1000 values are left`);
  assert.equal(value, 'old');
});
