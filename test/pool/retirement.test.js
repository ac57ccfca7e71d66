import assert from 'node:assert/strict';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import {
  AtomicInt,
  Barrier,
  enumerate,
  Event,
  getIdent,
  imported,
  mainThread,
  Queue,
  sharedArray,
  sleep,
  sleepAsync,
  spawn,
  ThreadDiedError,
  ThreadPool,
  ThreadPoolExecutor,
  TimeoutError,
} from 'treadle';
import { occupy, poolFor, SOON } from '../support/handshakes.js';
import { makeProject, runProgram, test } from '../support/harness.js';

const range = (length) => Array.from({ length }, (_, i) => i);

/** A pool whose workers report their idents as they come and go. */
function watchedPool(t, maxWorkers, options) {
  const [came, went] = [new Queue(), new Queue()];
  const finalizer = async () => (await sleepAsync(1), went.put(getIdent()));
  return {
    pool: poolFor(t, maxWorkers, { initializer: () => came.put(getIdent()), finalizer, ...options }),
    came,
    went,
  };
}

function meet(pool, count) {
  const meeting = new Barrier(count);
  return range(count)
    .map(() => pool.submit(() => (meeting.wait(), getIdent())))
    .map((future) => future.result(SOON));
}

const drain = (queue) => range(queue.size).map(() => queue.getNowait());

test('wrong options are refused by name', () => {
  const WRONG = {
    minWorkers: [-1, 1.5, Infinity],
    idleTimeout: [-1, NaN],
    maxTasksPerWorker: [0, 2.5],
    maxPending: [0, -Infinity],
    stopGrace: [-1],
    finalizer: [],
  };
  for (const [name, values] of Object.entries(WRONG)) {
    const refuses = (value, type) =>
      assert.throws(() => new ThreadPoolExecutor({ [name]: value }), { name: type, message: RegExp(`^${name} must`) });
    for (const value of values) refuses(value, 'RangeError');
    for (const value of ['1', null]) refuses(value, 'TypeError');
  }
  assert.throws(() => new ThreadPoolExecutor({ minWorkers: 3, maxWorkers: 2 }), /minWorkers is 3.*only 2/);
  assert.throws(() => new ThreadPool(1, { maxWorkers: 1 }), /Unknown option "maxWorkers"/);
});

test('minWorkers start with no task, and one that dies is replaced with none', (t) => {
  const { pool, came } = watchedPool(t, 3, { minWorkers: 2 });
  assert.equal(pool.stats.workers, 2);
  const first = [came.get(SOON), came.get(SOON)];
  meet(pool, 2);
  enumerate()
    .find(({ ident }) => ident === first[0])
    .terminate();
  assert.ok(!first.includes(came.get(SOON)));
});

test('idle workers retire down to minWorkers, and come back for work', (t) => {
  const { pool, went } = watchedPool(t, 3, { minWorkers: 1, idleTimeout: 20 });
  const before = meet(pool, 3);
  const gone = [went.get(SOON), went.get(SOON)];
  const kept = before.find((ident) => !gone.includes(ident));
  assert.throws(() => went.get({ timeout: 100 }), { name: 'EmptyError' });
  assert.deepEqual(
    meet(pool, 3).filter((ident) => before.includes(ident)),
    [kept],
  );
});

test('a worker is not idle while its task waits', (t) => {
  const { pool, went } = watchedPool(t, 1, { idleTimeout: 0 });
  assert.equal(pool.submit(async () => (await sleepAsync(50), sleep(20), went.size)).result(SOON), 0);
  assert.ok(went.get(SOON) > 0);
});

for (const options of [{ idleTimeout: 0 }, { maxTasksPerWorker: 1 }]) {
  test(`a task that comes while the only worker retires runs once, with ${JSON.stringify(options)}`, (t) => {
    const [leaving, mayLeave, runs] = [new Queue(), new Queue(), sharedArray(Int32Array, 8)];
    const pool = poolFor(t, 1, { ...options, finalizer: () => (leaving.put(0), mayLeave.get()) });
    const run = (counts, i) => ++counts[i];
    pool.submit(run, runs, 0).result(SOON);
    for (let i = 1; i < runs.length; i++) {
      leaving.get(SOON);
      // The submit comes before the seat is given up, or races with that.
      if (i % 2) mayLeave.put(0);
      const future = pool.submit(run, runs, i);
      if (i % 2 === 0) mayLeave.put(0);
      future.result(SOON);
    }
    assert.deepEqual([...runs], Array(8).fill(1));
  });
}

test('a recycled worker has fresh modules, and each item of a map counts', (t) => {
  const folder = makeProject({ 'count.js': 'let calls = 0; export default () => ++calls;' });
  t.after(() => rmSync(folder, { recursive: true }));
  const count = imported(join(folder, 'count.js'));
  // This leaves an idle worker that has the module.
  spawn(count).result(SOON);
  const pool = poolFor(t, 1, { maxTasksPerWorker: 3 });
  assert.deepEqual(
    range(4).map(() => pool.submit(count).result(SOON)),
    [1, 2, 3, 1],
  );
  assert.deepEqual([...pool.map(count, range(6))], [2, 3, 1, 2, 3, 1]);
  assert.deepEqual([...pool.map(count, range(6), { chunkSize: 5 })], [2, 3, 1, 2, 3, 1]);
});

test('recycling goes on through a shutdown, and each worker is finalized once', (t) => {
  const { pool, came, went } = watchedPool(t, 2, { maxTasksPerWorker: 4 });
  const futures = range(10).map(() => pool.submit(getIdent));
  const mapped = pool.map(getIdent, range(10));
  pool.shutdown(SOON);
  const idents = [...futures.map((future) => future.result()), ...mapped];
  for (const ident of idents) assert.ok(idents.filter((other) => other === ident).length <= 4);
  assert.deepEqual(drain(went).sort(), drain(came).sort());
  assert.deepEqual([pool.stats.completed, enumerate()], [20, [mainThread()]]);
});

