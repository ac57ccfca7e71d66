/**
 * `Condition`. Each waiter has an entry on a thread list, and `notify` marks the oldest ones. A mark is never dropped
 * while another waiter could use it: one who leaves passes it on, and a mark on a waiter that is dead, or whose event
 * loop does not turn, is taken over. Only those who waited when it was made may have it, so no wake-up is spurious.
 *
 * An entry's number is its place among all arrivals. A marked entry's extra word is its horizon: the count of arrivals
 * at the `notify`.
 */
import { ASYNC_PRECEDENCE_GRACE_MS } from '../core/base/budgets.js';
import { awaitDemand } from '../core/wait/await.js';
import { block, WaitMode } from '../core/wait/block.js';
import { callSync, checkFunction, checkInteger, wrongType } from '../core/base/checks.js';
import {
  asyncTimeoutOf,
  type AsyncWaitOptions,
  now,
  timeLeft,
  timeoutOf,
  type WaitOptions,
} from '../core/base/deadline.js';
import { ThreadError } from '../core/base/errors.js';
import { Gate, GATE_WORDS } from '../core/wait/gate.js';
import { ASYNC, BLOCKING } from '../core/base/wait-kinds.js';
import {
  extraOf as horizonOf,
  isAsyncEntry,
  isDead,
  numberOf,
  setExtra as setHorizon,
  setState,
  slotOf,
  stateOf,
  THREAD_LIST_WORDS,
  ThreadList,
} from '../core/memory/thread-list.js';
import { partsOf } from '../core/memory/shareable.js';
import { deathCount, mySlot } from '../core/memory/thread-table.js';
import type { Demand } from '../core/wait/waiter.js';
import { Lock, mutexOfLock } from './lock.js';
import { LockableBase } from './lockable.js';
import { type Mutex, ReleasedBy } from './mutex.js';
import { mutexOfRLock, RLock, suspendReentries } from './rlock.js';

const ARRIVALS = 0;
const WAITING = 0;
const NOTIFIED = 1;

/** Whether the entry's waiter may have a mark with this horizon. */
function mayTake(entry: number, horizon: number): boolean {
  return stateOf(entry) === WAITING && ((numberOf(entry) - horizon) | 0) < 0 && !isDead(entry);
}

/** Marks an entry and wakes its thread. Call it inside the thread list's guard. */
function notifyEntry(gate: Gate, entry: number, horizon: number): void {
  setHorizon(entry, horizon);
  setState(entry, NOTIFIED);
  // The others must start to watch an async waiter, in case it does not answer.
  if (isAsyncEntry(entry)) gate.wakeAll();
  else gate.wakeThread(slotOf(entry), BLOCKING);
}

/**
 * Frees the entries of dead waiters, but for one whose mark a living waiter may still take over. Call it inside the
 * thread list's guard.
 */
function removeDead(list: ThreadList): void {
  if (deathCount() === 0) return;
  for (const dead of list.filter(isDead)) {
    const isOwed = stateOf(dead) === NOTIFIED && list.find((entry) => mayTake(entry, horizonOf(dead))) !== 0;
    if (!isOwed) list.remove(dead);
  }
}

/** One thread's wait for a notification. */
class Notification implements Demand {
  readonly kind = 'Condition';
  readonly gate: Gate;
  retryIn = Infinity;
  readonly #list: ThreadList;
  readonly #entry: number;
  #hasLeft = false;
  #watched = 0;
  #watchedSince = 0;

