/**
 * One `select`, as one demand with an arm for each source.
 *
 * It watches the gates of its queues and events as an async waiter does: it is woken by every change, and uses up no
 * wake-up. So the source that it does not choose has lost nothing, also if its thread dies. At each queue it is a
 * waiter like any other for precedence: it stands back for a getter that starves, and others stand back for it.
 */
import { ShutDownError } from '../core/base/errors.js';
import { ASYNC, type WaitKind } from '../core/base/wait-kinds.js';
import { mySlot } from '../core/memory/thread-table.js';
import type { Gate } from '../core/wait/gate.js';
import { type Demand, isHeldUpBy, type IsStuck, Waiter } from '../core/wait/waiter.js';
import { describeSelectsWith } from '../diagnostics/selects.js';
import { Future } from '../future/future.js';
import { inboxGate } from '../future/inbox-gate.js';
import { collect } from '../future/inbox.js';
import type { FutureState } from '../future/outcome.js';
import { type Channel, Taken } from '../shared/channel.js';
import { channelOf, Queue } from '../shared/queue.js';
import { Event, nextSetOf } from '../sync/event.js';
import { Thread } from '../thread/thread.js';
import { stateOfWaitable, type Waitable } from './wait.js';

export type Source = Queue<unknown> | Event | Waitable;

/** The index of no source. */
export const NONE = -1;

export function isSource(value: unknown): value is Source {
  return value instanceof Queue || value instanceof Event || value instanceof Future || value instanceof Thread;
}

/** They remember from one select to the next for how long they have stood back, so that a grace can run out. */
const newcomers = new WeakMap<Channel, Waiter>();

function mustStandBack(channel: Channel): boolean {
  if (!channel.notEmpty.isStarving) return false;
  if (!newcomers.has(channel)) newcomers.set(channel, new Waiter(channel.getting(new Taken()), ASYNC));
  return newcomers.get(channel)!.standsBack();
}

function tryTakeFrom(source: Source, taken: Taken): boolean {
  if (source instanceof Queue) {
    const channel = channelOf(source);
    return !channel.store.isEmpty && !mustStandBack(channel) && channel.tryRemove(taken);
  }
  return source instanceof Event ? source.isSet : stateOfWaitable(source).isDone;
}

/** Takes from the first source that is ready, going round from `first`. Returns its index, or `NONE`. */
export function tryTakeNow(sources: Source[], first: number, taken: Taken): number {
  let index = first;
  for (let left = sources.length; left > 0; left--) {
    if (tryTakeFrom(sources[index], taken)) return index;
    index = index + 1 === sources.length ? 0 : index + 1;
  }
  return NONE;
}

/** The wait for one source. */
interface Arm {
  readonly kind: WaitKind;
  ready(): boolean;
  /** Takes from the source, if it is ready. */
  look(): boolean;
}

class QueueArm implements Demand, Arm {
  readonly kind = 'Queue';
  readonly competes = true;
  readonly gate: Gate;
  readonly waiter: Waiter;
  /** The queue is shut down and empty, for good. */
  isExhausted = false;
  readonly #channel: Channel;
  readonly #taken: Taken;

  constructor(channel: Channel, taken: Taken) {
    this.gate = channel.notEmpty;
    this.waiter = new Waiter(this, ASYNC);
    this.#channel = channel;
    this.#taken = taken;
  }

  ready(): boolean {
    const { store } = this.#channel;
    return !this.isExhausted && (!store.isEmpty || store.isClosed);
  }

  look(): boolean {
    if (this.isExhausted) return false;
    if (this.waiter.look()) return true;
    // The select may wait on for other sources, and nobody must stand back for it here.
    if (this.isExhausted) this.waiter.leave(false);
    return false;
  }

