import assert from 'node:assert/strict';
import {
  asCompleted,
  CancelledError,
  criticalSection,
  Event,
  FunctionThread,
  LifoQueue,
  Lock,
  PriorityQueue,
  Queue,
  select,
  selectAsync,
  ShutDownError,
  spawn,
  TimeoutError,
  wait,
  waitAsync,
} from 'treadle';
import { poolFor, SOON, untilWaiting } from '../support/handshakes.js';
import { runProgram, test } from '../support/harness.js';

function queueOf(...items) {
  const queue = new Queue();
  for (const item of items) queue.put(item);
  return queue;
}

for (const [form, choose] of Object.entries({ select, selectAsync })) {
  const attempt = async (...args) => choose(...args);

  test(`${form} takes from one ready source, and touches no other`, async () => {
    const [a, b] = [queueOf({ n: 1 }), queueOf(2)];
    assert.deepEqual(await choose({ a, b }, { biased: true }), { key: 'a', value: { n: 1 } });
    assert.deepEqual([a.size, b.size], [0, 1]);
    assert.deepEqual(await choose({ a, b }), { key: 'b', value: 2 });
  });

  test(`${form} is woken by each kind of source, and a dump shows them`, async (t) => {
    for (const winner of ['fifo', 'lifo', 'ranked', 'event', 'thread', 'task']) {
      const shared = { fifo: new Queue(), lifo: new LifoQueue(), ranked: new PriorityQueue(), event: new Event() };
      const ends = { thread: new Event(), task: new Event() };
      const pool = poolFor(t, 1);
      const selector = spawn(async () => {
        const thread = spawn(() => ends.thread.wait());
        const task = pool.submit(() => ends.task.wait());
        const sources = { ...shared, thread, task };
        const { key, value } = await choose(sources);
        return [key, value === sources[key] ? 'itself' : value];
      });
      assert.deepEqual(untilWaiting(selector, 'select').waitingFor.sources, {
        fifo: 'Queue',
        lifo: 'Queue',
        ranked: 'Queue',
        event: 'Event',
        thread: 'join',
        task: 'Future',
      });
      const trigger = shared[winner] ?? ends[winner];
      if (trigger instanceof Queue) trigger.put(7);
      else trigger.set();
      const expected = { event: true, thread: 'itself', task: 'itself' }[winner] ?? 7;
      assert.deepEqual(selector.result(SOON), [winner, expected]);
      Object.values(ends).forEach((end) => end.set());
      await pool.shutdownAsync();
    }
  });

  test(`${form} starves no source, unless it is biased`, async () => {
    const [a, b] = [new Event(), new Event()];
    a.set();
    b.set();
    const counts = { a: 0, b: 0 };
    for (let i = 0; i < 400; i++) {
      counts[(await choose({ a, b })).key]++;
      assert.equal((await choose({ b, a }, { biased: true })).key, 'b');
      await choose({ a, b });
    }
    assert.ok(counts.a > 100 && counts.b > 100, JSON.stringify(counts));
  });

  test(`${form} takes one item from a queue that it is given twice`, async () => {
    const queue = new Queue();
    const selector = spawn(async () => (await choose({ a: queue, b: queue })).value);
    untilWaiting(selector, 'select');
    queue.put(1);
    queue.put(2);
    assert.deepEqual([selector.result(SOON), queue.size], [1, 1]);
  });

  test(`${form} times out, and takes nothing later`, async () => {
    const queue = new Queue();
    for (const timeout of [0, 5])
      await assert.rejects(attempt({ queue, stop: new Event() }, { timeout }), TimeoutError);
    queue.put(1);
    await new Promise(setImmediate);
    assert.equal(queue.size, 1);
  });

  test(`${form} passes over a queue that is shut down, and throws once all are`, async () => {
    const [a, b, stop] = [new Queue(), queueOf(1), new Event()];
    a.shutdown();
    assert.deepEqual(await choose({ a, b, stop }, { biased: true }), { key: 'b', value: 1 });
    const selector = new FunctionThread(() => choose({ a, b, stop })).start();
    untilWaiting(selector, 'select');
    b.shutdown();
    assert.throws(() => selector.result(SOON), ShutDownError);
    await assert.rejects(attempt({ a, b }, { timeout: 0 }), ShutDownError);
    stop.set();
    assert.deepEqual(await choose({ a, b, stop }, { biased: true }), { key: 'stop', value: true });
  });

  test(`${form} is broken by a request to stop`, () => {
    const queue = new Queue();
    const selector = new FunctionThread(() => choose({ queue })).start();
    untilWaiting(selector, 'select');
    selector.cancel();
    assert.throws(() => selector.result(SOON), CancelledError);
  });

  test(`${form} lists what can be a source`, async () => {
    const message = /a Queue, a LifoQueue, a PriorityQueue, an Event, a Future or a Thread/;
    const queue = queueOf(1);
    for (const sources of [
      undefined,
      {},
      [queue],
      queue,
      { queue, lock: new Lock() },
      { promise: Promise.resolve() },
    ]) {
      await assert.rejects(attempt(sources), { name: 'TypeError', message });
    }
    await assert.rejects(attempt({ queue }, { biased: 1 }), TypeError);
    await assert.rejects(attempt({ queue }, { bias: true }), TypeError);
    assert.equal(queue.size, 1);
  });
}

