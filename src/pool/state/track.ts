/** A track: a seat's note of one task or chunk that its worker has taken from the list. */
import { release, retain } from '../../core/memory/heap.js';
import { mem } from '../../core/memory/memory.js';
import { Page } from './page.js';

const enum Word {
  /** The chunk. These three change under the list's get latch. */
  Page,
  From,
  To,
  /** These two change with every task or item. */
  Task,
  Uncounted,
  Size,
}

export const TRACK_WORDS: number = Word.Size;
/** How many of its first words other workers read while they look for work. */
export const CHUNK_WORDS: number = Word.Task;

export class Track {
  /** Tells it from the other tracks of its pool. */
  readonly number: number;
  readonly #at: number;

  constructor(at: number, number: number) {
    this.#at = at;
    this.number = number;
  }

  /** Its task, or 0. */
  get task(): number {
    return Atomics.load(mem, this.#at + Word.Task);
  }

  set task(task: number) {
    mem[this.#at + Word.Task] = task;
  }

  /** Drops the reference to the task, which the caller names so as to spare a load. */
  releaseTask(task: number): void {
    this.task = 0;
    release(task);
  }

  get hasChunk(): boolean {
    return Atomics.load(mem, this.#at + Word.Page) !== 0;
  }

  /** The page of its chunk, whose items are those from `from` up to `to`. */
  get page(): Page | undefined {
    const at = mem[this.#at + Word.Page];
    return at === 0 ? undefined : new Page(at);
  }

  get from(): number {
    return mem[this.#at + Word.From];
  }

  /** Its own worker may move it past items that have ended, with no latch. */
  set from(from: number) {
    mem[this.#at + Word.From] = from;
  }

  get to(): number {
    return mem[this.#at + Word.To];
  }

  assignChunk(page: Page, from: number, to: number): void {
    mem[this.#at + Word.From] = from;
    mem[this.#at + Word.To] = to;
    mem[this.#at + Word.Page] = retain(page.at);
  }

  releaseChunk(): void {
    release(Atomics.exchange(mem, this.#at + Word.Page, 0));
  }

  /** Changes the number of items that have succeeded here and are not in the pool's counts yet. */
  addUncounted(count: number): void {
    mem[this.#at + Word.Uncounted] += count;
  }

  takeUncounted(): number {
    return Atomics.exchange(mem, this.#at + Word.Uncounted, 0);
  }
}
