// Many threads on each primitive, with blocking, async and timed waits mixed. Each load returns its operations.
import assert from 'node:assert/strict';
import {
  AtomicInt,
  Barrier,
  CancelledError,
  Condition,
  EmptyError,
  Event,
  FunctionThread,
  Lock,
  PriorityQueue,
  Queue,
  RLock,
  RWLock,
  Semaphore,
  sharedArray,
  ShutDownError,
  sleep,
  sleepAsync,
  spawn,
  ThreadPoolExecutor,
  TimeoutError,
  transfer,
} from 'treadle';
import { HANG, randomFrom } from './common.js';

const range = (length) => Array.from({ length }, (_, i) => i);
const sum = (numbers) => numbers.reduce((a, b) => a + b, 0);

function together(count, random, body) {
  const threads = range(count).map((id) => spawn((seed) => body(id, randomFrom(seed)), random() * 2 ** 31));
  return threads.map((thread) => thread.result(HANG));
}

/** A wait with no timeout most of the time, so that a lost wake-up hangs. */
async function acquireSomehow(lockable, random) {
  const options = random() < 0.1 ? { timeout: random() * 0.3 } : undefined;
  return random() < 0.3 ? lockable.acquireAsync(options) : lockable.acquire(options);
}

export function locks(threads, random) {
  const kinds = [new Lock(), new RLock(), new Semaphore(1), new RWLock().write];
  const counts = sharedArray(Int32Array, kinds.length);
  const wins = together(threads, random, async (_, next) => {
    let won = 0;
    for (let i = 0; i < 20_000; i++) {
      const k = (i >> 9) % kinds.length;
      if (!(await acquireSomehow(kinds[k], next))) continue;
      counts[k]++;
      won++;
      kinds[k].release();
    }
    return won;
  });
  assert.equal(sum(counts), sum(wins));
  return sum(wins);
}

export function readersAndWriters(threads, random) {
  const [lock, pair] = [new RWLock(), sharedArray(Int32Array, 2)];
  const writes = together(threads, random, async (_, next) => {
    let written = 0;
    for (let i = 0; i < 5000; i++) {
      const side = next() < 0.2 ? lock.write : lock.read;
      if (!(await acquireSomehow(side, next))) continue;
      assert.equal(Atomics.load(pair, 0), Atomics.load(pair, 1));
      if (side === lock.write) (pair[0]++, pair[1]++, written++);
      side.release();
    }
    return written;
  });
  assert.equal(pair[0], sum(writes));
  return threads * 5000;
}

export function conditions(threads, random) {
  const [condition, stock, each] = [new Condition(), sharedArray(Int32Array, 1), 3000];
  together(threads - (threads % 2), random, async (id, next) => {
    const hasStock = () => stock[0] > 0;
    for (let i = 0; i < each; i++) {
      if (id % 2) condition.with(() => (stock[0]++, condition.notify()));
      else if (next() < 0.3)
        await condition.withAsync(async () => (await condition.waitForAsync(hasStock), stock[0]--));
      else
        condition.with(
          () => (condition.waitFor(hasStock, { timeout: next() }) || condition.waitFor(hasStock), stock[0]--),
        );
    }
  });
  assert.equal(stock[0], 0);
  return threads * each;
}

export function barriers(threads, random) {
  const rounds = new AtomicInt();
  const barrier = new Barrier(threads, { action: () => void rounds.add(1) });
  const places = together(threads, random, async (_, next) => {
    let total = 0;
    for (let round = 1; round <= 500; round++) {
      total += next() < 0.3 ? await barrier.waitAsync() : barrier.wait();
      assert.equal(rounds.load(), round);
    }
    return total;
  });
  assert.equal(sum(places), 500 * sum(range(threads)));
  return threads * 500;
}

