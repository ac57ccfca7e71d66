import assert from 'node:assert/strict';

const ascending = (numbers) => numbers.toSorted((a, b) => a - b);

/** Two queues of kinds that every seed pairs in the same way, and the check that each item arrives exactly once. */
const scenario = (kinds, plan) => (library, t) => {
  const [a, b] = kinds.map((kind) => new library[kind]());
  const [sent, received] = [t.log(), t.log()];
  const put = (queue, number) => {
    t.dawdle();
    queue.put(number % 2 ? [number] : number, queue instanceof library.PriorityQueue ? { priority: number } : {});
    sent.push(number);
  };
  const receive = (item) => received.push(Array.isArray(item) ? item[0] : item);
  const select = async (sources = { a, b }) => receive((await t.either(library, 'select', sources)).value);
  const get = async (queue) => receive(await t.either(queue, 'get'));
  const untilShutdown = (take) => () =>
    t.unless(library.ShutDownError, async () => {
      for (;;) await take();
    });
  const arrived = () => {
    for (const queue of [a, b]) while (!queue.empty) receive(queue.getNowait());
    return ascending(received.read());
  };
  const after = () => assert.deepEqual(arrived(), ascending(sent.read()));
  return { after, ...plan({ library, t, a, b, sent, put, select, get, untilShutdown, arrived }) };
};

export const selects = {
  'select: beside a getter and another select': scenario(['Queue', 'LifoQueue'], ({ a, b, put, select, get }) => {
    const producer = () => [a, b, a, a].forEach((queue, i) => put(queue, i + 1));
    return { threads: [producer, select, () => select({ b, a, again: a }), () => get(a)] };
  }),

  'select: both sources wake it, and the getters lose nothing': scenario(
    ['PriorityQueue', 'Queue'],
    ({ a, b, put, select, get }) => {
      const producer = () => [a, b, a, b].forEach((queue, i) => put(queue, i + 1));
      return { threads: [producer, select, () => get(a), () => get(b)] };
    },
  ),

  'select: beside a getter of its own thread': scenario(['Queue', 'Queue'], ({ library, t, a, b, put }) => {
    const consumer = async () => {
      const selected = library.selectAsync({ a, b });
      const items = [await a.getAsync(), (await selected).value];
      for (const item of items) a.put(item);
    };
    return { threads: [consumer, t.later(() => put(a, 1)), () => [t.pick(a, b), a].forEach((q, i) => put(q, i + 2))] };
  }),

  'select: timeouts and aborts race with put': scenario(
    ['Queue', 'PriorityQueue'],
    ({ library, t, a, b, put, select }) => {
      const borrow = async () => {
        const chosen = await t.unless(library.TimeoutError, () => t.briefly(library, 'select', { a, b }));
        if (chosen) a.put(chosen.value);
      };
      return { threads: [select, borrow, borrow, () => put(t.pick(a, b), 1)] };
    },
  ),

  'select: shutdown races with the last puts': scenario(
    ['Queue', 'LifoQueue'],
    ({ a, b, put, select, untilShutdown }) => {
      const producer = (queue, number) => () => {
        put(queue, number);
        queue.shutdown();
      };
      const consumer = async () => {
        await untilShutdown(select)();
        assert.ok(a.empty && b.empty, 'A select gave up while items were left');
      };
      return { threads: [consumer, consumer, producer(a, 1), producer(b, 2)] };
    },
  ),

  'select: a selector dies': scenario(
    ['Queue', 'Queue'],
    ({ t, a, b, sent, put, select, get, untilShutdown, arrived }) => {
      const producer = () => {
        [a, b, a].forEach((queue, i) => put(queue, i + 1));
        t.until(() => a.empty && b.empty);
        a.shutdown();
        b.shutdown();
      };
      const victim = () => {
        t.dieWithin(400);
        return untilShutdown(select)();
      };
      const after = () => {
        const items = arrived();
        assert.equal(new Set(items).size, items.length, `An item arrived twice: ${items}`);
        // It may die with the one item that it has taken.
        assert.ok(sent.read().length - items.length <= Number(t.isDeathKnown()), `Items are lost: ${items}`);
      };
      return { threads: [producer, victim, untilShutdown(() => get(a)), untilShutdown(select)], after };
    },
  ),

  'select: an event is set just before the shutdown'(library, t) {
    const [jobs, stop] = [new library.Queue(), new library.Event()];
    const selector = async () => {
      const { key } = await t.either(library, 'select', { stop, jobs }, { biased: t.pick(true, true, false) });
      assert.equal(key, 'stop');
    };
    const stopper = () => {
      stop.set();
      jobs.shutdown();
    };
    return { threads: [selector, selector, selector, t.later(stopper)] };
  },

  'select: inside a critical section'({ criticalSection, Event, Lock, Queue, select }, t) {
    const [lock, jobs, stop] = [new Lock(), new Queue(), new Event()];
    const selector = () =>
      criticalSection(lock, () => {
        assert.equal(select({ jobs, stop }).key, 'jobs');
        assert.ok(lock.locked);
      });
    const producer = t.later(() => criticalSection(lock, () => jobs.put(1)));
    return { threads: [selector, selector, producer, producer] };
  },
};