  constructor(gate: Gate, list: ThreadList, words: Int32Array, isAsync: boolean) {
    this.gate = gate;
    this.#list = list;
    this.#entry = list.guard(() => {
      removeDead(list);
      const arrival = words[ARRIVALS];
      words[ARRIVALS] = arrival + 1;
      return list.add(isAsync, WAITING, arrival);
    });
  }

  ready(): boolean {
    return stateOf(this.#entry) === NOTIFIED;
  }

  attempt(): boolean {
    return this.#list.guard(() => {
      if (!this.ready() && !this.#tryTakeOver()) return false;
      this.#list.remove(this.#entry);
      this.#hasLeft = true;
      return true;
    });
  }

  /** Takes the mark of a waiter that is dead, or has not answered within the grace. */
  #tryTakeOver(): boolean {
    const entry = this.#entry;
    this.retryIn = Infinity;
    // Async waiters of one thread answer together, so they need not watch each other.
    const answersWithThis = (other: number): boolean => isAsyncEntry(entry) && slotOf(other) === mySlot;
    const isDoubtful = (other: number): boolean => isDead(other) || (isAsyncEntry(other) && !answersWithThis(other));
    const other = this.#list.find(
      (each) => stateOf(each) === NOTIFIED && mayTake(entry, horizonOf(each)) && isDoubtful(each),
    );
    if (other === 0) return false;
    if (this.#watched !== numberOf(other) + 1) {
      this.#watched = numberOf(other) + 1;
      this.#watchedSince = now();
    }
    this.retryIn = this.#watchedSince + ASYNC_PRECEDENCE_GRACE_MS - now();
    if (this.retryIn > 0 && !isDead(other)) return false;
    setHorizon(entry, horizonOf(other));
    setState(entry, NOTIFIED);
    setState(other, WAITING);
    // It may be owed another mark in its turn.
    this.gate.wakeAll();
    return true;
  }

  /**
   * Leaves after a wait that returned, and tells whether it was notified. A mark that came after the timeout counts.
   */
  finish(): boolean {
    return this.#hasLeft || this.#list.guard(() => this.#leave());
  }

  /** Leaves after a wait that threw, and passes its mark on. After `finish` it does nothing. */
  withdraw(): void {
    if (this.#hasLeft) return;
    this.#list.guard(() => {
      const horizon = horizonOf(this.#entry);
      const heir = this.ready() ? this.#list.find((entry) => mayTake(entry, horizon)) : 0;
      if (heir !== 0) notifyEntry(this.gate, heir, horizon);
      this.#leave();
    });
  }

  /** Removes the entry, and returns whether it had a mark. */
  #leave(): boolean {
    const wasNotified = this.ready();
    this.#list.remove(this.#entry);
    this.#hasLeft = true;
    return wasNotified;
  }
}

/** Lets threads wait, with a lock released, until another thread tells them that something has changed. */
export class Condition extends LockableBase {
  readonly #words = partsOf(this).words;
  readonly #list = new ThreadList(this.#words, 1);
  readonly #gate = new Gate(this.#words, 1 + THREAD_LIST_WORDS);
  readonly #lock: Lock | RLock;
  readonly #mutex: Mutex;

  /** @param lock The lock that guards the awaited state. Default: a new `RLock`. */
  constructor(lock: Lock | RLock = new RLock()) {
    if (!(lock instanceof Lock || lock instanceof RLock)) throw wrongType('lock', 'a Lock or an RLock', lock);
    super(1 + THREAD_LIST_WORDS + GATE_WORDS, [lock]);
    this.#lock = lock;
    this.#mutex = lock instanceof Lock ? mutexOfLock(lock) : mutexOfRLock(lock);
  }

  acquire(options?: WaitOptions): boolean {
    return this.#lock.acquire(options);
  }

  acquireAsync(options?: AsyncWaitOptions): Promise<boolean> {
    return this.#lock.acquireAsync(options);
  }

  /** @internal */
  override acquireForTask(options?: AsyncWaitOptions): Promise<boolean> {
    return this.#lock.acquireForTask(options);
  }

  tryAcquire(): boolean {
    return this.#lock.tryAcquire();
  }

  release(): void {
    this.#lock.release();
  }

