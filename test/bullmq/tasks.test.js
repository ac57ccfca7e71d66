import assert from 'node:assert/strict';
import { once } from 'node:events';
import { availableParallelism } from 'node:os';
import fc from 'fast-check';
import { Lock, SendError, sharedArray, TimeoutError } from 'treadle';
import { ClusterExecutor, serve } from 'treadle/bullmq';
import { test } from '../support/harness.js';
import { setUp, until } from './cluster.js';
import * as tasks from './tasks.js';

test('a task runs by function or by name, and data keeps its types', async (t) => {
  const { cluster, addMachine } = await setUp(t);
  addMachine();
  assert.deepEqual(await Promise.all([cluster.submit(tasks.add, 1, 2), cluster.submit('add', 3n, 4n)]), [3, 7n]);
  const kinds = {
    withBigInt: true,
    withDate: true,
    withMap: true,
    withSet: true,
    withTypedArray: true,
    withSparseArray: true,
  };
  const key = fc.oneof(fc.string(), fc.constantFrom('__proto__', 'constructor', '0'));
  const values = fc.sample(fc.anything({ ...kinds, withNullPrototype: true, withUnicodeString: true, key }), {
    seed: 16,
    numRuns: 500,
  });
  const odd = [Buffer.from('abc'), -0, NaN, /a/g, new ArrayBuffer(3), ['Hole'], ['Again', 0], '\ud800'];
  for (const value of [
    values.filter((v) => !/Invalid Date/.test(fc.stringify(v).replace('Date(NaN)', 'Invalid Date'))),
    odd,
  ])
    assert.deepEqual(await cluster.submit(tasks.echo, value), value);
  const cycle = { list: [] };
  cycle.list.push(cycle);
  const copy = await cluster.submit(tasks.echo, cycle);
  assert.equal(copy.list[0], copy);
  assert.equal((await cluster.submit(tasks.repeat, 2 ** 20)).length, 2 ** 20);
});

test('what is not data is refused with its path, either way', async (t) => {
  const { cluster, addMachine } = await setUp(t);
  addMachine();
  for (const value of [() => {}, new Lock(), sharedArray(Int8Array, 1), new (class Point {})(), Symbol()]) {
    await assert.rejects(cluster.submit(tasks.echo, { value }), { name: 'SendError', message: /args\[0\]\.value/ });
  }
  await assert.rejects(
    cluster.submit(tasks.instance),
    (error) => error instanceof SendError && /Point/.test(error.message),
  );
  await assert.rejects(cluster.submit(tasks.echo, 'x'.repeat(2 ** 23)), {
    name: 'SendError',
    message: /limit is 8388608/,
  });
  await assert.rejects(cluster.submit(tasks.repeat, 2 ** 23), { name: 'SendError', message: /limit is 8388608/ });
  for (const target of [() => 1, 'constructor', 'notATask'])
    await assert.rejects(cluster.submit(target), /not one of tasks/);
});

test('wrong options get a clear error', async () => {
  const place = { tasks, queue: 'q', connection: { path: '/nowhere' } };
  for (const make of [serve, (options) => new ClusterExecutor(options)]) {
    assert.throws(() => make(), TypeError);
    assert.throws(() => make({ ...place, tasks: {} }), RangeError);
    assert.throws(() => make({ ...place, queue: 'a:b' }), RangeError);
    assert.throws(() => make({ ...place, connection: 'redis://x' }), /connection must be/);
    assert.throws(() => make({ ...place, conection: {} }), /Unknown option "conection"/);
  }
  await assert.rejects(new ClusterExecutor(place).submit({ target: 'add', attempts: 0 }), RangeError);
});

