/** How far a map reads its input ahead of its reader. */
import { countTowardsCollection } from '../../core/memory/pressure.js';
import type { PoolState } from '../state/pool-state.js';
import { hasRoom, roomIn } from '../state/room.js';
import type { PageList } from './page-list.js';
import type { MapPlan } from './plan.js';
import type { ResultBuffer } from './result-buffer.js';

/** How far ahead a lazy input is read by default: a few chunks for each worker, within this bound. */
const CHUNKS_AHEAD = 4;
const MOST_AHEAD = 4096;
/** The same for a fold, whose workers join only what has been read. */
const FOLDED_CHUNKS_AHEAD = 64;
/** A stream's chunks are large, and quick to handle. */
const MOST_BYTES_AHEAD = 2 ** 24;
/** A guess, for an item that is neither text nor bytes. */
const USUAL_ITEM_BYTES = 256;

export class ReadAhead {
  /** Whether the whole input is read at the call: its size is known, and nothing bounds the map. */
  readonly isAllAtOnce: boolean;
  /** Whether a loop or a future has begun to read the results. */
  hasReader = false;
  readonly #pool: PoolState;
  readonly #plan: MapPlan;
  readonly #pages: PageList;
  readonly #results: ResultBuffer;
  readonly #bufferSize: number;
  /** More than 1 where each item is a part of a file. */
  readonly #resultsAnItem: number;
  /** The size of the last item that was no number, or 0 if it was neither text nor bytes. */
  #itemBytes = 0;
  #countedBytes = 0;

  constructor(pool: PoolState, plan: MapPlan, total: number | undefined, pages: PageList, results: ResultBuffer) {
    this.#pool = pool;
    this.#plan = plan;
    this.#pages = pages;
    this.#results = results;
    this.#bufferSize = plan.bufferSize;
    this.#resultsAnItem = plan.listsResults ? plan.cut!.itemsInPart : 1;
    if (plan.bufferSize === 0 && !plan.isWhole && total && !hasRoom(pool, total - 1))
      this.#bufferSize = pool.maxPending + pool.capacity * (plan.chunkSize || 1);
    this.isAllAtOnce = total !== undefined && this.#bufferSize === 0;
  }

  /** How many items have been submitted whose results have not been taken. */
  get #ahead(): number {
    const { submitted, moved } = this.#pages;
    return submitted - moved + Math.ceil(this.#results.size / this.#resultsAnItem);
  }

  noteSizeOf(item: unknown): void {
    if (typeof item === 'string') this.#itemBytes = item.length;
    else this.#itemBytes = ArrayBuffer.isView(item) ? item.byteLength : 0;
  }

  /** The most items to be ahead. */
  #limit(isAsync: boolean): number {
    const { chunkSize, fold } = this.#plan;
    const workers = this.#pool.capacity;
    if (this.#bufferSize !== 0) return this.#bufferSize;
    if (chunkSize !== 0) return chunkSize * workers * CHUNKS_AHEAD;
    const least = workers * CHUNKS_AHEAD;
    // The first items of an async input may be of any size.
    if (isAsync && this.#pages.submitted === 0) return least;
    const wanted = this.#pages.chunkSize * workers * (fold ? FOLDED_CHUNKS_AHEAD : CHUNKS_AHEAD);
    const fitting = Math.floor(MOST_BYTES_AHEAD / this.#itemBytes);
    return Math.max(least, Math.min(wanted, fitting, Math.floor(MOST_AHEAD / this.#resultsAnItem)));
  }

  /**
   * How many items to read now: whole chunks, as far as the buffer and the pool have room, once a quarter of the buffer
   * is free. A reader with nothing to wait for gets one item even with no room, so it needs no wake-up, and other
   * submitters cannot starve it.
   */
  allowance(isAsync: boolean): number {
    if (this.isAllAtOnce) return Infinity;
    const { chunkSize, isWhole } = this.#plan;
    const limit = this.#limit(isAsync);
    const free = limit - this.#ahead;
    const chunk = Math.min(chunkSize, limit);
    if (free < Math.max(chunk, limit / 4)) return 0;
    const count = isWhole ? free : Math.min(free, roomIn(this.#pool));
    if (this.#ahead === 0 && count === 0) return this.hasReader ? 1 : 0;
    if (this.#ahead > 0 && count < Math.min(chunk, this.#pool.maxPending)) return 0;
    // An async input is cut wherever it goes idle, so rounding would only hold it back.
    return isAsync ? count : inWholeChunks(count, chunkSize) || count;
  }

  countTowardsCollection(): void {
    const bytes = this.#ahead * (this.#itemBytes || USUAL_ITEM_BYTES);
    if (bytes <= this.#countedBytes) return;
    countTowardsCollection(bytes - this.#countedBytes);
    this.#countedBytes = bytes;
  }
}

/** Rounds down, unless `chunkSize` is 0. */
export function inWholeChunks(count: number, chunkSize: number): number {
  return chunkSize === 0 ? count : count - (count % chunkSize);
}
