import assert from 'node:assert/strict';
import { AsyncLocalStorage } from 'node:async_hooks';
import { stat } from 'node:fs';
import { poolFor, SOON } from '../support/handshakes.js';
import { runProgram, test } from '../support/harness.js';

const boom = () => {
  throw new RangeError('boom');
};

const THROWERS = {
  timer: () => setTimeout(boom, 1),
  'second timer': () => setTimeout(() => setTimeout(boom, 1), 1),
  'async timer': () => setTimeout(async () => (await null, boom()), 1),
  'timer after an await': async () => (await null, setTimeout(boom, 1)),
  immediate: () => setImmediate(boom),
  tick: () => process.nextTick(boom),
  'file callback': () => stat('.', boom),
};

for (const usesHooks of [false, true]) {
  test(`a task fails when its own callback throws, beside other timers${usesHooks ? ' and async hooks' : ''}`, (t) => {
    const initializer = () => {
      setInterval(() => {}, 5);
      if (usesHooks) new AsyncLocalStorage().enterWith(1);
    };
    const pool = poolFor(t, 1, { initializer });
    const hang = (begin) => new Promise(() => (setInterval(() => {}, 1e3), begin()));
    for (const [name, begin] of Object.entries(THROWERS)) {
      assert.throws(() => pool.submit(hang, begin).result(SOON), RangeError, name);
      assert.throws(() => [...pool.map(hang, [begin], SOON)], RangeError, name);
    }
    const nested = () => pool.submit(hang, THROWERS.timer).catch(({ message }) => `caught ${message}`);
    assert.equal(pool.submit(nested).result(SOON), 'caught boom');
  });
}

test("an earlier task's timers fail no later task, however often they have set each other", async () => {
  const { stdout, stderr, code } = await runProgram(`
    import { Event, ThreadPoolExecutor } from 'treadle';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    for (const [hops, isAsync] of [[0, false], [5, false], [5, true]]) {
      const [go, thrown] = [new Event(), new Event()];
      const poll = (left) => {
        if (!go.isSet || left-- > 0) return void setTimeout(isAsync ? async (n) => poll(n) : poll, 1, left);
        thrown.set();
        throw new Error('boom');
      };
      pool.submit(poll, hops).result();
      console.log(pool.submit(async () => (go.set(), await thrown.waitAsync(), 'fine')).result());
    }`);
  assert.deepEqual([stdout, stderr.match(/Error: boom/g).length, code], ['fine\nfine\nfine\n', 3, 1]);
});
