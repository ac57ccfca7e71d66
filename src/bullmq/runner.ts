/** Runs a machine's jobs on its pool: from a job's name and data to its outcome or its error. It never touches Redis. */
import { availableParallelism } from 'node:os';
import type { Job } from 'bullmq';
import { now } from '../core/base/deadline.js';
import {
  BrokenExecutorError,
  CancelledError,
  type ExecutorOptions,
  ThreadError,
  ThreadPoolExecutor,
} from '../index.js';
import { MAX_ABORTS } from './events.js';
import { lost, type Outcome, pack, packError, readWork, VERSION, type Work } from './payload.js';

type Task = (...args: unknown[]) => unknown;

/** How a run has ended. `mayRetry` is false where another attempt would end the same way. */
export type RunResult = { outcome: Outcome } | { error: unknown; mayRetry: boolean };

interface Run {
  readonly id: string;
  readonly controller: AbortController;
  readonly ended: Promise<void>;
  /** Settles the latest call of `run` for the job. */
  deliver?(result: RunResult | undefined): void;
}

export class Runner {
  /** How many jobs the pool can run at once. */
  readonly capacity: number;
  readonly #tasks: Map<string, Function>;
  readonly #pool: ThreadPoolExecutor;
  /** By the job's id and the time at which it was added, since an id may serve again after the queue was emptied. */
  readonly #runs = new Map<string, Run>();
  /** The ids of aborted jobs. An abort can come before its job does, as when the job's first machine has died. */
  readonly #aborted = new Set<string>();
  /** Controllers that were not aborted serve again. */
  readonly #spareControllers: AbortController[] = [];

  constructor(tasks: Map<string, Function>, options: ExecutorOptions) {
    this.#tasks = tasks;
    // Jobs wait in Redis, so none waits in the pool.
    this.#pool = new ThreadPoolExecutor({ ...options, maxPending: undefined } as ExecutorOptions);
    const { minWorkers = 0, maxWorkers = Math.max(minWorkers, availableParallelism()), concurrency = 1 } = options;
    this.capacity = maxWorkers * concurrency;
  }

  get isIdle(): boolean {
    return this.#runs.size === 0;
  }

  /** Settles when the present runs have ended. */
  async runsEnded(): Promise<void> {
    await Promise.all([...this.#runs.values()].map(({ ended }) => ended));
  }

  /**
   * Runs the job. One that has lost its lock and come back while it still runs here takes that run over, and the
   * earlier call gives `undefined`.
   */
  run(job: Job): Promise<RunResult | undefined> {
    const key = `${job.id} ${job.timestamp}`;
    const run = this.#runs.get(key) ?? this.#start(key, job);
    run.deliver?.(undefined);
    return new Promise((resolve) => {
      run.deliver = resolve;
    });
  }

  #start(key: string, job: Job): Run {
    const controller = this.#spareControllers.pop() ?? new AbortController();
    const ended = this.#attempt(job, controller.signal).then((result) => {
      this.#runs.delete(key);
      if (!controller.signal.aborted) this.#spareControllers.push(controller);
      run.deliver!(result);
    });
    const run: Run = { id: job.id!, controller, ended };
    this.#runs.set(key, run);
    return run;
  }

  abort(id: string): void {
    this.#aborted.add(id);
    const [oldest] = this.#aborted;
    if (this.#aborted.size > MAX_ABORTS) this.#aborted.delete(oldest);
    for (const run of this.#runs.values()) if (run.id === id) run.controller.abort();
  }

  isAborted(job: Job): boolean {
    return this.#aborted.has(job.id!);
  }

  async #attempt(job: Job, signal: AbortSignal): Promise<RunResult> {
    let hasBegun = false;
    try {
      if (this.isAborted(job)) throw new CancelledError('The task was aborted');
      // BullMQ hands out every id in the queue's list, even that of a job which was evicted.
      if (job.name === undefined) throw lost("the job's data");
      const work = readWork(job.data);
      const task = this.#taskNamed(job.name);
      hasBegun = true;
      const outcome = work.items ? this.#runChunk(task, work.items, signal) : this.#runCall(task, work, signal);
      return { outcome: await outcome };
    } catch (error) {
      return { error, mayRetry: hasBegun && !signal.aborted };
    }
  }

  #taskNamed(name: string): Task {
    const task = this.#tasks.get(name);
    if (task) return task as Task;
    throw new ThreadError(`This machine has no task named "${name}". Add it to the tasks that serve() is given`);
  }

  async #runCall(task: Task, { args, timeout }: Work, signal: AbortSignal): Promise<Outcome> {
    const result = await this.#pool.submit({ target: task, args: args!, timeout, signal });
    return { treadle: VERSION, values: [pack(result, 'result').json] };
  }

  async #runChunk(task: Task, items: unknown[], signal: AbortSignal): Promise<Outcome> {
    const outcome: Outcome = { treadle: VERSION, values: [] };
    const began = now();
    try {
      for await (const value of this.#pool.map(task, items, { signal }))
        outcome.values.push(pack(value, 'result').json);
    } catch (error) {
      if (this.isBrokenBy(error)) throw error;
      outcome.error = packError(error);
    }
    return { ...outcome, ms: now() - began };
  }

  /** Whether the error says that this pool is broken. A task may throw `BrokenExecutorError` about another. */
  isBrokenBy(error: unknown): error is BrokenExecutorError {
    if (!(error instanceof BrokenExecutorError)) return false;
    try {
      this.#pool.map(Number, []);
      return false;
    } catch (refusal) {
      return refusal instanceof BrokenExecutorError;
    }
  }

  close(): Promise<void> {
    return this.#pool.shutdownAsync();
  }
}
