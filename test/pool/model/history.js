// The model: what was asked of one pool, which outcomes that allows, and what must hold when the pool has ended.
import assert from 'node:assert/strict';
import { ThreadPoolExecutor } from 'treadle';
import { createLog, outcomeOf, setUp, tearDown, textFor } from './tasks.js';

const OUTCOMES = {
  returns: ['value'],
  awaits: ['value'],
  throws: ['RangeError'],
  throwsInTimer: ['RangeError'],
  exits: ['ThreadDiedError'],
  sleeps: [],
  spins: [],
  ignores: [],
  nests: ['value'],
};

export class History {
  log = createLog();
  /** Every task and item that was made, by its id. */
  jobs = [];
  /** The tasks and threads that have a future here. */
  watched = [];
  /** Reads to make at the end. */
  reads = [];
  /** Threads that were killed at whatever instruction they had reached. */
  blindKills = 0;
  /** The same, of threads that have nothing to do with the pool. */
  otherKills = 0;
  mapCount = 0;
  broadcasts = 0;
  hasNested = false;
  /** The outcomes that any job may have by now. */
  alsoAllowed = new Set();
  isOpen = true;
  /** Whether every job that the pool took has its outcome in `jobs`. */
  isComplete = true;

  constructor(options) {
    this.options = options;
    this.pool = new ThreadPoolExecutor({ ...options, initializer: setUp, initArgs: [this.log], finalizer: tearDown });
  }

  /** `sent` is what crosses. */
  newJob(behaviour) {
    const id = this.jobs.length;
    const job = { id, behaviour, sent: { id, behaviour, text: textFor(id) }, allowed: new Set(OUTCOMES[behaviour]) };
    this.jobs.push(job);
    this.#allowForNeighbours();
    return job;
  }

  noteNesting() {
    this.hasNested = true;
    this.isComplete = false;
    this.#allowForNeighbours();
  }

