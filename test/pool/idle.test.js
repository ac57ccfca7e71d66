import assert from 'node:assert/strict';
import { AtomicInt, Event, sleep } from 'treadle';
import { poolFor, SOON } from '../support/handshakes.js';
import { test } from '../support/harness.js';

/** The gaps between tasks decide how a worker waits for the next. These are shorter and longer than its long block. */
const GAPS = { quick: 5, slow: 110 };

for (const [pace, gap] of Object.entries(GAPS)) {
  test(`at a ${pace} pace, what a task leaves behind still runs, and a shutdown is still heard`, (t) => {
    const pool = poolFor(t, 1);
    for (let i = 0; i < 4; i++) {
      assert.equal(pool.submit((n) => n, i).result(SOON), i);
      sleep(gap);
    }
    const [steps, done] = [new AtomicInt(), new Event()];
    const leave = async () => {
      for (const later of [queueMicrotask, process.nextTick, setImmediate, setTimeout]) {
        await new Promise((resolve) => later(resolve));
        steps.add(1);
      }
      done.set();
    };
    pool.submit(() => void leave());
    assert.deepEqual([done.wait(SOON), steps.load()], [true, 4]);
    pool.shutdown(SOON);
  });
}
