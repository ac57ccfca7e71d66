// No test can count to 2^32, so these load the source and set a counter to just below its limit.
import assert from 'node:assert/strict';
import { test } from '../../support/harness.js';
import { bufferOf, fromSource, threadOn } from './alone.js';

const { BODY, criticalSection, Event, Global, Lock, mem, partsOf, Queue, StoreWord } = await fromSource([
  'core/memory/memory',
  'core/memory/shareable',
  'shared/container',
  'shared/queue',
  'shared/store',
  'sync/critical-section',
  'sync/event',
  'sync/lock',
]);

test('no death is forgotten, and no new thread gets the ident of a dead or a running one', () => {
  const { mem, slotAt, markDied, hasDied, nextIdent } = threadOn(bufferOf(0), 3);
  const [dead, running] = [nextIdent(), nextIdent()];
  slotAt(3).ident = running;
  markDied(2, dead);
  markDied(2, dead + 2 ** 20);
  assert.deepEqual([dead, dead + 2 ** 20, running].map(hasDied), [true, true, false]);
  for (const lap of [2 ** 25, 2 ** 29]) {
    mem[Global.NextIdent] = lap - 6;
    const idents = Array.from({ length: 12 }, nextIdent);
    assert.equal(new Set(idents).size, idents.length);
    for (const ident of idents) {
      assert.ok(ident > running && ident < 2 ** 29 && !hasDied(ident), String(ident));
      markDied(2, ident);
    }
    assert.deepEqual([1, running].map(hasDied), [false, false]);
  }
});

test('a wide count is exact past 2^32, also with a carry lost', () => {
  const { addWide, loadWide } = threadOn(bufferOf(0), 0);
  const words = new Int32Array(2);
  let total = 0;
  for (let i = 0; i < 10_000; i++) {
    for (const n of [2 ** 22, -1, 1]) {
      addWide(words, 0, n);
      assert.equal(loadWide(words, 0), (total += n));
    }
    if (i === 5000) words[1]--;
  }
  assert.ok(total > 2 ** 35);
});

test('a queue counts its unfinished items past 2^32', () => {
  const queue = new Queue();
  const { words } = partsOf(queue);
  queue.put(1);
  queue.get();
  const [puts, knownPuts, gets] = [StoreWord.Puts, StoreWord.KnownPuts, StoreWord.Gets].map((word) => BODY + word);
  assert.deepEqual([words[puts], words[knownPuts], words[gets]], [1, 1, 1]);
  words[puts] = words[knownPuts] = words[gets] = -1;
  words[puts + 1] = 3;
  queue.put(2);
  assert.deepEqual([queue.get(), queue.unfinished, queue.join({ timeout: 0 })], [2, 2 ** 32, false]);
  queue.taskDone();
  assert.equal(queue.unfinished, 2 ** 32 - 1);
});

test('objects that get the same id, 2^32 ids apart, are still told apart', async () => {
  const [old, young] = [0, 1].map(() => ({ event: new Event(), lock: new Lock() }));
  const firstId = mem[Global.NextId];
  const giveIds = ({ event, lock }) => (criticalSection(lock, () => {}), event.waitAsync());
  const oldWait = giveIds(old);
  mem[Global.NextId] = -1;
  criticalSection(new Lock(), () => {});
  mem[Global.NextId] = firstId;
  const youngWait = giveIds(young);

  young.event.set();
  assert.equal(await youngWait, true);
  old.event.set();
  assert.equal(await oldWait, true);
  const held = criticalSection([old.lock, young.lock], () => [old.lock.locked, young.lock.locked]);
  assert.deepEqual(held, [true, true]);
});
