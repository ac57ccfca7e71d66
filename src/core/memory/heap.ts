/**
 * The shared heap: counted blocks, in bins of one size each.
 *
 *   word 0   the bin, and how many blocks this one holds
 *   word 1   references; 0 while the block is free
 *   word 2…  the addresses of the blocks it holds (0 for none), then its owner's data
 *
 * Each thread keeps a short free list per bin and trades whole lists with the other threads, so most calls touch
 * no shared word. Every change is one store: a thread that dies half-way leaks a block, and breaks nothing.
 */
import { ThreadError } from '../base/errors.js';
import { latch, tryLatch, unlatch } from './latch.js';
import { Global, mem, SUPERVISOR_SLOT } from './memory.js';
import { myBase, mySlot, Slot } from './thread-table.js';

export const enum Block {
  Head = 0,
  Refs = 1,
  Holds = 2,
  // These three are used while the block is free.
  Next = Holds,
  NextList = 3,
  ListLength = 4,
}

/** Bins whose blocks never serve another purpose, so that `tryRetain` is safe on a stale address. */
export const enum Stable {
  Ticket = 0,
  Thread = 1,
  Task = 2,
}

const BIN_BITS = 5;
const BIN_MASK = (1 << BIN_BITS) - 1;
const BIN_STRIDE = 16;
const LIST_WORDS = 2048;

function wordsIn(bin: number): number {
  return bin === Stable.Ticket ? 8 : bin === Stable.Thread ? 128 : bin === Stable.Task ? 16 : 1 << bin;
}

const LIST_LENGTHS = Uint8Array.from({ length: 30 }, (_, bin) => Math.max(1, Math.min(64, LIST_WORDS / wordsIn(bin))));

function listLength(bin: number): number {
  return LIST_LENGTHS[bin];
}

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
  const cache = myBase + Slot.Caches + 2 * bin;
  const block = mem[cache] || refill(bin, cache);
  mem[cache] = mem[block + Block.Next];
  mem[cache + 1]--;
  mem[block + Block.Head] = bin | (holds << BIN_BITS);
  mem[block + Block.Refs] = 1;
  return block;
}

/** The supervisor does without a bin that is in use. */
function latchBin(freeLists: number): boolean {
  if (mySlot === SUPERVISOR_SLOT) return tryLatch(mem, freeLists);
  latch(mem, freeLists);
  return true;
}

function refill(bin: number, cache: number): number {
  const freeLists = Global.Bins + bin * BIN_STRIDE;
  let list = 0;
  if (latchBin(freeLists)) {
    list = mem[freeLists + 1];
    if (list !== 0) mem[freeLists + 1] = mem[list + Block.NextList];
    unlatch(mem, freeLists);
  }
  list ||= carve(bin);
  mem[cache + 1] = mem[list + Block.ListLength];
  Atomics.add(mem, Global.HeapInUse, mem[cache + 1] * wordsIn(bin));
  return list;
}

function carve(bin: number): number {
  const size = wordsIn(bin);
  const count = listLength(bin);
  let top: number;
  do {
    top = Atomics.load(mem, Global.HeapTop);
    if (Global.Heap + top + size * count > mem.length) {
      throw new ThreadError(
        `The ${mem.length / 2 ** 18} MiB of memory for waiting items and tasks is used up. ` +
          'Give queues a maxSize, and maps a bufferSize, so that producers wait for consumers',
      );
    }
  } while (Atomics.compareExchange(mem, Global.HeapTop, top, top + size * count) !== top);
  const first = Global.Heap + top;
  for (let i = 1; i < count; i++) mem[first + (i - 1) * size + Block.Next] = first + i * size;
  mem[first + Block.ListLength] = count;
  return first;
}

export function free(block: number): void {
  const bin = mem[block + Block.Head] & BIN_MASK;
  const cache = myBase + Slot.Caches + 2 * bin;
  mem[block + Block.Refs] = 0;
  mem[block + Block.Next] = mem[cache];
  const length = mem[cache + 1] + 1;
  const freeLists = Global.Bins + bin * BIN_STRIDE;
  if (length < listLength(bin) || !latchBin(freeLists)) {
    mem[cache] = block;
    mem[cache + 1] = length;
    return;
  }
  mem[cache] = mem[cache + 1] = 0;
  mem[block + Block.ListLength] = length;
  mem[block + Block.NextList] = mem[freeLists + 1];
  mem[freeLists + 1] = block;
  unlatch(mem, freeLists);
  Atomics.sub(mem, Global.HeapInUse, length * wordsIn(bin));
}

export function bytesInUse(): number {
  return mem[Global.HeapInUse] * 4;
}

export function isIn(block: number, bin: Stable): boolean {
  return (mem[block + Block.Head] & BIN_MASK) === bin;
}

export function holdCount(block: number): number {
  return mem[block + Block.Head] >>> BIN_BITS;
}

/** Adds a reference to a block that the caller knows to be alive. */
export function retain(block: number): number {
  Atomics.add(mem, block + Block.Refs, 1);
  return block;
}

/** Adds a reference to a `Stable` block unless it is free. It may have been reused: check what it is afterwards. */
export function tryRetain(block: number): boolean {
  for (;;) {
    const refs = Atomics.load(mem, block + Block.Refs);
    if (refs === 0) return false;
    if (Atomics.compareExchange(mem, block + Block.Refs, refs, refs + 1) === refs) return true;
  }
}

/** Tells the supervisor that only the vault's own reference to some ticket is left. */
export function askForSweep(): void {
  if (Atomics.load(mem, Global.SweepWanted) !== 0) return;
  Atomics.store(mem, Global.SweepWanted, 1);
  Atomics.notify(mem, Global.SweepWanted);
}

export function release(block: number): void {
  if (block === 0) return;
  const bin = mem[block + Block.Head] & BIN_MASK;
  const isOnlyOwner = bin > Stable.Task && mem[block + Block.Refs] === 1;
  const refs = isOnlyOwner ? 1 : Atomics.sub(mem, block + Block.Refs, 1);
  if (refs === 1) {
    for (let i = holdCount(block) - 1; i >= 0; i--) release(mem[block + Block.Holds + i]);
    free(block);
  } else if (refs === 2 && bin === Stable.Ticket) {
    askForSweep();
  }
}
