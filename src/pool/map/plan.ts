/** The settings of one map. */
import type { Combine } from '../state/fold.js';

/** How far a map has come. */
export interface MapProgress {
  /** The items that have finished or failed. */
  completed: number;
  /** Known for an array, a typed array and a `Set`. */
  total: number | undefined;
}

/** @internal */
export interface MapPlan {
  /** 0 for the default, as for `bufferSize`. */
  readonly chunkSize: number;
  readonly bufferSize: number;
  readonly isOrdered: boolean;
  readonly timeout: number;
  /** Each item is a list of arguments. */
  readonly isSpread?: boolean;
  /** No reader will feed it, so it is submitted whole even past `maxPending`. */
  readonly isWhole?: boolean;
  readonly signal?: AbortSignal | undefined;
  readonly onProgress?: ((progress: MapProgress) => void) | undefined;
  /** It makes the map a fold, whose workers join neighbouring results. */
  readonly combine?: Combine;
}
