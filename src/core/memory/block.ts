/**
 * The shape of a block of the shared heap, and the bins of one size each that blocks come in.
 *
 *   word 0   the bin, how many blocks this one holds, and its finalizer
 *   word 1   references; 0 while the block is free
 *   word 2…  the addresses of the blocks it holds (0 for none), then its owner's data
 */

export const enum Block {
  Head = 0,
  Refs = 1,
  Holds = 2,
  // These three are used while the block is free.
  Next = Holds,
  NextList = 3,
  ListLength = 4,
}

/** Bins whose blocks all serve one purpose, so that `tryRetain` is safe on a stale address. */
export const enum Stable {
  Ticket = 0,
  Thread = 1,
  Task = 2,
}

export const BINS = 30;
const LIST_WORDS = 2048;

export function wordsIn(bin: number): number {
  if (bin > Stable.Task) return 1 << bin;
  if (bin === Stable.Task) return 16;
  return bin === Stable.Thread ? 128 : 8;
}

/** How many blocks of each bin the threads trade at a time. They fill a whole number of pages. */
export const LIST_LENGTHS = Uint8Array.from({ length: BINS }, (_, bin) =>
  Math.max(1, Math.min(64, LIST_WORDS / wordsIn(bin))),
);
