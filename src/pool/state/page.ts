/** A page: a batch of a map's items, in one counted block. Each result takes the place of its input. */
import { blockIn, fillBox, numberIn } from '../../core/memory/box.js';
import { allocate, clearFinalizer, Finalizer, release, retain, setFinalizer } from '../../core/memory/heap.js';
import { mem } from '../../core/memory/memory.js';
import { markRead } from '../../future/unread-failures.js';
import { MapState } from './map-state.js';
import { RUNNING_HERE, Status, trySwap } from './work.js';

const enum Word {
  /** The one block that it holds. */
  Map = 2,
  Count,
  Cursor,
  FirstPlace,
  Items = 8,
}

const enum Item {
  Box = 0,
  Status = 2,
  Failure = 3,
  Words = 4,
}

/** The most items in a page, unless one chunk is larger. They fill a block of 4,096 words. */
export const PAGE_CAPACITY = 1022;

export class Page {
  readonly at: number;

  constructor(at: number) {
    this.at = at;
  }

  /**
   * An empty page, to which the caller gets one reference.
   * @param firstPlace How many of the map's items come before it.
   */
  static create(map: MapState, capacity: number, firstPlace: number = 0): Page {
    const at = allocate(Word.Items + capacity * Item.Words, 1);
    mem[at + Word.Map] = retain(map.at);
    mem[at + Word.Count] = 0;
    mem[at + Word.Cursor] = 0;
    mem[at + Word.FirstPlace] = firstPlace;
    return new Page(setFinalizer(at, Finalizer.MapPage));
  }

  #item(index: number): number {
    return this.at + Word.Items + index * Item.Words;
  }

  get map(): MapState {
    return new MapState(mem[this.at + Word.Map]);
  }

  get count(): number {
    return mem[this.at + Word.Count];
  }

  set count(count: number) {
    mem[this.at + Word.Count] = count;
  }

  /** The first item that no worker has been given. It moves under the list's get latch. */
  get cursor(): number {
    return Atomics.load(mem, this.at + Word.Cursor);
  }

  set cursor(index: number) {
    Atomics.store(mem, this.at + Word.Cursor, index);
  }

  /** The low 32 bits of an item's index in the whole map. */
  placeOf(index: number): number {
    return (mem[this.at + Word.FirstPlace] + index) | 0;
  }

  statusOf(index: number): Status {
    return Atomics.load(mem, this.#item(index) + Item.Status);
  }

  /** The message of the item's input, and later of its result or error. 0 if that is a number. */
  messageOf(index: number): number {
    return blockIn(this.#item(index) + Item.Box);
  }

  numberOf(index: number): number {
    return numberIn(this.#item(index) + Item.Box);
  }

  /** The entry among the unread failures of an item that threw or lost its worker. */
  failureOf(index: number): number {
    return mem[this.#item(index) + Item.Failure];
  }

  /** Only a hint, since the item may start at any moment. */
  isPending(index: number): boolean {
    return mem[this.#item(index) + Item.Status] === Status.Pending;
  }

  /** The indexes of the items in this range that seem to be pending. */
  pendingIn(from: number, to: number): number[] {
    const pending: number[] = [];
    for (let index = from; index < to; index++) {
      if (this.isPending(index)) pending.push(index);
    }
    return pending;
  }

  /** Makes a pending item of `message`, or of `number` if that is 0. */
  setInput(index: number, message: number, number: number): void {
    this.setOutcome(index, message, number);
    mem[this.#item(index) + Item.Status] = Status.Pending;
  }

  /** The same, for one more item. */
  append(message: number, number: number): void {
    this.setInput(this.count, message, number);
    this.count++;
  }

  /** Stores `message`, or `number` if that is 0. */
  setOutcome(index: number, message: number, number: number): void {
    fillBox(this.#item(index) + Item.Box, message, number);
  }

  setFailure(index: number, failure: number): void {
    mem[this.#item(index) + Item.Failure] = failure;
  }

  tryMove(index: number, from: Status, to: Status): boolean {
    return trySwap(this.#item(index) + Item.Status, from, to);
  }

  tryClaim(index: number): boolean {
    return this.tryMove(index, Status.Pending, RUNNING_HERE);
  }

  /** Ends the item if it has not started. `failure` is its entry among the unread failures, or 0. */
  tryEndPending(index: number, status: Status, failure: number): boolean {
    const input = this.messageOf(index);
    if (this.statusOf(index) !== Status.Pending) return false;
    if (status === Status.Died) this.setFailure(index, failure === 0 ? 0 : retain(failure));
    const hasEnded = this.tryMove(index, Status.Pending, status);
    release(hasEnded ? input : failure);
    return hasEnded;
  }

  /** Frees the outcome of an item that has this status, and that nobody will read. */
  discardOutcome(index: number, status: Status): void {
    if (status === Status.Value || status === Status.Error) release(this.messageOf(index));
    if (status === Status.Error || status === Status.Died) release(markRead(this.failureOf(index)));
  }

  /** The owner has taken the item's outcome out, with its references. */
  markTaken(index: number): void {
    mem[this.#item(index) + Item.Status] = Status.Dropped;
  }

  /** The owner takes out or drops every item, so none is left to free with the page. */
  markEmptied(): void {
    clearFinalizer(this.at);
  }

  /** Gives the item up, and returns whether it had not started. The worker of a running one frees its outcome. */
  drop(index: number): boolean {
    if (this.tryEndPending(index, Status.Dropped, 0)) return true;
    let status = this.statusOf(index);
    while (status >= Status.Running && !this.tryMove(index, status, Status.Dropped)) status = this.statusOf(index);
    this.discardOutcome(index, status);
    return false;
  }

  /** Frees what the owner has not taken out, since it was killed or had ended. Its failures stay unread. */
  releaseItems(): void {
    for (let index = this.count - 1; index >= 0; index--) {
      const status = this.statusOf(index);
      const hasMessage = status === Status.Pending || status === Status.Value || status === Status.Error;
      if (hasMessage) release(this.messageOf(index));
      if (status === Status.Error || status === Status.Died) release(this.failureOf(index));
    }
  }
}