  /** Only where a worker has several runs can one that exits, or that stops its loop, take others with it. */
  #allowForNeighbours() {
    const canKill = ({ behaviour }) => ['exits', 'spins', 'sleeps', 'ignores'].includes(behaviour);
    const hasNeighbours = this.options.concurrency > 1 || this.hasNested;
    if (hasNeighbours && this.jobs.some(canKill)) this.alsoAllowed.add('ThreadDiedError');
  }

  watch(job, future) {
    Object.assign(job, { future, callbacks: 0 });
    future.addDoneCallback(() => (job.callbacks++, this.record(job, outcomeOf(future))));
    this.watched.push(job);
  }

  record(job, outcome) {
    if (job.outcome) assert.deepEqual(outcome, job.outcome, `job ${job.id} changed its outcome`);
    job.outcome = outcome;
  }

  /** Items that ended their worker, and whose outcome no reader got. Nothing else carries such a death, so it may be printed. */
  get unclaimedExits() {
    return this.jobs.filter(({ id, behaviour, outcome }) => behaviour === 'exits' && !outcome && this.log.runs[id])
      .length;
  }

  checkNow() {
    const { maxWorkers, maxPending } = this.options;
    const { workers, pending } = this.pool.stats;
    assert.ok(workers <= maxWorkers, `${workers} workers`);
    // A map may keep one item going in a full pool, and may be overtaken while it reads its input.
    assert.ok(pending <= maxPending * (1 + this.mapCount) + this.broadcasts * maxWorkers, `${pending} tasks wait`);
  }

  checkEnd() {
    for (const job of this.watched) {
      this.record(job, outcomeOf(job.future));
      assert.equal(job.callbacks, 1, `callbacks of job ${job.id}`);
    }
    for (const job of this.jobs) this.#checkJob(job);
    this.#checkKeys();
    this.#checkWorkers();
    const { workers, pending, running, completed, failed, cancelled } = this.pool.stats;
    assert.deepEqual({ workers, pending, running }, { workers: 0, pending: 0, running: 0 });
    if (this.blindKills > 0 || !this.isComplete) return;
    const names = this.jobs.filter((job) => job.outcome && !job.isThread).map((job) => job.outcome.name);
    const count = (name) => names.filter((other) => other === name).length;
    assert.deepEqual(
      [completed, cancelled, completed + cancelled + failed],
      [count('value'), count('CancelledError'), names.length],
    );
  }

  #checkJob({ id, behaviour, allowed, outcome, isThread, isRefused }) {
    const runs = this.log.runs[id];
    const story = `job ${id} (${behaviour}) ran ${runs} times and gave ${JSON.stringify(outcome)?.slice(0, 300)}`;
    assert.ok(runs <= (isRefused ? 0 : 1), story);
    if (!outcome) return;
    assert.ok(allowed.has(outcome.name) || (!isThread && this.alsoAllowed.has(outcome.name)), story);
    if (outcome.name === 'value') assert.equal(outcome.value, textFor(id), story);
    if (outcome.name === 'RangeError') assert.equal(outcome.value, `task ${id}`, story);
    if (isThread) return;
    if (outcome.name === 'value' || outcome.name === 'RangeError') assert.equal(runs, 1, story);
    if (outcome.name === 'CancelledError') assert.equal(runs, 0, story);
  }

  /** The tasks of a key ran at one index, never two at once, and those of this thread in order. */
  #checkKeys() {
    const { runs, indexes, began, ended } = this.log;
    const ran = this.jobs.filter(({ id }) => runs[id] > 0 && began[id] > 0);
    for (const { id } of ran) assert.ok(indexes[id] < this.options.maxWorkers, `job ${id} ran at ${indexes[id]}`);
    for (const key of new Set(ran.map((job) => job.key).filter((key) => key !== undefined))) {
      const jobs = ran.filter((job) => job.key === key).sort((a, b) => began[a.id] - began[b.id]);
      const story = `key ${key} had ${jobs.map(({ id }) => `job ${id} at ${indexes[id]}, ${began[id]}-${ended[id]}`)}`;
      assert.equal(new Set(jobs.map(({ id }) => indexes[id])).size, 1, story);
      const own = jobs.filter((job) => !job.isNested).map(({ id }) => id);
      assert.deepEqual(
        own,
        own.toSorted((a, b) => a - b),
        story,
      );
      jobs.slice(1).forEach(({ id }, before) => assert.ok(ended[jobs[before].id] < began[id], story));
    }
  }

  #checkWorkers() {
    const { workers, tasks, finalized, ranAfterFinalizer, ranOn, mostAtOnce } = this.log;
    const ranBy = (isIt) => new Set(this.jobs.filter(isIt).map(({ id }) => ranOn[id]));
    const dead = ranBy(({ behaviour }) => behaviour === 'exits' || behaviour === 'spins');
    const stopped = this.jobs.filter(({ outcome }) => /^(Timeout|Abort)Error$/.test(outcome?.name));
    const mayBeDead = ranBy((job) => stopped.includes(job));
    // A task that was stopped before it could note its run may have cost some worker its life.
    let unexplained = this.blindKills + stopped.filter(({ id }) => ranOn[id] === 0).length;
    for (let worker = 1; worker <= workers[0]; worker++) {
      const story = `worker ${worker} ran ${tasks[worker]} tasks and ${finalized[worker]} finalizers`;
      // A task that waits for another runs it whatever the limits.
      assert.ok(this.hasNested || tasks[worker] <= this.options.maxTasksPerWorker, story);
      assert.ok(
        this.hasNested || mostAtOnce[worker] <= this.options.concurrency,
        `${story}, ${mostAtOnce[worker]} at once`,
      );
      assert.equal(ranAfterFinalizer[worker], 0, story);
      assert.ok(finalized[worker] <= (dead.has(worker) ? 0 : 1), story);
      if (finalized[worker] === 0 && !dead.has(worker) && !mayBeDead.has(worker)) assert.ok(unexplained-- > 0, story);
    }
  }
}
