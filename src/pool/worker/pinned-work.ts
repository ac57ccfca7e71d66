/**
 * The order in which a worker runs its seat's pinned tasks: broadcasts first, and then by priority the oldest task of
 * each key that has none under way. The seat's list is the truth. This is only an index of it, which a successor builds anew.
 */
import { MinHeap } from '../../core/base/min-heap.js';
import { blockIn } from '../../core/memory/box.js';
import { mySlot } from '../../core/memory/thread-table.js';
import { wakeInbox } from '../../future/inbox-gate.js';
import type { Bookmark } from '../../shared/fifo.js';
import { NO_KEY, type Pin, readPin } from '../state/pin.js';
import type { PoolState } from '../state/pool-state.js';
import type { Seat } from '../state/seat.js';
import * as tasks from '../state/task.js';
import { Status } from '../state/work.js';
import { removeSpentPins } from '../state/work-list.js';

/** A pin that the worker has read. Its task may be touched only while the seat's list still has its number. */
export interface Entry extends Pin {
  readonly number: number;
  readonly chain: Chain;
  /** The next task of its key. */
  next: Entry | undefined;
  /** It has been claimed here, or found ended. */
  isTaken: boolean;
}

/** The unfinished tasks of one key. A broadcast has a chain to itself. */
interface Chain {
  first: Entry | undefined;
  last: Entry | undefined;
  /** How many of them a worker of the pool has submitted. */
  nested: number;
}

export function isBroadcast(pin: Pin): boolean {
  return pin.key === NO_KEY;
}

/** Whether there is a pin, and it is more urgent than other work of this priority. */
export function goesBefore(pin: Pin | undefined, priority: number): boolean {
  return pin !== undefined && (isBroadcast(pin) || pin.priority < priority);
}

function precedes(a: Entry, b: Entry): boolean {
  if (isBroadcast(a) !== isBroadcast(b)) return isBroadcast(a);
  return a.priority === b.priority ? ((a.number - b.number) | 0) < 0 : a.priority < b.priority;
}

export class PinnedWork {
  readonly #pool: PoolState;
  readonly #seat: Seat;
  readonly #bookmark: Bookmark = { segment: 0, number: 0 };
  /** How many pins the seat had been given at the last reading. */
  #seen = 0;
  readonly #chains = new Map<number, Chain>();
  /** The first entry of each chain. One that is taken stays until it is on top. */
  readonly #ready = new MinHeap(precedes);
  /** The chains that a worker of the pool may be waiting for, unless they are known to have a task under way. */
  readonly #awaited = new Set<Chain>();

  constructor(pool: PoolState, seat: Seat) {
    this.#pool = pool;
    this.#seat = seat;
  }

  get hasUnread(): boolean {
    return this.#pool.list.line.isMixed && this.#seat.pins.puts !== this.#seen;
  }

  /** Whether a task seems to wait that would go before work of this priority. */
  outranks(priority: number): boolean {
    const first = this.hasUnread ? this.#pool.whileNothingStarts(() => this.first()) : this.#ready.first;
    return goesBefore(first, priority);
  }

  /** Call it when the task of a taken entry has ended. The next of its key may then start. */
  finish(entry: Entry): void {
    const { chain, next } = entry;
    chain.first = next;
    if (next) this.#ready.add(next);
    else this.#chains.delete(entry.key);
    if (entry.isNested) chain.nested--;
    if (chain.nested === 0) this.#awaited.delete(chain);
    else if (next) this.#markAwaited(chain);
  }

  #markAwaited(chain: Chain): void {
    this.#awaited.add(chain);
    wakeInbox(mySlot);
  }

  /** The task of this key that is under way here, or 0. */
  runningWith(key: number): number {
    const first = this.#chains.get(key)?.first;
    return first?.isTaken ? first.task : 0;
  }

  // The rest is called while nothing starts.

  /** The entry that is to run next. */
  first(): Entry | undefined {
    this.#read();
    const ready = this.#ready;
    for (let entry = ready.first; entry?.isTaken === true || (entry && !this.#waits(entry)); entry = ready.first) {
      ready.removeFirst();
      if (!entry.isTaken) this.#passOver(entry);
    }
    removeSpentPins(this.#seat);
    return ready.first;
  }

  /** An entry that can run, and that a worker of the pool may be waiting for: itself, or a later one of its key. */
  firstAwaited(): Entry | undefined {
    this.#read();
    for (const chain of this.#awaited) {
      while (chain.first?.isTaken === false && !this.#waits(chain.first)) this.#passOver(chain.first);
      if (chain.first?.isTaken === false && chain.nested > 0) return chain.first;
      this.#awaited.delete(chain);
    }
    return undefined;
  }

  /** Claims the task of an entry that one of those two has just given. The caller must have a reference to it. */
  tryClaim(entry: Entry): boolean {
    if (!tasks.tryClaim(entry.task)) return false;
    entry.isTaken = true;
    removeSpentPins(this.#seat);
    return true;
  }

  #read(): void {
    const { pins } = this.#seat;
    this.#seen = pins.puts;
    for (const box of pins.boxes(this.#bookmark)) this.#add(readPin(blockIn(box)), this.#bookmark.number);
  }

  #add(pin: Pin, number: number): void {
    const { task, key, priority, turn, generation, isNested } = pin;
    if (isBroadcast(pin) && generation !== this.#seat.generation) {
      if (tasks.tryEnd(task, Status.Pending, Status.Dropped)) this.#pool.countCancelled(1);
      return this.#pool.madeRoom();
    }
    const chain = this.#chains.get(key) ?? { first: undefined, last: undefined, nested: 0 };
    const entry = { task, key, priority, turn, generation, isNested, number, chain, next: undefined, isTaken: false };
    if (chain.last) chain.last.next = entry;
    else {
      chain.first = entry;
      this.#ready.add(entry);
    }
    chain.last = entry;
    if (!isBroadcast(pin)) this.#chains.set(key, chain);
    if (!isNested) return;
    chain.nested++;
    this.#awaited.add(chain);
  }

  #waits({ number, task }: Entry): boolean {
    return this.#seat.pins.has(number) && tasks.statusOf(task) === Status.Pending;
  }

  #passOver(entry: Entry): void {
    entry.isTaken = true;
    this.finish(entry);
  }
}
