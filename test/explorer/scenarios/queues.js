import assert from 'node:assert/strict';

const ascending = (numbers) => numbers.toSorted((a, b) => a - b);

/** Odd items travel as messages in the heap, and even ones as bare numbers. */
const pack = (number) => (number % 2 ? [number] : number);
const unpack = (item) => (Array.isArray(item) ? item[0] : item);

function suite(name, make, order) {
  const scenario = (maxSize, plan) => (library, t) => {
    const queue = make(library, maxSize);
    const [sent, received] = [t.log(), t.log()];
    const options = (number) => (queue instanceof library.PriorityQueue ? { priority: number } : {});
    const put = async (...numbers) => {
      for (const number of numbers) {
        await t.either(queue, 'put', pack(number), options(number));
        sent.push(number);
        assert.ok(maxSize === 0 || queue.size <= maxSize, 'The queue holds more than its maxSize');
      }
    };
    const get = async (count, how = t.either) => {
      for (let i = 0; i < count; i++) {
        const item = await how(queue, 'get');
        if (item !== false) received.push(unpack(item));
      }
    };
    const drain = () => Array.from({ length: queue.size }, () => unpack(queue.getNowait()));
    const after = () => assert.deepEqual(ascending([...received.read(), ...drain()]), ascending(sent.read()));
    return { after, ...plan({ ...library, t, queue, sent, received, options, put, get, drain }) };
  };

  return {
    [`${name}: bounded, two of each`]: scenario(1, ({ put, get }) => ({
      threads: [() => put(1, 2), () => put(3, 4), () => get(2), () => get(2)],
    })),

    [`${name}: shutdown wakes both ends`]: scenario(1, ({ t, queue, put, get, ShutDownError }) => {
      const consumer = async () => {
        await t.unless(ShutDownError, () => get(Infinity));
        assert.ok(queue.empty, 'A get gave up while items were left');
      };
      const producer = () => t.unless(ShutDownError, () => put(1, 2, 3));
      return { threads: [producer, consumer, consumer, t.later(() => queue.shutdown())] };
    }),

    [`${name}: a thread dies in put or get`]: scenario(0, ({ t, queue, sent, received, options, drain }) => {
      const count = t.counters('putting', 'isGetting');
      const put = (number) => {
        queue.put(pack(number), options(number));
        sent.push(number);
      };
      const victim = () => {
        [8, 3, 6].forEach(put);
        t.dieWithin(500);
        for (const number of [1, 10]) {
          put((count.putting = number));
          count.putting = 0;
          count.isGetting = 1;
          received.push(unpack(queue.get()));
          count.isGetting = 0;
        }
      };
      const survivor = async () => {
        t.pause();
        [7, 2].forEach(put);
        received.push(unpack(await t.either(queue, 'get')));
      };
      const after = () => {
        const left = drain();
        const seen = [...received.read(), ...left];
        assert.equal(new Set(seen).size, seen.length, `An item arrived twice: ${seen}`);
        const unknown = seen.filter((number) => !sent.read().includes(number) && number !== count.putting);
        assert.deepEqual(unknown, [], 'An item arrived that nobody put');
        const lost = sent.read().filter((number) => !seen.includes(number));
        assert.ok(lost.length <= count.isGetting, `Items are lost: ${lost}`);
        for (const own of [
          [8, 3, 6, 1, 10],
          [7, 2],
        ]) {
          const expected = order(own.filter((number) => left.includes(number)));
          assert.deepEqual(
            left.filter((number) => own.includes(number)),
            expected,
            'Items are out of order',
          );
        }
      };
      return { threads: [survivor, victim], after };
    }),
  };
}

