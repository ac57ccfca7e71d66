import assert from 'node:assert/strict';
import { once } from 'node:events';
import { QueueEvents } from 'bullmq';
import Redis from 'ioredis';
import { ClusterExecutor } from 'treadle/bullmq';
import { runProgram, test } from '../support/harness.js';
import { setUp } from './cluster.js';
import * as tasks from './tasks.js';

function eventsOf(t, { queue, connection }) {
  const events = new QueueEvents(queue, { connection, lastEventId: '0-0' }).on('error', () => {});
  t.after(() => (void events.close().catch(() => {}), events.getBackend().close(true)));
  return events.setMaxListeners(0);
}

for (const persists of [true, false]) {
  test(`a restart of Redis loses nothing, with persistence ${persists ? 'on' : 'off'}`, async (t) => {
    const { redis, cluster, addMachine, nextMeeting, at } = await setUp(t, { persists });
    const machine = addMachine();
    const numbers = [0, 1, 2, 3, 4, 5];
    const results = cluster.map(tasks.meet, numbers.map(at), { chunkSize: 1 }).toArrayAsync();
    const held = [await nextMeeting(), await nextMeeting()];
    const told = once(machine.stderr, 'data');
    await redis.kill();
    await told;
    for (const meeting of held) meeting.answer();
    const meanwhile = cluster.submit(tasks.add, 1, 2);
    await redis.start();
    void (async () => {
      for (;;) (await nextMeeting()).answer();
    })();
    assert.deepEqual([await results, await meanwhile], [numbers, 3]);
    assert.match(machine.errors, /Redis cannot be reached/);
  });
}

test('a result is not missed though its event is gone before the submitter reads it', async (t) => {
  const { place, addMachine, nextMeeting, at } = await setUp(t);
  addMachine();
  const events = eventsOf(t, place);
  const redis = new Redis(place.connection);
  t.after(() => redis.disconnect());
  let submitter;
  const source = `import { ClusterExecutor } from 'treadle/bullmq';
    const cluster = new ClusterExecutor({ tasks: { meet() {} }, ...${JSON.stringify(place)} });
    console.log(await cluster.submit('meet', ${JSON.stringify(at(5))}));`;
  const run = runProgram(source, { onSpawn: (child) => (submitter = child) });
  const meeting = await nextMeeting();
  submitter.kill('SIGSTOP');
  const flood = (count) =>
    redis.eval(
      "for i = 1, ARGV[1] do redis.call('XADD', KEYS[1], 'MAXLEN', 10000, '*', 'event', 'waiting', 'jobId', 'other') end",
      1,
      'bull:work:events',
      count,
    );
  // This ends the read that the submitter had begun.
  await flood(1);
  meeting.answer();
  await once(events, 'completed');
  await flood(10_001);
  submitter.kill('SIGCONT');
  assert.deepEqual(await run, { stdout: '5\n', stderr: '', code: 0, signal: null });
});

test('finished jobs do not pile up when their submitter has gone', async (t) => {
  const { place, queue, addMachine } = await setUp(t);
  const events = eventsOf(t, place);
  await queue.addBulk(
    Array.from({ length: 1200 }, () => ({ name: 'add', data: { treadle: 1, args: ['Array', 1, 2] } })),
  );
  addMachine();
  await once(events, 'drained');
  assert.deepEqual(await queue.getJobCounts('completed', 'waiting'), { completed: 1000, waiting: 0 });
});

test('each bad job fails alone, and says why', async (t) => {
  const { place, cluster, queue, addMachine } = await setUp(t);
  const events = eventsOf(t, place);
  const call = { treadle: 1, args: ['Array'] };
  const bad = [
    ['missing', call, /no task named "missing"/],
    ['constructor', call, /no task named "constructor"/],
    ['__proto__', call, /no task named "__proto__"/],
    ['notATask', call, /no task named "notATask"/],
    ['echo', { some: 'other job' }, /malformed: it names no format/],
    ['echo', { treadle: 1 }, /malformed: it has no list/],
    ['echo', { ...call, timeout: 'soon' }, /malformed: its timeout/],
    ['echo', { treadle: 1, args: ['Array', ['Function', 'process.exit(3)']] }, /malformed: .*stands for no value/],
    ['echo', { treadle: 1, args: ['Array', ['Again', 'constructor']] }, /malformed/],
    ['echo', { ...call, treadle: 2 }, /format 2, .* Upgrade treadle/],
    ['echo', { treadle: 1, args: ['Array', 'x'.repeat(2 ** 23)] }, /limit is 8388608/],
    ['echo', 'to be broken', /malformed/],
  ];
  const jobs = await queue.addBulk(bad.map(([name, data]) => ({ name, data, opts: { attempts: 3 } })));
  const redis = new Redis(place.connection);
  await redis.hset(`bull:work:${jobs.at(-1).id}`, 'data', '{ no JSON');
  redis.disconnect();
  const reasons = jobs.map(({ id }) => once(events, `failed:${id}`));
  const machine = addMachine();
  for (const [i, [{ failedReason }]] of (await Promise.all(reasons)).entries()) assert.match(failedReason, bad[i][2]);
  const newer = new ClusterExecutor({ tasks: { later() {} }, ...place });
  await assert.rejects(newer.submit('later'), { name: 'ThreadError', message: /no task named "later"/ });
  await newer.shutdownAsync();
  assert.deepEqual([await cluster.submit(tasks.add, 1, 2), machine.errors], [3, '']);
});

test('a machine whose pool is broken says so, and leaves its jobs to the others', async (t) => {
  const { cluster, addMachine } = await setUp(t);
  const broken = addMachine({ isBroken: true });
  const results = Promise.all([cluster.submit(tasks.add, 1, 2), cluster.map(tasks.echo, [4]).toArrayAsync()]);
  assert.deepEqual(await once(broken, 'close'), [1, null]);
  assert.match(broken.errors, /stops serving "work"\. The pool is broken/);
  addMachine();
  assert.deepEqual(await results, [3, [4]]);
});

test('with no Redis, a submit fails and a machine says so, and both can still end', async () => {
  const { stdout, stderr, code } = await runProgram(`import { ClusterExecutor, serve } from 'treadle/bullmq';
    const options = { tasks: { add() {} }, queue: 'work', connection: { path: 'no-redis.sock' } };
    const server = serve(options);
    await new ClusterExecutor(options).submit('add').catch((error) => console.log(error.message));
    await server.close();`);
  assert.match(stdout, /^Redis cannot be reached \(connect ENOENT no-redis\.sock\), so the job was not added/);
  assert.match(stderr, /^(treadle\/bullmq, queue "work": Redis cannot be reached .*\n){2}$/);
  assert.equal(code, 0);
});

test("a client of the program's own serves as the connection, and stays open", async (t) => {
  const { place, addMachine } = await setUp(t);
  addMachine();
  const connection = new Redis({ ...place.connection, maxRetriesPerRequest: null });
  t.after(() => connection.disconnect());
  await once(connection, 'ready');
  const cluster = new ClusterExecutor({ tasks, queue: place.queue, connection });
  assert.equal(await cluster.submit(tasks.add, 1, 2), 3);
  await cluster.shutdownAsync();
  assert.equal(await connection.ping(), 'PONG');
});
