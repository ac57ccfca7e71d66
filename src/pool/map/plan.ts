/** The settings of one map. */
import type { Combine } from '../state/fold.js';

/** How far a map has come. */
export interface MapProgress {
  /** The items that have finished or failed. */
  completed: number;
  /** Known for an array, a typed array, a `Set`, a `range` and a `SharedTable`. */
  total: number | undefined;
}

/** @internal How an input that splits was cut into parts. */
export interface Cut {
  /** How many positions make a part. */
  readonly span: number;
  readonly parts: number;
  /** For a file, this is a guess, and the total is not known. */
  readonly itemsInPart: number;
  readonly total: number | undefined;
}

/** @internal What a fold's workers get beside the map's function. */
export interface FoldPlan {
  readonly combine?: Combine;
  readonly create?: () => unknown;
  readonly initial?: unknown;
}

/** @internal */
export interface MapPlan {
  /** 0 for the default, as for `bufferSize`. */
  readonly chunkSize: number;
  readonly bufferSize: number;
  readonly isOrdered: boolean;
  readonly timeout: number;
  readonly priority?: number | undefined;
  /** Each item is a list of arguments. */
  readonly isSpread?: boolean;
  /** No reader will feed it, so it is submitted whole even past `maxPending`. */
  readonly isWhole?: boolean;
  readonly signal?: AbortSignal | undefined;
  readonly onProgress?: ((progress: MapProgress) => void) | undefined;
  /** It makes the map a fold, whose workers join neighbouring results. */
  readonly fold?: FoldPlan;
  // The rest comes from an input that splits. With a cut, the two sizes above count parts.
  readonly cut?: Cut;
  /** Each part's outcome is a list of results. */
  readonly listsResults?: boolean;
  readonly mayBlock?: boolean | undefined;
  readonly locate?: ((error: unknown, index: number) => void) | undefined;
}
