// Sets a test up with a Redis of its own, machines as separate processes, and a place where tasks meet the test.
import { fork } from 'node:child_process';
import { on, once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { Queue } from 'bullmq';
import { ClusterExecutor } from 'treadle/bullmq';
import { makeRedis } from './redis.js';
import * as tasks from './tasks.js';

export async function setUp(t, options) {
  const redis = makeRedis(options);
  await redis.start();
  const place = { queue: 'work', connection: { path: redis.path } };
  const cluster = new ClusterExecutor({ tasks, ...place });
  const queue = new Queue(place.queue, { connection: place.connection }).on('error', () => {});
  const path = join(redis.folder, 'meet.sock');
  const meetings = createServer().listen(path);
  const arrivals = on(meetings, 'connection');
  const machines = [];
  t.after(async () => {
    for (const machine of machines) machine.kill('SIGKILL');
    meetings.close();
    await queue.getBackend().close(true);
    await cluster.shutdownAsync({ timeout: 10_000 }).finally(redis.kill);
  });
  return {
    redis,
    place,
    cluster,
    queue,
    at: (n) => ({ path, n }),
    addMachine(...args) {
      const file = join(import.meta.dirname, 'machine.js');
      const machine = fork(file, [redis.path, place.queue, ...args], { silent: true, execArgv: [] });
      machine.errors = '';
      machine.stderr.on('data', (text) => (machine.errors += text));
      machines.push(machine);
      return machine;
    },
    /** The next task that runs `meet`. */
    async nextMeeting() {
      const [socket] = (await arrivals.next()).value;
      const hasLeft = new Promise((resolve) => socket.on('error', () => {}).on('close', resolve));
      const facts = JSON.parse((await once(socket, 'data'))[0]);
      return { ...facts, hasLeft, answer: (word = 'go') => socket.write(word) };
    },
  };
}
