/** What a pool's worker knows of itself, from when it takes its seat until it leaves. */
import { mySlot } from '../../core/memory/thread-table.js';
import { holdContext, releaseContext } from '../../core/wait/stop.js';
import { keepAlive, stopKeepingAlive } from '../../thread/keep-alive.js';
import type { PoolState } from '../state/pool-state.js';
import type { Seat } from '../state/seat.js';
import { PinnedWork } from './pinned-work.js';

export class WorkerState {
  readonly pool: PoolState;
  readonly seat: Seat;
  readonly pinned: PinnedWork;
  /** How many tasks and items it has started. */
  started = 0;
  /** In a pool with `concurrency`: how many tasks and chunks it has under way. */
  load = 0;
  /** One of its runs has ignored a request to stop, and goes on with nobody waiting for it. */
  isCondemned = false;
  /** Its event loop is to turn before it takes more work. */
  owesTurn = false;
  /** Whether more work may follow the last at once, so that it pays to spin for it. */
  expectsWork = true;
  /** Told when async work ends that it has begun for a task that waited for it. */
  onRunEnd: (() => void) | undefined;
  readonly #helps = new Set<Promise<void>>();
  #holdsContext = false;
  #pausedStreams = 0;

  constructor(pool: PoolState, seat: Seat) {
    this.pool = pool;
    this.seat = seat;
    this.pinned = new PinnedWork(pool, seat);
  }

  addLoad(change: number): undefined {
    this.load += change;
    this.seat.load = this.load;
    this.keepAliveForRuns();
  }

  /** It takes no more work, so no other worker is to leave any to it. */
  showFull(): void {
    this.seat.load = this.pool.concurrency;
  }

  /** Whether it can start nothing, since all that it runs are streams that wait for their readers. */
  get isFullOfPausedStreams(): boolean {
    return this.#pausedStreams >= this.pool.concurrency;
  }

  /** A stream that waits for its reader keeps nothing alive: a reader that still wants it does. */
  addPausedStreams(change: number): void {
    this.#pausedStreams += change;
    if (change < 0) keepAlive(mySlot);
    else this.keepAliveForRuns();
  }

  /** Call it before work is taken beside other runs. */
  keepAliveForWork(): void {
    if (this.#pausedStreams > 0) keepAlive(mySlot);
  }

  /** Lets the process end if nothing is under way but paused streams. */
  keepAliveForRuns(): void {
    if (this.#pausedStreams > 0 && this.#pausedStreams >= this.load) stopKeepingAlive(mySlot);
  }

  /** Switches the async context on for strands, until `releaseContext`. */
  holdContext(): void {
    if (!this.#holdsContext) holdContext();
    this.#holdsContext = true;
  }

  releaseContext(): void {
    if (this.#holdsContext) releaseContext();
    this.#holdsContext = false;
  }

  /** Notes async work that it has begun for a task that waited for it. It does not leave until that has ended. */
  addHelp(help: Promise<void>): void {
    this.#helps.add(help);
    this.seat.helps = this.#helps.size;
  }

  removeHelp(help: Promise<void>): void {
    this.#helps.delete(help);
    this.seat.helps = this.#helps.size;
    this.onRunEnd?.();
  }

  /** Settles when all such work has ended. Undefined if there is none. */
  unfinishedHelp(): Promise<unknown> | undefined {
    return this.#helps.size === 0 ? undefined : Promise.all(this.#helps);
  }

  get hasHelps(): boolean {
    return this.#helps.size > 0;
  }
}

let own: WorkerState | undefined;

export function setOwnWorker(worker: WorkerState | undefined): void {
  own = worker;
}

/** This thread, if it is a worker of the pool. */
export function ownWorkerIn(pool: PoolState): WorkerState | undefined {
  return own !== undefined && own.pool.at === pool.at ? own : undefined;
}

export function isActorThread(): boolean {
  return own?.pool.isActor === true;
}

/**
 * The index of the pool's worker that calls it, from 0 and below `maxWorkers`. A worker's successor has the same one.
 * In any other thread it is `undefined`.
 */
export function workerIndex(): number | undefined {
  return isActorThread() ? undefined : own?.seat.index;
}
