/** Tells of each timer that is made in this worker. Node.js has no list of them, and its hooks would slow every promise. */
import { clearTimeout, setTimeout } from '../core/base/deadline.js';

export type Timeout = NodeJS.Timeout & { _destroyed?: boolean; _onTimeout: ((...args: unknown[]) => unknown) | null };

/** Called at the end of each timer's constructor, with the async id that it has been given. */
export const timerListeners: Set<(timer: Timeout, id: number) => void> = new Set();

export function timerPrototype(): Timeout {
  const sample = setTimeout(() => {}, 0);
  clearTimeout(sample);
  return Object.getPrototypeOf(sample) as Timeout;
}

/** A timer's birth shows only as its constructor stores its id, under a symbol whose name varies. */
export function announceTimers(): void {
  const sample = setTimeout(() => {}, 0);
  const sampleId = Number(sample);
  clearTimeout(sample);
  const key = Object.getOwnPropertySymbols(sample).find((symbol) => Reflect.get(sample, symbol) === sampleId);
  if (key === undefined) return;
  Object.defineProperty(timerPrototype(), key, {
    set(this: Timeout, id: number) {
      Object.defineProperty(this, key, { value: id, writable: true, enumerable: true, configurable: true });
      for (const listener of timerListeners) listener(this, id);
    },
  });
}
