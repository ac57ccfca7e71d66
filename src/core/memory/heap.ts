/**
 * The shared heap: counted blocks, in bins of one size each. `block.ts` has their shape.
 *
 * Each thread keeps a short free list per bin and trades whole lists with the other threads, so most calls touch
 * no shared word. Every change is one store: a thread that dies half-way leaks a few blocks, and breaks nothing.
 */
import { Block, LIST_LENGTHS, Stable } from './block.js';
import { cachesOf, giveList, retainingOf, refill, wordsInUse } from './free-lists.js';
import { mem } from './memory.js';
import { pageOf, useOf } from './pages.js';
import { mySlot } from './thread-table.js';
import { askForSweep } from './vault-words.js';

export { Block, Stable };

/** The kinds of block that own more than the blocks that they hold. */
export const enum Finalizer {
  Pool = 1,
  PoolHandle,
  MapPage,
  Stream,
  Posting,
  Reports,
}

const BIN_BITS = 5;
const BIN_MASK = (1 << BIN_BITS) - 1;
const FINALIZER_SHIFT = 29;
const HOLDS_MASK = (1 << (FINALIZER_SHIFT - BIN_BITS)) - 1;

const myCaches = cachesOf(mySlot);
const myRetaining = retainingOf(mySlot);
const finalizers: ((block: number) => void)[] = [];

/** A block with one reference and at least `words` words, header included. The caller fills in the `holds`. */
export function allocate(words: number, holds: number): number {
  return allocateIn(words <= 8 ? 3 : 32 - Math.clz32(words - 1), holds);
}

/** Clears a new block from its holds up to `end`. */
export function cleared(block: number, end: number): number {
  mem.fill(0, block + Block.Holds, block + end);
  return block;
}

export function allocateIn(bin: number, holds: number): number {
  const cache = myCaches + 2 * bin;
  const block = mem[cache] || refill(bin, cache);
  mem[cache] = mem[block + Block.Next];
  mem[cache + 1]--;
  mem[block + Block.Head] = bin | (holds << BIN_BITS);
  mem[block + Block.Refs] = 1;
  return block;
}

export function free(block: number): void {
  const bin = mem[block + Block.Head] & BIN_MASK;
  const cache = myCaches + 2 * bin;
  mem[block + Block.Refs] = 0;
  mem[block + Block.Next] = mem[cache];
  mem[cache] = block;
  const length = mem[cache + 1] + 1;
  mem[cache + 1] = length;
  if (length >= LIST_LENGTHS[bin]) giveList(bin, cache);
}

export function bytesInUse(): number {
  return wordsInUse() * 4;
}

export function isIn(block: number, bin: Stable): boolean {
  return (mem[block + Block.Head] & BIN_MASK) === bin;
}

/** How many references the block has. Unless the caller has the only one, that can change at once. */
export function refCount(block: number): number {
  return Atomics.load(mem, block + Block.Refs);
}

/** As `retain`, by a plain store, for a new block that no other thread can see yet. */
export function retainNew(block: number): void {
  mem[block + Block.Refs]++;
}

/** Drops the caller's reference if it is the only one. The caller then frees the block. */
export function tryDropLast(block: number): boolean {
  return Atomics.compareExchange(mem, block + Block.Refs, 1, 0) === 1;
}

export function holdCount(block: number): number {
  return (mem[block + Block.Head] >>> BIN_BITS) & HOLDS_MASK;
}

/**
 * Sets what runs before a block of this kind is freed. It runs on any thread and under any latch, so it must take none.
 */
export function defineFinalizer(kind: Finalizer, finalize: (block: number) => void): void {
  finalizers[kind] = finalize;
}

/** Gives a finalizer to a block to which the caller has a reference, and returns the block. */
export function setFinalizer(block: number, kind: Finalizer): number {
  Atomics.or(mem, block + Block.Head, kind << FINALIZER_SHIFT);
  return block;
}

export function clearFinalizer(block: number): void {
  Atomics.and(mem, block + Block.Head, (1 << FINALIZER_SHIFT) - 1);
}

/** Adds a reference to a block that the caller knows to be alive. */
export function retain(block: number): number {
  Atomics.add(mem, block + Block.Refs, 1);
  return block;
}

/** Adds a reference to a `Stable` block unless it is free. It may have been reused: check what it is afterwards. */
export function tryRetain(block: number, bin: Stable): boolean {
  // While the slot names the block, its page stays in its bin.
  Atomics.store(mem, myRetaining, block);
  let refs = useOf(pageOf(block)) === bin + 1 ? Atomics.load(mem, block + Block.Refs) : 0;
  while (refs !== 0) {
    const seen = Atomics.compareExchange(mem, block + Block.Refs, refs, refs + 1);
    if (seen === refs) break;
    refs = seen;
  }
  mem[myRetaining] = 0;
  return refs !== 0;
}

/** Drops a reference. The last one frees the block, and drops those that it holds. It does nothing for 0. */
export function release(block: number): void {
  if (block === 0) return;
  const bin = mem[block + Block.Head] & BIN_MASK;
  const isOnlyOwner = bin > Stable.Task && mem[block + Block.Refs] === 1;
  const refs = isOnlyOwner ? 1 : Atomics.sub(mem, block + Block.Refs, 1);
  if (refs === 1) {
    const kind = mem[block + Block.Head] >>> FINALIZER_SHIFT;
    if (kind !== 0) finalizers[kind](block);
    for (let i = holdCount(block) - 1; i >= 0; i--) release(mem[block + Block.Holds + i]);
    free(block);
  } else if (refs === 2 && bin === Stable.Ticket) {
    askForSweep();
  }
}
