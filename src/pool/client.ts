/** One thread's use of one pool, behind both `ThreadPoolExecutor` and `ThreadPool`. */
import { awaitDemand } from '../core/wait/await.js';
import { block, WaitMode } from '../core/wait/block.js';
import { checkFunction } from '../core/base/checks.js';
import { setImmediate } from '../core/base/deadline.js';
import { CancelledError, DeadlockError, ThreadError } from '../core/base/errors.js';
import { countPool } from '../core/memory/shareable.js';
import { keepFor } from '../core/memory/ties.js';
import type { Demand, IsStuck } from '../core/wait/waiter.js';
import { collect, finishWait, runCallbacks } from '../future/inbox.js';
import { terminateRecord } from '../thread/slots.js';
import { watchWorkers } from './state/events.js';
import { hashOfKey } from './state/keys.js';
import { newHandle } from './state/lifetime.js';
import type { Items } from './input/items.js';
import { cutInput } from './map/cutting.js';
import { OpenMap } from './map/open-map.js';
import type { MapPlan } from './map/plan.js';
import type { PinRoute } from './state/pin.js';
import { PoolState } from './state/pool-state.js';
import { OpenStream, type StreamPlan } from './stream.js';
import { Submissions } from './submissions.js';
import { Status } from './state/work.js';
import { isWorkerOf } from './worker/help.js';

/** About what a worker takes, which a pool that was dropped keeps until it is collected. */
const POOL_BYTES = 8 * 2 ** 20;

export class PoolClient {
  readonly pool: PoolState;
  readonly submissions: Submissions;
  /** The maps that were not complete at the last look. */
  readonly #maps = new Set<OpenMap>();
  readonly #streams = new Set<OpenStream>();

  /** Takes over a reference to the pool's block. */
  constructor(at: number, SubmissionsType: typeof Submissions = Submissions) {
    countPool();
    this.pool = new PoolState(at);
    this.submissions = new SubmissionsType(this.pool);
    const isNew = !this.pool.hasHandles;
    // Futures can outlive their pool's handle, and the block must outlive both.
    keepFor(this.pool, at);
    keepFor(this, newHandle(this.pool), isNew ? POOL_BYTES : undefined);
    // Pools that were dropped with nobody waiting are still among the sources.
    if (isNew) collect();
  }

  map(fn: Function, input: Items, wanted: MapPlan): OpenMap {
    checkFunction('fn', fn);
    for (const map of this.#maps) {
      map.collect();
      if (map.isComplete) this.#maps.delete(map);
      else map.countReadAhead();
    }
    const cut = cutInput(input, wanted, this.pool);
    const map = new OpenMap(this.pool, fn, cut, this);
    this.#maps.add(map);
    return map;
  }

  pinFor(key: string | number): PinRoute {
    const hash = hashOfKey(key);
    return { seat: this.pool.seatOfKey(hash), key: hash, isNested: isWorkerOf(this.pool) };
  }

  stream(plan: StreamPlan): OpenStream {
    return new OpenStream(this.submissions, plan, this.#streams);
  }

  /** Returns the error to throw once the pool has shut down, if a map can now never finish. */
  close({ cancels }: { cancels: boolean }): ThreadError | undefined {
    const { pool } = this;
    watchWorkers(pool);
    pool.close();
    if (cancels) pool.drain(Status.Cancelled);
    // A submitter may have died before it could start a worker.
    else if (!pool.list.isEmpty) pool.wakeWorker();
    for (const seat of pool.seatsInNeed) pool.addWorker([seat]);
    const unfinished = [...this.#maps].filter((map) => map.hasUnreadInput);
    const error = cancels
      ? new CancelledError('The rest of the map was cancelled')
      : new ThreadError(
          'The pool was shut down before a map had read all of its input. Read its results to the end first, or leave its loop',
        );
    // Closing an input runs the user's code, and one that throws must not leave the other maps waiting.
    const thrown: unknown[] = [];
    for (const map of unfinished) {
      try {
        map.cutOffInput(error);
      } catch (failure) {
        thrown.push(failure);
      }
    }
    this.#settle();
    if (thrown.length > 0) throw thrown[0];
    return unfinished.some((map) => !map.isGivenUp) && !cancels ? error : undefined;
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
    watchWorkers(pool);
    // The death breaks an actor's pool, and so tells each call why it fails.
    if (pool.isActor) return pool.forEachWorker(terminateRecord);
    pool.markTerminated();
    try {
      this.close({ cancels: true });
    } finally {
      pool.forEachWorker(terminateRecord);
    }
  }

  /** Another thread may have been starting a worker, so each look kills what has appeared. */
  #endByForce(): Demand {
    const attempt = (): boolean => {
      this.pool.forEachWorker(terminateRecord);
      return this.pool.isOver;
    };
    return { ...this.#end(), attempt };
  }

  join(timeout: number): boolean {
    this.#checkNotWorker();
    // This thread will read no more, so a generator that pauses would do so for ever.
    if (timeout === Infinity) for (const stream of this.#streams) stream.forsake();
    const isOver = block(this.#end(), timeout);
    this.#settle();
    return isOver;
  }

  async joinAsync(timeout: number, signal: AbortSignal | undefined): Promise<boolean> {
    this.#checkNotWorker();
    if (timeout === Infinity) setImmediate(() => this.#forsakeUnread());
    const isOver = await awaitDemand(this.#end(), { timeout, signal });
    this.#settle();
    return isOver;
  }

  #forsakeUnread(): void {
    for (const stream of this.#streams) if (!stream.isAttended) stream.forsake();
  }

  #checkNotWorker(): void {
    if (!isWorkerOf(this.pool)) return;
    const problem = this.pool.isActor
      ? 'An actor cannot wait for its own end'
      : 'A task cannot wait for the end of its own pool';
    throw new DeadlockError(`${problem}. Pass { wait: false }`);
  }

  #end(): Demand {
    const ready = (): boolean => this.pool.isOver;
    const holder = (): number => (this.pool.isActor ? this.pool.seats[0].occupant : 0);
    const isHeldUpBy = (isStuck: IsStuck): boolean => this.pool.seats.some(({ occupant }) => isStuck(occupant));
    return { kind: 'join', gate: this.pool.exitGate, isLong: true, ready, attempt: ready, holder, isHeldUpBy };
  }

  #settle(): void {
    collect();
    if (this.pool.isOver) finishWait();
    else runCallbacks();
    // A fold reports from its future, which takes an error of `onProgress`.
    for (const map of this.#maps) if (!map.plan.fold) map.reportProgress();
  }
}
