/** How an idle worker waits for work, at the pace at which it has been coming. */

/**
 * How long it blocks, which is the quickest to wake from, before it lets its event loop run. This is never left out:
 * the task's submitter may be waiting for this very core.
 */
export const IDLE_BLOCK = 2;
/** The same, after a turn that left nothing on the loop. It is bounded, since not all that may be there can be seen. */
export const LONG_IDLE_BLOCK = 100;

const MOST_MISSES = 3;

/**
 * A long block that times out has cost a wake-up for nothing. So after a few misses in a row it is left out, until the
 * first time that it would have caught some work.
 */
export class Pace {
  #misses = 0;

  get allowsLongBlock(): boolean {
    return this.#misses < MOST_MISSES;
  }

  /** Work came after a wait of this many milliseconds. */
  noteWait(waited: number): void {
    this.#misses = waited < LONG_IDLE_BLOCK ? 0 : this.#misses + 1;
  }
}
