/** How far a map reads a lazy input ahead of its reader. */
import { countTowardsCollection } from '../../core/memory/pressure.js';
import type { PoolState } from '../state/pool-state.js';
import { roomIn } from '../state/room.js';
import { chunkSizeOf } from '../worker/take.js';
import type { MapPlan } from './plan.js';

/** How far ahead a lazy input is read by default: a few chunks for each worker, within this bound. */
const CHUNKS_AHEAD = 4;
const MOST_AHEAD = 4096;
/** The same for a `mapReduce`, whose workers fold only what is read. */
const FOLDED_CHUNKS_AHEAD = 64;
/** A stream's chunks are large, and quick to handle. */
const MOST_BYTES_AHEAD = 2 ** 24;
/** A guess, for an item that is neither text nor bytes. */
const USUAL_ITEM_BYTES = 256;

export class ReadAhead {
  /** Items that have been read, and whose results have not been given out. */
  items = 0;
  /** The size of the last item of an input that is not async. */
  itemBytes = 0;
  #countedBytes = 0;
  readonly #pool: PoolState;
  readonly #plan: MapPlan;

  constructor(pool: PoolState, plan: MapPlan) {
    this.#pool = pool;
    this.#plan = plan;
  }

  /**
   * The most items to be ahead.
   * @param isBlind Nothing is known of the size of an async input's first items.
   */
  limit(job: number, itemBytes: number, isBlind: boolean): number {
    const { bufferSize, chunkSize, fold } = this.#plan;
    if (bufferSize !== 0) return bufferSize;
    const workers = this.#pool.seats.length;
    if (chunkSize !== 0) return chunkSize * workers * CHUNKS_AHEAD;
    const wanted = chunkSizeOf(job) * workers * (fold ? FOLDED_CHUNKS_AHEAD : CHUNKS_AHEAD);
    const most = itemBytes === 0 ? MOST_AHEAD : Math.min(MOST_AHEAD, Math.floor(MOST_BYTES_AHEAD / itemBytes));
    return Math.max(workers * CHUNKS_AHEAD, isBlind ? 0 : Math.min(wanted, most));
  }

  isLow(limit: number): boolean {
    return limit - this.items >= Math.max(Math.min(this.#plan.chunkSize, limit), limit / 4);
  }

  /**
   * How many items to read now: whole chunks, as far as the buffer and the pool have room. A map whose reader has
   * nothing to wait for reads one item even with no room, so it needs no wake-up, and other submitters cannot starve it.
   */
  allowance(limit: number, hasReader: boolean): number {
    const count = Math.min(limit - this.items, this.#plan.isWhole ? Infinity : roomIn(this.#pool));
    if (this.items === 0) return hasReader ? Math.max(1, count) : count;
    return count < Math.min(this.#plan.chunkSize, limit, this.#pool.maxPending) ? 0 : count;
  }

  countTowardsCollection(itemBytes: number): void {
    const bytes = this.items * (itemBytes || USUAL_ITEM_BYTES);
    if (bytes <= this.#countedBytes) return;
    countTowardsCollection(bytes - this.#countedBytes);
    this.#countedBytes = bytes;
  }
}
