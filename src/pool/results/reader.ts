/** The `for` and the `for await` loop over results, which a `Cursor` describes once. */
import { turnIfDue } from '../../core/wait/loop.js';
import { serveCalls } from '../../core/wait/serving.js';
import { interruptible, leavable } from './leaving.js';
import { runAsync, runBlocking, type Steps } from './steps.js';

/** Stands in the place of a result that is not there. */
export const NONE: unique symbol = Symbol('none');

export interface Cursor {
  /** A loop begins. Throws if it cannot be of this kind, and another may then still read all the results. */
  begin(isAsync: boolean): void;
  /** Takes the next result, or returns `NONE` if that needs a wait. A failure is thrown in its turn. */
  take(isAsync: boolean): unknown;
  /** Follows a `take` that gave `NONE`. It waits for the next result and takes it, or returns `NONE` at the end. */
  waitAndTake(isAsync: boolean): Steps<unknown>;
  /** An async loop is being left, perhaps in the middle of a wait. Ends such a wait if it could last for ever. */
  interrupt(): void;
  /** Stops the work behind the results. It may be called more than once. */
  leave(isAsync: boolean): Steps<void>;
}

/** Its loops keep it alive, so once it has been collected, nobody can read the cursor any more. */
export class Reader<T> implements Iterable<T>, AsyncIterable<T> {
  readonly #cursor: Cursor;
  #asyncLoop: AsyncGenerator<T, void, undefined> | undefined;

  constructor(cursor: Cursor) {
    this.#cursor = cursor;
  }

  [Symbol.iterator](): Generator<T, void, undefined> {
    return leavable(this.#loop(), () => runBlocking(this.#cursor.leave(false)));
  }

  *#loop(): Generator<T, void, undefined> {
    const cursor = this.#cursor;
    cursor.begin(false);
    try {
      for (;;) {
        let result = cursor.take(false);
        if (result === NONE) result = runBlocking(cursor.waitAndTake(false));
        if (result === NONE) return void serveCalls();
        yield result as T;
      }
    } finally {
      runBlocking(cursor.leave(false));
    }
  }

  /** Loops that run at the same time share one generator, which serves them in turn. */
  [Symbol.asyncIterator](): AsyncGenerator<T, void, undefined> {
    this.#asyncLoop ??= interruptible(
      this.#loopAsync(),
      () => this.#cursor.interrupt(),
      () => runAsync(this.#cursor.leave(true)),
    );
    return this.#asyncLoop;
  }

  async *#loopAsync(): AsyncGenerator<T, void, undefined> {
    const cursor = this.#cursor;
    cursor.begin(true);
    try {
      for (;;) {
        let result = cursor.take(true);
        if (result === NONE) result = await runAsync(cursor.waitAndTake(true));
        if (result === NONE) return void serveCalls();
        yield result as T;
        const turn = turnIfDue();
        if (turn) await turn;
      }
    } finally {
      await runAsync(cursor.leave(true));
    }
  }
}
