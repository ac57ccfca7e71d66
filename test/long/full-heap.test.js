import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

test('the whole shared heap serves one size after another, and timeouts work while it is full', async () => {
  const { stdout, stderr, code } = await runProgram(`
    import assert from 'node:assert/strict';
    import * as T from 'treadle';
    const pool = new T.ThreadPoolExecutor({ maxWorkers: 1, stopGrace: Infinity });
    const [started, go] = [new T.Event(), new T.Event()];
    const counts = [3000, 700, 3000].map((length, round) => {
      const [queue, item] = [new T.Queue(), new Uint8Array(length)];
      const late = round === 0 && pool.submit({ target: () => (started.set(), go.wait()), timeout: 5000 });
      started.wait();
      assert.throws(() => { for (;;) queue.put(item); }, /is used up/);
      if (late) assert.ok(late.exception() instanceof T.TimeoutError);
      const { size } = queue;
      queue.shutdown({ immediate: true });
      for (const n of [10, 500, 20_000]) assert.equal(pool.submit((text) => text.length, 'y'.repeat(n)).result(), n);
      return size;
    });
    console.log(JSON.stringify(counts));`);
  assert.deepEqual({ stderr, code }, { stderr: '', code: 0 });
  const [first, small, again] = JSON.parse(stdout);
  assert.ok(small > first * 3.9 && again > first * 0.999, stdout);
});