export function queues(threads, random) {
  const isRanked = random() < 0.3;
  const queue = new (isRanked ? PriorityQueue : Queue)([0, 1, 7, 500][Math.floor(random() * 4)]);
  const [producers, each, finished] = [threads >> 1, 5000, new AtomicInt()];
  const options = isRanked ? { priority: 1 } : undefined;
  const received = together(threads, random, async (id, next) => {
    if (id < producers) {
      for (let n = 0; n < each; n++) {
        const item =
          n % 3 ? id * each + n : { key: id * each + n, bytes: new Uint8Array(n % 999 ? n % 40 : 200_000), finished };
        if (next() < 0.2) await queue.putAsync(item, options);
        else queue.put(item, options);
      }
      queue.join();
      if (finished.add(1) === producers - 1) queue.shutdown();
      return [];
    }
    const [keys, last] = [[], range(producers).fill(-1)];
    for (;;) {
      try {
        const wait = next() < 0.1 ? { timeout: next() * 0.2 } : undefined;
        const item = next() < 0.2 ? await queue.getAsync(wait) : queue.get(wait);
        const key = item.key ?? item;
        assert.ok(key > last[Math.floor(key / each)], 'out of order');
        keys.push((last[Math.floor(key / each)] = key));
        queue.taskDone();
      } catch (error) {
        if (error instanceof ShutDownError) return keys;
        if (!(error instanceof EmptyError)) throw error;
      }
    }
  });
  assert.deepEqual(
    received.flat().sort((a, b) => a - b),
    range(producers * each),
  );
  return producers * each;
}

export function pools(threads, random) {
  const pool = new ThreadPoolExecutor({ maxWorkers: 1 + Math.floor(random() * threads) });
  const ran = new AtomicInt();
  const twice = (n, counter) => (counter.add(1), n * 2);
  const expected = together(3, random, async (_, next) => {
    let tasks = 0;
    for (let round = 0; round < 150; round++) {
      const items = range(next() < 0.5 ? 1 : Math.floor(next() * 300));
      const choice = next();
      let results = [];
      if (choice < 0.15) results = [...pool.map((n) => twice(n, ran), items.values(), HANG)];
      else if (choice < 0.3) for await (const n of pool.map(async (k) => twice(k, ran), items)) results.push(n);
      else if (choice < 0.4) results = pool.submit(() => [...pool.map((n) => twice(n, ran), items)]).result();
      else {
        const futures = items.map((n) => pool.submit(twice, n, ran));
        if (choice < 0.5 && futures.at(-1)?.cancel()) (futures.pop(), items.pop());
        results = next() < 0.5 ? await Promise.all(futures) : futures.map((future) => future.result());
      }
      assert.deepEqual(
        results,
        items.map((n) => n * 2),
      );
      tasks += items.length;
      if (next() < 0.2) sleep(next() * 4);
      if (next() > 0.03) continue;
      const error = pool.submit({ target: sleep, args: [next() * 3], timeout: next() * 3 }).exception();
      assert.ok(error === undefined || error instanceof TimeoutError);
    }
    return tasks;
  });
  pool.shutdown(HANG);
  assert.equal(ran.load(), sum(expected));
  return ran.load();
}

/** Buffers find their task and their future, whether workers are idle, asleep or busy. */
export function moves(threads, random) {
  const pool = new ThreadPoolExecutor({ maxWorkers: 1 + Math.floor(random() * threads) });
  const negate = (numbers) => ((numbers[0] *= -1), transfer(numbers));
  const counts = together(3, random, async (id, next) => {
    let tasks = 0;
    for (let round = 0; round < 400; round++) {
      const keys = range(next() < 0.8 ? 1 : 10).map(() => ++tasks * 3 + id);
      const futures = keys.map((key) => pool.submit(negate, transfer(Int32Array.of(key))));
      for (const key of keys.reverse())
        assert.equal((next() < 0.5 ? await futures.pop() : futures.pop().result())[0], -key);
      if (next() < 0.1) sleep(next() * 4);
    }
    return tasks;
  });
  pool.shutdown(HANG);
  assert.equal(pool.stats.completed, sum(counts));
  return sum(counts);
}

export function spawning(threads, random) {
  together(threads >> 1, random, async (_, next) => {
    for (let i = 0; i < 300; i++) {
      const thread = spawn((n) => (n % 50 ? n : spawn((k) => k, n).result()), i);
      assert.equal(next() < 0.3 ? await thread.future : thread.result(), i);
    }
  });
  return (threads >> 1) * 300;
}

export function cancels(threads, random) {
  const [permits, begun] = [new Semaphore(2), new Barrier(threads + 1)];
  const never = new Event();
  const workers = range(threads).map((id) =>
    new FunctionThread(async () => {
      begun.wait();
      for (;;) {
        if (id % 2) permits.with(() => never.wait({ timeout: 0.1 }));
        else await permits.withAsync(() => sleepAsync(0));
      }
    }).start(),
  );
  begun.wait(HANG);
  for (const worker of workers) (sleep(random() * 3), worker.cancel());
  for (const worker of workers) assert.throws(() => worker.result(HANG), CancelledError);
  assert.equal(permits.value, 2);
  return threads;
}
