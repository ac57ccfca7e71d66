// What a program may do to a pool and to threads. Each step tells the history which outcomes it has made possible.
import assert from 'node:assert/strict';
import { enumerate, FullError, FunctionThread, sleep, sleepAsync, spawn, wait, waitAsync } from 'treadle';
import { feed, hear, runTask, runThread } from './tasks.js';

const ORDINARY = ['returns', 'returns', 'returns', 'awaits', 'awaits', 'throws', 'throwsInTimer'];

const PRIORITIES = [undefined, undefined, undefined, -1, 0.5, 2];
const KEYS = [undefined, undefined, undefined, 'a', 'b', 7];

function submit(history, choose, behaviour, options, nest) {
  const job = history.newJob(behaviour);
  const route = { priority: choose.of(PRIORITIES), key: choose.of(KEYS), ...options };
  job.key = route.key;
  try {
    history.watch(job, history.pool.submit({ target: runTask, args: [{ ...job.sent, nest }], ...route }));
    assert.ok(history.isOpen, 'a pool that was shut down took a task');
  } catch (error) {
    const isFull = error instanceof FullError && history.options.maxPending !== Infinity;
    if (history.isOpen ? !isFull : !/is shut down/.test(error.message)) throw error;
    job.isRefused = true;
  }
  return job;
}

const pause = (choose) => choose.of([sleep, sleepAsync])(choose.of([0, 1, 3, 10, 40]));

/** Reads results in order, up to a failure or `limit`. */
async function readMap(history, results, jobs, limit, isAsync) {
  let read = 0;
  const take = (value) => (history.record(jobs[read++], { name: 'value', value }), read < limit);
  try {
    if (isAsync) {
      for await (const value of results) if (!take(value)) break;
    } else for (const value of results) if (!take(value)) break;
    assert.equal(read, Math.min(limit, jobs.length));
  } catch (error) {
    if (error instanceof assert.AssertionError) throw error;
    // A map that was cut off fails after its last item.
    if (history.isOpen || !/shut down|rest of the map/.test(error.message))
      history.record(jobs[read], { name: error.name, value: error.message });
  }
  history.isComplete &&= jobs.every((job) => job.outcome);
}

