/** A pool as the scheduler of a map's input: it copies each item into a batch, and submits each batch as a page. */
import { setImmediate } from '../../core/base/deadline.js';
import { fitsInBox } from '../../core/memory/box.js';
import { release } from '../../core/memory/heap.js';
import { describeError, fileFailure, reportFailure } from '../../future/unread-failures.js';
import { checkItem, itemCheckFor } from '../../send/warnings/hook.js';
import { encodeNow } from '../../send/message.js';
import { Feeder, type Scheduler, type Thrown } from '../input/feeder.js';
import type { Reading } from '../input/items.js';
import { PAGE_CAPACITY } from '../state/page.js';
import type { PageList } from './page-list.js';
import type { MapPlan } from './plan.js';
import { inWholeChunks, type ReadAhead } from './read-ahead.js';
import { Failed } from './result-buffer.js';

/** An input that is read all at once begins with small pages, so that the workers start while the rest is copied. */
const FIRST_PAGE = 30;
const PAGE_GROWTH = 4;
/** A page takes at least one chunk, up to this many items. */
const LARGEST_PAGE = 2 ** 22;

/** The map that an intake works for. */
export interface IntakeOwner {
  readonly plan: MapPlan;
  /** How many items the feeder will read, if that is known. */
  readonly inputLength: number | undefined;
  readonly pages: PageList;
  readonly readAhead: ReadAhead;
  /** A batch has been submitted, or the input has ended. */
  onFed(): void;
}

export class Intake implements Scheduler {
  readonly feeder: Feeder;
  /** Why the input ended early. It comes after all the results. */
  failure: Failed | undefined;
  /** Called when an async input pauses for lack of room. */
  onPause: (() => void) | undefined;
  readonly #map: IntakeOwner;
  /** The function, until it has been checked with the first item. */
  #unchecked: Function | undefined;
  #checkEach: ((item: unknown) => void) | undefined;
  /** The batch: the first `#size` of each. An item whose message is 0 is the number beside it. */
  readonly #messages: number[] = [];
  readonly #numbers: number[] = [];
  #size = 0;
  #pageSize = 0;
  /** How many more items may be read before the read-ahead is asked again. */
  #allowed = 0;
  #isFlushDue = false;

  constructor(map: IntakeOwner, fn: Function, reading: Reading) {
    this.feeder = new Feeder(reading, this);
    this.#map = map;
    // The first argument of a `fold`'s function is no item.
    this.#unchecked = map.plan.fold?.create ? undefined : fn;
    this.#setPageSize(map.readAhead.isAllAtOnce ? FIRST_PAGE : PAGE_CAPACITY);
  }

  #setPageSize(wanted: number): void {
    const { chunkSize } = this.#map.plan;
    const size = inWholeChunks(Math.min(wanted, PAGE_CAPACITY), chunkSize);
    this.#pageSize = size || Math.min(chunkSize, LARGEST_PAGE);
  }

  /** Tops up the pool from the input, if there is room. */
  feed(): void {
    const { feeder } = this;
    if (!feeder.isOpen || feeder.isRunning) return;
    if (feeder.isAsync) return feeder.feed();
    const { readAhead, inputLength = Infinity } = this.#map;
    const left = readAhead.isAllAtOnce ? Infinity : inputLength - feeder.count;
    this.#allowed = Math.min(readAhead.allowance(false), left);
    if (this.#allowed === 0 && left > 0) return;
    feeder.feed();
    // No room may come for the `next` that would only show the end.
    if (feeder.count === inputLength) feeder.drop();
    this.#allowed = 0;
    this.flush();
  }

  /** An async input asks for a new allowance by itself. A blocking one must return to its caller. */
  hasRoom(): boolean {
    if (this.#allowed > 0 || !this.feeder.isAsync) return this.#allowed > 0;
    this.#allowed = this.#map.readAhead.allowance(true);
    if (this.#allowed === 0) this.onPause?.();
    return this.#allowed > 0;
  }

  add(item: unknown, index: number): void {
    if (this.#unchecked) this.#check(this.#unchecked, item);
    this.#checkEach?.(item);
    const isNumber = fitsInBox(item);
    if (!isNumber) this.#map.readAhead.noteSizeOf(item);
    const message = isNumber ? 0 : encodeNow(item, ~index);
    this.#messages[this.#size] = message;
    this.#numbers[this.#size] = isNumber ? item : 0;
    this.#size++;
    this.#allowed--;
    // Copying runs the item's getters, and those may end the map.
    if (!this.feeder.isOpen) this.#discardBatch();
    else if (this.#size === this.#pageSize || this.#allowed <= 0) this.flush();
    else if (this.feeder.isAsync) this.#flushAtNextTurn();
  }

  #check(fn: Function, item: unknown): void {
    this.#unchecked = undefined;
    this.#checkEach = itemCheckFor(fn);
    checkItem(fn, this.#map.plan.isSpread && Array.isArray(item) ? item : [item]);
  }

  /** An async input may go idle at any item. */
  #flushAtNextTurn(): void {
    if (this.#isFlushDue) return;
    this.#isFlushDue = true;
    setImmediate(() => {
      this.#isFlushDue = false;
      if (this.#size === 0) return;
      this.flush();
      // By now, others may have taken the pool's room.
      this.#allowed = this.#map.readAhead.allowance(true);
    });
  }

  /** Submits the batch. If the pool refuses it, the input ends with that error. */
  flush(): void {
    const size = this.#size;
    this.#size = 0;
    try {
      if (size > 0) this.#map.pages.submit(this.#messages, this.#numbers, size);
    } catch (error) {
      this.failure = new Failed(error);
      this.closeOrReport();
    }
    this.#setPageSize(this.#pageSize * PAGE_GROWTH);
    this.#map.onFed();
  }

  end(thrown: Thrown | undefined): void {
    if (thrown) {
      const heading = 'The input of a map failed, and nobody read the error:\n';
      this.failure = new Failed(thrown.error, fileFailure(heading, describeError(thrown.error)));
      // The call itself will throw, so no more of its items should run.
      if (this.#map.readAhead.isAllAtOnce) this.#discardBatch();
    }
    this.flush();
  }

  /** Drops the batch, and closes the input. It throws what an iterator's `return` throws. */
  close(): void {
    this.#discardBatch();
    this.feeder.close();
  }

  closeOrReport(): void {
    try {
      this.close();
    } catch (error) {
      this.closeFailed(error);
    }
  }

  closeFailed(error: unknown): void {
    reportFailure('Closing the input of a map failed:\n', error);
  }

  #discardBatch(): void {
    for (let index = 0; index < this.#size; index++) release(this.#messages[index]);
    this.#size = 0;
  }
}
