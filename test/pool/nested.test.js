// A task that waits for its own pool runs that work itself, and the work can outlast the wait.
import assert from 'node:assert/strict';
import { AtomicInt, Event, Queue, sleep, sleepAsync } from 'treadle';
import { occupy, poolFor, SOON } from '../support/handshakes.js';
import { runProgram, test } from '../support/harness.js';

test("an item that outlasts its map does not write into the next map's results", (t) => {
  const pool = poolFor(t, 1);
  const [first, isStaleOn, isStaleOver, second] = [new Event(), new Event(), new Event(), new Event()];
  const task = async () => {
    const controller = new AbortController();
    const stale = async () => (isStaleOn.set(), await first.waitAsync(), isStaleOver.set(), 'stale');
    const abandoned = pool.map(stale, [0], { signal: controller.signal })[Symbol.asyncIterator]().next();
    await isStaleOn.waitAsync();
    controller.abort();
    await abandoned.catch(() => {});
    const fresh = async () => (first.set(), await second.waitAsync(), 'fresh');
    const next = pool.map(fresh, [0])[Symbol.asyncIterator]().next();
    await isStaleOver.waitAsync();
    // The stale item runs on this thread, so by the next turn its result has gone wherever it will.
    await new Promise((resolve) => setImmediate(resolve));
    second.set();
    return (await next).value;
  };
  assert.equal(pool.submit(task).result(SOON), 'fresh');
});

test('the loser of a race between subtasks finishes before its worker goes on or leaves', (t) => {
  const pool = poolFor(t, 1);
  const [go, finished] = [new Event(), new AtomicInt()];
  const slow = async () => (await go.waitAsync(), await sleepAsync(1), finished.add(1));
  const outer = pool.submit(() => Promise.race([pool.submit(slow), pool.submit(() => 'quick')]));
  assert.equal(outer.result(SOON), 'quick');
  const next = pool.submit(() => finished.load());
  go.set();
  pool.shutdown(SOON);
  assert.equal(next.result(), 1);
});

test("a subtask's timeout kills no later task", (t) => {
  const pool = poolFor(t, 1);
  const subtask = { target: () => sleepAsync(1e6), timeout: 10 };
  assert.equal(
    pool.submit(async () => (await pool.submit(subtask).exceptionAsync()).name).result(SOON),
    'TimeoutError',
  );
  // It outlasts the grace, after which the worker is replaced.
  assert.equal(pool.submit(() => (sleep(400), 'unharmed')).result(SOON), 'unharmed');
});

test('a subtask with a timeout is left to a worker that is free, so the task that waits survives it', (t) => {
  const pool = poolFor(t, 3);
  const neighbour = occupy(pool);
  const spin = () => {
    for (;;);
  };
  const outer = pool.submit(() => pool.submit({ target: spin, timeout: 10 }).exception().name);
  assert.equal(outer.result(SOON), 'TimeoutError');
  neighbour.release();
});

test('a subtask that dies with its waiter does not time out later', async () => {
  const { stdout, stderr, code } = await runProgram(`import { sleep, ThreadPoolExecutor } from 'treadle';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1 });
    console.log(pool.submit(() => pool.submit({ target: () => process.exit(), timeout: 3000 }).result()).exception().name);
    // The supervisor's timers fire in order.
    console.log(pool.submit({ target: () => sleep(Infinity), timeout: 3000 }).exception().name);`);
  assert.deepEqual([stdout, stderr, code], ['ThreadDiedError\nTimeoutError\n', '', 0]);
});

for (const [way, isAsync] of Object.entries({ sync: false, async: true })) {
  test(`a write to captured bytes fails the task that made it, and not its ${way} subtask or its waiter`, (t) => {
    const pool = poolFor(t, 1);
    const outer = new Uint8Array(1);
    const hear = new Queue();
    const task = async (writer) => {
      if (writer === 'task') outer[0]++;
      const bytes = new Uint8Array(1);
      const work = () => void (writer === 'subtask' && bytes.fill(1));
      const subtask = pool.submit(isAsync ? () => sleepAsync(1).then(work) : work);
      hear.put(
        await subtask.then(
          () => 'fine',
          ({ message }) => message,
        ),
      );
    };
    pool.submit(task, 'subtask').result(SOON);
    assert.match(hear.get(SOON), /`bytes` was changed/);
    assert.throws(() => pool.submit(task, 'task').result(SOON), /`outer` was changed/);
    assert.equal(hear.get(SOON), 'fine');
  });
}
