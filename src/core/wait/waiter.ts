/**
 * One wait, as a series of looks. The blocking and the async driver differ only in how they sleep between looks.
 *
 * Fairness. Newcomers may overtake sleepers, which keeps a contended lock fast. A waiter that has lost for a
 * millisecond puts a claim on the gate, and the others then stand back; an older waiter's claim replaces a younger
 * one's. Nothing is handed over, so a claimant that is busy, blocked or dead costs the others only a short grace.
 */
import { ASYNC_CLAIM_GRACE_MS, BLOCKING_CLAIM_GRACE_MS, STARVING_AFTER_MS } from '../base/budgets.js';
import type { WaitKind } from '../base/wait-kinds.js';
import { now } from '../base/deadline.js';
import { CLAIM_SLOT, type Gate } from './gate.js';
import { mySlot } from '../memory/thread-table.js';
import { asyncWaitOf, gateOf } from './wait-status.js';

/** What a waiter wants. A primitive describes each of its waits once, as a demand. */
export interface Demand {
  readonly kind: WaitKind;
  readonly gate: Gate;
  /** Takes what is wanted, if it is there. When it returns false, a later change must wake the gate. */
  attempt(): boolean;
  /** Whether `attempt` is worth calling. It changes nothing. */
  ready(): boolean;
  /** Waiters compete for it, so they are woken one at a time and served in turn. */
  readonly competes?: boolean;
  /** The wait is known to be long, so spinning would only take a core from those who work. */
  readonly isLong?: boolean;
  /** Claims at once, as a writer must: overlapping readers never let go, so it would never get to lose. */
  readonly claimsAtOnce?: boolean;
  /** Whether a waiter that `claimsAtOnce` still cannot go, so that standing back for it has no time limit. */
  claimantIsHeldUp?(): boolean;
  /** The ident of the thread in the way. */
  holder?(): number;
  /** Set by a failed `attempt` that wants another look after this many milliseconds. */
  readonly retryIn?: number;
}

// A claim is `ticket << 13 | flags | slot`.
const ASYNC = 1 << 10;
const AT_ONCE = 1 << 11;
const PRESENT = 1 << 12;
const TICKET_SHIFT = 13;

/** A claim outlives a thread that dies, but the words that show its wait are cleared. */
function stillWaits(claim: number, gate: Gate): boolean {
  const slot = claim & CLAIM_SLOT;
  return claim & ASYNC ? asyncWaitOf(slot) !== undefined : gateOf(slot) === gate.id;
}

export class Waiter {
  /** After a failed look: the longest sleep before the next one. */
  patience = Infinity;
  readonly demand: Demand;
  readonly #flags: number;
  #claim = 0;
  #since = 0;
  #yieldsTo = 0;
  #yieldsUntil = 0;

  constructor(demand: Demand, isAsync: boolean) {
    this.demand = demand;
    this.#flags = PRESENT | (isAsync ? ASYNC : 0) | (demand.claimsAtOnce ? AT_ONCE : 0) | mySlot;
  }

  look(): boolean {
    const { demand } = this;
    this.patience = Infinity;
    if (!demand.competes || !this.#standsBack()) {
      if (demand.attempt()) return true;
      this.#yieldsTo = 0;
      this.patience = demand.retryIn ?? Infinity;
    }
    // A release just before the claim woke somebody else, who will now stand back. So a new claimant looks again.
    return demand.competes === true && this.#claimIfStarving() && this.look();
  }

  /** Ends the wait, and passes on any wake-up that it may have used up. */
  leave(won: boolean, wasWoken: boolean): void {
    const { demand } = this;
    if (!demand.competes) return;
    if (this.#claim !== 0) demand.gate.swapClaim(this.#claim, 0);
    if (!won || wasWoken || demand.ready()) demand.gate.wake(1);
  }

  #standsBack(): boolean {
    const { demand } = this;
    const claim = demand.gate.claim;
    if (claim === 0 || (claim & CLAIM_SLOT) === mySlot || this.#isOlderThan(claim) || !demand.ready()) return false;
    if (claim & AT_ONCE && stillWaits(claim, demand.gate) && demand.claimantIsHeldUp?.()) return true;
    const time = now();
    if (claim !== this.#yieldsTo) {
      this.#yieldsTo = claim;
      this.#yieldsUntil = time + (claim & ASYNC ? ASYNC_CLAIM_GRACE_MS : BLOCKING_CLAIM_GRACE_MS);
    }
    this.patience = this.#yieldsUntil - time;
    if (this.patience > 0) return true;
    // A claimant that was only slow must claim again, and overlapping readers would never wake it.
    if (demand.gate.swapClaim(claim, 0)) demand.gate.nudge(claim & CLAIM_SLOT, (claim & ASYNC) !== 0);
    return false;
  }

  /** Returns whether it has just put its claim on the gate. */
  #claimIfStarving(): boolean {
    const { gate, claimsAtOnce } = this.demand;
    if (this.#claim === 0) {
      this.#claim = (gate.takeTicket() << TICKET_SHIFT) | this.#flags;
      this.#since = now();
    }
    if (!claimsAtOnce && now() - this.#since < STARVING_AFTER_MS) return false;
    const claim = gate.claim;
    return (claim === 0 || this.#isOlderThan(claim)) && gate.swapClaim(claim, this.#claim);
  }

  #isOlderThan(claim: number): boolean {
    return this.#claim !== 0 && ((this.#claim >> TICKET_SHIFT) - (claim >> TICKET_SHIFT)) << TICKET_SHIFT < 0;
  }
}
