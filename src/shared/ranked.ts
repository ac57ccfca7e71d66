/**
 * Lowest rank first: a binary heap under one latch.
 *
 * Sifting moves a hole through the heap while the entry that belongs in it waits in a spare place. Every step can be
 * done twice, so whoever next holds the latch finishes the sift of a thread that died in it.
 */
import { allocate, free } from '../core/memory/heap.js';
import { mem, mem64 } from '../core/memory/memory.js';
import { Store, StoreWord } from './store.js';

const enum Heap {
  Capacity = 2,
  Hole = 3,
  /** The count of puts and gets at which the hole is open. */
  OpenAt = 4,
  Arrivals = 6,
  Spare = 8,
  Entries = 14,
}

const enum Entry {
  Box = 0,
  Priority = 2,
  Arrival = 4,
  Words = 6,
}

function precedes(a: number, b: number): boolean {
  const first = mem64[(a + Entry.Priority) >> 1];
  const second = mem64[(b + Entry.Priority) >> 1];
  return first === second ? mem64[(a + Entry.Arrival) >> 1] < mem64[(b + Entry.Arrival) >> 1] : first < second;
}

function copy(from: number, to: number): void {
  for (let i = 0; i < Entry.Words; i++) mem[to + i] = mem[from + i];
}

function entryAt(heap: number, index: number): number {
  return heap + Heap.Entries + index * Entry.Words;
}

export class Ranked extends Store {
  readonly #step: number;

  /** @param newestFirst How ties are broken. */
  constructor(words: Int32Array, at: number, newestFirst: boolean) {
    super(words, at, { hasOneLatch: true });
    this.#step = newestFirst ? -1 : 1;
  }

  get #heap(): number {
    return this.words[this.at + StoreWord.PutEnd];
  }

  get #count(): number {
    return (this.words[this.at + StoreWord.Puts] - this.words[this.at + StoreWord.Gets]) | 0;
  }

  get #changes(): number {
    return (this.words[this.at + StoreWord.Puts] + this.words[this.at + StoreWord.Gets]) | 0;
  }

  reserve(priority: number): number {
    this.#sift();
    if (this.#heap === 0 || this.#count === mem[this.#heap + Heap.Capacity]) this.#grow();
    const heap = this.#heap;
    mem64[(heap + Heap.Spare + Entry.Priority) >> 1] = priority;
    mem64[(heap + Heap.Arrivals) >> 1] += this.#step;
    mem64[(heap + Heap.Spare + Entry.Arrival) >> 1] = mem64[(heap + Heap.Arrivals) >> 1];
    return heap + Heap.Spare + Entry.Box;
  }

  commit(): void {
    this.#change(StoreWord.Puts, this.#count);
  }

  front(): number {
    this.#sift();
    return this.#count === 0 ? 0 : entryAt(this.#heap, 0) + Entry.Box;
  }

  /** The priority of the item in a box that `front` gave. */
  priorityIn(box: number): number {
    return mem64[(box - Entry.Box + Entry.Priority) >> 1];
  }

  /** About how many puts came before that item, in a heap that gives the oldest first. */
  numberIn(box: number): number {
    return (mem64[(box - Entry.Box + Entry.Arrival) >> 1] - 1) | 0;
  }

  /** Under the latch: the boxes of all items, in no order. */
  *boxes(): Generator<number> {
    this.#sift();
    for (let index = 0; index < this.#count; index++) yield entryAt(this.#heap, index) + Entry.Box;
  }

  drop(): void {
    copy(entryAt(this.#heap, this.#count - 1), this.#heap + Heap.Spare);
    this.#change(StoreWord.Gets, 0);
    if (this.#count === 0) this.shrink();
  }

  protected shrink(): void {
    const heap = this.#heap;
    this.words[this.at + StoreWord.PutEnd] = 0;
    if (heap !== 0) free(heap);
  }

  #change(count: StoreWord.Puts | StoreWord.Gets, hole: number): void {
    mem[this.#heap + Heap.Hole] = hole;
    Atomics.store(mem, this.#heap + Heap.OpenAt, this.#changes + 1);
    this.raise(count);
    this.#sift();
  }

  #sift(): void {
    const heap = this.#heap;
    if (heap === 0 || mem[heap + Heap.OpenAt] !== this.#changes) return;
    let hole = mem[heap + Heap.Hole];
    for (;;) {
      const next = this.#nextHole(heap, hole);
      copy(next === hole ? heap + Heap.Spare : entryAt(heap, next), entryAt(heap, hole));
      if (next === hole) break;
      hole = next;
      Atomics.store(mem, heap + Heap.Hole, hole);
    }
    Atomics.store(mem, heap + Heap.OpenAt, this.#changes - 1);
  }

  #nextHole(heap: number, hole: number): number {
    const parent = (hole - 1) >> 1;
    if (hole > 0 && precedes(heap + Heap.Spare, entryAt(heap, parent))) return parent;
    let child = 2 * hole + 1;
    if (child + 1 < this.#count && precedes(entryAt(heap, child + 1), entryAt(heap, child))) child++;
    return child < this.#count && precedes(entryAt(heap, child), heap + Heap.Spare) ? child : hole;
  }

  #grow(): void {
    const old = this.#heap;
    const used = entryAt(0, this.#count);
    const words = Math.max(64, 2 ** Math.ceil(Math.log2(used + Entry.Words)));
    const heap = allocate(words, 0);
    if (old === 0) mem64[(heap + Heap.Arrivals) >> 1] = this.words[this.at + StoreWord.Puts];
    else mem.copyWithin(heap + Heap.Arrivals, old + Heap.Arrivals, old + used);
    mem[heap + Heap.Capacity] = Math.floor((words - Heap.Entries) / Entry.Words);
    mem[heap + Heap.OpenAt] = this.#changes - 1;
    Atomics.store(this.words, this.at + StoreWord.PutEnd, heap);
    if (old !== 0) free(old);
  }
}
