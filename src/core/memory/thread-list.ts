/** A list of threads, in order of arrival, for the primitives that must know exactly who waits or holds. */
import { allocate, free } from './heap.js';
import { latched } from './latch.js';
import { mem } from './memory.js';
import { hasDied, me, mySlot } from './thread-table.js';

const enum Entry {
  Next = 2,
  Ident = 3,
  Slot = 4,
  IsAsync = 5,
  /** These belong to the primitive. */
  State = 6,
  Number = 7,
  Extra = 8,
}

export const THREAD_LIST_WORDS = 2;

/** Everything but `guard` and `isEmpty` is for use inside `guard`. */
export class ThreadList {
  readonly #words: Int32Array;
  readonly #latch: number;
  readonly #head: number;

  constructor(words: Int32Array, at: number) {
    this.#words = words;
    this.#latch = at;
    this.#head = at + 1;
  }

  guard<T>(section: () => T): T {
    return latched(this.#words, this.#latch, section);
  }

  get isEmpty(): boolean {
    return Atomics.load(this.#words, this.#head) === 0;
  }

  /** Appends an entry for this thread. */
  add(isAsync: boolean, state: number, number: number): number {
    const entry = allocate(Entry.Extra + 1, 0);
    mem[entry + Entry.Next] = 0;
    mem[entry + Entry.Ident] = me.ident;
    mem[entry + Entry.Slot] = mySlot;
    mem[entry + Entry.IsAsync] = Number(isAsync);
    mem[entry + Entry.State] = state;
    mem[entry + Entry.Number] = number;
    this.#relink(0, entry);
    return entry;
  }

  remove(entry: number): void {
    this.#relink(entry, mem[entry + Entry.Next]);
    free(entry);
  }

  /** The first entry that passes the test, or 0. */
  find(test: (entry: number) => boolean): number {
    let entry = this.#words[this.#head];
    while (entry !== 0 && !test(entry)) entry = mem[entry + Entry.Next];
    return entry;
  }

  /** The entries that pass the test, oldest first, and no more than `limit`. */
  filter(test: (entry: number) => boolean, limit: number = Infinity): number[] {
    const entries: number[] = [];
    for (let entry = this.#words[this.#head]; entry !== 0 && entries.length < limit; entry = mem[entry + Entry.Next]) {
      if (test(entry)) entries.push(entry);
    }
    return entries;
  }

  /** The entries that are in the state. */
  inState(state: number): number[] {
    return this.filter((entry) => mem[entry + Entry.State] === state);
  }

  #relink(from: number, to: number): void {
    if (this.#words[this.#head] === from) Atomics.store(this.#words, this.#head, to);
    else mem[this.find((entry) => mem[entry + Entry.Next] === from) + Entry.Next] = to;
  }
}

export function identOf(entry: number): number {
  return mem[entry + Entry.Ident];
}

export function slotOf(entry: number): number {
  return mem[entry + Entry.Slot];
}

export function isAsyncEntry(entry: number): boolean {
  return mem[entry + Entry.IsAsync] !== 0;
}

export function isDead(entry: number): boolean {
  return hasDied(identOf(entry));
}

/** The number that the primitive gave to `add`. */
export function numberOf(entry: number): number {
  return mem[entry + Entry.Number];
}

/** One more word for the primitive. It means nothing until it is set. */
export function extraOf(entry: number): number {
  return mem[entry + Entry.Extra];
}

export function setExtra(entry: number, value: number): void {
  mem[entry + Entry.Extra] = value;
}

export function stateOf(entry: number): number {
  return Atomics.load(mem, entry + Entry.State);
}

export function setState(entry: number, state: number): void {
  Atomics.store(mem, entry + Entry.State, state);
}
