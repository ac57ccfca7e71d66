// Kills threads at random moments inside the library, and checks that what they worked on is still whole.
import assert from 'node:assert/strict';
import {
  AtomicInt,
  Event,
  LifoQueue,
  PriorityQueue,
  Queue,
  Semaphore,
  Shared,
  sharedArray,
  ShutDownError,
  sleep,
  spawn,
  ThreadDiedError,
  ThreadPoolExecutor,
  transfer,
  enumerate,
} from 'treadle';
import { HANG } from './common.js';

/** Starts `count` victims, a few at a time, and kills each a random moment after it has begun. */
function slaughter(count, random, victim) {
  const AT_ONCE = 4;
  for (let first = 0; first < count; first += AT_ONCE) {
    const begun = new Semaphore(0);
    const threads = Array.from({ length: Math.min(AT_ONCE, count - first) }, (_, i) => spawn(victim, first + i, begun));
    for (const thread of threads) assert.ok(begun.acquire(HANG), `${thread.name} never began`);
    for (const thread of threads) {
      sleep(random() * 2);
      thread.terminate();
    }
    for (const thread of threads) assert.ok(thread.exception(HANG) instanceof ThreadDiedError);
  }
}

const SPAN = 2 ** 24;

function queueItem(id, n) {
  const key = id * SPAN + n;
  return n % 2 ? key : { key, padding: 'x'.repeat(n % 5000 === 0 ? 2 ** 20 : n % 500 === 0 ? 100_000 : n % 50) };
}

function keyOf(item) {
  const key = item.key ?? item;
  assert.deepEqual(item, queueItem(Math.floor(key / SPAN), key % SPAN));
  return key;
}

/** Each victim puts and gets. An item may be lost only with a victim that had just taken it. */
export function killInQueues(count, random) {
  const types = [Queue, PriorityQueue, LifoQueue];
  for (const [index, Type] of types.entries()) {
    const victims = Math.ceil((count - index) / types.length);
    const queue = new Type(300);
    // For each victim: the puts that returned, and the gets that returned with the sum of their keys.
    const [puts, gets, seen] = [
      sharedArray(Int32Array, victims),
      sharedArray(Int32Array, victims),
      sharedArray(Uint8Array, victims * 2 ** 16),
    ];
    const note = (item) => {
      const key = keyOf(item);
      assert.equal(Atomics.add(seen, Math.floor(key / SPAN) * 2 ** 16 + (key % SPAN), 1), 0, 'an item came twice');
    };
    slaughter(victims, random, (id, begun) => {
      for (let n = 0; ; n++) {
        if (n === 20) begun.release();
        if (n === 2 ** 16) sleep(Infinity);
        queue.put(queueItem(id, n), Type === PriorityQueue ? { priority: n % 7 } : undefined);
        puts[id]++;
        if (queue.size < 100) continue;
        while (queue.size > 90) (note(queue.get()), gets[id]++);
      }
    });
    const { size } = queue;
    queue.shutdown();
    const left = [...queue];
    left.forEach(note);
    assert.deepEqual([left.length, queue.size], [size, 0]);
    assert.throws(() => queue.put(1), ShutDownError);
    if (Type === PriorityQueue) {
      const priorities = left.map((item) => (keyOf(item) % SPAN) % 7);
      assert.deepEqual(priorities, priorities.toSorted());
    }
    const lost = puts.reduce(
      (sum, n, id) => sum + seen.subarray(id * 2 ** 16, id * 2 ** 16 + n).filter((mark) => !mark).length,
      0,
    );
    assert.ok(lost <= victims, `${lost} items were lost with ${victims} threads`);
  }
  return count;
}

/** An update takes effect whole or not at all, and every one that returned has counted. */
export function killInShared(count, random) {
  const shared = new Shared({ total: 0, parts: [0, 0, 0] });
  const returned = new AtomicInt();
  const step = ({ total, parts }) => ({
    total: total + 1,
    parts: parts.map((part, i) => part + Number(i === total % 3)),
  });
  slaughter(count, random, (_, begun) => {
    for (let n = 0; ; n++) {
      if (n === 20) begun.release();
      shared.update(step);
      returned.add(1);
      const { total, parts } = shared.get();
      assert.equal(parts[0] + parts[1] + parts[2], total);
    }
  });
  const surplus = shared.update(step).total - 1 - returned.load();
  assert.ok(surplus >= 0 && surplus <= count, `${surplus} more updates than returned`);
  return count;
}

/** V8 can swallow a kill that lands in the inspector, which every new closure needs. */
export function killInInspector(count, random) {
  slaughter(count, random, (_, begun) => {
    const queue = new Queue();
    for (let n = 0; ; n++) {
      if (n === 20) begun.release();
      try {
        queue.put(() => n);
        queue.get();
      } catch {
        // A swallowed kill shows as a failed send, and the victim must not end just by that.
      }
    }
  });
  return count;
}

/** Every submit that returned has its task run, once. */
export function killSubmitters(count, random) {
  const pool = new ThreadPoolExecutor({ maxWorkers: 2 });
  const [submitted, ran] = [sharedArray(Int32Array, count), sharedArray(Int32Array, count)];
  const task = (counts, id) => Atomics.add(counts, id, 1);
  slaughter(count, random, (id, begun) => {
    for (let n = 0; ; n++) {
      if (n === 20) begun.release();
      // Half of the victims move a buffer to a worker that is idle.
      const future = id & 4 ? pool.submit(task, ran, id) : pool.submit(task, ran, id, transfer(new ArrayBuffer(8)));
      submitted[id]++;
      if (n % 16 === 0 || !(id & 4)) future.result();
    }
  });
  pool.shutdown(HANG);
  for (let id = 0; id < count; id++)
    assert.ok([0, 1].includes(ran[id] - submitted[id]), `${ran[id]} of ${submitted[id]} ran`);
  const { pending, running, failed } = pool.stats;
  assert.deepEqual([pending, running, failed], [0, 0, 0]);
  return count;
}

/** A worker's death fails at most the one task that it was running, and no task runs twice. */
export function killWorkers(count, random) {
  const prefix = `victim${Math.floor(random() * 1e9)}`;
  const pool = new ThreadPoolExecutor({ maxWorkers: 2, threadNamePrefix: prefix });
  const [stop, progress] = [new Event(), new Semaphore(0)];
  const feeder = spawn(() => {
    let died = 0;
    const task = (runs, i) => (Atomics.add(runs, i, 1), i % 2 ? i : [i]);
    const runs = sharedArray(Int32Array, 500);
    while (!stop.isSet) {
      runs.fill(0);
      Array.from(runs, (_, i) => pool.submit(task, runs, i)).forEach((future, i) => {
        if (future.exception(HANG) instanceof ThreadDiedError) died++;
        else assert.deepEqual([future.result(), runs[i]], [i % 2 ? i : [i], 1]);
      });
      if (progress.value === 0) progress.release();
    }
    return died;
  });
  for (let kills = 0; kills < count;) {
    if (!progress.acquire(HANG)) feeder.result({ timeout: 0 });
    sleep(random() * 2);
    for (const worker of enumerate()
      .filter(({ name }) => name.startsWith(prefix))
      .slice(0, count - kills)) {
      // This waits until the worker has booted.
      if (worker.nativeId) sleep(random());
      worker.terminate();
      assert.ok(worker.join(HANG));
      kills++;
    }
  }
  stop.set();
  const died = feeder.result(HANG);
  assert.ok(died <= count, `${died} tasks failed with ${count} workers`);
  pool.shutdown(HANG);
  return count;
}