export const STEPS = {
  submit(history, choose) {
    for (let left = choose.of([1, 1, 3, 8]); left > 0; left--) submit(history, choose, choose.of(ORDINARY));
  },

  exit: (history, choose) => submit(history, choose, 'exits'),

  /** A task that waits for another of its pool. A parent has no key, since two keys can wait for each other as locks do. */
  nest(history, choose) {
    const blocks = choose.below(4) === 0;
    const child = history.newJob(choose.of(blocks ? ['returns', 'throws'] : ORDINARY));
    // A worker that is blocked cannot finish the async task that may have the key.
    const key = blocks ? undefined : choose.of(KEYS);
    const options = { priority: choose.of(PRIORITIES), key };
    Object.assign(child, { key, isNested: true });
    history.noteNesting();
    submit(history, choose, 'nests', { key: undefined }, { pool: history.pool, child: child.sent, options, blocks });
  },

  broadcast(history) {
    const { pool, options } = history;
    if (!history.isOpen) return assert.throws(() => pool.broadcast(hear, 0), /is shut down/);
    const future = pool.broadcast(hear, history.broadcasts++);
    history.isComplete = false;
    history.reads.push(async () => {
      const results = await future.catch((error) => (assert.ok(history.alsoAllowed.has(error.name), error), []));
      assert.ok(results.length <= options.maxWorkers);
      results.forEach((result, index) => assert.deepEqual(result, { index, times: 1 }));
    });
  },

  timeout(history, choose) {
    const behaviour = choose.of(['spins', 'sleeps', 'sleeps', 'ignores', 'awaits', 'returns']);
    submit(history, choose, behaviour, { timeout: choose.of([0, 1, 2, 20]) }).allowed.add('TimeoutError');
  },

  async abort(history, choose) {
    const controller = new AbortController();
    for (let left = choose.of([1, 3]); left > 0; left--)
      submit(history, choose, choose.of([...ORDINARY, 'spins', 'sleeps', 'ignores']), {
        signal: controller.signal,
      }).allowed.add('AbortError');
    await pause(choose);
    controller.abort();
  },

  cancel(history, choose) {
    const job = choose.of(history.watched.slice(-6));
    if (job && !job.isThread && job.future.cancel()) job.allowed = new Set(['CancelledError']);
  },

  async wait(history, choose) {
    const futures = history.watched.slice(-choose.of([1, 5, 1000])).map(({ future }) => future);
    assert.equal((await choose.of([wait, waitAsync])(futures)).notDone.size, 0);
  },

  async waitForRoom({ pool, isOpen }, choose) {
    const method = choose.of(['waitForRoom', 'waitForRoomAsync']);
    if (isOpen) assert.equal(await pool[method](), true);
    else await assert.rejects(async () => pool[method](), /is shut down/);
  },

  pause: (history, choose) => pause(choose),

  async map(history, choose) {
    const jobs = Array.from({ length: choose.of([1, 6, 25]) }, () =>
      history.newJob(choose.of(['returns', 'returns', 'awaits'])),
    );
    const odd = choose.of([undefined, undefined, undefined, 'throws', 'exits']);
    if (odd) jobs.splice(choose.below(jobs.length), 0, history.newJob(odd));
    const sent = jobs.map((job) => job.sent);
    const items = choose.of([sent, sent.values()]);
    const options = {
      chunkSize: choose.of([undefined, 1, 4]),
      bufferSize: choose.of([undefined, undefined, 3]),
      priority: choose.of(PRIORITIES),
    };
    const [limit, isAsync, isReadNow] = [choose.of([2, Infinity, Infinity]), choose.flip(), choose.flip()];
    if (!history.isOpen) return assert.throws(() => history.pool.map(runTask, items, options), /is shut down/);
    const results = history.pool.map(runTask, items, options);
    history.mapCount++;
    const read = () => readMap(history, results, jobs, limit, isAsync);
    if (isReadNow) await read();
    else history.reads.push(read);
  },

  otherSubmitter(history, choose) {
    const jobs = Array.from({ length: 8 }, () => history.newJob(choose.of(ORDINARY)));
    const thread = spawn(
      feed,
      history.pool,
      jobs.map((job) => job.sent),
    );
    history.reads.push(() => {
      const outcomes = thread.result();
      jobs.forEach((job, i) => (i < outcomes.length ? history.record(job, outcomes[i]) : (job.isRefused = true)));
    });
  },

  async thread(history, choose) {
    const job = Object.assign(history.newJob(choose.of(['returns', 'awaits', 'throws', 'exits', 'sleeps'])), {
      isThread: true,
    });
    const thread = new FunctionThread(runThread, job.behaviour, job.id);
    thread.start();
    history.watch(job, thread.future);
    if (job.behaviour !== 'sleeps' && choose.flip()) return;
    await pause(choose);
    job.allowed.add('CancelledError');
    thread.cancel();
  },
};

/** A thread that is killed at an unknown instruction may lose the blocks that it had in its hands. */
export const KILLS = {
  killWorker(history, choose) {
    const worker = choose.of(enumerate().filter(({ name }) => name.startsWith('ThreadPoolExecutor')));
    history.alsoAllowed.add('ThreadDiedError');
    history.blindKills++;
    worker?.terminate();
  },

  async killSubmitter(history, choose) {
    const jobs = Array.from({ length: 20 }, () => history.newJob('awaits').sent);
    const thread = spawn(feed, history.pool, jobs);
    await pause(choose);
    history.blindKills++;
    thread.terminate();
    history.reads.push(() => thread.future.exception());
  },

  async killThread(history, choose) {
    const job = Object.assign(history.newJob(choose.of(['returns', 'awaits', 'spins'])), { isThread: true });
    const thread = spawn(runThread, job.behaviour, job.id);
    history.watch(job, thread.future);
    await pause(choose);
    job.allowed.add('ThreadDiedError');
    history.blindKills++;
    thread.terminate();
  },
};

/** It complains of maps that have input left, once it has shut down. */
export async function shutDown(history, method, options) {
  history.isOpen = false;
  if (options?.cancelFutures) history.alsoAllowed.add('CancelledError');
  try {
    await history.pool[method](options);
  } catch (error) {
    if (history.mapCount === 0 || !/before a map had read all/.test(error.message)) throw error;
  }
}

export async function end(history, choose, mayKill) {
  if (!mayKill || choose.flip()) {
    const options = { wait: choose.flip(), cancelFutures: choose.below(3) === 0 };
    return shutDown(history, choose.of(['shutdown', 'shutdownAsync']), options);
  }
  history.isOpen = false;
  history.alsoAllowed.add('CancelledError').add('ThreadDiedError');
  history.blindKills += history.options.maxWorkers;
  await history.pool[choose.of(['terminate', 'terminateAsync'])]();
}
