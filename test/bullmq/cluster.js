// Sets a test up with a Redis of its own, machines as separate processes, and a place where tasks meet the test.
import assert from 'node:assert/strict';
import { fork } from 'node:child_process';
import { on } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { Queue } from 'bullmq';
import { ClusterExecutor } from 'treadle/bullmq';
import { PATIENCE } from '../support/harness.js';
import { makeGate } from './gate.js';
import { makeRedis } from './redis.js';
import * as tasks from './tasks.js';

/** Starts a program, with its options as JSON. What it writes to stderr collects in `errors`. */
export function start(file, options) {
  const child = fork(file, [JSON.stringify(options)], { silent: true, execArgv: [] });
  child.errors = '';
  child.stderr.on('data', (text) => (child.errors += text));
  return child;
}

/** Waits for a state of Redis that no event tells of. */
export async function until(isSo) {
  const deadline = Date.now() + PATIENCE;
  while (!(await isSo())) {
    assert.ok(Date.now() < deadline, `It never came to ${isSo}`);
    await delay(100);
  }
}

/** A call, a result that goes by the log, and an abort of a running task. */
export async function assertWorks(cluster, { nextMeeting, at }) {
  assert.equal(await cluster.submit(tasks.add, 1, 2), 3);
  assert.equal((await cluster.submit(tasks.repeat, 50_000)).length, 50_000);
  const controller = new AbortController();
  const aborted = cluster.submit({ target: tasks.meet, args: [at(0)], signal: controller.signal });
  const { hasLeft } = await nextMeeting();
  controller.abort();
  await Promise.all([assert.rejects(aborted, { name: 'AbortError' }), hasLeft]);
}

/**
 * A server that emits `meeting` for each task that runs `meet`. A starved machine can lose its lock, so a task that
 * was told to go on may come again. It is then told the same, and counted in the first meeting's `repeats`.
 */
function listenForTasks(path) {
  const finished = new Map();
  const server = createServer((socket) => {
    const hasLeft = new Promise((resolve) => socket.on('error', () => {}).on('close', resolve));
    socket.once('data', (text) => {
      const meeting = { ...JSON.parse(text), hasLeft, repeats: 0 };
      meeting.answer = (word = 'go') => {
        if (word === 'go') finished.set(meeting.n, meeting);
        socket.write(word);
      };
      const first = finished.get(meeting.n);
      if (first === undefined) return void server.emit('meeting', meeting);
      first.repeats++;
      socket.write('go');
    });
  });
  return server.listen(path);
}

export async function setUp(t, options) {
  const redis = makeRedis(options);
  await redis.start();
  const place = { queue: 'work', connection: { path: redis.path } };
  const queue = new Queue(place.queue, { connection: place.connection }).on('error', () => {});
  const path = join(redis.folder, 'meet.sock');
  const meetings = listenForTasks(path);
  const arrivals = on(meetings, 'meeting');
  const [machines, executors, gates] = [[], [], []];
  t.after(async () => {
    for (const machine of machines) machine.kill('SIGKILL');
    meetings.close();
    await queue.getBackend().close(true);
    const ends = await Promise.allSettled(executors.map((executor) => executor.shutdownAsync({ timeout: 10_000 })));
    const failure = ends.find(({ status }) => status === 'rejected');
    const events =
      failure &&
      (await redis.run('XREVRANGE', 'bull:work:events', '+', '-', 'COUNT', 20).catch(String)).replaceAll('\n', ' ');
    for (const gate of gates) gate.cut();
    await redis.kill();
    if (failure === undefined) return;
    // A test that has timed out shows no error of its hook.
    console.error(`"${t.name}" has left a job.`, {
      events,
      machines: machines.map(({ exitCode, errors }) => ({ exitCode, errors })),
    });
    // An executor that still has jobs waits for Redis for ever, and would keep this process from ending.
    setTimeout(() => process.exit(1), PATIENCE).unref();
    throw failure.reason;
  });
  function addExecutor(changes, Executor = ClusterExecutor) {
    executors.push(new Executor({ tasks, ...place, ...changes }));
    return executors.at(-1);
  }
  return {
    redis,
    place,
    cluster: addExecutor(),
    queue,
    at: (n) => ({ path, n }),
    addExecutor,
    addMachine(changes, folder = import.meta.dirname) {
      machines.push(start(join(folder, 'machine.js'), { ...place, ...changes }));
      return machines.at(-1);
    },
    async addGate() {
      const gate = makeGate(join(redis.folder, `gate-${gates.length}.sock`), redis.path);
      gates.push(gate);
      await gate.open();
      return gate;
    },
    /** The next task that runs `meet`. */
    async nextMeeting() {
      return (await arrivals.next()).value[0];
    },
  };
}
