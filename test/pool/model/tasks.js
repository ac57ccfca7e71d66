// What the model's tasks and threads do. Each notes its run in a log that all threads share.
import { dumpThreads, FullError, sharedArray, sleep, sleepAsync } from 'treadle';

const MOST_IDS = 8192;
const MOST_WORKERS = 1024;

export function createLog() {
  const perWorker = () => sharedArray(Int32Array, MOST_WORKERS);
  return {
    /** By the id of a task: how often it ran, and the last worker that ran it. */
    runs: sharedArray(Int32Array, MOST_IDS),
    ranOn: sharedArray(Int32Array, MOST_IDS),
    /** How many workers have been set up. They are numbered from 1. */
    workers: sharedArray(Int32Array, 1),
    tasks: perWorker(),
    finalized: perWorker(),
    ranAfterFinalizer: perWorker(),
  };
}

let own = {};

export function setUp(log) {
  own = { log, worker: Atomics.add(log.workers, 0, 1) + 1 };
}

export async function tearDown() {
  Atomics.add(own.log.finalized, own.worker, 1);
  await sleepAsync(1);
}

export const textFor = (id) => `${id}:`.repeat((id * 37) % 300);

const raise = (id) => {
  throw new RangeError(`task ${id}`);
};

export const BEHAVIOURS = {
  returns: (id, text) => text,
  awaits: async (id, text) => (await sleepAsync(id % 4), text),
  throws: raise,
  throwsInTimer: (id) => new Promise(() => setTimeout(raise, 1, id)),
  exits: () => process.exit(),
  sleeps: () => sleep(1e9),
  spins: () => {
    for (;;);
  },
};

export function runTask({ id, behaviour, text }) {
  const { log, worker } = own;
  Atomics.add(log.runs, id, 1);
  Atomics.store(log.ranOn, id, worker);
  Atomics.add(log.tasks, worker, 1);
  if (log.finalized[worker] > 0) log.ranAfterFinalizer[worker]++;
  const result = BEHAVIOURS[behaviour](id, text);
  if (!(result instanceof Promise)) return result;
  return result.finally(() => void (log.ranAfterFinalizer[worker] += log.finalized[worker]));
}

export function runThread(behaviour, id) {
  return BEHAVIOURS[behaviour](id, textFor(id));
}

/** Submits from another thread until the pool refuses for good, and gives the outcome of each task. */
export function feed(pool, jobs) {
  const futures = [];
  while (futures.length < jobs.length) {
    try {
      pool.waitForRoom();
      futures.push(pool.submit(runTask, jobs[futures.length]));
    } catch (error) {
      if (/is shut down/.test(error.message)) break;
      if (!(error instanceof FullError)) throw error;
    }
  }
  return futures.map(outcomeOf);
}

/** Ends the process when a seed takes a minute. The main thread may be blocked, so this runs on another. */
export function watchForHangs(progress) {
  while (progress.acquire({ timeout: 60_000 }));
  console.error('The seed hangs:', dumpThreads());
  process.kill(process.pid, 'SIGKILL');
}

/** `'value'`, or the name of the error, and what came. */
export function outcomeOf(future) {
  try {
    return { name: 'value', value: future.result() };
  } catch (error) {
    return { name: error.name, value: error.message };
  }
}
