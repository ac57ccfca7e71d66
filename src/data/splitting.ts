/** What an input that splits offers to a pool. Its items lie at positions, and a part is those between two of them. */

/** The items that begin in a span of positions. Their indexes go from `first` up to `end`. */
export interface Part {
  readonly first: number;
  readonly end: number;
  at(index: number): unknown;
  /** Adds the item's place in the input to the error that it caused. */
  locate?(error: unknown, index: number): void;
}

/** It can be sent, at a cost that does not depend on its size. */
export interface Positions {
  /** How many there are, counted from 0. */
  readonly size: number;
  /** Undefined where each position is one item. Otherwise a guess of how many positions an item takes. */
  readonly itemSize?: number;
  partOf(from: number, to: number): Part;
}

/** What a pool finds when it is about to read an input that splits. */
export interface Split {
  /** Undefined if only the caller can read it this time, as an ordinary iterable. */
  readonly positions: Positions | undefined;
  /** Reading it in the blocking way may wait for another process. */
  readonly mayBlock?: boolean;
  /** For when the caller reads it: as `Part#locate`, by the item's index in the whole input. */
  readonly locate?: (error: unknown, index: number) => void;
}

export const SPLIT: unique symbol = Symbol('split');

export interface Splittable {
  [SPLIT](): Split;
}

export function isSplittable(items: unknown): items is Splittable {
  return typeof (items as Partial<Splittable> | undefined)?.[SPLIT] === 'function';
}

export function* itemsOf<T>(part: Part): Generator<T, void, undefined> {
  for (let index = part.first; index < part.end; index++) yield part.at(index) as T;
}