  attempt(): boolean {
    // No put follows the shutdown, so a queue that is empty after it stays so.
    const wasClosed = this.#channel.store.isClosed;
    if (this.#channel.tryRemove(this.#taken)) return true;
    this.isExhausted = wasClosed;
    return false;
  }
}

/** The selects of this thread that wait now, the latest last. */
const waiting = new Set<Selection>();

describeSelectsWith(() => [...waiting].at(-1)?.describe());

export class Selection implements Demand {
  readonly kind = 'select';
  /** Futures and threads wake this one. */
  readonly gate: Gate = inboxGate(mySlot);
  readonly watches: Gate[] = [];
  retryIn = Infinity;
  /** The index of the source that it has taken from. */
  chosen: number = NONE;
  readonly taken: Taken;
  readonly #keys: string[];
  readonly #first: number;
  readonly #arms: Arm[];
  readonly #queues: QueueArm[] = [];
  readonly #futures: FutureState[] = [];

  constructor(keys: string[], sources: Source[], first: number, taken: Taken = new Taken()) {
    this.taken = taken;
    this.#keys = keys;
    this.#first = first;
    this.#arms = sources.map((source) => this.#armFor(source));
    waiting.add(this);
  }

  #armFor(source: Source): Arm {
    if (source instanceof Queue) {
      const arm = new QueueArm(channelOf(source), this.taken);
      this.#queues.push(arm);
      this.watches.push(arm.gate);
      return arm;
    }
    if (source instanceof Event) {
      const { kind, gate, ready } = nextSetOf(source);
      this.watches.push(gate);
      return { kind, ready, look: ready };
    }
    const state = stateOfWaitable(source);
    this.#futures.push(state);
    return { kind: state.kind, ready: () => state.isDone || state.ready(), look: () => state.look() };
  }

  /** Does what only this thread can do for its futures. Another source may end the wait, so it counts as limited. */
  prepare(timeout: number, isAsync: boolean): void {
    if (timeout === 0) return;
    for (const state of this.#futures) {
      if (!state.isDone) state.prepareToWait(Math.min(timeout, Number.MAX_VALUE), isAsync);
    }
  }

  ready(): boolean {
    return this.#arms.some((arm) => arm.ready());
  }

  isHeldUpBy(isStuck: IsStuck): boolean {
    return this.#futures.some((state) => isHeldUpBy(state, isStuck));
  }

  attempt(): boolean {
    if (this.#futures.length > 0) collect();
    if (this.#tryEach((arm) => arm.look())) return true;
    this.retryIn = Infinity;
    for (const { waiter, isExhausted } of this.#queues) {
      if (!isExhausted) this.retryIn = Math.min(this.retryIn, waiter.longestSleep);
    }
    return this.#tryAfterShutdown();
  }

  /** Looks once more when the time is up, and stands back for nobody, as the last look of a `get` does. */
  tryLastChance(): boolean {
    return this.#tryEach((arm) => (arm instanceof QueueArm ? arm.attempt() : arm.look())) || this.#tryAfterShutdown();
  }

  /** Throws if no queue can ever give another item. */
  #tryAfterShutdown(): boolean {
    const isOver = this.#queues.length > 0 && this.#queues.every((arm) => arm.isExhausted);
    if (!isOver) return false;
    // Whoever shut the last queue down may have made another source ready just before.
    if (this.#tryEach((arm) => arm.look())) return true;
    throw new ShutDownError('Every queue of the select is shut down, and has no items left');
  }

  #tryEach(look: (arm: Arm) => boolean): boolean {
    const arms = this.#arms;
    for (let step = 0; step < arms.length; step++) {
      const index = (this.#first + step) % arms.length;
      if (!look(arms[index])) continue;
      this.chosen = index;
      this.close();
      return true;
    }
    return false;
  }

  /** Gives up its precedence at each queue, and wakes a getter that may have stood back for it. */
  close(): void {
    if (!waiting.delete(this)) return;
    const hasUsedNoWakeUp = true;
    for (const { waiter } of this.#queues) waiter.leave(hasUsedNoWakeUp);
  }

  /** What kind of wait each key stands for. */
  describe(): Record<string, WaitKind> {
    return Object.fromEntries(this.#arms.map((arm, i) => [this.#keys[i], arm.kind]));
  }
}
