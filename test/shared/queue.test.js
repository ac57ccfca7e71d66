import assert from 'node:assert/strict';
import {
  AtomicInt,
  Barrier,
  EmptyError,
  Event,
  FullError,
  LifoQueue,
  PriorityQueue,
  Queue,
  SendError,
  sharedArray,
  ShutDownError,
  transfer,
} from 'treadle';
import { test } from '../support/harness.js';
import {
  call,
  elsewhere,
  FORMS,
  lasting,
  LONG,
  outcome,
  parked,
  results,
  spin,
  start,
  times,
  waiter,
} from '../sync/support.js';

const drain = (queue) => times(queue.size, () => queue.getNowait());
const counts = ({ size, empty, full, unfinished }) => ({ size, empty, full, unfinished });

for (const [Type, order] of [
  [Queue, [2, 3, 1]],
  [LifoQueue, [1, 3, 2]],
  [PriorityQueue, [1, 2, 3]],
]) {
  const rank = Type === PriorityQueue ? { priority: 0 } : {};

  for (const form of FORMS) {
    const title = `${Type.name}, ${form}:`;

    test(`${title} items come out in its order, also in another thread`, async () => {
      const queue = new Type(3);
      assert.deepEqual(counts(queue), { size: 0, empty: true, full: false, unfinished: 0 });
      for (const item of [2, 3, 1]) await call(form, queue, 'put', item);
      assert.deepEqual(counts(queue), { size: 3, empty: false, full: true, unfinished: 3 });
      assert.deepEqual(
        times(3, () => elsewhere(call, form, queue, 'get')),
        order,
      );
      assert.deepEqual(counts(queue), { size: 0, empty: true, full: false, unfinished: 3 });
    });

    test(`${title} a get waits for an item, and a put for room`, async () => {
      const queue = new Type(1);
      const getter = await waiter('Queue', form, queue, 'get');
      queue.put(1);
      assert.equal(getter.result(LONG), 1);
      queue.put(2);
      const putter = await waiter('Queue', form, queue, 'put', 3);
      assert.deepEqual([queue.get(), queue.get(LONG), putter.result(LONG)], [2, 3, undefined]);
    });

    test(`${title} timeouts throw EmptyError and FullError, and change nothing`, async () => {
      const queue = new Type(1);
      assert.throws(() => queue.getNowait(), EmptyError);
      await lasting(5, () => assert.rejects(call(form, queue, 'get', { timeout: 5 }), EmptyError));
      queue.putNowait(1);
      assert.throws(() => queue.putNowait(2), FullError);
      await lasting(5, () => assert.rejects(call(form, queue, 'put', 'late', { ...rank, timeout: 5 }), FullError));
      assert.deepEqual([queue.unfinished, drain(queue)], [1, [1]]);
    });

    test(`${title} join waits for the last taskDone, and can be used again`, async () => {
      const queue = new Type();
      for (let round = 0; round < 2; round++) {
        assert.equal(await call(form, queue, 'join'), true);
        times(2, (i) => queue.put(i));
        drain(queue);
        const joiners = [await waiter('Queue', form, queue, 'join'), await waiter('Queue', form, queue, 'join')];
        queue.taskDone();
        assert.equal(await call(form, queue, 'join', { timeout: 2 }), false);
        queue.taskDone();
        assert.deepEqual(await results(joiners), [true, true]);
        assert.throws(() => queue.taskDone(), RangeError);
      }
    });

    test(`${title} after shutdown, puts fail and gets drain what is left`, async () => {
      const queue = new Type(2);
      queue.put(7);
      queue.shutdown();
      queue.shutdown();
      assert.equal(queue.isShutdown, true);
      await assert.rejects(call(form, queue, 'put', 1), ShutDownError);
      assert.equal(await call(form, queue, 'get'), 7);
      await assert.rejects(call(form, queue, 'get'), ShutDownError);
      assert.throws(() => queue.getNowait(), ShutDownError);
      assert.throws(() => queue.putNowait(1), ShutDownError);
      assert.equal(await call(form, queue, 'join', { timeout: 0 }), false);
      queue.taskDone();
      assert.equal(await call(form, queue, 'join'), true);
    });

    test(`${title} shutdown wakes every putter and getter`, async () => {
      for (const immediate of [false, true]) {
        const [empty, full] = [new Type(), new Type(1)];
        full.put(1);
        const threads = times(2, () => [
          start(outcome, form, empty, 'get'),
          start(outcome, form, full, 'put', 2),
        ]).flat();
        await parked('Queue', ...threads);
        for (const queue of [empty, full]) queue.shutdown({ immediate });
        assert.deepEqual(
          await results(threads),
          times(4, () => 'ShutDownError'),
        );
        assert.deepEqual(drain(full), immediate ? [] : [1]);
      }
    });

    test(`${title} an immediate shutdown finishes the items left, but not those taken`, async () => {
      const [untouched, inUse] = [new Type(), new Type()];
      for (const queue of [untouched, inUse]) times(3, (i) => queue.put({ i }, rank));
      inUse.get();
      const joiner = await waiter('Queue', form, untouched, 'join');
      for (const queue of [untouched, inUse]) queue.shutdown({ immediate: true });
      assert.equal(joiner.result(LONG), true);
      assert.deepEqual([inUse.size, inUse.unfinished], [0, 1]);
      await assert.rejects(call(form, inUse, 'get'), ShutDownError);
    });

    test(`${title} an item that cannot be sent leaves size and counts as they were`, async () => {
      const queue = new Type(2);
      queue.put(1);
      const before = counts(queue);
      const item = { event: new Event(), inner: { cache: new WeakMap() } };
      await assert.rejects(call(form, queue, 'put', item, rank), { name: 'SendError', message: /inner\.cache/ });
      await assert.rejects(call(form, queue, 'put', Promise.resolve(), rank), SendError);
      assert.deepEqual(counts(queue), before);
      assert.deepEqual(drain(queue), [1]);
    });

    test(`${title} timeouts and aborts that race with the other end lose and repeat no item`, async () => {
      const [queue, go] = [new Type(1), new Barrier(3)];
      const hasty = (i) => (form === 'async' && i % 2 ? { signal: AbortSignal.timeout(1) } : { timeout: 0.2 });
      const consume = async () => {
        const got = [];
        go.wait();
        for (let i = 0, item; (item = await outcome(form, queue, 'get', hasty(i))) !== 'ShutDownError'; i++) {
          if (typeof item === 'number') spin((got.push(item) % 5) / 2);
        }
        return got;
      };
      const consumers = times(2, () => start(consume));
      go.wait();
      for (let item = 0, i = 0; item < 100; i++) {
        if ((await outcome(form, queue, 'put', item, hasty(i))) === undefined) spin((item++ % 7) / 4);
      }
      queue.shutdown();
      assert.deepEqual(
        (await results(consumers)).flat().sort((a, b) => a - b),
        times(100, (i) => i),
      );
    });

    test(`${title} async waiters whose thread is blocked strand no other`, async () => {
      const [empty, full] = [new Type(), new Type(1)];
      full.put(0);
      const stuck = [empty.getAsync(), full.putAsync(2)];
      const [getter, putter] = [await waiter('Queue', form, empty, 'get'), await waiter('Queue', form, full, 'put', 1)];
      empty.put(1);
      assert.deepEqual([getter.result(LONG), full.get(), putter.result(LONG), full.get()], [1, 0, undefined, 1]);
      empty.put(2);
      assert.deepEqual([...(await Promise.all(stuck)), full.get()], [2, undefined, 2]);
    });

    test(`${title} bad options are refused`, async () => {
      const queue = new Type();
      for (const [options, error] of [
        [{ timeout: -1 }, RangeError],
        [false, TypeError],
        [{ block: false }, TypeError],
      ]) {
        await assert.rejects(call(form, queue, 'put', 1, options), error);
        await assert.rejects(call(form, queue, 'get', options), error);
        await assert.rejects(call(form, queue, 'join', options), error);
      }
      assert.equal(queue.size, 0);
    });
  }

  test(`${Type.name}: many producers and consumers pass each item once, from empty to megabytes`, async () => {
    const [queue, go] = [new Type(8), new Barrier(6)];
    const lengthOf = (n) => (n % 100 === 50 ? 3 * 2 ** 20 : [0, 1, 100, 5000, 70_000][n % 5]);
    const produce = async (id, form) => {
      go.wait();
      for (let n = 0; n < 200; n++)
        await call(form, queue, 'put', { id, n, data: Buffer.alloc(lengthOf(n), n + id) }, rank);
    };
    const consume = async (form) => {
      const seen = [];
      const note = ({ id, n, data }) => {
        seen.push({ id, n, isIntact: data.equals(Buffer.alloc(lengthOf(n), n + id)) });
        queue.taskDone();
      };
      go.wait();
      if (form === 'async') for await (const item of queue) note(item);
      else for (const item of queue) note(item);
      return seen;
    };
    const consumers = times(3, (i) => start(consume, FORMS[i % 2]));
    await results(times(3, (id) => start(produce, id, FORMS[id % 2])));
    assert.equal(queue.join(LONG), true);
    queue.shutdown();
    const logs = await results(consumers);
    assert.deepEqual(
      logs.flat().filter((item) => !item.isIntact),
      [],
    );
    for (let id = 0; id < 3; id++) {
      const numbers = logs.map((log) => log.filter((item) => item.id === id).map((item) => item.n));
      assert.deepEqual(
        numbers.flat().sort((a, b) => a - b),
        times(200, (n) => n),
      );
      if (Type !== LifoQueue)
        for (const list of numbers)
          assert.deepEqual(
            list,
            list.toSorted((a, b) => a - b),
          );
    }
  });

  test(`${Type.name}: items hold shared objects, and outlive the worker that put them`, () => {
    const queue = new Type();
    const producer = start(() => {
      const replies = new Queue();
      replies.put('hello');
      queue.put(
        {
          replies,
          deep: [new Map([['count', new AtomicInt(5)]])],
          cells: sharedArray(Int8Array, [1]),
          text: 'x'.repeat(1e6),
        },
        rank,
      );
      process.exit();
    });
    assert.equal(producer.exception(LONG).name, 'ThreadDiedError');
    const { replies, deep, cells, text } = queue.get(LONG);
    const count = deep[0].get('count');
    elsewhere(() => replies.put(count.add(1) + cells[0]++));
    assert.deepEqual([drain(replies), count.load(), cells[0], text.length], [['hello', 5 + 1], 6, 2, 1e6]);
  });

  test(`${Type.name}: empty and odd items arrive exactly`, () => {
    const queue = new Type();
    for (const item of [undefined, null, '', 0, -0, NaN, -Infinity, 2 ** 53, 0.1, false, 0n, [], {}, Buffer.alloc(0)]) {
      queue.put(item, rank);
      assert.deepEqual(queue.getNowait(), item);
    }
  });

  test(`${Type.name}: an aborted wait takes and leaves nothing, and the rest are served in order`, async () => {
    const [queue, controller] = [new Type(1), new AbortController()];
    const getters = times(3, (i) =>
      outcome('async', queue, 'get', i === 0 ? { signal: controller.signal } : undefined),
    );
    queue.put(1);
    const putters = [outcome('async', queue, 'put', 9, { signal: controller.signal }), queue.putAsync(2)];
    controller.abort();
    assert.deepEqual(await Promise.all(getters), ['AbortError', 1, 2]);
    assert.deepEqual(await Promise.all(putters), ['AbortError', undefined]);
    assert.deepEqual([queue.size, queue.unfinished], [0, 2]);
  });

  test(`${Type.name}: maxSize is an integer, and one below 1 means no limit`, () => {
    for (const maxSize of [undefined, 0, -3, Infinity]) {
      const queue = new Type(maxSize);
      times(1000, (i) => queue.putNowait(i));
      assert.deepEqual([queue.maxSize, queue.full, drain(queue).length], [0, false, 1000]);
    }
    for (const maxSize of [1.5, NaN]) assert.throws(() => new Type(maxSize), RangeError);
    for (const maxSize of ['2', null, { maxSize: 2 }]) assert.throws(() => new Type(maxSize), TypeError);
    for (const options of [true, { immediate: 1 }]) assert.throws(() => new Type().shutdown(options), TypeError);
  });
}

