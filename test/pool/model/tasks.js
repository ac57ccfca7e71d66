// What the model's tasks and threads do. Each notes its run in a log that all threads share.
import { dumpThreads, FullError, sharedArray, sleep, sleepAsync, workerIndex } from 'treadle';

const MOST_IDS = 8192;
const MOST_WORKERS = 1024;

export function createLog() {
  const perWorker = () => sharedArray(Int32Array, MOST_WORKERS);
  return {
    /** By the id of a task: how often it ran, and the last worker that ran it. */
    runs: sharedArray(Int32Array, MOST_IDS),
    ranOn: sharedArray(Int32Array, MOST_IDS),
    /** By the id of a task: its worker's index, and the clock at its start and at its end. The clock starts at 1. */
    indexes: sharedArray(Int32Array, MOST_IDS),
    began: sharedArray(Int32Array, MOST_IDS),
    ended: sharedArray(Int32Array, MOST_IDS),
    clock: sharedArray(Int32Array, 1),
    /** How many workers have been set up. They are numbered from 1. */
    workers: sharedArray(Int32Array, 1),
    tasks: perWorker(),
    finalized: perWorker(),
    ranAfterFinalizer: perWorker(),
    mostAtOnce: perWorker(),
  };
}

let own = {};

export function setUp(log) {
  own = { log, worker: Atomics.add(log.workers, 0, 1) + 1, underWay: 0 };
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
  ignores: async () => {
    for (;;) await new Promise((resolve) => setTimeout(resolve, 2));
  },
  /** Gives its own text once its child has an outcome, whichever that is. */
  async nests(id, text, { pool, child, options, blocks }) {
    try {
      const future = pool.submit({ target: runTask, args: [child], ...options });
      await (blocks ? future.exception() : future.exceptionAsync());
    } catch (error) {
      if (!/^(Full|Cancelled)Error$/.test(error.name) && !/is shut down/.test(error.message)) throw error;
    }
    return text;
  },
};

export function runTask({ id, behaviour, text, nest }) {
  const { log, worker } = own;
  Atomics.add(log.runs, id, 1);
  Atomics.store(log.ranOn, id, worker);
  Atomics.add(log.tasks, worker, 1);
  const tick = () => Atomics.add(log.clock, 0, 1) + 1;
  log.indexes[id] = workerIndex();
  log.began[id] = tick();
  // Others may end with no word to the code below.
  const isCounted = behaviour === 'awaits';
  if (isCounted) log.mostAtOnce[worker] = Math.max(log.mostAtOnce[worker], ++own.underWay);
  if (log.finalized[worker] > 0) log.ranAfterFinalizer[worker]++;
  const result = BEHAVIOURS[behaviour](id, text, nest);
  if (!(result instanceof Promise)) return result;
  return result.finally(() => {
    log.ranAfterFinalizer[worker] += log.finalized[worker];
    log.ended[id] = tick();
    if (isCounted) own.underWay--;
  });
}

/** A broadcast. It gives its worker's index, and how often that worker has seen it. */
export function hear(id) {
  own.heard ??= [];
  own.heard.push(id);
  own.log.ranAfterFinalizer[own.worker] += own.log.finalized[own.worker];
  return { index: workerIndex(), times: own.heard.filter((other) => other === id).length };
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
