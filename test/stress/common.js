/** A wait that takes this long has hung. */
export const HANG = { timeout: 120_000 };

/** Seeded numbers from 0 to 1. */
export function randomFrom(seed) {
  let state = seed | 0;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) | 0;
    return (state >>> 8) / 2 ** 24;
  };
}