test('no finalizer runs after a failed initializer, a death or terminate', async (t) => {
  const broken = watchedPool(t, 1, { initializer: () => null.x });
  assert.throws(() => broken.pool.submit(getIdent).result(SOON), { name: 'BrokenExecutorError' });
  broken.pool.shutdown(SOON);
  const { pool, went } = watchedPool(t, 2);
  assert.throws(() => pool.submit(() => process.exit()).result(SOON), ThreadDiedError);
  meet(pool, 2);
  const busy = occupy(pool);
  await pool.terminateAsync();
  assert.ok(busy.future.exception({ timeout: 0 }) instanceof ThreadDiedError);
  assert.deepEqual([broken.went.size, went.size, pool.stats.workers, enumerate()], [0, 0, 0, [mainThread()]]);
});

test('terminate ends a finalizer that is stuck', (t) => {
  const isStuck = new Event();
  const pool = poolFor(t, 1, { minWorkers: 1, finalizer: () => (isStuck.set(), sleep(1e9)) });
  assert.throws(() => pool.shutdown({ timeout: 1 }), TimeoutError);
  assert.ok(isStuck.wait(SOON));
  pool.terminate();
  assert.deepEqual(enumerate(), [mainThread()]);
});

test('a ThreadPool recycles and finalizes', () => {
  const ends = new AtomicInt();
  const pool = new ThreadPool(1, { maxTasksPerWorker: 2, finalizer: () => ends.add(1) });
  assert.equal(new Set(pool.map(getIdent, range(4))).size, 2);
  pool.close();
  assert.deepEqual([pool.join(SOON), ends.load()], [true, 2]);
});

test("a ThreadPool's stopGrace spares a stream that is slow to stop", (t) => {
  const pool = new ThreadPool(1, { stopGrace: Infinity });
  t.after(() => pool.terminate());
  const controller = new AbortController();
  function* target() {
    try {
      for (;;) yield getIdent();
    } finally {
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 400);
    }
  }
  const worker = pool.stream({ target, signal: controller.signal })[Symbol.iterator]().next().value;
  controller.abort();
  assert.equal(pool.applyAsync(getIdent).result(SOON), worker);
});

test('stopGrace says how long a task that was asked to stop may go on', (t) => {
  for (const [stopGrace, survives] of [
    [0, false],
    [Infinity, true],
  ]) {
    const pool = poolFor(t, 1, { stopGrace });
    const [controller, started] = [new AbortController(), new Queue()];
    const target = (ms) => {
      started.put(getIdent());
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, ms);
    };
    const future = pool.submit({ target, args: [survives ? 400 : Infinity], signal: controller.signal });
    const worker = started.get(SOON);
    controller.abort();
    assert.equal(future.exception(), controller.signal.reason);
    assert.equal(pool.submit(getIdent).result(SOON) === worker, survives);
  }
});

test("a map's counts survive its worker's death", (t) => {
  const pool = poolFor(t, 1);
  let completed;
  const onProgress = (progress) => ({ completed } = progress);
  const results = pool.map((n) => (n === 60 ? process.exit() : n), range(100), { chunkSize: 100, onProgress });
  pool.shutdown(SOON);
  assert.deepEqual(
    [pool.stats, completed],
    [{ workers: 0, pending: 0, running: 0, completed: 99, failed: 1, cancelled: 0 }, 100],
  );
  assert.throws(() => [...results], ThreadDiedError);
});

const ENDINGS = {
  'its end': '',
  'a shutdown that does not wait': 'pool.shutdown({ wait: false });',
  'process.exit()': 'process.exit();',
};
for (const [name, ending] of Object.entries(ENDINGS)) {
  test(`a program awaits each finalizer at ${name}`, async () => {
    const output = await runProgram(`
      import { Barrier, sleepAsync, ThreadPoolExecutor } from 'treadle';
      const finalizer = async () => { await sleepAsync(300); console.log('closed'); };
      const [pool, meeting] = [new ThreadPoolExecutor({ minWorkers: 2, maxWorkers: 2, finalizer }), new Barrier(2)];
      await Promise.all([1, 2].map(() => pool.submit(() => meeting.wait())));
      ${ending}`);
    assert.deepEqual(output, { stdout: 'closed\nclosed\n', stderr: '', code: 0, signal: null });
  });
}

test('the process waits for the tasks behind a recycled worker, and for no idle timeout', async () => {
  const output = await runProgram(`
    import { ThreadPoolExecutor } from 'treadle';
    const pool = new ThreadPoolExecutor({ maxWorkers: 1, maxTasksPerWorker: 2, idleTimeout: 1e9 });
    for (const n of [1, 2, 3, 4, 5]) pool.submit((text) => console.log(text), String(n));`);
  assert.deepEqual(output, { stdout: '1\n2\n3\n4\n5\n', stderr: '', code: 0, signal: null });
});

test('a finalizer that fails is reported, and the pool goes on', async () => {
  const { stdout, stderr, code } = await runProgram(`
    import { ThreadPoolExecutor } from 'treadle';
    const finalizer = async () => { throw new Error('still open'); };
    const pool = new ThreadPoolExecutor({ maxWorkers: 1, maxTasksPerWorker: 2, finalizer });
    console.log([...pool.map((n) => n, [1, 2, 3])].join());`);
  assert.deepEqual(
    [stdout, stderr.match(/finalizer of a pool failed:\nError: still open/g).length, code],
    ['1,2,3\n', 2, 1],
  );
});
