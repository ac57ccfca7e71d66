/**
 * A count in two words that does not wrap: its low 32 bits, then how many times it has passed a multiple of 2^30.
 * The second word only has to be right within one, so it may lag, and a thread may die between the two.
 */

const LAP = 2 ** 30;

/** Brings the second word up to date, after the first word has gone from `old` to `old + n`. */
export function carry(words: Int32Array, at: number, old: number, n: number): void {
  if (((old + n) ^ old) & LAP) Atomics.add(words, at + 1, Math.sign(n));
}

export function addWide(words: Int32Array, at: number, n: number): void {
  carry(words, at, Atomics.add(words, at, n), n);
}

export function loadWide(words: Int32Array, at: number): number {
  return nearest(Atomics.load(words, at + 1) * LAP, Atomics.load(words, at));
}

/** The number with these low 32 bits that is nearest to `estimate`. */
export function nearest(estimate: number, low: number): number {
  return estimate + ((low - estimate) | 0);
}
