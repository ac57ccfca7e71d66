/** One thread's use of one pool, behind both `ThreadPoolExecutor` and `ThreadPool`. */
import { awaitDemand } from '../core/wait/await.js';
import { block, WaitMode } from '../core/wait/block.js';
import { checkFunction, wrongType } from '../core/base/checks.js';
import { CancelledError, DeadlockError, ThreadError } from '../core/base/errors.js';
import { mem } from '../core/memory/memory.js';
import { countSharedObject } from '../core/memory/shareable.js';
import { keepFor } from '../core/memory/ties.js';
import type { Demand } from '../core/wait/waiter.js';
import { collect, runCallbacks } from '../future/inbox.js';
import { terminateRecord } from '../thread/slots.js';
import { ownPool } from './state/helping.js';
import { newHandle } from './state/lifetime.js';
import { MapJob, type MapPlan } from './map/job.js';
import { Health, Pool, PoolState } from './state/pool-state.js';
import { Submissions } from './submissions.js';
import { Status } from './state/work.js';

/** About what a worker takes, which a pool that was dropped keeps until it is collected. */
const POOL_BYTES = 8 * 2 ** 20;

export class PoolClient {
  readonly pool: PoolState;
  readonly submissions: Submissions;
  /** The maps that are not complete, each with what reports its progress. */
  readonly #maps = new Map<MapJob, (() => void) | undefined>();

  /** Takes over a reference to the pool's block. */
  constructor(at: number) {
    countSharedObject();
    this.pool = new PoolState(at);
    this.submissions = new Submissions(this.pool);
    const isNew = mem[at + Pool.Handles] === 0;
    // Futures can outlive their pool's handle, and the block must outlive both.
    keepFor(this.pool, at);
    keepFor(this, newHandle(at), isNew ? POOL_BYTES : undefined);
    // Pools that were dropped with nobody waiting are still among the sources.
    if (isNew) collect();
  }

  map(fn: Function, items: Iterable<unknown>, plan: MapPlan): MapJob {
    checkFunction('fn', fn);
    if (typeof items?.[Symbol.iterator] !== 'function') {
      if (!(Symbol.asyncIterator in Object(items))) throw wrongType('items', 'an iterable', items);
      throw new TypeError(
        'map cannot read an async iterable. Collect its items first, or submit each in a for await loop',
      );
    }
    for (const job of this.#maps.keys()) {
      job.collect();
      if (job.isComplete) this.#maps.delete(job);
    }
    const job = new MapJob(this.pool, fn, items, plan, this);
    this.#maps.set(job, undefined);
    return job;
  }

  reportAtShutdown(job: MapJob, report: () => void): void {
    this.#maps.set(job, report);
  }

  /** Returns the error to throw once the pool has shut down, if a map can now never finish. */
  close(cancels: boolean): ThreadError | undefined {
    const { pool } = this;
    pool.close();
    if (cancels) pool.drain(Status.Cancelled);
    // A submitter may have died before it could start a worker.
    else if (!pool.list.isEmpty) pool.wakeWorker();
    const unfinished = [...this.#maps.keys()].filter((job) => job.hasUnreadInput);
    const error = cancels
      ? new CancelledError('The rest of the map was cancelled')
      : new ThreadError(
          'The pool was shut down before a map had read all of its input. Read its results to the end first, or leave its loop',
        );
    // Closing an input runs the user's code, and one that throws must not leave the other maps waiting.
    const thrown: unknown[] = [];
    for (const job of unfinished) {
      try {
        job.cutOffInput(error);
      } catch (failure) {
        thrown.push(failure);
      }
    }
    this.#settle();
    if (thrown.length > 0) throw thrown[0];
    return unfinished.length > 0 && !cancels ? error : undefined;
  }

  terminate(): void {
    try {
      this.#kill();
    } finally {
      block(this.#endByForce(), Infinity, WaitMode.Firm);
      this.#settle();
    }
  }

  async terminateAsync(): Promise<void> {
    try {
      this.#kill();
    } finally {
      await awaitDemand(this.#endByForce(), { firm: true });
      this.#settle();
    }
  }

  #kill(): void {
    const { pool } = this;
    Atomics.compareExchange(mem, pool.at + Pool.Health, Health.Good, Health.Terminated);
    try {
      this.close(true);
    } finally {
      pool.forEachWorker(terminateRecord);
    }
  }

  /** Another thread may have been starting a worker, so each look kills what has appeared. */
  #endByForce(): Demand {
    return { ...this.#end(), attempt: () => (this.pool.forEachWorker(terminateRecord), this.pool.isOver) };
  }

  join(timeout: number): boolean {
    this.#checkNotWorker();
    const isOver = block(this.#end(), timeout);
    this.#settle();
    return isOver;
  }

  async joinAsync(timeout: number, signal: AbortSignal | undefined): Promise<boolean> {
    this.#checkNotWorker();
    const isOver = await awaitDemand(this.#end(), { timeout, signal });
    this.#settle();
    return isOver;
  }

  #checkNotWorker(): void {
    if (ownPool === this.pool.at)
      throw new DeadlockError('A task cannot wait for the end of its own pool. Pass { wait: false }');
  }

  #end(): Demand {
    const ready = (): boolean => this.pool.isOver;
    return { kind: 'join', gate: this.pool.exitGate, isLong: true, ready, attempt: ready };
  }

  #settle(): void {
    collect();
    runCallbacks();
    for (const report of this.#maps.values()) report?.();
  }
}
