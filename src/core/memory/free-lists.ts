/**
 * The free blocks that all threads share: for each bin, a stack of lists under a latch.
 *
 * Before the heap grows much, and before it counts as full, the pages whose blocks all lie in these lists are
 * reclaimed, to serve any bin. They are marked first, then their blocks are unlinked, and then they are freed. The
 * last two steps can be done twice, so whoever next takes the latch finishes for a thread that died in them.
 */
import { ThreadError } from '../base/errors.js';
import { BINS, Block, LIST_LENGTHS, Stable, wordsIn } from './block.js';
import { latch, tryLatch, unlatch } from './latch.js';
import { Global, mem, SUPERVISOR_SLOT } from './memory.js';
import {
  PAGE_BITS,
  PAGE_WORDS,
  pageOf,
  PAGES,
  PageUse,
  peekUse,
  reservePages,
  setUse,
  startOf,
  topPage,
  useOf,
} from './pages.js';
import { Area } from './slot.js';
import { mySlot, slotAt, slotCount } from './thread-table.js';

const enum Bin {
  Latch,
  Lists,
  IsReclaiming,
  /** A hint: no run of pages before this one is long enough. */
  SearchFrom,
  Words = 16,
}

/** The supervisor must be able to tell of a timeout or a death, however full the others have made the heap. */
const SUPERVISOR_PAGES = 256;
const USABLE_PAGES = mySlot === SUPERVISOR_SLOT ? PAGES : PAGES - SUPERVISOR_PAGES;
const LEAST_GROWTH = 1024;

/**
 * The slot's own free lists: for each bin, the first block and the length. They pass to the slot's next worker, so a
 * death leaks none.
 */
export function cachesOf(slot: number): number {
  return slotAt(slot).addressOf(Area.FreeLists);
}

/** The word that names the block which the slot's thread is trying to retain. Its page is not reclaimed meanwhile. */
export function retainingOf(slot: number): number {
  return slotAt(slot).addressOf(Area.Retaining);
}

export function clearRetaining(slot: number): void {
  mem[retainingOf(slot)] = 0;
}

function wordsOf(bin: number): number {
  return Global.Bins + bin * Bin.Words;
}

/** Latches the bin and returns its words, or 0: the supervisor does without a bin that is in use. */
function latchBin(bin: number): number {
  const at = wordsOf(bin);
  if (mySlot !== SUPERVISOR_SLOT) latch(mem, at + Bin.Latch);
  else if (!tryLatch(mem, at + Bin.Latch)) return 0;
  if (mem[at + Bin.IsReclaiming] !== 0) finishReclaiming(bin);
  return at;
}

/** How much of the heap is taken. The threads' own free lists count as in use. */
export function wordsInUse(): number {
  return mem[Global.HeapInUse];
}

/** Returns a list of free blocks for a slot's empty `cache`, and writes its length there. */
export function refill(bin: number, cache: number): number {
  const list = takeList(bin) || newList(bin);
  mem[cache + 1] = mem[list + Block.ListLength];
  Atomics.add(mem, Global.HeapInUse, mem[cache + 1] * wordsIn(bin));
  return list;
}

/** A list of free blocks, or 0. */
function takeList(bin: number): number {
  const at = latchBin(bin);
  if (at === 0) return 0;
  const list = mem[at + Bin.Lists];
  if (list !== 0) mem[at + Bin.Lists] = mem[list + Block.NextList];
  unlatch(mem, at + Bin.Latch);
  return list;
}

/** Hands in the list of a slot, whose first block and length are at `cache`. */
export function giveList(bin: number, cache: number): void {
  const at = latchBin(bin);
  if (at === 0) return;
  const list = mem[cache];
  const length = mem[cache + 1];
  mem[cache + 1] = 0;
  mem[cache] = 0;
  mem[list + Block.ListLength] = length;
  mem[list + Block.NextList] = mem[at + Bin.Lists];
  mem[at + Bin.Lists] = list;
  unlatch(mem, at + Bin.Latch);
  Atomics.sub(mem, Global.HeapInUse, length * wordsIn(bin));
}

/** Hands in all the lists of this thread's slot, or of one that has no worker, so that they pin no pages. */
export function giveAllLists(slot: number): void {
  for (let bin = 0; bin < BINS; bin++) {
    const cache = cachesOf(slot) + 2 * bin;
    if (mem[cache] !== 0) giveList(bin, cache);
  }
}

