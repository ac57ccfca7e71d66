/**
 * The order of the work that any worker may take: the lowest priority first, and ties as they came. Work of priority 0
 * lies in a queue with a latch for each end. The rest lies in a heap, which the queue's get latch guards.
 */
import { blockIn, fillBox } from '../../core/memory/box.js';
import { latched } from '../../core/memory/latch.js';
import { mem, mem64 } from '../../core/memory/memory.js';
import { Fifo } from '../../shared/fifo.js';
import { Ranked } from '../../shared/ranked.js';
import { type Store, STORE_WORDS } from '../../shared/store.js';

const enum Word {
  /** Set for good by the first work with a priority or a pin. Until then, nobody looks beyond the queue. */
  IsMixed,
  /** A double: the priority at the top of the heap, for those who hold no latch. */
  TopPriority = 2,
  Stores = 16,
}

export const LINE_WORDS: number = Word.Stores + 2 * STORE_WORDS;

export function append(store: Store, work: number, priority: number, beforeCommit: (() => void) | undefined): void {
  fillBox(store.reserve(priority), work, 0);
  beforeCommit?.();
  store.commit();
}

export class Line {
  /** Its latches, and its being closed, stand for the whole work list. */
  readonly fifo: Fifo;
  readonly #ranked: Ranked;
  readonly #at: number;

  constructor(at: number) {
    this.#at = at;
    this.fifo = new Fifo(mem, at + Word.Stores);
    this.#ranked = new Ranked(mem, at + Word.Stores + STORE_WORDS, false);
  }

  get isMixed(): boolean {
    return mem[this.#at + Word.IsMixed] !== 0;
  }

  markMixed(): void {
    if (!this.isMixed) Atomics.store(mem, this.#at + Word.IsMixed, 1);
  }

  get size(): number {
    return this.fifo.size + (this.isMixed ? this.#ranked.size : 0);
  }

  get isEmpty(): boolean {
    return this.fifo.isEmpty && (!this.isMixed || this.#ranked.isEmpty);
  }

  /** Under the put latch. */
  push(work: number, priority: number, beforeCommit: (() => void) | undefined): void {
    if (priority === 0) append(this.fifo, work, 0, beforeCommit);
    else this.#pushRanked(work, priority, beforeCommit);
  }

  #pushRanked(work: number, priority: number, beforeCommit: (() => void) | undefined): void {
    this.markMixed();
    latched(mem, this.fifo.getLatch, () => {
      append(this.#ranked, work, priority, beforeCommit);
      this.#showTop();
    });
  }

  #showTop(): void {
    const top = this.#ranked.front();
    if (top !== 0) mem64[(this.#at + Word.TopPriority) >> 1] = this.#ranked.priorityIn(top);
  }

  /** Whether work of a lower number waits. It is only a hint, and needs no latch. */
  outranks(priority: number): boolean {
    if (priority > 0 && !this.fifo.isEmpty) return true;
    return !this.#ranked.isEmpty && mem64[(this.#at + Word.TopPriority) >> 1] < priority;
  }

  /** Under the put latch: the turn that work of this priority would get now. */
  nextTurn(priority: number): number {
    return priority === 0 ? this.fifo.puts : this.#ranked.puts;
  }

  // The rest is called under the get latch.

  /** The store whose work is next. Work may come meanwhile, so ask once for a `frontOf` and its `drop`. */
  get leader(): Store {
    const top = this.isMixed ? this.#ranked.front() : 0;
    const isNext = top !== 0 && (this.#ranked.priorityIn(top) < 0 || this.fifo.front() === 0);
    return isNext ? this.#ranked : this.fifo;
  }

  drop(leader: Store): void {
    leader.drop();
    if (leader === this.#ranked) this.#showTop();
  }

  /**
   * Whether the next work goes before work of this priority that waits elsewhere.
   * @param turn From `nextTurn`, when that work came. Without it, that work wins a tie.
   */
  goesBefore(priority: number, turn?: number): boolean {
    const { leader } = this;
    const box = leader.front();
    if (box === 0) return false;
    const isRanked = leader === this.#ranked;
    const own = isRanked ? this.#ranked.priorityIn(box) : 0;
    if (own !== priority || turn === undefined) return own < priority;
    const ownTurn = isRanked ? this.#ranked.numberIn(box) : this.fifo.gets;
    return ((ownTurn - turn) | 0) < 0;
  }

  *works(): Generator<number> {
    for (const box of this.fifo.boxes()) yield blockIn(box);
    for (const box of this.#ranked.boxes()) yield blockIn(box);
  }

  /** Frees everything. Nobody else may be able to reach it. */
  dispose(): void {
    this.fifo.dispose();
    this.#ranked.dispose();
  }
}

/** The store's next block, or 0. */
export function frontOf(store: Store): number {
  const box = store.front();
  return box === 0 ? 0 : blockIn(box);
}