test('an aborted select takes nothing, and leaves the item to a getter behind it', async () => {
  const queue = new Queue();
  const controller = new AbortController();
  const selected = selectAsync({ queue }, { signal: controller.signal });
  const got = queue.getAsync(SOON);
  controller.abort(new Error('enough'));
  queue.put(1);
  await assert.rejects(selected, /enough/);
  assert.equal(await got, 1);
});

test('a select gives up the locks of its critical section while it waits', () => {
  const [lock, queue] = [new Lock(), new Queue()];
  const selector = spawn(() => criticalSection(lock, () => [select({ queue }).value, lock.locked]));
  untilWaiting(selector, 'select');
  criticalSection(lock, () => queue.put(1));
  assert.deepEqual(selector.result(SOON), [1, true]);
});

test('every item arrives once among selectors and plain getters', () => {
  const [a, b] = [new Queue(8), new Queue(8)];
  const ITEMS = 4000;
  const drain = async (next) => {
    const items = [];
    try {
      for (;;) items.push(await next());
    } catch (error) {
      if (error instanceof ShutDownError) return items;
      throw error;
    }
  };
  const consumers = [
    spawn(drain, () => select({ a, b }).value),
    spawn(drain, async () => (await selectAsync({ a, b })).value),
    spawn(drain, () => a.get()),
  ];
  for (let i = 0; i < ITEMS; i++) (i % 2 ? a : b).put(i, SOON);
  a.shutdown();
  b.shutdown();
  const items = consumers.flatMap((consumer) => consumer.result(SOON)).sort((x, y) => x - y);
  assert.deepEqual(items, [...Array(ITEMS).keys()]);
});

test('a failure that select has chosen is still unread', async () => {
  const { stdout, stderr, code } = await runProgram(`
    import { FunctionThread, select } from 'treadle';
    console.log(select({ built: new FunctionThread(() => { throw new Error('bad build'); }).start() }).key);
  `);
  assert.deepEqual([stdout, code], ['built\n', 1]);
  assert.match(stderr, /bad build/);
});

test('wait and asCompleted take threads beside futures, and give back what they were given', async (t) => {
  const gate = new Event();
  const slow = spawn(() => gate.wait());
  const [quick, task] = [spawn(() => 1), poolFor(t, 1).submit(() => 2)];
  assert.deepEqual(await waitAsync([quick, task], SOON), { done: new Set([quick, task]), notDone: new Set() });
  const { done, notDone } = wait([slow, quick], { returnWhen: 'first' });
  assert.ok(done.has(quick) && notDone.has(slow));
  const order = [];
  for await (const each of asCompleted([slow, quick], SOON)) {
    order.push(each === quick ? 'quick' : 'slow');
    gate.set();
  }
  assert.deepEqual(order, ['quick', 'slow']);
  assert.throws(() => wait([gate]), /a Future or a Thread/);
});
