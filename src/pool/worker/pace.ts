/** How an idle worker waits for work, at the pace at which it has been coming. */
import { LONG_IDLE_BLOCK_MS } from '../../core/base/budgets.js';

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
    this.#misses = waited < LONG_IDLE_BLOCK_MS ? 0 : this.#misses + 1;
  }
}
