/** Running one part of an input that splits, or the parts of a `forRange`. */
import { isThenable } from '../../core/base/checks.js';
import { now } from '../../core/base/deadline.js';
import { type Run, ThreadExit } from '../../core/wait/stop.js';
import type { Part } from '../../data/splitting.js';
import type { MapCall } from '../state/map-call.js';
import type { MapState } from '../state/map-state.js';

export const LOOP_IS_ASYNC = 'The function of forRange must do its work before it returns. For async work, use map';

const PAUSED = Symbol('paused');

/** What is done with each item of a part. */
export interface ItemSink {
  /** Calls the user's function, which may be async. */
  apply(item: unknown): unknown;
  /** Takes the result of that call. */
  keep(result: unknown): void;
}

/** The run that a part belongs to. */
interface Pausable {
  readonly mustPause: boolean;
  pause(): Promise<void>;
}

/** One pass over the items of a part. It ends early, with no error, once their results can no longer be wanted. */
export class PartRun {
  readonly #part: Part;
  readonly #sink: ItemSink;
  readonly #map: MapState;
  readonly #place: number;
  readonly #run: Pausable;
  #index: number;
  /** The item before which it paused last. */
  #pausedAt = -1;

  /**
   * @param number The part's number, which is what its page holds.
   * @param place Its place among the items of the map's pages.
   */
  constructor(
    { positions, span }: MapCall,
    number: number,
    sink: ItemSink,
    map: MapState,
    place: number,
    run: Pausable,
  ) {
    this.#part = positions!.partOf(number * span!, Math.min((number + 1) * span!, positions!.size));
    this.#sink = sink;
    this.#map = map;
    this.#place = place;
    this.#run = run;
    this.#index = this.#part.first;
  }

  /** How many items have succeeded. */
  get done(): number {
    return this.#index - this.#part.first;
  }

  get length(): number {
    return this.#part.end - this.#part.first;
  }

  /** Returns a promise if an item is async. */
  run(): Promise<void> | undefined {
    const pending = this.#runUntilWait();
    return pending && this.#runAfter(pending);
  }

  #runUntilWait(): PromiseLike<unknown> | undefined {
    const { at, end } = this.#part;
    const sink = this.#sink;
    while (this.#index < end && this.#map.wants(this.#place)) {
      if (this.#run.mustPause && this.#pausedAt !== this.#index) return this.#pause();
      try {
        const result = sink.apply(at(this.#index));
        if (typeof result === 'object' && typeof (result as PromiseLike<unknown> | null)?.then === 'function')
          return result as PromiseLike<unknown>;
        sink.keep(result);
      } catch (error) {
        this.#caught(error);
      }
      this.#index++;
    }
    return undefined;
  }

  async #pause(): Promise<typeof PAUSED> {
    this.#pausedAt = this.#index;
    await this.#run.pause();
    return PAUSED;
  }

  async #runAfter(first: PromiseLike<unknown>): Promise<void> {
    for (let pending: PromiseLike<unknown> | undefined = first; pending; pending = this.#runUntilWait()) {
      try {
        const result = await pending;
        if (result === PAUSED) continue;
        this.#sink.keep(result);
      } catch (error) {
        this.#caught(error);
      }
      this.#index++;
    }
  }

  /** `exitThread()` ends only the item, with no result. */
  #caught(error: unknown): void {
    if (error instanceof ThreadExit) return this.#sink.keep(undefined);
    try {
      if (this.#map.wants(this.#place)) this.#part.locate?.(error, this.#index);
    } catch {
      // The input has changed since, and the item's own error matters more.
    }
    throw error;
  }
}

/**
 * One thread works up from the range's start, and the others down from its end. So in each step of a loop, a core finds
 * much of its data still in its cache.
 */
export const enum LoopSide {
  Start,
  End,
}

/** The other threads' last parts take about this share of the time that one thread has worked. */
const TAIL_SHARE = 1 / 4;
/** When this thread began its parts of a `forRange`, or 0. */
let loopBegan = 0;

/** How many milliseconds are worth a spin for the rest of the `forRange` that this thread has just run. It answers once. */
export function takeLoopTail(): number {
  if (loopBegan === 0) return 0;
  const worked = now() - loopBegan;
  loopBegan = 0;
  return worked * TAIL_SHARE;
}

/** Takes parts of a `forRange` and runs them, until none is left or one has failed, here or in another thread. */
export function runLoopParts({ fn, loopSize, span }: MapCall, map: MapState, run: Run, side: LoopSide): void {
  const parts = Math.ceil(loopSize! / span!);
  loopBegan = now();
  for (let taken = 0; !map.hasFailure && map.tryTakeLoopPart(parts); taken++) {
    const part = side === LoopSide.Start ? taken : parts - 1 - map.takeLoopPartFromEnd();
    const from = part * span!;
    // A part that was taken and not run must show as an error.
    if (run.isRequested) throw run.error();
    try {
      if (isThenable(fn(from, Math.min(from + span!, loopSize!)))) throw new TypeError(LOOP_IS_ASYNC);
    } catch (error) {
      if (!(error instanceof ThreadExit)) throw error;
    }
  }
}
