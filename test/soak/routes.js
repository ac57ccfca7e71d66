// What the server does for each kind of request, and the answer that a client must get. `n` numbers the request.
import assert from 'node:assert/strict';
import * as T from 'treadle';
import { serviceRoutes } from './service-routes.js';

export const UNREAD = 'A failure that the soak test leaves unread';

const range = (length) => Array.from({ length }, (_, i) => i);
const nameOf = (error) => error?.name;

function* from(n) {
  for (;;) yield n++;
}

async function* fromAsync(n, count = Infinity) {
  for (let i = 0; i < count; i++) yield `${n + i}`.padEnd(1000);
}

const firstOf = async (items) => (await items[Symbol.asyncIterator]().next()).value;

/** `share` is how many requests of each deck are of this kind. `serve` gets the plain pool, `n` and `{ response, service }`. */
export const routes = {
  ...serviceRoutes,
  closure: {
    share: 10,
    answer: (n) => ({ n, words: 300 }),
    serve(pool, n) {
      const text = `${n} `.repeat(300);
      return pool.submit(() => ({ n: parseInt(text), words: text.trim().split(' ').length }));
    },
  },
  queue: {
    share: 12,
    answer: (n) => [`${n}`.padEnd(3000), 49],
    async serve(pool, n) {
      const hits = new T.Queue();
      await pool.submit(() => range(50).forEach((i) => hits.put(`${n + i}`.padEnd(3000))));
      return [hits.getNowait(), hits.size];
    },
  },
  shared: {
    share: 12,
    answer: (n) => [n + 2, 2, n],
    async serve(pool, n) {
      const [state, map, lock] = [new T.Shared({ n, padding: 'x'.repeat(5000) }), new T.SharedMap(), new T.Lock()];
      const add = (key) => {
        lock.with(() => state.update((old) => ({ ...old, n: old.n + 1 })));
        map.set(key, [n]);
      };
      await Promise.all([pool.submit(add, 'a'), pool.submit(add, 'b')]);
      return [state.get().n, map.size, map.get('b')[0]];
    },
  },
  array: {
    share: 10,
    answer: (n) => [n, n],
    async serve(pool, n) {
      const numbers = T.sharedArray(Int32Array, 2 ** 17);
      await pool.submit(() => void numbers.fill(n));
      return [numbers[0], numbers.at(-1)];
    },
  },
  constant: {
    share: 2,
    answer: (n) => [n, n + 199],
    serve(pool, n) {
      const rows = T.constant(range(200).map((i) => ({ id: n + i, padding: 'x'.repeat(50) })));
      return Promise.all([0, 199].map((i) => pool.submit((all, at) => all[at].id, rows, i)));
    },
  },
  local: {
    share: 1,
    answer: (n) => n,
    serve: (pool, n) =>
      pool.submit(
        (own) => own.value.fill(n)[0],
        T.local(() => new Array(20_000)),
      ),
  },
  moved: {
    share: 5,
    answer: (n) => [n % 256, 2 ** 17],
    async serve(pool, n) {
      const bytes = await pool.submit((own) => T.transfer(own.fill(n)), T.transfer(new Uint8Array(2 ** 17)));
      return [bytes.at(-1), bytes.length];
    },
  },
  map: {
    share: 8,
    answer: (n) => range(40).map((i) => `${i * n}`),
    async serve(pool, n) {
      const results = [];
      for await (const result of pool.map((i) => `${i * n}`, range(40))) results.push(result);
      return results;
    },
  },
  'abandoned-map': {
    share: 4,
    answer: (n) => `${n}`,
    serve: (pool, n) => firstOf(pool.map(String, from(n))),
  },
  'async-map': {
    share: 2,
    answer: (n) => range(20).map((i) => n + i),
    serve: (pool, n) => pool.map(Number, fromAsync(n, 20)).toArrayAsync(),
  },
  'abandoned-async-map': {
    share: 1,
    answer: (n) => n,
    serve: (pool, n) => firstOf(pool.map(Number, fromAsync(n))),
  },
  'map-reduce': {
    share: 3,
    answer: (n) => `${n}:${range(40).join('')}`,
    serve: (pool, n) => pool.mapReduce(String, (a, b) => a + b, range(40), { initial: `${n}:`, timeout: 600_000 }),
  },
  stream: {
    share: 3,
    answer: (n) => range(30).map((i) => n + i),
    async serve(pool, n) {
      const items = [];
      for await (const item of pool.stream(fromAsync, n)) if (items.push(Number(item)) === 30) break;
      return items;
    },
  },
  'abandoned-stream': {
    share: 1,
    answer: (n) => n,
    // It fits in its buffer, so it keeps no worker waiting until the reader is collected.
    serve: async (pool, n) => Number(await firstOf(pool.stream(fromAsync, n, 10))),
  },
  failure: {
    share: 6,
    answer: (n) => `RangeError: ${n}`,
    serve: async (pool, n) => String(await pool.submit(() => Promise.reject(new RangeError(n))).exceptionAsync()),
  },
  unread: {
    share: 3,
    answer: () => 'done',
    async serve(pool) {
      await T.waitAsync([pool.submit((message) => Promise.reject(message), UNREAD)]);
      return 'done';
    },
  },
  cancel: {
    share: 4,
    answer: () => true,
    async serve(pool) {
      const futures = range(10).map(() => pool.submit((text) => text.length, 'x'.repeat(10_000)));
      const late = futures.filter((future) => !future.cancel());
      return (await Promise.all(late)).every((length) => length === 10_000);
    },
  },
  timeout: {
    share: 4,
    answer: () => 'TimeoutError',
    serve: async (pool) =>
      nameOf(await pool.submit({ target: T.sleep, args: [Infinity], timeout: 10 }).exceptionAsync()),
  },
  abort: {
    share: 4,
    hangsUp: true,
    async serve(pool, n, { response }) {
      const [controller, started] = [new AbortController(), new T.Event()];
      response.on('close', () => controller.abort());
      const future = pool.submit({ target: () => (started.set(), T.sleep(Infinity)), signal: controller.signal });
      await started.waitAsync();
      response.flushHeaders();
      assert.equal(nameOf(await future.exceptionAsync()), 'AbortError');
    },
  },
  thread: {
    share: 2,
    answer: (n) => n + 1,
    serve: (_, n) => T.spawn(() => n + 1).future,
  },
  'abandoned-pool': {
    share: 1,
    answer: (n) => `${n}`,
    serve: (_, n) => new T.ThreadPoolExecutor({ maxWorkers: 1 }).submit(String, n),
  },
  'killed-worker': {
    share: 1,
    answer: () => 'TimeoutError',
    async serve(pool) {
      const queue = new T.Queue();
      queue.put('x'.repeat(3000));
      // No request to stop reaches this wait, and it takes no processor time.
      const target = () => Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0) + queue.size;
      return nameOf(await pool.submit({ target, timeout: 50 }).exceptionAsync());
    },
  },
  'killed-submitter': {
    share: 1,
    answer: () => 'ThreadDiedError',
    async serve(pool) {
      const ready = new T.Event();
      const thread = T.spawn(() => {
        const queue = new T.Queue();
        const futures = range(10).map(() => pool.submit(() => (queue.put('x'.repeat(3000)), 'y'.repeat(3000))));
        ready.set();
        T.sleep(Infinity);
        return futures;
      });
      await ready.waitAsync();
      thread.terminate();
      return nameOf(await thread.future.exceptionAsync());
    },
  },
};
