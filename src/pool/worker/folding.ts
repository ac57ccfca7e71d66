/** What a chunk of a `mapReduce` does beyond one of a map: see `state/fold.ts`. */
import { FOLD_REPORT_EVERY_MS } from '../../core/base/budgets.js';
import { callSync } from '../../core/base/checks.js';
import { now } from '../../core/base/deadline.js';
import { CancelledError } from '../../core/base/errors.js';
import { Block, release, retain } from '../../core/memory/heap.js';
import { mem } from '../../core/memory/memory.js';
import { running, StopScope } from '../../core/wait/stop.js';
import { myBase, mySlot, Slot } from '../../core/memory/thread-table.js';
import { ownSeat } from '../state/helping.js';
import { Pool, type PoolState } from '../state/pool-state.js';
import { createTask, endPendingItem, Guard, Item, Job, Status, Task } from '../state/work.js';

export type Combine = (a: unknown, b: unknown) => unknown;

export const COMBINE_IS_ASYNC = 'combine must return its result, not a promise. Do what is async in the first function';

function explainStop(): CancelledError {
  return new CancelledError('The mapReduce was stopped: it failed, timed out or was cancelled');
}

function enterGuard(pool: PoolState, job: number): number {
  const at = mem[job + Job.Guards] + Block.Holds + pool.seats.indexOf(ownSeat);
  if (mem[at] === 0) {
    const made = createTask(Infinity, false);
    mem[made + Task.Status] = Status.Dropped;
    // It is on no list.
    release(made);
    Atomics.store(mem, at, made);
  }
  const guard = mem[at];
  mem[guard + Task.Owner] = mySlot;
  mem[myBase + Slot.Task] = retain(guard);
  Atomics.store(mem, guard + Task.Guard, Guard.Inside);
  return guard;
}

export class Folding {
  combine: Combine | undefined;
  readonly #pool: PoolState;
  readonly #job: number;
  readonly #first: number;
  readonly #end: number;
  /** A nested chunk has neither: it is part of the task that waits for it. */
  readonly #guard: number = 0;
  readonly #scope: StopScope | undefined;
  #partial: unknown;
  #hasPartial = false;
  #reportAt = 0;

  constructor(pool: PoolState, job: number, first: number, end: number, isNested: boolean) {
    this.#pool = pool;
    this.#job = job;
    this.#first = first;
    this.#end = end;
    if (isNested) return;
    this.#guard = enterGuard(pool, job);
    this.#scope = new StopScope(job + Job.Stop, explainStop);
  }

  /**
   * The item to try next, or the chunk's end. Where another worker is in the way, it moves to the middle of what is
   * left: if the two took turns, neither could fold anything.
   */
  next(wanted: number): number {
    const isStopped = Atomics.load(mem, this.#job + Job.Stop) !== 0;
    if (!isStopped && wanted < this.#end && mem[wanted + Item.Status] === Status.Pending) return wanted;
    const pending: number[] = [];
    for (let item = this.#first; item < this.#end; item += Item.Words)
      if (Atomics.load(mem, item + Item.Status) === Status.Pending) pending.push(item);
    if (!isStopped) return pending[pending.length >> 1] ?? this.#end;
    this.#pool.count(Pool.Cancelled, pending.filter((item) => endPendingItem(item, Status.Cancelled)).length);
    this.#pool.madeRoom();
    return this.#end;
  }

  /** Called once the item's modules are loaded, which a request to stop must not reach. */
  beginItem(): void {
    if (this.#scope) running.scope = this.#scope;
  }

  /** The result, joined to those that were kept. */
  add(value: unknown): unknown {
    return this.#hasPartial ? callSync(COMBINE_IS_ASYNC, this.combine!, this.#partial, value) : value;
  }

  /** Keeps the value for the next item, or else starts afresh. Returns `isKept`. */
  keep(value: unknown, isKept: boolean): boolean {
    this.#partial = isKept ? value : undefined;
    return (this.#hasPartial = isKept);
  }

  isReportDue(): boolean {
    const time = now();
    if (time < this.#reportAt) return false;
    this.#reportAt = time + FOLD_REPORT_EVERY_MS;
    return true;
  }

  leave(): void {
    if (this.#guard === 0) return;
    if (Atomics.exchange(mem, this.#guard + Task.Guard, Guard.Left) === Guard.Terminating) process.exit();
    mem[myBase + Slot.Task] = 0;
    release(this.#guard);
    running.scope = undefined;
  }
}
