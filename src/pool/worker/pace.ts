/** Which ways of waiting for work are worth their cost, at the pace at which it has been coming. */

/** How long an idle worker blocks, which is the quickest to wake from, before it lets its event loop run. */
export const IDLE_BLOCK = 2;
/** The same, after a turn that left nothing on the loop. It is bounded, since not all that may be there can be seen. */
export const LONG_IDLE_BLOCK = 100;

const MOST_MISSES = 3;

/**
 * A block that times out has cost a wake-up for nothing. So one that has missed a few times in a row is left out, until
 * the first time that it would have caught some work.
 */
export class Pace {
  #shortMisses = 0;
  #longMisses = 0;

  /** Whether to spin, and then block for `IDLE_BLOCK`. */
  get allowsShortBlock(): boolean {
    return this.#shortMisses < MOST_MISSES;
  }

  get allowsLongBlock(): boolean {
    return this.#longMisses < MOST_MISSES;
  }

  /** Work came during the spin or the short block. */
  noteQuickWork(): void {
    this.#shortMisses = this.#longMisses = 0;
  }

  /** The worker had its event loop's turn, and then waited this many milliseconds. */
  noteSleep(waited: number): void {
    if (waited < IDLE_BLOCK) return this.noteQuickWork();
    this.#shortMisses++;
    this.#longMisses = waited < LONG_IDLE_BLOCK ? 0 : this.#longMisses + 1;
  }
}
