// What becomes of a map's other items after an abort, a timeout, a failure, or a loop that is left.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { AtomicInt, cancelSignal, Event, getIdent, range, sleep, TimeoutError } from 'treadle';
import { poolFor, SOON } from '../../support/handshakes.js';
import { runProgram, test } from '../../support/harness.js';

test('an abort and a timeout ask the running items to stop, and keep their workers', async (t) => {
  const pool = poolFor(t, 1, { stopGrace: 0 });
  const worker = await pool.submit(getIdent);
  for (const wait of [() => sleep(1e6), () => once(cancelSignal(), 'abort')]) {
    const [begun, controller] = [new Event(), new AbortController()];
    const item = () => (begun.set(), wait());
    const aborted = pool.map(item, [1, 2], { signal: controller.signal }).toArrayAsync();
    await begun.waitAsync(SOON);
    controller.abort();
    await assert.rejects(aborted, { name: 'AbortError' });
    begun.clear();
    const late = pool.map(item, [1, 2], { timeout: 1 });
    await begun.waitAsync(SOON);
    assert.throws(() => late.toArray(), TimeoutError);
    assert.equal(await pool.submit(getIdent).resultAsync(SOON), worker);
  }
});

test('leaving the loop lets a running item finish, though the map has a signal', async (t) => {
  const pool = poolFor(t, 2);
  const [begun, left, finished] = [new Event(), new Event(), new Event()];
  const item = (n) => (n === 0 ? begun.wait() : (begun.set(), left.wait(), sleep(1), finished.set()));
  for (const first of pool.map(item, [0, 1], { chunkSize: 1, signal: new AbortController().signal })) if (first) break;
  left.set();
  assert.ok(finished.wait(SOON));
});

for (const ordered of [true, false]) {
  test(`once the results are being read, no item beyond a failure starts (ordered: ${ordered})`, async (t) => {
    for (const fail of [() => assert.fail('bad item'), () => process.exit(3)]) {
      const pool = poolFor(t, 2);
      const [isRead, mayEnd, later] = [new Event(), new Event(), new AtomicInt()];
      const item = (n) => (n === 0 ? mayEnd.wait() : n === 1 ? isRead.wait() && fail() : later.add(1));
      const results = pool.map(item, [...range(200)], { chunkSize: 1, ordered });
      const failed = assert.rejects(results.toArrayAsync(), /bad item|exit/);
      isRead.set();
      // The other worker gets to this task only when it has been through all the items.
      await pool.submit(() => mayEnd.set());
      await failed;
      assert.equal(later.load(), 0);
    }
  });
}

test('a map that nobody reads runs every item, whichever fail', (t) => {
  const pool = poolFor(t, 2);
  const count = new AtomicInt();
  const results = pool.map((n) => (count.add(1), assert.notEqual(n, 1)), [...range(200)]);
  pool.shutdown(SOON);
  assert.equal(count.load(), 200);
  assert.throws(() => results.toArray(), assert.AssertionError);
});

test("a worker's death in a map that was left is dropped with its item", async () => {
  const { stderr, code } = await runProgram(`import { Event, ThreadPoolExecutor } from 'treadle';
    const [pool, begun, left] = [new ThreadPoolExecutor({ maxWorkers: 2 }), new Event(), new Event()];
    const item = (dies) => (dies ? (begun.set(), left.wait(), process.exit(1)) : begun.wait());
    for (const _ of pool.map(item, [false, true], { chunkSize: 1 })) break;
    left.set();
    pool.shutdown();`);
  assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
});
