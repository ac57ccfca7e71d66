/** A machine that works: a BullMQ worker that runs each job on a pool, so that its own thread only renews locks. */
import { availableParallelism } from 'node:os';
import type { ConnectionOptions, Job, JobJson } from 'bullmq';
import { wrongType } from '../core/base/checks.js';
import { now } from '../core/base/deadline.js';
import {
  BrokenExecutorError,
  CancelledError,
  type ExecutorOptions,
  ThreadError,
  ThreadPoolExecutor,
} from '../index.js';
import { abortsOf, checkPlace, checkTasks, closeEvents, Health, MAX_ABORTS, type Place } from './connection.js';
import {
  IN_LOG,
  MAX_EVENT_BYTES,
  type Outcome,
  pack,
  packError,
  readWork,
  reasonFor,
  VERSION,
  type Work,
} from './payload.js';
import { bullmq } from './peers.js';

/** The options of `serve`. All others are those of the machine's `ThreadPoolExecutor`. */
export interface ServeOptions<I extends readonly unknown[] = readonly never[]> extends ExecutorOptions<I> {
  /** An object of functions, such as a module's namespace. Only its own members ever run. */
  tasks: object;
  /** The name of the BullMQ queue. */
  queue: string;
  /** As for BullMQ, such as `{ host, port }` or `{ url }`. */
  connection: ConnectionOptions;
}

/** A machine that works on a queue. */
export interface ClusterServer extends AsyncDisposable {
  /** Takes no more jobs, finishes the running ones, and lets go of Redis and the pool. */
  close(): Promise<void>;
}

type Task = (...args: unknown[]) => unknown;

/** A submitter removes its own finished jobs. These bounds are for one that has gone. */
const KEEP = { age: 300, count: 1000 };
/** No task runs on the thread that renews locks, so a short lock is safe, and a death is noticed sooner. */
const RECOVERY = { lockDuration: 10_000, stalledInterval: 5000, maxStalledCount: 10, runRetryDelay: 1000 };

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
  readonly #tasks: Map<string, Function>;
  readonly #pool: ThreadPoolExecutor;
  readonly #worker: Worker;
  readonly #aborts;
  readonly #health: Health;
  /** The ids of aborted jobs. An abort can come before its job does, as when the job's first machine has died. */
  readonly #aborted = new Set<string>();
  /** By job. A job that has stalled can run twice on one machine. */
  readonly #running = new Map<Job, AbortController>();
  /** Controllers that were not aborted serve again. With `cancelJob`, BullMQ would make a new one for each job. */
  readonly #spareControllers: AbortController[] = [];
  #closed: Promise<void> | undefined;

  constructor(tasks: Map<string, Function>, { queue, connection }: Place, options: ExecutorOptions) {
    this.#tasks = tasks;
    // Jobs wait in Redis, and a machine takes no more jobs than it has workers.
    this.#pool = new ThreadPoolExecutor({ ...options, maxPending: undefined } as ExecutorOptions);
    this.#worker = new Worker(queue, (job, token) => this.#process(job, token!), {
      connection,
      concurrency: options.maxWorkers ?? availableParallelism(),
      removeOnComplete: KEEP,
      removeOnFail: KEEP,
      ...RECOVERY,
    });
    this.#health = new Health(queue, this.#worker);
    this.#aborts = new bullmq.QueueEvents(abortsOf(queue), { connection, lastEventId: '0-0' });
    this.#aborts.on('error', this.#health.report).on('removed', ({ jobId }) => this.#abort(jobId));
  }

  #abort(id: string): void {
    this.#aborted.add(id);
    const [oldest] = this.#aborted;
    if (this.#aborted.size > MAX_ABORTS) this.#aborted.delete(oldest);
    for (const [job, controller] of this.#running) if (job.id === id) controller.abort();
  }

  async #process(job: Job, token: string): Promise<Outcome | typeof IN_LOG> {
    const controller = this.#spareControllers.pop() ?? new AbortController();
    const { signal } = controller;
    let hasBegun = false;
    this.#running.set(job, controller);
    try {
      if (this.#aborted.has(job.id!)) throw new CancelledError('The task was aborted');
      const work = readWork(job.data);
      const task = this.#taskNamed(job.name);
      hasBegun = true;
      const outcome = await this.#run(task, work, signal);
      const json = JSON.stringify(outcome);
      return json.length > MAX_EVENT_BYTES ? await putInLog(job, json) : outcome;
    } catch (error) {
      if (error instanceof BrokenExecutorError && this.#isBroken()) return this.#giveUp(job, token, error);
      let json = JSON.stringify(packError(error));
      if (json.length > MAX_EVENT_BYTES) json = await putInLog(job, json);
      const reason = reasonFor(error, json);
      const mayRetry = hasBegun && !signal.aborted;
      throw mayRetry ? new Error(reason) : new bullmq.UnrecoverableError(reason);
    } finally {
      this.#running.delete(job);
      if (!signal.aborted) this.#spareControllers.push(controller);
    }
  }

  #taskNamed(name: string): Task {
    const task = this.#tasks.get(name);
    if (task) return task as Task;
    throw new ThreadError(`This machine has no task named "${name}". Add it to the tasks that serve() is given`);
  }

  async #run(task: Task, { args, timeout, items }: Work, signal: AbortSignal): Promise<Outcome> {
    const outcome: Outcome = { treadle: VERSION, values: [] };
    if (items === undefined) {
      const result = await this.#pool.submit({ target: task, args: args!, timeout, signal });
      outcome.values.push(pack(result, 'result').json);
      return outcome;
    }
    const began = now();
    try {
      for await (const value of this.#pool.map(task, items)) {
        outcome.values.push(pack(value, 'result').json);
        signal.throwIfAborted();
      }
    } catch (error) {
      if (error instanceof BrokenExecutorError && this.#isBroken()) throw error;
      outcome.error = packError(error);
    }
    return { ...outcome, ms: now() - began };
  }

  /** Whether the machine's own pool is broken. A task may throw `BrokenExecutorError` about another. */
  #isBroken(): boolean {
    try {
      this.#pool.map(Number, []);
      return false;
    } catch (error) {
      return error instanceof BrokenExecutorError;
    }
  }

  /** Leaves this job and all later ones to the other machines, since one that can run nothing would fail them all. */
  async #giveUp(job: Job, token: string, error: Error): Promise<never> {
    if (this.#closed === undefined) {
      process.stderr.write(`treadle/bullmq: this machine stops serving "${job.queueName}". ${error.message}\n`);
      process.exitCode ||= 1;
      this.close().catch(this.#health.report);
    }
    await job.moveToWait(token);
    throw new bullmq.WaitingError();
  }

  close(): Promise<void> {
    this.#closed ??= this.#close();
    return this.#closed;
  }

  async #close(): Promise<void> {
    // With no result to deliver, there is no reason to wait for a Redis that is away.
    const isForced = !this.#health.isUp && this.#running.size === 0;
    await this.#worker.close(isForced);
    await Promise.all([closeEvents(this.#aborts), this.#pool.shutdownAsync()]);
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
  const { tasks, queue, connection, ...rest } = options;
  return new Machine(checkTasks(tasks), checkPlace({ queue, connection }), rest as ExecutorOptions);
}
