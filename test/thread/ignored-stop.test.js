import assert from 'node:assert/strict';
import { runProgram, test } from '../support/harness.js';

const PROGRAM = `
  import { DaemonThread, Event, Queue, sleep, TaskThread } from 'treadle';
  const [ready, done, jobs] = [new Queue(), new Event(), new Queue()];
  const start = (name, target) => new TaskThread({ name, target }).start();
  class Tidy extends DaemonThread {
    setUp() { ready.put(1); }
    iterate() { jobs.get(); }
    tearDown() { done.wait(); }
  }
  const tidy = new Tidy({ name: 'tidy' }).start();
  const threads = [
    start('catcher', () => {
      try { ready.put(1); jobs.get(); } catch {}
      done.wait();
    }),
    start('racer', async () => {
      await Promise.race([jobs.getAsync(), Promise.resolve()]);
      ready.put(1);
      await new Promise((resolve) => jobs.getAsync().catch(resolve));
      await done.waitAsync();
    }),
    start('brief', () => {
      try { ready.put(1); jobs.get(); } finally { sleep(50); }
    }),
  ];
  for (let i = 0; i < 4; i++) ready.get();
  tidy.stop();
  for (const thread of threads) thread.cancel();
  process.stdin.on('end', () => (done.set(), tidy.join())).resume();
`;

test('a thread that goes on after a request to stop, and stays blocked, is named; clean-up is not', async () => {
  const onSpawn = (child) => {
    let text = '';
    child.stderr.on('data', (chunk) => {
      text += chunk;
      if (text.includes('catcher') && text.includes('racer')) child.stdin.end();
    });
  };
  const { stderr, code } = await runProgram(PROGRAM, { onSpawn });
  const warnings = [...stderr.matchAll(/^Warning \[TREADLE_IGNORED_STOP\] .*main\.js:(\d+): Thread "(\w+)"/gm)];
  assert.deepEqual(warnings.map(([, line, name]) => `${name}:${line}`).sort(), ['catcher:14', 'racer:20']);
  assert.equal(code, 0);
});
