/** A machine that works: a BullMQ worker that runs each job on a pool, so that its own thread only renews locks. */
import type { Job, JobJson } from 'bullmq';
import { JOB_LOCK_MS, RECONNECT_AFTER_MS, REDIS_CHECK_MS, RENEW_LOCKS_MS } from '../core/base/budgets.js';
import { wrongType } from '../core/base/checks.js';
import type { ExecutorOptions } from '../index.js';
import { Connection, describe, Reporter, settlesWithin } from './connection.js';
import { abortStreamsOf, follow, type QueueEvent } from './events.js';
import { fitsEvent, IN_LOG, type Outcome, packError, reasonFor } from './payload.js';
import { bullmq } from './peers.js';
import { checkPlace, checkTasks, type Place, type QueueOptions } from './place.js';
import { Runner } from './runner.js';

/** The options of `serve`. All others are those of the machine's `ThreadPoolExecutor`. */
export interface ServeOptions<I extends readonly unknown[] = readonly never[]>
  extends ExecutorOptions<I>, QueueOptions {
  /** An object of functions, such as a module's namespace. Only its own members ever run. */
  tasks: object;
}

/** A machine that works on a queue. */
export interface ClusterServer extends AsyncDisposable {
  /** Takes no more jobs, finishes the running ones, and lets go of Redis and the pool, even if Redis does not answer. */
  close(): Promise<void>;
}

/** The bounds on finished jobs that name none of their own. */
const KEEP = { age: 300, count: 1000 };

const WORKER_OPTIONS = {
  autorun: false,
  lockDuration: JOB_LOCK_MS,
  // Before 6.9, BullMQ renews by the job's id, so the end of a stale run stops the renewal of a newer run's lock.
  skipLockRenewal: true,
  stalledInterval: REDIS_CHECK_MS,
  maxStalledCount: 10,
  runRetryDelay: RECONNECT_AFTER_MS,
  removeOnComplete: KEEP,
  removeOnFail: KEEP,
};

class Worker extends bullmq.Worker {
  /** Gives `null` to a job whose data is no JSON, so that it fails. BullMQ would leave it to stall for ever. */
  protected override createJob(json: JobJson, id: string): Job {
    try {
      return super.createJob(json, id);
    } catch {
      return super.createJob({ ...json, data: 'null' }, id);
    }
  }
}

async function putInLog(job: Job, json: string): Promise<typeof IN_LOG> {
  await job.log(json);
  return IN_LOG;
}

class Machine implements ClusterServer {
  readonly #runner: Runner;
  readonly #reporter: Reporter;
  readonly #connection: Connection<Worker>;
  readonly #abortStreams: Connection[];
  /** The token of each job whose lock this machine holds, as far as it knows. */
  readonly #locks = new Map<Job, string>();
  readonly #renewal: NodeJS.Timeout;
  #isRenewing = false;
  #closed: Promise<void> | undefined;

