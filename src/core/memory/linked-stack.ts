/**
 * A list of blocks, newest first, that any thread adds to with no latch. `head` is the address of the word that points
 * to the newest block, and `link` is the word of each block that points to the one before it.
 */
import { mem } from './memory.js';

/** The block is on the list after one compare-and-swap, so a thread that dies here leaves the list whole. */
export function pushBlock(head: number, block: number, link: number): void {
  for (;;) {
    const newest = Atomics.load(mem, head);
    mem[block + link] = newest;
    if (Atomics.compareExchange(mem, head, newest, block) === newest) return;
  }
}

/** The blocks from `newest` back to `end`, which is left out. The oldest comes first. */
export function blocksFrom(newest: number, link: number, end: number = 0): number[] {
  const blocks: number[] = [];
  for (let block = newest; block !== end; block = mem[block + link]) blocks.push(block);
  return blocks.reverse();
}