test('an error keeps its name, message, stack, code and cause', async (t) => {
  const { cluster, addMachine } = await setUp(t);
  addMachine();
  const error = await cluster.submit(tasks.fail, 7).catch((thrown) => thrown);
  assert.ok(error instanceof RangeError);
  assert.deepEqual([error.message, error.code, error.cause.message], ['seven', 'E_SEVEN', 'the root']);
  assert.match(error.stack, /at fail \(.*tasks\.js/);
});

test('a task that throws runs again only if attempts says so', async (t) => {
  const { cluster, addMachine, nextMeeting, at } = await setUp(t);
  addMachine();
  const failed = assert.rejects(cluster.submit(tasks.meet, at(1)), /told to fail/);
  (await nextMeeting()).answer('fail');
  await failed;
  const retried = cluster.submit({ target: tasks.meet, args: [at(2)], attempts: 2 });
  for (const word of ['fail', 'go']) (await nextMeeting()).answer(word);
  assert.equal(await retried, 2);
});

test('a timeout stops a spinning task, and frees its worker', async (t) => {
  const { cluster, addMachine } = await setUp(t);
  addMachine();
  await Promise.all(
    [1, 2].map(() => assert.rejects(cluster.submit({ target: tasks.spin, timeout: 50 }), TimeoutError)),
  );
  assert.equal(await cluster.submit(tasks.add, 1, 1), 2);
});

test('an abort removes a waiting job, and stops a running one', async (t) => {
  const { cluster, queue, addMachine, nextMeeting, at } = await setUp(t);
  addMachine();
  const controllers = [0, 1, 2].map(() => new AbortController());
  const results = controllers.map(({ signal }, n) =>
    cluster.submit({ target: tasks.meet, args: [at(n)], signal, attempts: 3 }),
  );
  const running = [await nextMeeting(), await nextMeeting()];
  for (const n of [2, 1, 0]) {
    controllers[n].abort(new Error(`abort ${n}`));
    await assert.rejects(results[n], { message: `abort ${n}` });
  }
  await Promise.all(running.map(({ hasLeft }) => hasLeft));
  const next = cluster.submit(tasks.meet, at(3));
  const meeting = await nextMeeting();
  meeting.answer();
  assert.deepEqual([meeting.n, await next, await queue.getWaitingCount()], [3, 3, 0]);
});

test('a job that is aborted or cancelled in the tick of its submit is not left in the queue', async (t) => {
  const { cluster, queue } = await setUp(t);
  const first = assert.rejects(cluster.submit(tasks.echo, 0), { name: 'CancelledError' });
  await until(async () => (await queue.getWaitingCount()) === 1);
  const controller = new AbortController();
  const aborted = cluster.submit({ target: tasks.echo, signal: controller.signal });
  controller.abort();
  const cancelled = cluster.submit(tasks.echo, 1);
  await Promise.all([
    cluster.shutdownAsync({ cancelFutures: true }),
    first,
    assert.rejects(aborted, { name: 'AbortError' }),
    assert.rejects(cancelled, { name: 'CancelledError' }),
  ]);
  assert.equal(await queue.getWaitingCount(), 0);
});

test('limits count bytes, and not characters', async (t) => {
  const { cluster, queue, addMachine } = await setUp(t);
  addMachine();
  const tooLarge = '€'.repeat(3_000_000);
  const refusal = { name: 'SendError', message: /takes 9000\d+ bytes/ };
  await assert.rejects(cluster.submit(tasks.echo, tooLarge), refusal);
  await assert.rejects(cluster.map(tasks.echo, [tooLarge]).toArrayAsync(), refusal);
  await assert.rejects(cluster.submit(tasks.repeat, tooLarge.length, '€'), refusal);
  // These do not fit into one job, and their results do not fit into an event.
  const items = Array(3).fill('€'.repeat(1_000_000));
  assert.deepEqual(await cluster.map(tasks.echo, items, { chunkSize: 3 }).toArrayAsync(), items);
  await cluster.submit(tasks.repeat, 6000, '€');
  const client = await queue.getBackend().client;
  assert.doesNotMatch(JSON.stringify(await client.xrange('bull:work:events', '-', '+')), /€/);
});

const MORE_THAN_CORES = availableParallelism() + 1;

for (const [options, capacity] of [
  [{ maxWorkers: 2, concurrency: 3 }, 6],
  [{ maxWorkers: null, minWorkers: MORE_THAN_CORES }, MORE_THAN_CORES],
]) {
  test(`a machine with ${JSON.stringify(options)} runs ${capacity} jobs at once, and takes no more`, async (t) => {
    const { cluster, queue, addMachine, nextMeeting, at } = await setUp(t);
    const numbers = Array.from({ length: capacity + 1 }, (_, n) => n);
    const results = Promise.all(numbers.map((n) => cluster.submit(tasks.meet, at(n))));
    await until(async () => (await queue.getWaitingCount()) === numbers.length);
    addMachine(options);
    const running = [];
    while (running.length < capacity) running.push(await nextMeeting());
    assert.equal(await queue.getWaitingCount(), 1);
    for (const meeting of running) meeting.answer();
    (await nextMeeting()).answer();
    assert.deepEqual(await results, numbers);
  });
}

test("a machine's workers get its env and execArgv, and retire past maxHeapMbPerWorker", async (t) => {
  const { cluster, addMachine } = await setUp(t);
  const options = { env: { COLOUR: 'red' }, execArgv: ['--no-deprecation'], maxHeapMbPerWorker: 40 };
  addMachine({ maxWorkers: 1, ...options });
  const first = await cluster.submit(tasks.hoard, 60);
  const second = await cluster.submit(tasks.hoard, 0);
  assert.deepEqual([second.colour, second.noDeprecation], ['red', true]);
  assert.notEqual(second.threadId, first.threadId);
});

test('close() finishes the running tasks, and the process then ends', async (t) => {
  const { cluster, addMachine, nextMeeting, at } = await setUp(t);
  const machine = addMachine();
  const result = cluster.submit(tasks.meet, at(1));
  const meeting = await nextMeeting();
  const exit = once(machine, 'exit');
  machine.send('close');
  await once(machine, 'message');
  meeting.answer();
  assert.deepEqual([await result, await exit, machine.errors], [1, [0, null], '']);
});

test('a shutdown waits for its tasks, or cancels those that have not started', async (t) => {
  const { cluster, addMachine, nextMeeting, at } = await setUp(t);
  addMachine();
  const results = [0, 1, 2].map((n) => cluster.submit(tasks.meet, at(n)));
  const running = [await nextMeeting(), await nextMeeting()];
  await assert.rejects(cluster.shutdownAsync({ timeout: 0 }), TimeoutError);
  await assert.rejects(cluster.submit(tasks.add, 1, 1), /shut down/);
  const over = cluster.shutdownAsync({ cancelFutures: true });
  await assert.rejects(results[2], { name: 'CancelledError' });
  for (const meeting of running) meeting.answer();
  await over;
  assert.deepEqual(await Promise.all(results.slice(0, 2)), [0, 1]);
});
