/**
 * A gate is where threads wait for one fact about an object: two bits per thread, for "blocked here" and "has async
 * waiters here". It has no lock and no list, so no death can wedge it.
 *
 * A waiter sets its bit and then tests the fact; a waker changes the fact and then reads the bits. One of the two
 * always sees the other. A wake-up only means "look again", so a stray one is harmless.
 *
 * A blocked thread is at one gate. It can watch others through their async bits, which use up no wake-up.
 */
import { ASYNC } from '../base/wait-kinds.js';
import { MAX_SLOTS, SUPERVISOR_SLOT } from '../memory/memory.js';
import { idLaps, mail, mySlot, nextId, slotCount, unpark } from '../memory/thread-table.js';
import { gateOf, isWatching, showGate } from './wait-status.js';

const enum Word {
  Id = 0,
  /** The starving waiter for whom the others stand back, or 0. See `waiter.ts`. */
  Precedence = 1,
  Arrivals = 2,
  Cursor = 3,
  /** One more than the lap of the id. It is written first. */
  Lap = 4,
  Bits = 5,
}

const PER_WORD = 16;
const BLOCKED_BITS = 0xffff;
/** Set for good once a slot past the first word has waited. It is the supervisor's bit, which never waits. */
const FAR = 1 << SUPERVISOR_SLOT;
export const GATE_WORDS: number = Word.Bits + MAX_SLOTS / PER_WORD;

const MY_WORD = Word.Bits + Math.floor(mySlot / PER_WORD);
const MY_BIT = 1 << (mySlot % PER_WORD);

/** The low bits of a precedence: the starving waiter's slot. */
export const SLOT_BITS: number = MAX_SLOTS - 1;

/** The index of the lowest bit that is set. */
export function lowestBit(bits: number): number {
  return 31 - Math.clz32(bits & -bits);
}

export class Gate {
  readonly #words: Int32Array;
  readonly #at: number;

  constructor(words: Int32Array, at: number) {
    this.#words = words;
    this.#at = at;
  }

  /** The same number in every thread, given on first use. After 2^32 others, another gate gets it too. */
  get id(): number {
    return this.#words[this.#at + Word.Id] || this.#giveId();
  }

  /** Tells the gate from every other. Its low 32 bits are the id. */
  get key(): number {
    const { id } = this;
    const lap = Atomics.load(this.#words, this.#at + Word.Lap) - 1;
    return lap === 0 ? id : lap * 2 ** 32 + (id >>> 0);
  }

  #giveId(): number {
    const id = nextId();
    Atomics.compareExchange(this.#words, this.#at + Word.Lap, 0, idLaps() + 1);
    return Atomics.compareExchange(this.#words, this.#at + Word.Id, 0, id) || id;
  }

  /** Whether a starving waiter asks newcomers to let it go first. Only a courtesy, so a plain read will do. */
  get isStarving(): boolean {
    return this.#words[this.#at + Word.Precedence] !== 0;
  }

  get precedence(): number {
    return Atomics.load(this.#words, this.#at + Word.Precedence);
  }

  trySwapPrecedence(expected: number, precedence: number): boolean {
    return Atomics.compareExchange(this.#words, this.#at + Word.Precedence, expected, precedence) === expected;
  }

  /** A number that tells which of two waiters came first. */
  nextArrival(): number {
    return Atomics.add(this.#words, this.#at + Word.Arrivals, 1);
  }

  get hasWaiters(): boolean {
    const first = Atomics.load(this.#words, this.#at + Word.Bits);
    if (first !== FAR) return first !== 0;
    for (let group = 1; group * PER_WORD < slotCount(); group++) {
      if (Atomics.load(this.#words, this.#at + Word.Bits + group) !== 0) return true;
    }
    return false;
  }

  enterBlocking(): void {
    showGate(this.id);
    this.#enter(MY_BIT);
  }

  /** Takes this thread's bit away. Returns true if a wake-up came since the last `enterBlocking`. */
  leaveBlocking(): boolean {
    showGate(0);
    return (Atomics.and(this.#words, this.#at + MY_WORD, ~MY_BIT) & MY_BIT) === 0;
  }

  enterAsync(): void {
    this.#enter(MY_BIT << PER_WORD);
  }

  leaveAsync(): void {
    Atomics.and(this.#words, this.#at + MY_WORD, ~(MY_BIT << PER_WORD));
  }

  #enter(bit: number): void {
    Atomics.or(this.#words, this.#at + MY_WORD, bit);
    if (MY_WORD !== Word.Bits) Atomics.or(this.#words, this.#at + Word.Bits, FAR);
  }

  /**
   * Wakes `count` blocked threads, in rotation, and the one with precedence. Async waiters are all woken and not counted:
   * their thread may be busy, and must not sit on the only wake-up. Returns whether it woke anybody.
   */
  wake(count: number): boolean {
    const first = Atomics.load(this.#words, this.#at + Word.Bits);
    if (first === 0) return false;
    const groups = first & FAR ? Math.ceil(slotCount() / PER_WORD) : 1;
    return this.#wakeSlowly(count, groups);
  }

  /** Wakes the blocked thread in the lowest slot, so that the same few stay warm; with none blocked, the async ones. */
  wakeFirst(): boolean {
    if (!this.hasWaiters) return false;
    for (let slot = 0, count = slotCount(); slot < count; slot++) {
      if (this.#tryWakeBlocked(slot)) return true;
    }
    return this.wake(1);
  }

  wakeAll(): void {
    this.wake(MAX_SLOTS);
  }

  /** Makes one thread's waiters at this gate look again. */
  wakeThread(slot: number, isAsync: boolean): void {
    if (isAsync) mail(slot, 1 << this.id);
    if (!isAsync || isWatching(slot)) unpark(slot);
  }

  #wakeSlowly(count: number, groups: number): boolean {
    const words = this.#words;
    let blocked = 0;
    let woke = false;
    for (let group = 0; group < groups; group++) {
      const at = this.#at + Word.Bits + group;
      const bits = Atomics.load(words, at);
      blocked |= bits & BLOCKED_BITS & (group === 0 ? ~FAR : -1);
      if (bits >>> PER_WORD === 0) continue;
      for (let left = Atomics.and(words, at, BLOCKED_BITS) >>> PER_WORD; left !== 0; left &= left - 1) {
        this.wakeThread(group * PER_WORD + lowestBit(left), ASYNC);
        woke = true;
      }
    }
    if (blocked === 0) return woke;
    const precedence = this.precedence;
    if (precedence !== 0 && this.#tryWakeBlocked(precedence & SLOT_BITS)) woke = true;
    const span = groups * PER_WORD;
    const cursor = words[this.#at + Word.Cursor];
    for (let step = 1; step <= span && count > 0; step++) {
      const slot = (cursor + step) % span;
      if (!this.#tryWakeBlocked(slot)) continue;
      words[this.#at + Word.Cursor] = slot;
      count--;
      woke = true;
    }
    return woke;
  }

  #tryWakeBlocked(slot: number): boolean {
    const at = this.#at + Word.Bits + Math.floor(slot / PER_WORD);
    const bit = 1 << (slot % PER_WORD);
    if (slot === SUPERVISOR_SLOT || (this.#words[at] & bit) === 0) return false;
    if ((Atomics.and(this.#words, at, ~bit) & bit) === 0) return false;
    // A bit left by a dead thread must not use up the wake-up.
    if (gateOf(slot) !== this.id) return false;
    unpark(slot);
    return true;
  }
}