/** A list of blocks on pages that were free. */
function newList(bin: number): number {
  const size = wordsIn(bin);
  const length = LIST_LENGTHS[bin];
  const first = findPages(bin, (size * length) >> PAGE_BITS);
  const list = startOf(first);
  const last = list + (length - 1) * size;
  if (bin <= Stable.Task) mem.fill(0, list, last + size);
  for (let block = list; block <= last; block += size) {
    mem[block + Block.Refs] = 0;
    mem[block + Block.Next] = block === last ? 0 : block + size;
  }
  mem[list + Block.ListLength] = length;
  for (let block = list; block <= last; block += Math.max(size, PAGE_WORDS)) setUse(pageOf(block), bin + 1);
  return list;
}

function findPages(bin: number, count: number): number {
  const hint = wordsOf(bin) + Bin.SearchFrom;
  const limit = Math.max(LEAST_GROWTH, mem[Global.ReclaimAt]);
  let first = reservePages(count, mem[hint], Math.min(limit, USABLE_PAGES));
  if (first < 0) {
    // A walk of the free lists is paid for by the pages that it frees, or else by the growth that is allowed after it.
    const isPaid = reclaim() >= limit >> 2;
    first = reservePages(count, 0, USABLE_PAGES);
    if (first < 0) throw heapIsFull();
    mem[Global.ReclaimAt] = Math.min(PAGES, Math.max(isPaid ? limit : limit + (limit >> 2), first + count));
  }
  mem[hint] = first + count;
  return first;
}

function heapIsFull(): ThreadError {
  return new ThreadError(
    `The ${mem.length / 2 ** 18} MiB of memory for waiting items and tasks is used up. ` +
      'Give queues a maxSize, and maps a bufferSize, so that producers wait for consumers',
  );
}

/** Frees the pages whose blocks are all free, and returns how many. */
function reclaim(): number {
  giveAllLists(mySlot);
  let freed = 0;
  for (let bin = 0; bin < BINS; bin++) {
    const hasWork = mem[wordsOf(bin) + Bin.Lists] !== 0 || mem[wordsOf(bin) + Bin.IsReclaiming] !== 0;
    const at = hasWork ? latchBin(bin) : 0;
    if (at === 0) continue;
    try {
      if (markFreePages(bin)) freed += finishReclaiming(bin);
    } finally {
      unlatch(mem, at + Bin.Latch);
    }
  }
  for (let bin = 0; bin < BINS; bin++) mem[wordsOf(bin) + Bin.SearchFrom] = 0;
  return freed;
}

/** Marks the bin's pages whose blocks are all free, and returns whether there are any. */
function markFreePages(bin: number): boolean {
  const at = wordsOf(bin);
  const size = wordsIn(bin);
  const freeBlocks = new Uint8Array(topPage());
  for (let list = mem[at + Bin.Lists]; list !== 0; list = mem[list + Block.NextList]) {
    for (let block = list; block !== 0; block = mem[block + Block.Next]) {
      const page = pageOf(block);
      freeBlocks[page]++;
      if (freeBlocks[page] * size < PAGE_WORDS) continue;
      mem[at + Bin.IsReclaiming] = 1;
      for (let marked = page; marked <= pageOf(block + size - 1); marked++) setUse(marked, ~bin);
    }
  }
  return mem[at + Bin.IsReclaiming] !== 0;
}

function finishReclaiming(bin: number): number {
  if (bin <= Stable.Task) spareRetainedPages(bin);
  unlinkMarked(bin);
  let freed = 0;
  for (let page = topPage() - 1; page >= 0; page--) {
    if (peekUse(page) !== ~bin) continue;
    setUse(page, PageUse.Free);
    freed++;
  }
  mem[wordsOf(bin) + Bin.IsReclaiming] = 0;
  return freed;
}

/**
 * Unmarks the pages of blocks that threads are trying to retain. `tryRetain` names its block and then reads the table;
 * this marks the table and then reads the names.
 */
function spareRetainedPages(bin: number): void {
  for (let slot = slotCount() - 1; slot >= 0; slot--) {
    const block = Atomics.load(mem, retainingOf(slot));
    if (block !== 0 && useOf(pageOf(block)) === ~bin) setUse(pageOf(block), bin + 1);
  }
}

function unlinkMarked(bin: number): void {
  const firstKept = (block: number): number => {
    while (block !== 0 && peekUse(pageOf(block)) === ~bin) block = mem[block + Block.Next];
    return block;
  };
  let link = wordsOf(bin) + Bin.Lists;
  while (mem[link] !== 0) {
    const old = mem[link];
    const list = firstKept(old);
    if (list === 0) {
      mem[link] = mem[old + Block.NextList];
      continue;
    }
    let length = 0;
    for (let block = list; block !== 0; block = mem[block + Block.Next]) {
      mem[block + Block.Next] = firstKept(mem[block + Block.Next]);
      length++;
    }
    mem[list + Block.ListLength] = length;
    mem[list + Block.NextList] = mem[old + Block.NextList];
    mem[link] = list;
    link = list + Block.NextList;
  }
}