  constructor(runner: Runner, place: Place) {
    const { queue, prefix, connection, isBorrowed } = place;
    const options = { ...WORKER_OPTIONS, connection, prefix, concurrency: runner.capacity };
    this.#runner = runner;
    this.#reporter = new Reporter(queue);
    const makeWorker = (): Worker => new Worker(queue, (job, token) => this.#process(job, token!), options);
    this.#connection = new Connection(makeWorker, { reporter: this.#reporter, isBorrowed });
    this.#abortStreams = this.#followAborts(place);
    this.#renewal = setInterval(() => void this.#renewLocks(), RENEW_LOCKS_MS).unref();
    // BullMQ never tries again if its first commands are refused, and a worker that runs all the same spins.
    this.#connection.ready
      .then(() => (this.#closed ? undefined : this.#worker.run()))
      .catch((error: Error) => this.#stopServing(`Redis cannot be used (${describe(error)})`));
  }

  get #worker(): Worker {
    return this.#connection.owner;
  }

  #followAborts(place: Place): Connection[] {
    const reporter = this.#reporter;
    const onEvents = (events: QueueEvent[]): void => {
      for (const { event, jobId } of events) if (event === 'removed') this.#runner.abort(jobId);
    };
    const [own, first] = abortStreamsOf(place);
    const optional: Connection = follow(first, {
      reporter,
      after: '0-0',
      onEvents,
      onRefusal: ({ message }) => {
        if (message.startsWith('NOPERM')) optional.close();
      },
    });
    return [optional, follow(own, { reporter, after: '0-0', onEvents, onRefusal: (error) => reporter.away(error) })];
  }

  async #renewLocks(): Promise<void> {
    if (this.#isRenewing || this.#locks.size === 0) return;
    this.#isRenewing = true;
    const ids = [...this.#locks.keys()].map((job) => job.id!);
    // A lock that is lost needs no word here: BullMQ reports the result that it then cannot deliver.
    await this.#worker.extendJobLocks(ids, [...this.#locks.values()], JOB_LOCK_MS).catch(this.#reporter.failed);
    this.#isRenewing = false;
  }

  async #process(job: Job, token: string): Promise<Outcome | typeof IN_LOG> {
    this.#locks.set(job, token);
    try {
      const result = await this.#runner.run(job);
      // With this error BullMQ leaves the job alone, and takes another in its place.
      if (result === undefined) throw new bullmq.WaitingError();
      // Its submitter no longer waits for it, and may not be there to remove it.
      if (this.#runner.isAborted(job)) Object.assign(job.opts, { removeOnComplete: true, removeOnFail: true });
      if ('outcome' in result) {
        const json = JSON.stringify(result.outcome);
        return fitsEvent(json) ? result.outcome : await putInLog(job, json);
      }
      const { error, mayRetry } = result;
      if (this.#runner.isBrokenBy(error)) return await this.#giveBack(job, token, error);
      const json = JSON.stringify(packError(error));
      const reason = reasonFor(error, fitsEvent(json) ? json : await putInLog(job, json));
      throw mayRetry ? new Error(reason) : new bullmq.UnrecoverableError(reason);
    } finally {
      this.#locks.delete(job);
    }
  }

  /** Leaves this job and all later ones to the other machines, since one that can run nothing would fail them all. */
  async #giveBack(job: Job, token: string, error: Error): Promise<never> {
    this.#stopServing(error.message);
    await job.moveToWait(token);
    throw new bullmq.WaitingError();
  }

  #stopServing(why: string): void {
    if (this.#closed) return;
    process.stderr.write(`treadle/bullmq: this machine stops serving "${this.#worker.name}". ${why}\n`);
    process.exitCode ||= 1;
    this.close().catch(this.#reporter.failed);
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    // With no result to deliver, there is no reason to wait for a Redis that is away.
    const isForced = !this.#connection.isUp && this.#locks.size === 0;
    const delivered = this.#worker.close(isForced);
    // A result that Redis has not taken when its lock expires would be refused. A job may still arrive meanwhile.
    let isOver = isForced;
    while (!isOver) {
      await this.#runner.runsEnded();
      isOver = (await settlesWithin(JOB_LOCK_MS, delivered)) || this.#runner.isIdle;
    }
    clearInterval(this.#renewal);
    for (const connection of [this.#connection, ...this.#abortStreams]) connection.close();
    await this.#runner.close();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }
}

/**
 * Makes this process work on a queue, until `close()`. Each job runs on a `ThreadPoolExecutor`.
 * @example serve({ tasks, queue: 'thumbnails', connection: { host: 'redis.internal' } })
 */
export function serve<I extends readonly unknown[] = readonly never[]>(options: ServeOptions<I>): ClusterServer {
  if (typeof options !== 'object' || options === null)
    throw wrongType('options', '{ tasks, queue, connection }', options);
  const { tasks, queue, connection, prefix, ...rest } = options;
  const named = checkTasks(tasks);
  const place = checkPlace({ queue, connection, prefix });
  return new Machine(new Runner(named, rest as ExecutorOptions), place);
}
