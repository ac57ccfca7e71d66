/**
 * The heap's pages, and the table that says what each is for.
 *
 *   Free ── reserve ─> Reserved ── its blocks are laid out ─> bin + 1 ── they are all free ─> ~bin ─> Free
 *
 * The later pages of a block that is larger than one stay `Reserved`. A page is reserved by a compare-and-swap, so the
 * supervisor can reserve one too. The last two steps are under the latch of the bin: see `free-lists.ts`.
 */
import { Global, mem } from './memory.js';

export const PAGE_BITS = 9;
export const PAGE_WORDS = 1 << PAGE_BITS;
export const PAGES = (mem.length - Global.Heap) >> PAGE_BITS;

export const enum PageUse {
  Free = 0,
  Reserved = 64,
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

/** As `useOf`, by a plain read, for scans whose answer a latch or a compare-and-swap settles. */
export function peekUse(page: number): number {
  return mem[Global.Pages + page];
}

export function setUse(page: number, use: number): void {
  Atomics.store(mem, Global.Pages + page, use);
}

/** No page from this one on has ever been used. */
export function topPage(): number {
  return Atomics.load(mem, Global.HeapTop);
}

/** Reserves the first run of `count` free pages between `from` and `end`, and returns its first page, or -1. */
export function reservePages(count: number, from: number, end: number): number {
  let first = from;
  let page = from;
  while (page < end) {
    if (peekUse(page) !== PageUse.Free) first = page + 1;
    page++;
    if (page - first < count) continue;
    if (tryReserveRun(first, page)) return first;
    first++;
    page = first;
  }
  return -1;
}

function tryReserveRun(first: number, end: number): boolean {
  for (let top = topPage(); top < end; top = topPage()) Atomics.compareExchange(mem, Global.HeapTop, top, end);
  for (let page = first; page < end; page++) {
    if (Atomics.compareExchange(mem, Global.Pages + page, PageUse.Free, PageUse.Reserved) === PageUse.Free) continue;
    for (let taken = page - 1; taken >= first; taken--) setUse(taken, PageUse.Free);
    return false;
  }
  return true;
}