test('an item is copied at the call, also by a put that has to wait', async () => {
  const [queue, item] = [new Queue(1), { n: 1 }];
  queue.put(item);
  item.n = 2;
  const putting = queue.putAsync(item);
  item.n = 3;
  assert.deepEqual([queue.get(), await putting, queue.get()], [{ n: 1 }, undefined, { n: 2 }]);
});

test('a buffer marked by transfer() moves only if the put succeeds', () => {
  const [queue, bytes] = [new Queue(1), Uint8Array.of(1, 2)];
  queue.put(0);
  assert.throws(() => queue.putNowait(transfer(bytes)), FullError);
  assert.equal(bytes.length, 2);
  queue.get();
  queue.put(transfer(bytes));
  assert.deepEqual([bytes.length, queue.get()], [0, Uint8Array.of(1, 2)]);
});

test('leaving a loop early takes no further item', async () => {
  const queue = new Queue();
  times(3, (i) => queue.put(i));
  for (const item of queue) if (item === 0) break;
  for await (const item of queue) if (item === 1) break;
  assert.deepEqual(drain(queue), [2]);
});

test('PriorityQueue: lowest first and ties in order, through any mix of puts and gets', () => {
  const [queue, model] = [new PriorityQueue(), []];
  for (let n = 0; n < 3000; n++) {
    const priority = [-Infinity, 0.5, Infinity][n % 101] ?? ((n * 7919) % 23) - 11;
    queue.put({ n }, { priority });
    model.splice(model.findLastIndex((entry) => entry.priority <= priority) + 1, 0, { n, priority });
    if (n % 3 === 0) assert.equal(queue.get().n, model.shift().n);
  }
  assert.deepEqual(
    drain(queue),
    model.map(({ n }) => ({ n })),
  );
});

test('PriorityQueue: only a number is its own priority, and other queues take none', async () => {
  const queue = new PriorityQueue();
  assert.throws(() => queue.put('a'), { name: 'TypeError', message: /priority/ });
  assert.throws(() => queue.putNowait(1, { priority: '1' }), TypeError);
  await assert.rejects(queue.putAsync(NaN), RangeError);
  assert.throws(() => new Queue().put(1, { priority: 1 }), TypeError);
  queue.put(1);
  queue.putNowait(5, { priority: 0 });
  assert.deepEqual([queue.unfinished, drain(queue)], [2, [5, 1]]);
});
