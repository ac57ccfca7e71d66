import { availableParallelism } from 'node:os';
import { now } from './deadline.js';

export const canSpin: boolean = availableParallelism() > 1;

const MAX_SKIPS = 64;

/**
 * Watches for a moment before a thread goes to sleep, since sleeping and waking cost far more than a short wait.
 * Spinning only wastes a core when the other side is slow or has no core, so each miss doubles the waits that skip it.
 */
export class Spinner {
  readonly #limit: number;
  #skips = 0;
  #penalty = 0;

  constructor(microseconds: number) {
    this.#limit = microseconds / 1000;
  }

  until(subject: { ready(): boolean }): boolean {
    if (!canSpin || this.#skips-- > 0) return false;
    let deadline = 0;
    for (;;) {
      for (let looks = 0; looks < 64; looks++) {
        if (subject.ready()) {
          this.#skips = this.#penalty = 0;
          return true;
        }
      }
      const time = now();
      deadline ||= time + this.#limit;
      if (time > deadline) break;
    }
    this.#skips = this.#penalty;
    this.#penalty = Math.min(this.#penalty * 2 + 1, MAX_SKIPS);
    return false;
  }
}
