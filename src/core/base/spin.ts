/** Watching for a moment instead of sleeping, for as long as that pays. */
import { availableParallelism } from 'node:os';
import { now } from './deadline.js';

export const canSpin: boolean = availableParallelism() > 1;

const MAX_SKIPS = 64;
const LOOKS_PER_CLOCK = 64;
/** How many times as long a spin may go on for what is known to be on its way. */
const OVERTIME = 20;

/** Rations a gamble: each miss doubles the number of times that it is skipped. */
export class Backoff {
  #skips = 0;
  #penalty = 0;

  /** Whether to gamble this time. Each refusal counts as a skip. */
  allows(): boolean {
    if (this.#skips === 0) return true;
    this.#skips--;
    return false;
  }

  noteHit(): void {
    this.#skips = 0;
    this.#penalty = 0;
  }

  noteMiss(): void {
    this.#skips = this.#penalty;
    this.#penalty = Math.min(this.#penalty * 2 + 1, MAX_SKIPS);
  }
}

/** Looks at the subject until it is ready, or `ms` milliseconds have passed. A quick answer reads no clock. */
function watchFor(subject: { ready(): boolean }, ms: number): boolean {
  let deadline = 0;
  for (;;) {
    for (let looks = 0; looks < LOOKS_PER_CLOCK; looks++) {
      if (subject.ready()) return true;
    }
    const time = now();
    deadline ||= time + ms;
    if (time > deadline) return false;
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

  /**
   * Returns whether the subject became ready.
   * @param overtime Asked once, when the time is up: how many milliseconds more are worth it.
   */
  until(subject: { ready(): boolean }, overtime?: () => number): boolean {
    if (!canSpin || !this.#backoff.allows()) return false;
    let isReady = watchFor(subject, this.#limit);
    const more = isReady ? 0 : (overtime?.() ?? 0);
    if (more > 0) isReady = watchFor(subject, Math.min(more, OVERTIME * this.#limit));
    if (isReady) this.#backoff.noteHit();
    else this.#backoff.noteMiss();
    return isReady;
  }
}
