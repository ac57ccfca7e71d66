import assert from 'node:assert/strict';
import { Event, sleepAsync, spawn, ThreadDiedError } from 'treadle';
import { actorTest, prints, run } from './support.js';

class Rows {
  log = [];
  *rows(count) {
    try {
      for (let i = 0; i < count; i++) yield i;
    } finally {
      this.log.push('closed');
    }
  }
  async *slowRows(count) {
    for (let i = 0; i < count; i++) {
      this.log.push('(');
      await new Promise(setImmediate);
      this.log.push(')');
      yield i;
    }
  }
  *failing() {
    yield 1;
    throw new Error('bad row');
  }
  async *stuck() {
    yield 1;
    await sleepAsync(1e6);
  }
  hidden() {
    return this.rows(1);
  }
  note(entry) {
    return this.log.push(entry);
  }
  read() {
    return this.log;
  }
}

const upTo = (count) => Array.from({ length: count }, (_, i) => i);

async function toArray(stream) {
  const items = [];
  for await (const item of stream) items.push(item);
  return items;
}

/** A factory that waits for `go`, so that calls are made before the object exists. */
const after = async (go) => (await go.waitAsync(), new Rows());

for (const concurrency of [1, 3]) {
  actorTest(`a generator method gives a stream (concurrency ${concurrency})`, async (start) => {
    const actor = start({ target: Rows, concurrency });
    await actor.ready;
    assert.deepEqual([...actor.call.rows(100)], upTo(100));
    assert.deepEqual(await toArray(actor.call.slowRows(40)), upTo(40));
    await assert.rejects(toArray(actor.call.failing()), /bad row/);
    await assert.rejects(actor.call.hidden(), /returned a generator.*yield\*/);
  });

  actorTest(`leaving the loop runs the generator's finally (concurrency ${concurrency})`, async (start) => {
    const actor = start({ target: Rows, concurrency });
    for (const row of actor.call.rows(Infinity)) if (row === 50) break;
    for await (const row of actor.call.stuck()) if (row === 1) break;
    assert.deepEqual(await actor.call.read(), ['closed']);
  });
}

actorTest('a call that is made before the object is built serves as a future or as a stream', async (start) => {
  const go = new Event();
  const { call } = start(after, go);
  const looped = toArray(call.rows(50));
  const loopedInVain = assert.rejects(toArray(call.note('a')), /note\(\) is no generator/);
  const [blocking, awaited, plain, cancelled] = [call.rows(50), call.rows(50), call.note('b'), call.note('c')];
  assert.ok(cancelled.cancel());
  go.set();
  assert.deepEqual([[...blocking], [...(await awaited)], await looped], [upTo(50), upTo(50), upTo(50)]);
  assert.equal(await plain, (await call.read()).indexOf('b') + 1);
  assert.throws(() => [...plain], /note\(\) is no generator/);
  await loopedInVain;
});

actorTest('a paused stream gives way, so its loop can call the actor, and nothing interrupts a step', async (start) => {
  const actor = start(Rows);
  const other = toArray(actor.call.slowRows(100));
  for await (const row of actor.call.slowRows(100)) await actor.call.note(row % 10);
  for (const row of actor.call.rows(100)) actor.call.note(row % 10).result();
  assert.deepEqual(await other, upTo(100));
  const log = (await actor.call.read()).join('');
  assert.equal(log.replace(/\(\)|closed/g, ''), '0123456789'.repeat(20));
});

actorTest('a stream that fits its buffer has the actor to itself', async (start) => {
  const actor = start(Rows);
  const stream = actor.call.slowRows(3);
  await actor.call.note('!');
  assert.equal((await actor.call.read()).join(''), '()()()!');
  assert.deepEqual([...stream], upTo(3));
});

actorTest('a paused stream fails when the actor dies, and ends when its reader does', async (start) => {
  const actor = start(Rows);
  const isReading = new Event();
  const reader = spawn(() => {
    for (const row of actor.call.rows(Infinity)) if (row === 0) (isReading.set(), new Event().wait());
  });
  isReading.wait();
  reader.terminate();
  reader.exception();
  while ((await actor.call.read()).length === 0) await sleepAsync(1);
  const stream = actor.call.rows(Infinity);
  await actor.call.note('the stream has paused');
  actor.terminate();
  assert.throws(() => [...stream], ThreadDiedError);
});

actorTest('a shutdown waits for a stream that is being read', async (start) => {
  const actor = start(Rows);
  const rows = toArray(actor.call.rows(500));
  await actor.shutdownAsync();
  assert.deepEqual(await rows, upTo(500));
});

const TICKER = `const actor = new Actor(() => ({
  *ticks() { try { for (;;) yield 1; } finally { console.log('finally'); } },
  [Symbol.dispose]: () => console.log('disposed'),
}));`;

actorTest('a paused stream keeps nothing alive, and is closed before the object is disposed of', async () => {
  await prints(`${TICKER} globalThis.kept = actor.call.ticks()[Symbol.iterator](); kept.next();`, [
    'finally',
    'disposed',
  ]);
  const { stderr, code } = await run(`${TICKER} globalThis.kept = actor.call.ticks();`);
  assert.match(stderr, /Nobody read stream\(ticks\)/);
  assert.equal(code, 1);
});
