/** A map's results on this thread, from leaving their pages until a reader takes them. */
import { retain } from '../../core/memory/heap.js';
import type { Tie } from '../../core/memory/ties.js';
import { keepFailure, markRead } from '../../future/unread-failures.js';

/** Stands among the results of a fold for one that went into the next. */
export const FOLDED: unique symbol = Symbol('folded');

/** Stands among the results for an item that failed. */
export class Failed {
  /** Whether the pool cancelled the item, which is not the same as its throwing a `CancelledError`. */
  wasCancelled = false;
  readonly #error: unknown;
  #entry: number;
  readonly #tie: Tie | undefined;

  /** @param entry Its entry among the unread failures, or 0. It takes over the reference. */
  constructor(error: unknown, entry: number = 0) {
    this.#error = error;
    this.#entry = entry;
    this.#tie = entry === 0 ? undefined : keepFailure(this, entry);
  }

  static cancelled(error: Error): Failed {
    const failed = new Failed(error);
    failed.wasCancelled = true;
    return failed;
  }

  /** Returns the error, which counts as seen only when the future is read. */
  handTo(future: { failure: number }): unknown {
    future.failure = this.#entry && retain(this.#entry);
    this.#releaseEntry();
    return this.#error;
  }

  /** Returns the error, which now counts as seen. */
  read(): unknown {
    markRead(this.#entry);
    this.#releaseEntry();
    return this.#error;
  }

  #releaseEntry(): void {
    this.#tie?.cut();
    this.#entry = 0;
  }
}

export class ResultBuffer {
  #results: unknown[] = [];
  #next = 0;

  get size(): number {
    return this.#results.length - this.#next;
  }

  get isEmpty(): boolean {
    return this.#next === this.#results.length;
  }

  push(result: unknown): void {
    this.#results.push(result);
  }

  /** Takes the next result, which may be a `Failed`. */
  take(): unknown {
    const result = this.#results[this.#next];
    this.#results[this.#next] = undefined;
    this.#next++;
    if (this.isEmpty) this.forget();
    return result;
  }

  /** Moves the results into `target`, up to the first failure, which it returns. */
  moveTo(target: unknown[]): Failed | undefined {
    while (!this.isEmpty) {
      const result = this.take();
      if (result instanceof Failed) return result;
      target.push(result);
    }
    return undefined;
  }

  /** Undoes the taking of these results. */
  putBack(results: unknown[]): void {
    this.#results = results.concat(this.#results.slice(this.#next));
    this.#next = 0;
  }

  findFailure(): Failed | undefined {
    return this.#results.find((result) => result instanceof Failed);
  }

  /** Empties it. Its failures count as seen. */
  discard(): void {
    for (const result of this.#results) if (result instanceof Failed) result.read();
    this.forget();
  }

  /** Empties it. Its failures stay unread, and so are printed. */
  forget(): void {
    this.#results.length = 0;
    this.#next = 0;
  }
}
