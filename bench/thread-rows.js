import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { Worker } from 'node:worker_threads';
import { Barrier, Lock, Queue, sharedArray, spawn } from 'treadle';
import { stepsFor } from './pool-rows.js';
import { add, churn } from './work.js';

const BARE = join(import.meta.dirname, 'workers', 'bare.js');
const range = (length) => Array.from({ length }, (_, i) => i);
const sumBelow = (count) => (count * (count - 1)) / 2;

function viaQueue(count, asObjects) {
  const queue = new Queue();
  const producer = spawn(() => {
    for (let i = 0; i < count; i++) queue.put(asObjects ? { id: i, name: 'item', ok: true } : i);
  });
  let sum = 0;
  for (let i = 0; i < count; i++) sum += asObjects ? queue.get().id : queue.get();
  producer.result();
  assert.equal(sum, sumBelow(count));
}

/** A side on which a bare `Worker` posts the items. */
export function postedItems(count, asObjects) {
  const worker = new Worker(BARE, { workerData: 'stream' });
  return async () => {
    let [sum, left] = [0, count];
    worker.postMessage({ count, asObjects });
    await new Promise((resolve) =>
      worker.on('message', (item) => ((sum += asObjects ? item.id : item), --left || resolve())),
    );
    worker.removeAllListeners('message');
    assert.equal(sum, sumBelow(count));
  };
}

function queueRow(title, asObjects) {
  const count = 200_000;
  const prepare = () => ({ treadle: () => viaQueue(count, asObjects), postMessage: postedItems(count, asObjects) });
  return { title, beside: 'postMessage', count, prepare };
}

const channel = {
  title: '`Queue`, small objects, bounded',
  beside: 'multithreading',
  count: 5000,
  needsNode: 22,
  async prepare() {
    const { channel, move, spawn: start } = await import('multithreading');
    const multithreading = async () => {
      const [sender, receiver] = channel(64);
      const producer = start(move(sender), (tx) => {
        for (let i = 0; i < 5000; i++) tx.blockingSend({ id: i, name: 'item', ok: true });
      });
      let sum = 0;
      for (let i = 0; i < 5000; i++) sum += (await receiver.recv()).value.id;
      assert.deepEqual([(await producer.join()).ok, sum], [true, sumBelow(5000)]);
    };
    const treadle = async () => {
      const queue = new Queue(64);
      const producer = spawn((q) => {
        for (let i = 0; i < 5000; i++) q.put({ id: i, name: 'item', ok: true });
      }, queue);
      let sum = 0;
      for (let i = 0; i < 5000; i++) sum += (await queue.getAsync()).id;
      await producer.future;
      assert.equal(sum, sumBelow(5000));
    };
    return { treadle, multithreading };
  },
};

const uncontended = {
  title: '`Lock`, uncontended',
  beside: 'bare atomics',
  count: 5e6,
  prepare() {
    const [lock, word] = [new Lock(), sharedArray(Int32Array, 1)];
    return {
      treadle() {
        let wins = 0;
        for (let i = 0; i < 5e6; i++) {
          if (lock.acquire()) wins++;
          lock.release();
        }
        assert.equal(wins, 5e6);
      },
      'bare atomics'() {
        let wins = 0;
        for (let i = 0; i < 5e6; i++) {
          if (Atomics.compareExchange(word, 0, 0, 1) === 0) wins++;
          Atomics.exchange(word, 0, 0);
        }
        assert.equal(wins, 5e6);
      },
    };
  },
};

function contended(threads) {
  const count = 80_000;
  const prepare = async () => {
    const { Barrier: TheirBarrier, initRuntime, move, Mutex, spawn: start } = await import('multithreading');
    initRuntime({ maxWorkers: threads });
    const theirs = (body) => async () => {
      const [counter, meeting] = [sharedArray(Int32Array, 1), new TheirBarrier(threads)];
      const mutex = new Mutex(counter);
      await Promise.all(range(threads).map(() => start(move(mutex, meeting, count / threads), body).join()));
      assert.equal(counter[0], count);
    };
    const bump = (lock, counter, meeting, times) => {
      meeting.wait();
      for (let i = 0; i < times; i++) {
        lock.acquire();
        counter[0]++;
        lock.release();
      }
    };
    return {
      treadle() {
        const args = [new Lock(), sharedArray(Int32Array, 1), new Barrier(threads), count / threads];
        for (const thread of range(threads).map(() => spawn(bump, ...args))) thread.result();
        assert.equal(args[1][0], count);
      },
      multithreading: theirs(async (mutex, meeting, times) => {
        await meeting.wait();
        for (let i = 0; i < times; i++) {
          const guard = mutex.blockingLock();
          guard.value[0]++;
          guard.dispose();
        }
      }),
    };
  };
  return { title: `\`Lock\`, ${threads} threads contending`, beside: 'multithreading', count, needsNode: 22, prepare };
}

const parallel = {
  title: 'Two CPU-bound threads',
  beside: 'serial',
  count: 1,
  prepare() {
    const steps = stepsFor(250_000);
    const expected = [1, 2].map((seed) => churn(seed, steps));
    return {
      treadle: () =>
        assert.deepEqual(
          [1, 2].map((seed) => spawn(churn, seed, steps)).map((t) => t.result()),
          expected,
        ),
      serial: () =>
        assert.deepEqual(
          [1, 2].map((seed) => churn(seed, steps)),
          expected,
        ),
    };
  },
};

const warmSpawn = {
  title: 'Warm spawn and join',
  beside: 'bare Worker',
  count: 1,
  prepare: () => ({
    treadle() {
      const began = performance.now();
      for (let i = 0; i < 2000; i++) assert.equal(spawn(add, i, 1).result(), i + 1);
      return (performance.now() - began) / 2000;
    },
    async 'bare Worker'() {
      const worker = new Worker(BARE, { workerData: { a: 1, b: 2 } });
      assert.deepEqual((await Promise.all([once(worker, 'message'), once(worker, 'exit')]))[0], [3]);
    },
  }),
};

const inNewProcess =
  (file, ...args) =>
  () =>
    Number(execFileSync(process.execPath, [join(import.meta.dirname, file), ...args]));

const firstThread = {
  title: 'First thread of a process, as a closure',
  beside: 'bare Worker',
  count: 1,
  prepare: () => ({
    treadle: inNewProcess('first-thread.js', 'treadle'),
    'bare Worker': inNewProcess('first-thread.js', 'bare'),
  }),
};

export const threadRows = {
  parallel,
  'warm-spawn': warmSpawn,
  'first-thread': firstThread,
  'queue-numbers': queueRow('`Queue`, numbers', false),
  'queue-objects': queueRow('`Queue`, small objects', true),
  channel,
  uncontended,
  'contended-2': contended(2),
  'contended-8': contended(8),
};
