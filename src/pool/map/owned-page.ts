/** The owner's side of one page: taking its results out, and giving up on it. */
import { retain } from '../../core/memory/heap.js';
import { hold, releaseHolding } from '../../core/memory/holdings.js';
import { alert } from '../../core/memory/thread-table.js';
import { consume } from '../../send/message.js';
import { Page } from '../state/page.js';
import { errorFor } from '../state/pool-errors.js';
import type { PoolState } from '../state/pool-state.js';
import { runnerOf, Status } from '../state/work.js';
import { helpWithItem } from '../worker/help.js';
import type { MapPlan } from './plan.js';
import { Failed, FOLDED, type ResultBuffer } from './result-buffer.js';

function hasOutcome(status: Status): boolean {
  return status !== Status.Pending && status < Status.Dropped;
}

function readResult(message: number): unknown {
  try {
    return consume(message);
  } catch (error) {
    return new Failed(error);
  }
}

/** If the error cannot be read, the error about that takes its place. */
function readError(message: number): unknown {
  try {
    return consume(message);
  } catch (error) {
    return error;
  }
}

export class OwnedPage {
  /** How many of the map's items come before it. */
  readonly offset: number;
  readonly #pool: PoolState;
  readonly #page: Page;
  readonly #plan: MapPlan;
  readonly #count: number;
  readonly #holding: number;
  /** Every item before this one has been taken out. */
  #first = 0;
  /** Every item before this one has succeeded. */
  #firstInDoubt = 0;
  /** How far the owner has started items itself. */
  #helpedUpTo = 0;

  /** Takes over the reference to the page, which has been filled. */
  constructor(pool: PoolState, page: Page, plan: MapPlan, offset: number) {
    this.#plan = plan;
    this.offset = offset;
    this.#pool = pool;
    this.#page = page;
    this.#count = page.count;
    this.#holding = hold(page.at);
  }

  /** No item from here on has been given to a worker. */
  get #startedUpTo(): number {
    return Math.max(this.#helpedUpTo, this.#page.cursor);
  }

  get isUntouched(): boolean {
    return this.#startedUpTo === 0;
  }

  get isEmptied(): boolean {
    return this.#first === this.#count;
  }

  /**
   * Moves out the results that are ready: all of them, or those that have none missing before them. It passes over
   * items that were dropped beyond a failure. Returns how many items it took.
   */
  moveResults(results: ResultBuffer): number {
    const { isOrdered, listsResults } = this.#plan;
    const end = isOrdered ? this.#count : this.#startedUpTo;
    let taken = 0;
    for (let index = this.#first; index < end; index++) {
      const status = this.#page.statusOf(index);
      if (hasOutcome(status)) {
        if (listsResults && status <= Status.Error) this.#moveList(index, status, results);
        else results.push(this.#take(index, status));
        taken++;
      } else if (status !== Status.Dropped) {
        if (isOrdered) break;
        continue;
      }
      if (index === this.#first) this.#first++;
    }
    return taken;
  }

  /** Moves out the results of a part. If it has failed, the last of them is the error. */
  #moveList(index: number, status: Status, results: ResultBuffer): void {
    const list = new Page(this.#page.messageOf(index));
    const holding = hold(list.at);
    const errorAt = status === Status.Error ? list.count - 1 : -1;
    const entry = status === Status.Error ? this.#page.failureOf(index) : 0;
    this.#page.markTaken(index);
    for (let i = 0; i < list.count; i++) {
      const message = list.messageOf(i);
      list.markTaken(i);
      if (i === errorAt) results.push(new Failed(readError(message), entry));
      else results.push(message === 0 ? list.numberOf(i) : readResult(message));
    }
    list.markEmptied();
    releaseHolding(holding);
  }

  /** Takes out the first item that has failed, even if some before it are not done. */
  takeFailure(): Failed | undefined {
    this.#firstInDoubt = Math.max(this.#firstInDoubt, this.#first);
    for (let index = this.#firstInDoubt; index < this.#count; index++) {
      const status = this.#page.statusOf(index);
      if (status === Status.Value && index === this.#firstInDoubt) this.#firstInDoubt++;
      if (status !== Status.Value && hasOutcome(status)) return this.#take(index, status) as Failed;
    }
    return undefined;
  }

  #take(index: number, status: Status): unknown {
    const page = this.#page;
    page.markTaken(index);
    if (status !== Status.Value || page.messageOf(index) !== 0) return this.#decode(index, status);
    const number = page.numberOf(index);
    return Number.isNaN(number) ? FOLDED : number;
  }

  #decode(index: number, status: Status): unknown {
    const pool = this.#pool;
    if (status === Status.Broken) return new Failed(errorFor(pool, status, 0), retain(pool.failure));
    if (status === Status.Cancelled) return Failed.cancelled(errorFor(pool, status, 0));
    const entry = status === Status.Error || status === Status.Died ? this.#page.failureOf(index) : 0;
    if (status !== Status.Value && status !== Status.Error) return new Failed(errorFor(pool, status, entry), entry);
    if (status === Status.Value) return readResult(this.#page.messageOf(index));
    const error = readError(this.#page.messageOf(index));
    this.#plan.locate?.(error, this.offset + index);
    return new Failed(error, entry);
  }

  /** The index of the first item with this status, or -1. */
  indexOf(status: Status): number {
    for (let index = this.#first; index < this.#count; index++) {
      if (this.#page.statusOf(index) === status) return index;
    }
    return -1;
  }

  /** Runs the first pending item on this thread. Returns false if there is none. */
  tryHelp(isAsync: boolean): boolean {
    const index = this.indexOf(Status.Pending);
    if (index < 0) return false;
    this.#helpedUpTo = index + 1;
    helpWithItem(this.#pool, this.#page, index, isAsync);
    return true;
  }

  /** Makes the workers that run its items look for a request to stop. */
  alertRunners(): void {
    for (let index = this.#first; index < this.#count; index++) {
      const runner = runnerOf(this.#page.statusOf(index));
      if (runner !== undefined) alert(runner);
    }
  }

  withdrawPending(): void {
    for (const index of this.#page.pendingIn(this.#first, this.#count)) {
      if (this.#page.tryEndPending(index, Status.Dropped, 0)) this.#pool.madeRoom();
    }
    while (!this.isEmptied && this.#page.statusOf(this.#first) === Status.Dropped) this.#first++;
  }

  /** Lets go of the page. Items that have not started are cancelled, and a running one's worker frees its result. */
  release(): void {
    this.#page.markEmptied();
    for (let index = this.#first; index < this.#count; index++) {
      if (this.#page.drop(index)) this.#pool.countCancelled(1);
    }
    if (!this.isEmptied) this.#pool.madeRoom();
    releaseHolding(this.#holding);
  }
}
