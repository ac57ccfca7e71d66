/** The partial result of a fold in one worker: what a run of neighbouring items gives together. */
import { COMBINE_IS_ASYNC } from '../state/fold.js';
import type { MapCall } from '../state/map-call.js';
import { CombineCheck } from './combine-check.js';
import type { ItemSink } from './parts.js';

export interface Folder extends ItemSink {
  partial: unknown;
  hasPartial: boolean;
}

/** For a `mapReduce`, which combines each item's result with those before it. */
class Combiner implements Folder {
  partial: unknown;
  hasPartial = false;
  readonly #call: MapCall;
  #check: CombineCheck | undefined;

  constructor(call: MapCall, isFirstChunk: boolean) {
    this.#call = call;
    if (isFirstChunk && call.initial !== undefined) this.#check = new CombineCheck(call.combine!, call.initial);
  }

  apply(item: unknown): unknown {
    const { fn } = this.#call;
    return fn(item);
  }

  keep(result: unknown): void {
    if (this.#check?.isDone === false) this.#check.tryWith(result);
    const { combine } = this.#call;
    const partial = this.hasPartial ? combine!(this.partial, result) : result;
    if (typeof partial === 'object' && typeof (partial as PromiseLike<unknown> | null)?.then === 'function')
      throw new TypeError(COMBINE_IS_ASYNC);
    this.partial = partial;
    this.hasPartial = true;
  }
}

/** For a `fold`, which adds each item to an accumulator. */
class Adder implements Folder {
  partial: unknown;
  hasPartial = false;
  readonly #call: MapCall;

  constructor(call: MapCall) {
    this.#call = call;
  }

  apply(item: unknown): unknown {
    const { fn, create } = this.#call;
    if (!this.hasPartial) this.partial = create!();
    return fn(this.partial, item);
  }

  keep(accumulator: unknown): void {
    if (accumulator === undefined && this.partial !== undefined)
      throw new TypeError(
        'add returned undefined. It must return the accumulator, also when it has changed it in place',
      );
    this.partial = accumulator;
    this.hasPartial = true;
  }
}

/** @param isFirstChunk It begins with the input's first item. */
export function folderFor(call: MapCall, isFirstChunk: boolean): Folder {
  return call.create ? new Adder(call) : new Combiner(call, isFirstChunk);
}
