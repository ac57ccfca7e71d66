/**
 * The supervisor's side of scopes. It notices what the owner cannot while it is busy or dead: a failed task, the
 * timeout, a request to stop the owner, and the owner's end. Once a scope is cancelled, it asks the children to stop,
 * asks again, and terminates those that outlast the grace.
 */
import { SCOPE_LEAST_REPEAT_MS, SCOPE_REPEAT_WITHOUT_GRACE_MS } from '../core/base/budgets.js';
import { alarm, now } from '../core/base/deadline.js';
import { release } from '../core/memory/heap.js';
import { ROOT_SLOT } from '../core/memory/memory.js';
import { provide } from '../supervisor/server.js';
import { requestsOf, State, stateOf } from '../thread/record.js';
import { Cause, followScopeNews, ScopeState } from '../thread/scope-state.js';
import type { ScopeService } from './scope-service.js';
import { type Ward, WardedTask, WardedThread } from './wards.js';

/** The first request is repeated after half the grace, which is a `finally` block's time, and then at each eighth. */
const FIRST_REPEAT = 1 / 2;
const LATER_REPEATS = 1 / 8;
const FIRST_SWEEP_AT = 64;

/** By the address of their state. */
const clocks = new Map<number, ScopeClock>();
let isFollowing = false;

class ScopeClock {
  readonly state: ScopeState;
  readonly #owner: number;
  readonly #ownersRequests: number;
  readonly #stopGrace: number;
  readonly #wards = new Set<Ward>();
  #sweepAt = FIRST_SWEEP_AT;
  /** When the grace ends. It is undefined until the children have been asked to stop. */
  #deadline: number | undefined;
  #cancelAlarm: (() => void) | undefined;

  constructor(state: ScopeState, owner: number, ownersRequests: number, stopGrace: number) {
    this.state = state;
    this.#owner = owner;
    this.#ownersRequests = ownersRequests;
    this.#stopGrace = stopGrace;
  }

  /** The first thread shows as ended when its event loop is empty, and may still run code. */
  get #isOrphan(): boolean {
    return this.state.ownerSlot !== ROOT_SLOT && stateOf(this.#owner) > State.Running;
  }

  limitTo(timeout: number): void {
    if (timeout !== Infinity) this.#cancelAlarm = alarm(timeout, () => this.state.cancel(Cause.TimedOut));
  }

  adopt(ward: Ward): void {
    this.#wards.add(ward);
    if (ward.hasFailed) this.state.cancel(ward.block);
    if (this.#deadline !== undefined) ward.askToStop();
    if (this.#wards.size < this.#sweepAt) return;
    // Nobody tells of a child that ends well, so those are dropped in batches.
    this.#dropEnded();
    this.#sweepAt = Math.max(FIRST_SWEEP_AT, this.#wards.size * 2);
  }

  #dropEnded(): void {
    for (const ward of this.#wards) {
      if (!ward.hasEnded) continue;
      if (ward.hasFailed) this.state.cancel(ward.block);
      this.#wards.delete(ward);
      ward.release();
    }
  }

  review(): void {
    this.#dropEnded();
    if (requestsOf(this.#owner) !== this.#ownersRequests) this.state.cancel(Cause.Stopped);
    if (this.#isOrphan) {
      this.state.cancel(Cause.OwnerEnded);
      for (const ward of this.#wards) ward.orphan();
    }
    if (this.state.isCancelled && this.#deadline === undefined) this.#beginToStop();
  }

  #beginToStop(): void {
    this.#deadline = now() + this.#stopGrace;
    // The thread that cancelled it may have died before it could.
    this.state.askBodyToStop();
    for (const ward of this.#wards) ward.askToStop();
    this.#repeatAfter(FIRST_REPEAT);
  }

  #repeatAfter(shareOfGrace: number): void {
    const delay = this.#stopGrace === Infinity ? SCOPE_REPEAT_WITHOUT_GRACE_MS : this.#stopGrace * shareOfGrace;
    this.#cancelAlarm?.();
    this.#cancelAlarm = alarm(Math.max(delay, SCOPE_LEAST_REPEAT_MS), () => this.#repeat());
  }

  #repeat(): void {
    this.#dropEnded();
    if (this.#isOrphan && this.#wards.size === 0) return this.close();
    if (now() >= this.#deadline!) this.#terminateAll();
    else for (const ward of this.#wards) ward.askAgain();
    if (!this.#isOrphan) this.state.askBodyAgain();
    this.#repeatAfter(LATER_REPEATS);
  }

  /**
   * Terminates the children, and returns whether there were any. A child whose own scopes still have children is left
   * for the next round, so that no scope returns while a thread below it runs.
   */
  #terminateAll(): boolean {
    this.#dropEnded();
    for (const ward of this.#wards) {
      let hasChildren = false;
      for (const inner of clocks.values()) {
        if (inner === this || inner.state.ownerIdent !== ward.ident) continue;
        inner.state.cancel(Cause.Stopped);
        if (inner.#terminateAll()) hasChildren = true;
      }
      if (hasChildren) continue;
      this.state.markOverdue();
      ward.terminate();
    }
    return this.#wards.size > 0;
  }

  close(): void {
    this.#cancelAlarm?.();
    clocks.delete(this.state.at);
    for (const ward of this.#wards) ward.release();
    release(this.#owner);
    release(this.state.at);
  }
}

function adopt(scope: number, ward: Ward): void {
  const clock = clocks.get(scope);
  if (clock) return clock.adopt(ward);
  // The last messages of an owner that has died can come after its scope was closed.
  ward.orphan();
  ward.askToStop();
  ward.release();
}

export function serveScopes(): void {
  provide<ScopeService>({
    openScope(scope, owner, ownersRequests, stopGrace, timeout) {
      const clock = new ScopeClock(new ScopeState(scope), owner, ownersRequests, stopGrace);
      clocks.set(scope, clock);
      clock.limitTo(timeout);
      clock.review();
      if (!isFollowing) void followScopeNews(() => clocks.forEach((each) => each.review()));
      isFollowing = true;
    },
    adoptThread: (scope, record) => adopt(scope, new WardedThread(record)),
    adoptTask: (scope, pool, task) => adopt(scope, new WardedTask(pool, task)),
    closeScope: (scope) => clocks.get(scope)?.close(),
  });
}