  /**
   * Releases the lock, however many times it is held, and blocks until notified. Takes the lock back before it
   * returns or throws. Returns false on timeout. There are no spurious wake-ups.
   */
  wait(options?: WaitOptions): boolean {
    const timeout = timeoutOf(options, 'zero');
    const { notification, byTask, restore } = this.#begin(BLOCKING);
    try {
      block(notification, timeout);
      return notification.finish();
    } finally {
      notification.withdraw();
      this.#mutex.lock(Infinity, WaitMode.Firm);
      if (byTask) this.#mutex.markHeldByTask();
      restore?.();
    }
  }

  /** The async twin of `wait`. */
  async waitAsync(options?: AsyncWaitOptions): Promise<boolean> {
    const timeout = asyncTimeoutOf(options, 'zero');
    const { notification, byTask, restore } = this.#begin(ASYNC);
    try {
      await awaitDemand(notification, { timeout, signal: options?.signal });
      return notification.finish();
    } finally {
      notification.withdraw();
      await this.#mutex.lockAsync({ firm: true }, byTask ? ReleasedBy.Task : ReleasedBy.Anybody);
      restore?.();
    }
  }

  /** Waits until `predicate` gives a truthy value, and returns the last value that it gave. */
  waitFor<T>(predicate: () => T, options?: WaitOptions): T {
    const deadline = now() + timeoutOf(options, 'zero');
    for (;;) {
      const value = this.#test(predicate);
      const timeout = timeLeft(deadline);
      if (value || timeout === 0) return value;
      this.wait({ timeout });
    }
  }

  /** The async twin of `waitFor`. */
  async waitForAsync<T>(predicate: () => T, options?: AsyncWaitOptions): Promise<T> {
    const deadline = now() + asyncTimeoutOf(options, 'zero');
    for (;;) {
      const value = this.#test(predicate);
      const timeout = timeLeft(deadline);
      if (value || timeout === 0) return value;
      await this.waitAsync({ timeout, signal: options?.signal });
    }
  }

  /** Wakes exactly `n` waiters, the oldest first, or all of them if there are fewer. Default: 1. */
  notify(n: number = 1): void {
    if (n !== Infinity) checkInteger('n', n, 0, Number.MAX_SAFE_INTEGER);
    this.#checkHeld('notify');
    if (this.#list.isEmpty) return;
    this.#list.guard(() => {
      removeDead(this.#list);
      const horizon = this.#words[ARRIVALS];
      const chosen = this.#list.filter((entry) => mayTake(entry, horizon), n);
      for (const entry of chosen) notifyEntry(this.#gate, entry, horizon);
    });
  }

  /** Wakes all waiters. */
  notifyAll(): void {
    this.notify(Infinity);
  }

  #test<T>(predicate: () => T): T {
    checkFunction('predicate', predicate);
    return callSync('The predicate returned a promise, which is always truthy. Give it a plain function', predicate);
  }

  #checkHeld(action: string): void {
    const isHeld = this.#lock instanceof Lock ? this.#lock.locked : this.#lock.isOwned;
    if (isHeld) return;
    throw new ThreadError(`Cannot ${action} without the condition's lock. Call it inside with() or withAsync()`);
  }

  /** Joins the thread list and only then lets go of the lock, so that no notification falls in between. */
  #begin(isAsync: boolean): { notification: Notification; byTask: boolean; restore: (() => void) | undefined } {
    this.#checkHeld('wait');
    const byTask = this.#mutex.isHeldByTask;
    const notification = new Notification(this.#gate, this.#list, this.#words, isAsync);
    const restore = this.#lock instanceof RLock ? suspendReentries(this.#lock) : undefined;
    try {
      this.#mutex.unlock();
    } catch (error) {
      notification.withdraw();
      throw error;
    }
    return { notification, byTask, restore };
  }

  /** @internal */
  protected describe(): string {
    const waiting = this.#list.guard(() => this.#list.filter((entry) => mayTake(entry, this.#words[ARRIVALS])));
    return `${this.#mutex.describe()}, waiting: ${waiting.length}`;
  }
}
