/** Watching for a moment instead of sleeping, for as long as that pays. */
import { availableParallelism } from 'node:os';
import { now } from './deadline.js';

export const canSpin: boolean = availableParallelism() > 1;

const MAX_SKIPS = 64;
/** How many times as long a spin may go on for what is known to be on its way. */
const OVERTIME = 20;

/** Rations a gamble: each miss doubles the number of times that it is skipped. */
export class Backoff {
  #skips = 0;
  #penalty = 0;

  allows(): boolean {
    return this.#skips-- <= 0;
  }

  /** Returns its argument. */
  note(hasPaidOff: boolean): boolean {
    this.#skips = hasPaidOff ? 0 : this.#penalty;
    this.#penalty = hasPaidOff ? 0 : Math.min(this.#penalty * 2 + 1, MAX_SKIPS);
    return hasPaidOff;
  }
}

/**
 * Watches for a moment before a thread goes to sleep, since sleeping and waking cost far more than a short wait.
 * Spinning only wastes a core when the other side is slow or has no core, so it backs off.
 */
export class Spinner {
  readonly #limit: number;
  readonly #backoff = new Backoff();

  constructor(microseconds: number) {
    this.#limit = microseconds / 1000;
  }

  /** @param isComing Asked once, when the time is up. */
  until(subject: { ready(): boolean }, isComing?: () => boolean): boolean {
    if (!canSpin || !this.#backoff.allows()) return false;
    let deadline = 0;
    for (;;) {
      for (let looks = 0; looks < 64; looks++) if (subject.ready()) return this.#backoff.note(true);
      const time = now();
      deadline ||= time + this.#limit;
      if (time <= deadline) continue;
      if (!isComing?.()) return this.#backoff.note(false);
      [deadline, isComing] = [time + OVERTIME * this.#limit, undefined];
    }
  }
}
