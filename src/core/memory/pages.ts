/**
 * The heap's pages, and the table that says what each is for.
 *
 *   Free ── claim ─> Claimed ── its blocks are laid out ─> bin + 1 ── they are all free ─> ~bin ─> Free
 *
 * The later pages of a block that is larger than one stay `Claimed`. A page is claimed by a compare-and-swap, so the
 * supervisor can claim too. The last two steps are under the latch of the bin: see `free-lists.ts`.
 */
import { Global, mem } from './memory.js';

export const PAGE_BITS = 9;
export const PAGE_WORDS = 1 << PAGE_BITS;
export const PAGES = (mem.length - Global.Heap) >> PAGE_BITS;

export const enum PageUse {
  Free = 0,
  Claimed = 64,
}

export function pageOf(block: number): number {
  return (block - Global.Heap) >> PAGE_BITS;
}

export function startOf(page: number): number {
  return Global.Heap + (page << PAGE_BITS);
}

export function useOf(page: number): number {
  return Atomics.load(mem, Global.Pages + page);
}

export function setUse(page: number, use: number): void {
  Atomics.store(mem, Global.Pages + page, use);
}

/** No page from this one on has ever been used. */
export function topPage(): number {
  return Atomics.load(mem, Global.HeapTop);
}

/** Claims the first run of `count` free pages between `from` and `end`, and returns its first page, or -1. */
export function claimPages(count: number, from: number, end: number): number {
  for (let page = from, first = from; page < end; page++) {
    if (mem[Global.Pages + page] !== PageUse.Free) first = page + 1;
    else if (page + 1 - first === count) {
      if (claimRun(first, page + 1)) return first;
      page = first++;
    }
  }
  return -1;
}

function claimRun(first: number, end: number): boolean {
  for (let top; (top = topPage()) < end;) Atomics.compareExchange(mem, Global.HeapTop, top, end);
  for (let page = first; page < end; page++) {
    if (Atomics.compareExchange(mem, Global.Pages + page, PageUse.Free, PageUse.Claimed) === PageUse.Free) continue;
    while (page > first) setUse(--page, PageUse.Free);
    return false;
  }
  return true;
}
