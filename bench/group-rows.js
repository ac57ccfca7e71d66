import assert from 'node:assert/strict';
import { Queue, scope, select, spawn } from 'treadle';
import { add } from './work.js';

/** A side on which a thread puts items into the queues in turn, and this one takes them with `take`. */
function items(count, queues, take) {
  return () => {
    const producer = spawn(() => {
      for (let i = 0; i < count; i++) queues[i % queues.length].put({ id: i, name: 'item', ok: true });
    });
    let sum = 0;
    for (let i = 0; i < count; i++) sum += take().id;
    producer.result();
    assert.equal(sum, (count * (count - 1)) / 2);
  };
}

const selectTwo = {
  title: '`select` over two queues, small objects',
  beside: 'a plain get',
  count: 200_000,
  prepare() {
    const [a, b] = [new Queue(), new Queue()];
    return {
      treadle: items(this.count, [a, b], () => select({ a, b }).value),
      'a plain get': items(this.count, [a], () => a.get()),
    };
  },
};

/** Only one of the sources ever has an item, which is the worst case. */
function amongIdle(count, sourceCount) {
  const sources = Object.fromEntries(Array.from({ length: sourceCount }, (_, i) => [`queue${i}`, new Queue()]));
  return items(count, [sources.queue0], () => select(sources).value);
}

const selectMany = {
  title: '`select` over 64 queues, of which one is busy',
  beside: 'the same over 8',
  count: 50_000,
  prepare() {
    return { treadle: amongIdle(this.count, 64), 'the same over 8': amongIdle(this.count, 8) };
  },
};

const scoped = {
  title: 'Warm spawn in a `scope` of its own',
  beside: 'spawn and join',
  count: 1000,
  prepare() {
    const repeat = (start) => () => {
      for (let i = 0; i < this.count; i++) assert.equal(start(i).result(), i + 1);
    };
    return {
      treadle: repeat((i) => scope((s) => s.spawn(add, i, 1))),
      'spawn and join': repeat((i) => spawn(add, i, 1)),
    };
  },
};

export const groupRows = { 'select-2': selectTwo, 'select-64': selectMany, scope: scoped };
