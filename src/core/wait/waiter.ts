/**
 * One wait, as a series of looks. The blocking and the async driver differ only in how they sleep between looks.
 *
 * Fairness. Newcomers may overtake sleepers, which keeps a contended lock fast. A waiter that has lost for a
 * millisecond takes precedence at the gate, and the others then stand back; an older waiter takes it from a younger
 * one. Nothing is handed over, so a starving waiter that is busy, blocked or dead costs the others only a short grace.
 */
import { ASYNC_PRECEDENCE_GRACE_MS, BLOCKING_PRECEDENCE_GRACE_MS, STARVING_AFTER_MS } from '../base/budgets.js';
import type { WaitKind } from '../base/wait-kinds.js';
import { now } from '../base/deadline.js';
import { SLOT_BITS, type Gate } from './gate.js';
import { mySlot } from '../memory/thread-table.js';
import { asyncWaitOf, gateOf } from './wait-status.js';

/** What a waiter wants. A primitive describes each of its waits once, as a demand. */
export interface Demand {
  readonly kind: WaitKind;
  readonly gate: Gate;
  /** Further gates at which a change wakes it. It uses up no wake-up there, so it must not compete. */
  readonly watches?: readonly Gate[];
  /** Takes what is wanted, if it is there. When it returns false, a later change must wake the gate. */
  attempt(): boolean;
  /** Whether `attempt` is worth calling. It changes nothing. */
  ready(): boolean;
  /** Waiters compete for it, so they are woken one at a time and served in turn. */
  readonly competes?: boolean;
  /** The wait is known to be long, so spinning would only take a core from those who work. */
  readonly isLong?: boolean;
  /** Takes precedence at once, as a writer must: overlapping readers never let go, so it would never get to lose. */
  readonly starvesAtOnce?: boolean;
  /** Whether a waiter that `starvesAtOnce` still cannot go, so that standing back for it has no time limit. */
  isStarverHeldUp?(): boolean;
  /** The ident of the thread in the way. */
  holder?(): number;
  /** Whether it may never be met while the threads that are stuck stay so. Default: whether its holder is one. */
  isHeldUpBy?(isStuck: IsStuck): boolean;
  /** Set by a failed `attempt` that wants another look after this many milliseconds. */
  readonly retryIn?: number;
}

/** Tells threads apart by their idents. */
export type IsStuck = (ident: number) => boolean;

export function isHeldUpBy(wait: Pick<Demand, 'holder' | 'isHeldUpBy'>, isStuck: IsStuck): boolean {
  return wait.isHeldUpBy?.(isStuck) ?? isStuck(wait.holder?.() ?? 0);
}

// A precedence is `arrival << 13 | flags | slot`.
const ASYNC = 1 << 10;
const AT_ONCE = 1 << 11;
const PRESENT = 1 << 12;
const ARRIVAL_SHIFT = 13;

/** Whether the starving waiter is still there. Its precedence outlives its death, but what shows its wait does not. */
function stillWaits(precedence: number, gate: Gate): boolean {
  const slot = precedence & SLOT_BITS;
  return precedence & ASYNC ? asyncWaitOf(slot) !== undefined : gateOf(slot) === gate.id;
}

export class Waiter {
  /** After a failed look: the longest sleep before the next one. */
  longestSleep = Infinity;
  readonly demand: Demand;
  readonly #flags: number;
  /** The word that this waiter puts on the gate to take precedence. It is made at the first failed look. */
  #mine = 0;
  #since = 0;
  #yieldsTo = 0;
  #yieldsUntil = 0;

  constructor(demand: Demand, isAsync: boolean) {
    this.demand = demand;
    this.#flags = PRESENT | (isAsync ? ASYNC : 0) | (demand.starvesAtOnce ? AT_ONCE : 0) | mySlot;
  }

  /** Attempts the demand, unless another waiter has precedence. Returns whether it was met. */
  look(): boolean {
    const { demand } = this;
    this.longestSleep = Infinity;
    if (!demand.competes || !this.standsBack()) {
      if (demand.attempt()) return true;
      this.#yieldsTo = 0;
      this.longestSleep = demand.retryIn ?? Infinity;
    }
    if (!demand.competes || !this.#tryTakePrecedence()) return false;
    // A release just before now woke somebody else, who will stand back for this waiter. So it looks again.
    return this.look();
  }

  /** Ends the wait, and passes on any wake-up that it may have used up. */
  leave(won: boolean, wasWoken: boolean = false): void {
    const { demand } = this;
    if (!demand.competes) return;
    if (this.#mine !== 0) demand.gate.trySwapPrecedence(this.#mine, 0);
    if (!won || wasWoken || demand.ready()) demand.gate.wake(1);
  }

  /** Whether another waiter has precedence, and its grace has not run out. */
  standsBack(): boolean {
    const { demand } = this;
    const precedence = demand.gate.precedence;
    if (precedence === 0 || (precedence & SLOT_BITS) === mySlot) return false;
    if (this.#isOlderThan(precedence) || !demand.ready()) return false;
    if (precedence & AT_ONCE && stillWaits(precedence, demand.gate) && demand.isStarverHeldUp?.()) return true;
    const time = now();
    if (precedence !== this.#yieldsTo) {
      this.#yieldsTo = precedence;
      this.#yieldsUntil = time + (precedence & ASYNC ? ASYNC_PRECEDENCE_GRACE_MS : BLOCKING_PRECEDENCE_GRACE_MS);
    }
    this.longestSleep = this.#yieldsUntil - time;
    if (this.longestSleep > 0) return true;
    // A waiter that was only slow must take precedence again, and overlapping readers would never wake it.
    if (demand.gate.trySwapPrecedence(precedence, 0))
      demand.gate.wakeThread(precedence & SLOT_BITS, (precedence & ASYNC) !== 0);
    return false;
  }

  /** Takes precedence if this waiter starves, and no older one has it. */
  #tryTakePrecedence(): boolean {
    const { gate, starvesAtOnce } = this.demand;
    if (this.#mine === 0) {
      this.#mine = (gate.nextArrival() << ARRIVAL_SHIFT) | this.#flags;
      this.#since = now();
    }
    if (!starvesAtOnce && now() - this.#since < STARVING_AFTER_MS) return false;
    const precedence = gate.precedence;
    return (precedence === 0 || this.#isOlderThan(precedence)) && gate.trySwapPrecedence(precedence, this.#mine);
  }

  #isOlderThan(precedence: number): boolean {
    if (this.#mine === 0) return false;
    const lead = (this.#mine >> ARRIVAL_SHIFT) - (precedence >> ARRIVAL_SHIFT);
    // Arrival numbers wrap, so the sign is read in the bits that they have.
    return lead << ARRIVAL_SHIFT < 0;
  }
}
