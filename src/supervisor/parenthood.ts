/** What a worker that has started child processes shares with the supervisor. See `host/children.ts`. */

export type ParentService = {
  noteParent(slot: number, buffer: SharedArrayBuffer): void;
  /** The slot's worker only waits for its children from now on. */
  countAsGone(slot: number): void;
};

const enum Word {
  ChildCount,
  IsAskedToDie,
  Count,
}

export class Parenthood {
  readonly buffer: SharedArrayBuffer;
  readonly #words: Int32Array;

  constructor(buffer: SharedArrayBuffer = new SharedArrayBuffer(Word.Count * Int32Array.BYTES_PER_ELEMENT)) {
    this.buffer = buffer;
    this.#words = new Int32Array(buffer);
  }

  set childCount(count: number) {
    Atomics.store(this.#words, Word.ChildCount, count);
  }

  /** Asks the worker to end its thread by itself, which it can if its loop turns. False if it has no child, or was asked. */
  tryAskToDie(): boolean {
    if (Atomics.load(this.#words, Word.ChildCount) === 0) return false;
    if (Atomics.exchange(this.#words, Word.IsAskedToDie, 1) !== 0) return false;
    Atomics.notify(this.#words, Word.IsAskedToDie);
    return true;
  }

  /** It does not keep the event loop alive. */
  async untilAskedToDie(): Promise<void> {
    await Atomics.waitAsync(this.#words, Word.IsAskedToDie, 0).value;
  }
}
