// Lost locks, lost jobs, blocked submitters and silent sockets. Each takes seconds of waiting, so they run side by side.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe } from 'node:test';
import { setTimeout as delay } from 'node:timers/promises';
import { runProgram, test } from '../support/harness.js';
import { setUp, until } from './cluster.js';
import * as tasks from './tasks.js';

/** The start of a program that submits to this place. */
function submitterAt(place) {
  return `import { ClusterExecutor } from 'treadle/bullmq';
    import { sleep } from 'treadle';
    const cluster = new ClusterExecutor({ tasks: { add() {}, work() {} }, ...${JSON.stringify(place)} });`;
}

describe('outages', { concurrency: 10 }, () => {
  test('a job that loses its lock and comes back to its machine is not run again, and takes up one worker', async (t) => {
    const { redis, cluster, queue, addMachine, nextMeeting, at } = await setUp(t);
    addMachine();
    const result = cluster.submit(tasks.meet, at(1));
    const meeting = await nextMeeting();
    const [{ id }] = await queue.getActive();
    await redis.run('DEL', `bull:work:${id}:lock`);
    await until(async () => (await queue.getJob(id)).attemptsStarted === 2);
    assert.equal(await cluster.submit(tasks.add, 1, 2), 3);
    meeting.answer();
    assert.deepEqual([await result, meeting.repeats], [1, 0]);
  });

  test("the end of a stale run does not stop the renewal of a newer run's lock", async (t) => {
    const { redis, cluster, queue, addMachine, nextMeeting, at } = await setUp(t);
    const machine = addMachine();
    const result = cluster.submit(tasks.meet, at(1));
    const stale = await nextMeeting();
    await redis.run('FLUSHALL');
    const newer = await nextMeeting();
    const [{ id }] = await queue.getActive();
    stale.answer();
    await once(machine.stderr, 'data');
    const expiry = async () => Number(await redis.run('PEXPIRETIME', `bull:work:${id}:lock`));
    const before = await expiry();
    await until(async () => (await expiry()) !== before);
    assert.ok((await expiry()) > before);
    newer.answer();
    assert.equal(await result, 1);
  });

  for (const [how, empty] of Object.entries({
    drained: ({ queue }) => queue.drain(),
    obliterated: ({ queue }) => queue.obliterate({ force: true }),
    flushed: ({ redis }) => redis.run('FLUSHALL'),
  })) {
    test(`jobs that vanish as their queue is ${how} are added again`, async (t) => {
      const site = await setUp(t);
      const numbers = Array.from({ length: how === 'drained' ? 1500 : 3 }, (_, n) => n);
      const results = Promise.all(numbers.map((n) => site.cluster.submit(tasks.echo, n)));
      await until(async () => (await site.queue.getWaitingCount()) === numbers.length);
      await empty(site);
      site.addMachine();
      assert.deepEqual(await results, numbers);
    });
  }

  test('jobs whose list is evicted fail, and say so', async (t) => {
    const { redis, cluster, queue } = await setUp(t);
    const results = [1, 2].map((n) => assert.rejects(cluster.submit(tasks.echo, n), /lost the list.*noeviction/));
    await until(async () => (await queue.getWaitingCount()) === 2);
    await redis.run('DEL', 'bull:work:wait');
    await Promise.all(results);
  });

  test('a job whose data is evicted fails, and says so, unless it is added again first', async (t) => {
    const { redis, cluster, queue, addMachine } = await setUp(t);
    addMachine();
    await cluster.submit(tasks.add, 1, 1);
    await queue.pause();
    const result = cluster.submit(tasks.echo, 'added again').catch(({ message }) => message);
    await until(async () => (await queue.getWaitingCount()) === 1);
    const [{ id }] = await queue.getWaiting();
    await redis.run('DEL', `bull:work:${id}`);
    await queue.resume();
    assert.match(await result, /lost the job's data.*noeviction|^added again$/);
  });

  test('a job that waits in a paused queue is left alone', async (t) => {
    const { redis, cluster, queue, addMachine } = await setUp(t);
    await queue.pause();
    const result = cluster.submit(tasks.add, 1, 2);
    // Only a look-up asks whether a job has completed. The second comes after the first has been judged.
    await until(async () => /cmdstat_zscore:calls=\d\d/.test(await redis.run('INFO', 'commandstats')));
    await queue.resume();
    addMachine();
    assert.equal(await result, 3);
  });

  test('a submitter that blocks before it has connected hears nothing of an outage', async (t) => {
    const { place, addMachine } = await setUp(t);
    addMachine();
    const run = await runProgram(`${submitterAt(place)}
      const result = cluster.submit('add', 1, 2);
      await new Promise((resolve) => process.nextTick(resolve));
      sleep(11_000);
      console.log(await result);`);
    assert.deepEqual(run, { stdout: '3\n', stderr: '', code: 0, signal: null });
  });

  test('a submitter that blocks while its tasks finish has none of them run again', async (t) => {
    const { redis, place, queue, addMachine } = await setUp(t);
    const log = join(redis.folder, 'runs');
    const count = 1200;
    let submitter;
    const source = `${submitterAt(place)}
      const call = (n) => cluster.submit('work', { log: ${JSON.stringify(log)}, name: String(n), size: 20_000 });
      console.log((await Promise.all(Array.from({ length: ${count} }, (_, n) => call(n)))).length);`;
    const run = runProgram(source, { timeout: 110_000, onSpawn: (child) => (submitter = child) });
    await until(async () => (await queue.getWaitingCount()) === count);
    submitter.kill('SIGSTOP');
    addMachine();
    // Only a machine that stops making progress fails this, however busy the computer is.
    const countLeft = () => queue.getJobCountByTypes('waiting', 'active');
    for (let left = count; left > 0; left = await countLeft()) await until(async () => (await countLeft()) < left);
    submitter.kill('SIGCONT');
    assert.deepEqual(await run, { stdout: `${count}\n`, stderr: '', code: 0, signal: null });
    assert.equal(readFileSync(log, 'utf8').trim().split('\n').length, count);
  });

  test('an executor that has reached Redis waits out an outage, though it had disconnected', async (t) => {
    const { redis, addExecutor, addGate, addMachine } = await setUp(t);
    addMachine();
    const gate = await addGate();
    const cluster = addExecutor({ connection: { path: gate.path, connectionName: 'submitter' } });
    async function* input() {
      yield 1;
      await until(async () => (await redis.run('CLIENT', 'LIST')).includes('name=submitter'));
      await until(async () => !(await redis.run('CLIENT', 'LIST')).includes('name=submitter'));
      gate.cut();
      void delay(7000).then(gate.open);
      yield 2;
    }
    assert.deepEqual(await cluster.map(tasks.echo, input()).toArrayAsync(), [1, 2]);
  });

  for (const side of ['submitter', 'machine']) {
    test(`a ${side} replaces sockets that have fallen silent`, async (t) => {
      const { addExecutor, addGate, addMachine, nextMeeting, at } = await setUp(t);
      const gate = await addGate();
      const through = (who) => (who === side ? { connection: { path: gate.path } } : {});
      addMachine(through('machine'));
      const cluster = addExecutor(through('submitter'));
      const held = cluster.submit(tasks.meet, at(1));
      const meeting = await nextMeeting();
      gate.silence();
      await gate.open();
      assert.equal(await cluster.submit(tasks.add, 1, 2), 3);
      meeting.answer();
      assert.equal(await held, 1);
    });
  }

  test('an idle machine whose new sockets are silent too takes jobs again', async (t) => {
    const { redis, cluster, addGate, addMachine } = await setUp(t);
    const gate = await addGate();
    addMachine({ connection: { path: gate.path } });
    await cluster.submit(tasks.add, 1, 1);
    // The wait for a job is the shortest of its commands, so that socket is the first to be replaced.
    await until(async () => (await redis.run('CLIENT', 'LIST')).includes('cmd=bzpopmin'));
    gate.silence();
    await until(() => gate.unanswered > 0);
    await gate.open();
    assert.equal(await cluster.submit(tasks.add, 1, 2), 3);
  });

  test('first sockets that are silent are replaced, on both sides', async (t) => {
    const { redis, addExecutor, addGate, addMachine } = await setUp(t);
    const gate = await addGate();
    const cluster = addExecutor({ connection: { path: gate.path, connectionName: 'submitter' } });
    const other = addMachine();
    await cluster.submit(tasks.add, 1, 1);
    other.kill('SIGKILL');
    await until(async () => !(await redis.run('CLIENT', 'LIST')).includes('name=submitter'));
    gate.silence();
    addMachine({ connection: { path: gate.path } });
    const result = cluster.submit(tasks.add, 1, 2);
    // The machine opens four, and the submitter one.
    await until(() => gate.unanswered >= 5);
    await gate.open();
    assert.equal(await result, 3);
  });

  for (const [state, isBusy, trouble] of [
    ['silent', false, 'silence'],
    ['silent', true, 'silence'],
    ['away', true, 'cut'],
  ]) {
    test(`a machine ${isBusy ? 'with a result' : 'that is idle'} closes while Redis is ${state}`, async (t) => {
      const { cluster, addGate, addMachine, nextMeeting, at } = await setUp(t);
      const gate = await addGate();
      const machine = addMachine({ connection: { path: gate.path } });
      const controller = new AbortController();
      const result = cluster.submit({ target: tasks.meet, args: [at(1)], signal: controller.signal });
      const meeting = await nextMeeting();
      if (!isBusy) meeting.answer();
      if (!isBusy) await result;
      gate[trouble]();
      machine.send('close');
      await once(machine, 'message');
      if (isBusy) meeting.answer();
      assert.deepEqual(await once(machine, 'exit'), [0, null]);
      controller.abort();
      await Promise.allSettled([result]);
    });
  }

  test('a submitter shuts down and ends while Redis is silent', async (t) => {
    const { place, queue, addGate } = await setUp(t);
    const gate = await addGate();
    let submitter;
    const source = `${submitterAt({ ...place, connection: { path: gate.path } })}
      const controller = new AbortController();
      process.once('SIGTERM', () => controller.abort());
      await cluster.submit({ target: 'add', signal: controller.signal }).catch(({ name }) => console.log(name));
      await cluster.shutdownAsync();`;
    const run = runProgram(source, { onSpawn: (child) => (submitter = child) });
    await until(async () => (await queue.getWaitingCount()) === 1);
    gate.silence();
    submitter.kill('SIGTERM');
    const { stdout, code } = await run;
    assert.deepEqual([stdout, code], ['AbortError\n', 0]);
  });
});