export const queues = {
  ...suite(
    'Queue',
    ({ Queue }, maxSize) => new Queue(maxSize),
    (numbers) => numbers,
  ),
  ...suite(
    'LifoQueue',
    ({ LifoQueue }, maxSize) => new LifoQueue(maxSize),
    (numbers) => numbers.toReversed(),
  ),
  ...suite('PriorityQueue', ({ PriorityQueue }, maxSize) => new PriorityQueue(maxSize), ascending),

  'Queue: timeouts and aborts race with put'({ Queue, EmptyError }, t) {
    const queue = new Queue();
    const borrow = async () => {
      const item = await t.unless(EmptyError, () => t.briefly(queue, 'get'));
      if (item !== false) queue.put(item);
    };
    const take = async () => assert.equal(await t.either(queue, 'get'), 1);
    return { threads: [take, borrow, borrow, t.later(() => queue.put(1))], after: () => assert.ok(queue.empty) };
  },

  'Queue: timeouts and aborts race with get'({ Queue, FullError }, t) {
    const queue = new Queue(1);
    const [sent, received] = [t.log(), t.log()];
    const hasty = (number) => async () => {
      if ((await t.unless(FullError, () => t.briefly(queue, 'put', [number]))) !== false) sent.push(number);
    };
    const patient = async () => {
      for (const number of [1, 2]) {
        await t.either(queue, 'put', [number]);
        sent.push(number);
      }
    };
    const consumer = () => {
      while (!received.read().includes(2)) {
        t.pause();
        received.push(queue.get()[0]);
      }
    };
    const after = () => {
      while (!queue.empty) received.push(queue.getNowait()[0]);
      assert.deepEqual(ascending(received.read()), ascending(sent.read()));
    };
    return { threads: [consumer, patient, hasty(3), hasty(4)], after };
  },

  'Queue: items keep their order across segments'({ Queue }, t) {
    const queue = new Queue();
    const ITEMS = 130;
    const producer = () => {
      for (let number = 0; number < ITEMS; number++) queue.put(number);
    };
    const consumer = () => {
      t.until(() => queue.size >= 120);
      for (let number = 0; number < ITEMS; number++) assert.equal(queue.get(), number);
    };
    return { threads: [producer, consumer] };
  },

  'Queue: shutdown races with the last put'({ Queue }, t) {
    const queue = new Queue();
    const consumer = () => {
      const items = [...queue];
      assert.ok(queue.empty, `The loop ended after ${items.length} items, while items were left`);
    };
    const producer = () => {
      queue.put(1);
      queue.shutdown();
    };
    return { threads: [consumer, consumer, consumer, t.later(producer)] };
  },

  'Queue: join waits for taskDone'({ Queue }, t) {
    const queue = new Queue();
    const count = t.counters('done');
    const producer = async () => {
      for (const number of [1, 2]) queue.put(number);
      assert.ok(await t.either(queue, 'join'));
      assert.equal(count.done, 2, 'join returned early');
    };
    const consumer = async () => {
      await t.either(queue, 'get');
      count.done++;
      queue.taskDone();
    };
    return { threads: [producer, consumer, consumer] };
  },

  'Queue: an immediate shutdown ends put and join'({ Queue, ShutDownError }, t) {
    const queue = new Queue(1);
    const producer = async () => {
      while ((await t.unless(ShutDownError, () => t.either(queue, 'put', [1]))) !== false);
    };
    const stopper = t.later(() => queue.shutdown({ immediate: true }));
    const joiner = t.later(() => t.either(queue, 'join'));
    const after = () => assert.deepEqual([queue.size, queue.unfinished], [0, 0]);
    return { threads: [producer, producer, joiner, stopper], after };
  },

  'Queue: a waiter dies with the wake-up'({ Queue, ShutDownError }, t) {
    const queue = new Queue(1);
    const consumer = async () => {
      while ((await t.unless(ShutDownError, () => t.either(queue, 'get'))) !== false);
    };
    const producer = () => {
      for (const number of [1, 2, 3]) {
        t.dawdle();
        queue.put(number);
      }
      queue.shutdown();
    };
    const victim = () => {
      t.dieWithin(200);
      return consumer();
    };
    return { threads: [producer, consumer, victim] };
  },
};
