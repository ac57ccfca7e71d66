/** A page: a batch of a map's items, in one counted block. Each result takes the place of its input. */
import { blockIn, fillBox, numberIn } from '../../core/memory/box.js';
import { allocate, clearFinalizer, Finalizer, release, retain, setFinalizer } from '../../core/memory/heap.js';
import { mem } from '../../core/memory/memory.js';
import { markRead } from '../../future/unread-failures.js';
import type { MapState } from './map-state.js';
import { endPendingItem, Item, itemAt, Page as Word, Status, swapStatus } from './work.js';

/** The most items in a page, unless one chunk is larger. They fill a block of 4,096 words. */
export const PAGE_CAPACITY = 1022;

export class Page {
  readonly at: number;

  constructor(at: number) {
    this.at = at;
  }

  /** An empty page, to which the caller gets one reference. */
  static create(map: MapState, capacity: number): Page {
    const at = allocate(Word.Items + capacity * Item.Words, 1);
    mem[at + Word.Job] = retain(map.at);
    mem[at + Word.Count] = 0;
    mem[at + Word.Cursor] = 0;
    return new Page(setFinalizer(at, Finalizer.MapPage));
  }

  get count(): number {
    return mem[this.at + Word.Count];
  }

  set count(count: number) {
    mem[this.at + Word.Count] = count;
  }

  /** The first item that no worker has been given. */
  get cursor(): number {
    return Atomics.load(mem, this.at + Word.Cursor);
  }

  setInput(index: number, message: number, number: number): void {
    fillBox(itemAt(this.at, index) + Item.Box, message, number);
    mem[itemAt(this.at, index) + Item.Status] = Status.Pending;
  }

  statusOf(index: number): Status {
    return Atomics.load(mem, itemAt(this.at, index) + Item.Status);
  }

  messageOf(index: number): number {
    return blockIn(itemAt(this.at, index) + Item.Box);
  }

  numberOf(index: number): number {
    return numberIn(itemAt(this.at, index) + Item.Box);
  }

  failureOf(index: number): number {
    return mem[itemAt(this.at, index) + Item.Failure];
  }

  markTaken(index: number): void {
    mem[itemAt(this.at, index) + Item.Status] = Status.Dropped;
  }

  markEmptied(): void {
    clearFinalizer(this.at);
  }

  drop(index: number): boolean {
    const item = itemAt(this.at, index);
    if (endPendingItem(item, Status.Dropped)) return true;
    let status = this.statusOf(index);
    while (status >= Status.Running && !swapStatus(item + Item.Status, status, Status.Dropped))
      status = this.statusOf(index);
    if (status === Status.Value || status === Status.Error) release(this.messageOf(index));
    if (status === Status.Error || status === Status.Died) release(markRead(this.failureOf(index)));
    return false;
  }
}
