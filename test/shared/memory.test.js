import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

const PRELUDE = `
  import { LifoQueue, Lock, PriorityQueue, Queue, Shared, sleepAsync, spawn } from 'treadle';
  const mib = () => Math.round(process.memoryUsage.rss() / 2 ** 20);
  const peak = () => Math.round(process.resourceUsage().maxRSS / 1024);
  const report = (figures) => console.log(JSON.stringify(figures));
  /** Collects until the process is down to \`target\` MiB, or until it is clear that it will not be. */
  async function settle(target) {
    for (let i = 0; i < 400 && mib() > target; i++) {
      gc();
      await sleepAsync(25);
    }
    return mib();
  }
  spawn(() => {}).join();
  const base = mib();`;

/** Runs a program that reports figures, and shows them in the test's output. */
async function measure(t, source) {
  // Left to itself, glibc moves large blocks into a heap where one later small block keeps them all resident.
  const env = { MALLOC_MMAP_THRESHOLD_: String(2 ** 17) };
  const { stdout, stderr, code } = await runProgram(PRELUDE + source, { flags: ['--expose-gc'], env });
  assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
  t.diagnostic(stdout.trim());
  return JSON.parse(stdout);
}

test('100,000 empty queues cost a few kilobytes each', async (t) => {
  const { bytesEach, last } = await measure(
    t,
    `const queues = Array.from({ length: 100_000 }, (_, i) => new [Queue, LifoQueue, PriorityQueue][i % 3]());
    for (const queue of queues) queue.put(1), queue.get();
    queues.at(-1).put('works');
    report({ bytesEach: Math.round(((mib() - base) * 2 ** 20) / queues.length), last: queues.at(-1).get() });`,
  );
  assert.ok(bytesEach < 4096, `${bytesEach} bytes`);
  assert.equal(last, 'works');
});

test('a million short-lived locks, made in one blocking loop, do not pile up', async (t) => {
  const { growth } = await measure(
    t,
    `for (let i = 0; i < 1_000_000; i++) new Lock().with(() => {});
    report({ growth: peak() - base });`,
  );
  // Kept alive, they take about 900 MiB.
  assert.ok(growth < 250, `${growth} MiB`);
});

for (const [name, empty] of [
  ['drained', 'while (!queue.empty) queue.get();'],
  ['shut down at once', 'queue.shutdown({ immediate: true });'],
  ['dropped', 'queue = undefined;'],
]) {
  test(`a queue of large items that is ${name} gives its memory back`, async (t) => {
    const { full, after } = await measure(
      t,
      `let queue = new Queue();
      for (let i = 0; i < 100; i++) queue.put(Buffer.alloc(2 ** 21, 1));
      const full = mib() - base;
      ${empty}
      report({ full, after: (await settle(base + 60)) - base });`,
    );
    assert.ok(full >= 190 && after <= 60, `${full} MiB, then ${after}`);
  });
}

test('the memory of small items serves other queues once they are taken', async (t) => {
  const { first, last } = await measure(
    t,
    `const queues = [];
    const growth = Array.from({ length: 9 }, (_, round) => {
      const queue = new [Queue, LifoQueue][round % 2]();
      queues.push(queue);
      for (let i = 0; i < 20_000; i++) queue.put('x'.repeat(1000));
      while (!queue.empty) queue.get();
      return mib() - base;
    });
    report({ first: growth[0], last: growth.at(-1) });`,
  );
  // Each round passes 20 MiB or more.
  assert.ok(last - first < 60, `${first} MiB, then ${last}`);
});

test('a Shared keeps only its current value', async (t) => {
  const { growth } = await measure(
    t,
    `const value = new Shared('');
    for (let i = 0; i < 50_000; i++) value.set('x'.repeat(4000));
    report({ growth: peak() - base });`,
  );
  assert.ok(growth < 80, `${growth} MiB`);
});

test('an item past the size limit gets a clear error, and the queue is unharmed', async (t) => {
  const { name, message, size, unfinished, growth } = await measure(
    t,
    `const queue = new Queue();
    try {
      queue.put(new Uint8Array(2 ** 30 + 1));
    } catch ({ name, message }) {
      report({ name, message, size: queue.size, unfinished: queue.unfinished, growth: peak() - base });
    }`,
  );
  assert.deepEqual([name, size, unfinished], ['SendError', 0, 0]);
  assert.match(message, /larger than 1 GiB.*transfer\(\) or sharedArray\(\)/s);
  assert.ok(growth < 100, 'it is refused before it is copied');
});

test('a queue that outgrows the shared heap gets a clear error, and loses nothing', async (t) => {
  const { name, message, puts, size, gets, again } = await measure(
    t,
    `const [queue, item] = [new Queue(), new Uint8Array(2100)];
    let [puts, gets] = [0, 0];
    try {
      for (;; puts++) queue.put(item);
    } catch ({ name, message }) {
      const { size } = queue;
      while (gets < 1000 && queue.get().length === item.length) gets++;
      queue.put(item);
      report({ name, message, puts, size, gets, again: queue.size });
    }`,
  );
  assert.deepEqual([name, size, gets, again], ['ThreadError', puts, 1000, puts - 999]);
  assert.match(message, /1024 MiB.*maxSize/s);
});
