/** The owner's side of a map's pages: filling them, taking results out, and giving up on them. */
import { blockIn, fillBox, fitsInBox, numberIn } from '../../core/memory/box.js';
import { allocate, clearFinalizer, Finalizer, release, retain, setFinalizer } from '../../core/memory/heap.js';
import { hold, letGo } from '../../core/memory/holdings.js';
import { mem } from '../../core/memory/memory.js';
import type { Tie } from '../../core/memory/ties.js';
import { consume, encodeNow } from '../../send/message.js';
import { keepFailure, markRead } from '../../future/unread-failures.js';
import { errorFor, refusalOf } from '../state/pool-errors.js';
import { Pool, type PoolState } from '../state/pool-state.js';
import { endPendingItem, Item, itemAt, Page, Status, swapStatus } from '../state/work.js';

/** Stands among the results for an item that failed. */
export class Failed {
  /** Whether the pool cancelled the item, which is not the same as its throwing a `CancelledError`. */
  readonly wasCancelled: boolean;
  readonly #error: unknown;
  #entry: number;
  readonly #tie: Tie | undefined;

  /** Takes over a reference to the entry among the unread failures. */
  constructor(error: unknown, entry: number, wasCancelled: boolean = false) {
    this.wasCancelled = wasCancelled;
    this.#error = error;
    this.#entry = entry;
    this.#tie = entry === 0 ? undefined : keepFailure(this, entry);
  }

  /** Returns the error, which counts as seen only when the future is read. */
  handTo(future: { failure: number }): unknown {
    future.failure = this.#entry && retain(this.#entry);
    return this.#letGo();
  }

  read(): unknown {
    markRead(this.#entry);
    return this.#letGo();
  }

  #letGo(): unknown {
    this.#tie?.cut();
    this.#entry = 0;
    return this.#error;
  }
}

/** An item that was copied before it had a page. */
export class Encoded {
  readonly message: number;

  constructor(message: number) {
    this.message = message;
  }
}

/** Stands among the results of a `mapReduce` for one that went into the next. In its box it is a NaN. */
export const FOLDED: unique symbol = Symbol('folded');

const isEnded = (status: Status): boolean => status !== Status.Pending && status < Status.Dropped;

export class OwnedPage {
  readonly at: number;
  count = 0;
  /** Every item before this one has been taken out. */
  first = 0;
  /** How far the owner has started items itself. */
  helped = 0;
  /** Every item before this one has succeeded. */
  #good = 0;
  readonly #pool: PoolState;
  readonly #holding: number;

  constructor(pool: PoolState, job: number, capacity: number) {
    this.#pool = pool;
    this.at = allocate(Page.Items + capacity * Item.Words, 1);
    mem[this.at + Page.Job] = retain(job);
    mem[this.at + Page.Count] = mem[this.at + Page.Cursor] = 0;
    this.#holding = hold(setFinalizer(this.at, Finalizer.MapPage));
  }

  /** For when every item has been taken out. */
  release(): void {
    clearFinalizer(this.at);
    letGo(this.#holding);
  }

  add(value: unknown, index: number): void {
    const item = itemAt(this.at, this.count);
    if (fitsInBox(value)) fillBox(item + Item.Box, 0, value);
    else fillBox(item + Item.Box, value instanceof Encoded ? value.message : encodeNow(value, ~index), 0);
    mem[item + Item.Status] = Status.Pending;
    this.count++;
  }

  submit(): void {
    mem[this.at + Page.Count] = this.count;
    if (!this.#pool.push(retain(this.at))) {
      release(this.at);
      throw refusalOf(this.#pool);
    }
    // Workers that have yet to start must boot side by side, and not each when the last is up.
    for (let left = Math.min(this.count, this.#pool.seats.length); left > 0; left--) this.#pool.wakeWorker();
  }

  get isUntouched(): boolean {
    return this.helped === 0 && Atomics.load(mem, this.at + Page.Cursor) === 0;
  }

  /** Moves the results that are ready into `results`: all of them, or those that have none missing before them. */
  takeResults(results: unknown[], isOrdered: boolean): void {
    const limit = isOrdered ? this.count : Math.max(this.helped, Atomics.load(mem, this.at + Page.Cursor));
    for (let index = this.first; index < limit; index++) {
      const item = itemAt(this.at, index);
      const status = Atomics.load(mem, item + Item.Status);
      if (isEnded(status)) {
        mem[item + Item.Status] = Status.Dropped;
        if (status !== Status.Value || blockIn(item + Item.Box) !== 0) results.push(this.#open(item, status));
        else {
          const number = numberIn(item + Item.Box);
          results.push(number === number ? number : FOLDED);
        }
      } else if (isOrdered) return;
      else if (status !== Status.Dropped) continue;
      if (index === this.first) this.first++;
    }
  }

  /** Takes out the first item that has failed, even if some before it are not done. */
  takeFailure(): Failed | undefined {
    for (let index = (this.#good = Math.max(this.#good, this.first)); index < this.count; index++) {
      const item = itemAt(this.at, index);
      const status = Atomics.load(mem, item + Item.Status);
      if (status === Status.Value && index === this.#good) this.#good++;
      if (status === Status.Value || !isEnded(status)) continue;
      mem[item + Item.Status] = Status.Dropped;
      return this.#open(item, status) as Failed;
    }
    return undefined;
  }

  #open(item: number, status: Status): unknown {
    const pool = this.#pool;
    if (status === Status.Broken) return new Failed(errorFor(pool, status, 0), retain(mem[pool.at + Pool.Failure]));
    const entry = status === Status.Error || status === Status.Died ? mem[item + Item.Failure] : 0;
    if (status > Status.Error) return new Failed(errorFor(pool, status, entry), entry, status === Status.Cancelled);
    try {
      const value = consume(blockIn(item + Item.Box));
      return status === Status.Value ? value : new Failed(value, entry);
    } catch (error) {
      return new Failed(error, entry);
    }
  }

  /** The index of the first item with this status, or -1. */
  find(status: Status): number {
    for (let index = this.first; index < this.count; index++) {
      if (Atomics.load(mem, itemAt(this.at, index) + Item.Status) === status) return index;
    }
    return -1;
  }

  /** Cancels what has not started, and drops the rest. The worker of a running item frees its own result. */
  cancel(): void {
    clearFinalizer(this.at);
    for (let index = this.first; index < this.count; index++) {
      const item = itemAt(this.at, index);
      if (endPendingItem(item, Status.Dropped)) this.#pool.count(Pool.Cancelled, 1);
      let status: Status;
      do status = Atomics.load(mem, item + Item.Status);
      while (status >= Status.Running && !swapStatus(item + Item.Status, status, Status.Dropped));
      if (status === Status.Value || status === Status.Error) release(blockIn(item + Item.Box));
      if (status === Status.Error || status === Status.Died) release(markRead(mem[item + Item.Failure]));
    }
    this.#pool.madeRoom();
    letGo(this.#holding);
  }
}
