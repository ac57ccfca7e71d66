/**
 * How many tasks and items wait, in a pool with `maxPending`. A counter would go wrong for good when a thread died
 * between starting a task and counting it. So the list itself is counted, and two hints keep that rare.
 */
import { blockIn } from '../../core/memory/box.js';
import { latched } from '../../core/memory/latch.js';
import { mem } from '../../core/memory/memory.js';
import type { Fifo } from '../../shared/fifo.js';
import { isTask, Item, itemAt, Page, Status, Task } from './work.js';

const enum Word {
  /** No more than this many wait. Written under the put latch. */
  Bound,
  Shape,
}

const enum Shape {
  /** The list holds pending tasks only, so its size is the answer. */
  Even,
  /** It may hold pages, or tasks that were taken out of turn. */
  Uneven,
  /** As `Uneven`, unless the count that is under way finds otherwise. */
  Counting,
}

function pendingIn(page: number): number {
  let pending = 0;
  for (let i = 0; i < mem[page + Page.Count]; i++)
    if (Atomics.load(mem, itemAt(page, i) + Item.Status) === Status.Pending) pending++;
  return pending;
}

export class Backlog {
  readonly #at: number;
  readonly #list: Fifo;
  readonly #pagesInSeats: () => number[];

  constructor(at: number, list: Fifo, pagesInSeats: () => number[]) {
    this.#at = at;
    this.#list = list;
    this.#pagesInSeats = pagesInSeats;
  }

  /** Under the put latch, before the work goes on the list. */
  add(work: number): void {
    if (!isTask(work)) this.markUneven();
    mem[this.#at + Word.Bound] += isTask(work) ? 1 : mem[work + Page.Count];
  }

  markUneven(): void {
    Atomics.store(mem, this.#at + Word.Shape, Shape.Uneven);
  }

  /** Under the put latch: how many wait. An answer below `exactFrom` may be too high. */
  count(exactFrom: number): number {
    const bound = this.#at + Word.Bound;
    if (Atomics.load(mem, this.#at + Word.Shape) === Shape.Even) mem[bound] = this.#list.size;
    else if (mem[bound] >= exactFrom) mem[bound] = latched(mem, this.#list.getLatch, () => this.#countEach());
    return mem[bound];
  }

  #countEach(): number {
    Atomics.store(mem, this.#at + Word.Shape, Shape.Counting);
    const pages = new Set(this.#pagesInSeats());
    let [pending, isEven] = [0, true];
    for (const box of this.#list.boxes()) {
      const work = blockIn(box);
      if (!isTask(work)) pages.add(work);
      else if (Atomics.load(mem, work + Task.Status) === Status.Pending) pending++;
      else isEven = false;
    }
    for (const page of pages) pending += pendingIn(page);
    if (isEven && pages.size === 0) Atomics.compareExchange(mem, this.#at + Word.Shape, Shape.Counting, Shape.Even);
    return pending;
  }
}
