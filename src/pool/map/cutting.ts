/** Cutting an input that splits into parts. The map then reads the parts' numbers in the place of its items. */
import { range } from '../../data/range.js';
import { isSplittable, type Positions, SPLIT } from '../../data/splitting.js';
import type { Items } from '../input/items.js';
import { PAGE_CAPACITY } from '../state/page.js';
import type { PoolState } from '../state/pool-state.js';
import type { Cut, MapPlan } from './plan.js';

/** So many parts fit in one page, and even out uneven items. */
const USUAL_PARTS = 1000;
/** So many items even each other out, and may be quick ones, beside which the caller's work for each part would show. */
const MANY_ITEMS = 2 ** 17;
const PARTS_OF_MANY_EACH = 128;
/** Larger inputs have more parts, since progress is counted by them. */
const MOST_ITEMS_IN_PART = 4096;
/** For a file, whose part is in memory at once. */
const LONGEST_SPAN = 2 ** 18;
/** The guess of an item's size may be far off, so each worker gets at least so many parts. */
const FEWEST_PARTS_EACH = 16;
/** A buffer of a size that the user chose has at least so many parts for each worker. */
const BUFFERED_PARTS_EACH = 4;
/** A fold's parts take no memory, so it keeps so many pages ahead for each worker. */
const FOLDED_PAGES_EACH = 2;

function itemsInPart(count: number, { chunkSize, bufferSize }: MapPlan, pool: PoolState): number {
  // A worker is replaced only between parts.
  if (pool.maxTasksPerWorker !== Infinity) return 1;
  const parts = count < MANY_ITEMS ? USUAL_PARTS : Math.min(USUAL_PARTS, PARTS_OF_MANY_EACH * pool.capacity);
  // With a power of two, no part of a table lies in two groups of rows, which is slower to read.
  const usual = chunkSize || Math.min(2 ** Math.ceil(Math.log2(count / parts)), MOST_ITEMS_IN_PART);
  const fitting = chunkSize ? bufferSize : bufferSize / (BUFFERED_PARTS_EACH * pool.capacity);
  return Math.max(1, Math.min(usual, bufferSize ? Math.floor(fitting) : Infinity));
}

function cutOf(positions: Positions, plan: MapPlan, pool: PoolState): Cut {
  const { size, itemSize } = positions;
  if (itemSize === undefined) {
    // A map's results go back one by one anyway, so its parts are single items, and it behaves as any other.
    const span = plan.fold ? itemsInPart(size, plan, pool) : 1;
    return { span, parts: Math.ceil(size / span), itemsInPart: span, total: size };
  }
  const longest = plan.chunkSize ? LONGEST_SPAN : Math.min(LONGEST_SPAN, size / (FEWEST_PARTS_EACH * pool.capacity));
  const span = Math.ceil(Math.max(1, Math.min(longest, itemsInPart(size / itemSize, plan, pool) * itemSize)));
  return {
    span,
    parts: Math.ceil(size / span),
    itemsInPart: Math.max(1, span / itemSize),
    total: undefined,
  };
}

/** What a map is to run with. */
export interface CutInput {
  readonly items: Items;
  readonly plan: MapPlan;
  /** They are for the workers only. A map that kept them would keep a table's memory after its end. */
  readonly positions?: Positions;
}

/** The items and the plan change only for an input that splits. */
export function cutInput(items: Items, plan: MapPlan, pool: PoolState): CutInput {
  if (!isSplittable(items) || plan.isSpread) return { items, plan };
  const { positions, mayBlock, locate } = items[SPLIT]();
  if (positions === undefined) return { items, plan: { ...plan, mayBlock, locate } };
  const cut = cutOf(positions, plan, pool);
  const listsResults = !plan.fold && cut.total === undefined;
  const isChunkInPart = plan.chunkSize !== 0 && (plan.fold !== undefined || listsResults);
  const chunkSize = isChunkInPart ? Math.ceil(plan.chunkSize / cut.itemsInPart - 0.5) || 1 : plan.chunkSize;
  const bufferSize = plan.fold
    ? FOLDED_PAGES_EACH * PAGE_CAPACITY * pool.maxWorkers
    : plan.bufferSize && Math.max(1, Math.floor(plan.bufferSize / cut.itemsInPart));
  return { items: range(cut.parts), positions, plan: { ...plan, cut, listsResults, chunkSize, bufferSize } };
}
