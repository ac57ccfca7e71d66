/** Tells of each timer that is made in this worker. Node.js has no list of them, and its hooks would slow every promise. */
import { clearTimeout, setTimeout } from '../core/base/deadline.js';

export type Timeout = NodeJS.Timeout & { _destroyed?: boolean; _onTimeout: ((...args: unknown[]) => unknown) | null };

/** Called inside each timer's constructor, when it has its callback. */
export const timerListeners: Set<(timer: Timeout) => void> = new Set();

export function timerPrototype(): Timeout {
  return Object.getPrototypeOf(sampleTimer()) as Timeout;
}

function sampleTimer(): NodeJS.Timeout {
  const sample = setTimeout(() => {}, 0);
  clearTimeout(sample);
  return sample;
}

/** A timer's birth shows only as its constructor sets this field. */
export function announceTimers(): void {
  const refed = Object.getOwnPropertySymbols(sampleTimer()).find(({ description }) => description === 'refed');
  if (refed === undefined) return;
  Object.defineProperty(timerPrototype(), refed, {
    set(this: Timeout, value: boolean) {
      Object.defineProperty(this, refed, { value, writable: true, enumerable: true, configurable: true });
      for (const listener of timerListeners) listener(this);
    },
  });
}
