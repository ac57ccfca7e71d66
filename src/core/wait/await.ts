/** The async driver. One `Atomics.waitAsync` serves all of a thread's async waiters. */
import { upcalls } from '../base/upcalls.js';
import { onAbort } from '../base/abort.js';
import { alarm } from '../base/deadline.js';
import { ASYNC } from '../base/wait-kinds.js';
import { type Gate, lowestBit } from './gate.js';
import { holdLoop, releaseLoop, turnIfDue } from './loop.js';
import { addBreakable, deliverRequests, removeBreakable } from './requests.js';
import { stoppableRun } from './stop.js';
import { ALL_MAIL, nextMail, takeMail } from '../memory/thread-table.js';
import { showAsyncWait } from './wait-status.js';
import { type Demand, Waiter } from './waiter.js';

export interface AwaitSettings {
  timeout?: number;
  signal?: AbortSignal | undefined;
  /** Requests to stop or interrupt do not break it. */
  firm?: boolean;
  /** The library's own affair: firm, not traced, and it does not keep the event loop alive. */
  hidden?: boolean;
}

/** Hears how a wait ended, in the same tick as the attempt that decided it. */
export interface Listener {
  resolve(won: boolean): void;
  reject(error: unknown): void;
}

/** This thread's waiters at one gate, oldest first. */
interface WaitQueue {
  readonly gate: Gate;
  readonly key: number;
  readonly waits: Set<AsyncWait>;
}

/** Queues by gate key, in the 32 buckets that mail can name. */
const buckets: Map<number, WaitQueue>[] = Array.from({ length: 32 }, () => new Map());
/** The waits that are not hidden. */
const visible = new Set<AsyncWait>();
/** Told whenever this thread is alerted, as it is by a request to stop. */
export const alertListeners: Set<() => void> = new Set();
let waitCount = 0;
let isListening = false;

function queueAt(gate: Gate): WaitQueue {
  const { key } = gate;
  const bucket = buckets[key & 31];
  const queue = bucket.get(key) ?? { gate, key, waits: new Set() };
  bucket.set(key, queue);
  return queue;
}

class AsyncWait extends Waiter {
  readonly run = stoppableRun();
  /** At the demand's own gate. */
  readonly #queue: WaitQueue;
  /** That one, and those at the gates that it watches. */
  readonly #queues: WaitQueue[];
  readonly #listener: Listener;
  readonly #undo: (() => void)[] = [];
  #cancelRetry: (() => void) | undefined;
  #hasWon = false;

  constructor(demand: Demand, listener: Listener) {
    super(demand, ASYNC);
    this.#listener = listener;
    this.#queue = queueAt(demand.gate);
    this.#queues = demand.watches ? [this.#queue, ...demand.watches.map(queueAt)] : [this.#queue];
    for (const { waits } of this.#queues) waits.add(this);
    waitCount++;
  }

  get #isOver(): boolean {
    return !this.#queue.waits.has(this);
  }

  /** Whether no earlier waiter of this thread competes with it. */
  get #isFirstInLine(): boolean {
    if (!this.demand.competes) return true;
    for (const wait of this.#queue.waits) {
      if (wait.demand.competes) return wait === this;
    }
    return true;
  }

  begin({ timeout = Infinity, signal, firm, hidden }: AwaitSettings): void {
    for (const { gate } of this.#queues) gate.enterAsync();
    if (this.#isFirstInLine && this.serve()) return;
    if (!firm && !hidden) addBreakable(this);
    if (this.#isOver) return;
    // The caller may have waited for something else since it checked the signal.
    if (signal?.aborted) return this.fail(signal.reason);
    if (timeout !== Infinity) this.#undo.push(alarm(timeout, () => this.#expire()));
    if (signal) this.#undo.push(onAbort(signal, () => this.fail(signal.reason)));
    listen();
    if (hidden) return;
    holdLoop();
    visible.add(this);
    show(this);
    const woke = upcalls.traceWait(this.demand.kind, ASYNC);
    if (woke) this.#undo.push(woke);
  }

  /** Takes one look, and returns whether the wait is over. */
  serve(): boolean {
    this.#cancelRetry?.();
    try {
      if (!this.look()) {
        if (this.longestSleep !== Infinity) this.#cancelRetry = alarm(this.longestSleep, () => serveQueue(this.#queue));
        return false;
      }
    } catch (error) {
      if (this.#tryEnd()) this.#listener.reject(error);
      return true;
    }
    this.#hasWon = true;
    if (this.#tryEnd()) this.#listener.resolve(true);
    return true;
  }

  fail(error: unknown): void {
    if (!this.#tryEnd()) return;
    this.#listener.reject(error);
    if (this.demand.competes) serveQueue(this.#queue);
  }

  /** Ends the wait and tells nobody. */
  drop(): void {
    this.#tryEnd();
  }

  #expire(): void {
    // What arrived while the event loop was busy still counts.
    if (this.demand.competes) serveQueue(this.#queue);
    else this.serve();
    if (!this.#tryEnd()) return;
    this.#listener.resolve(false);
    if (this.demand.competes) serveQueue(this.#queue);
  }

  /** Ends the wait, unless it has ended. */
  #tryEnd(): boolean {
    if (this.#isOver) return false;
    waitCount--;
    for (const { gate, key, waits } of this.#queues) {
      if (!waits.delete(this) || waits.size > 0) continue;
      buckets[key & 31].delete(key);
      gate.leaveAsync();
    }
    removeBreakable(this);
    this.leave(this.#hasWon);
    this.#cancelRetry?.();
    if (visible.delete(this)) {
      releaseLoop();
      // While several are left, what is shown stays until the next alert.
      if (visible.size <= 1) show(visible.values().next().value);
    }
    for (const undo of this.#undo) undo();
    return true;
  }
}

/** Shows one of this thread's waits, or that it has none, to other threads. */
function show(wait: AsyncWait | undefined): void {
  showAsyncWait(wait?.demand.kind, wait?.demand.holder?.() ?? 0);
}

function serveQueue({ gate, waits }: WaitQueue): void {
  if (waits.size > 0) gate.enterAsync();
  for (const wait of waits) {
    const isOver = wait.serve();
    if (!isOver && wait.demand.competes) break;
  }
}

/** Serves the waiters that have mail. */
function readMail(): void {
  const mail = takeMail();
  for (let left = mail; left !== 0; left &= left - 1) {
    for (const queue of [...buckets[lowestBit(left)].values()]) serveQueue(queue);
  }
  if (mail !== ALL_MAIL) return;
  show(visible.values().next().value);
  deliverRequests();
  for (const listener of alertListeners) listener();
}

/** Makes sure that mail is read. This alone does not keep the event loop alive. */
export function listen(): void {
  if (isListening) return;
  isListening = true;
  void Promise.resolve(nextMail() ?? turnIfDue()).then(() => {
    isListening = false;
    readMail();
    if (hasAsyncWaits() || alertListeners.size > 0) listen();
  });
}

export function hasAsyncWaits(): boolean {
  return waitCount > 0;
}

/** Whether this thread has async waiters at the gate, whom a new one must not overtake. */
export function hasQueue(gate: Gate): boolean {
  return isListening && buckets[gate.id & 31].has(gate.key);
}

/** Withdraws every wait of a thread that ends without waiting for its event loop. */
export function dropAsyncWaits(): void {
  for (const bucket of buckets) {
    for (const { waits } of bucket.values()) waits.forEach((wait) => wait.drop());
  }
}

/** Starts a wait, and returns a function that withdraws it. The listener may be called before this returns. */
export function watch(demand: Demand, settings: AwaitSettings, listener: Listener): () => void {
  const wait = new AsyncWait(demand, listener);
  wait.begin(settings);
  return () => wait.drop();
}

/** Resolves to true when the demand is met, or to false on timeout. */
export function awaitDemand(demand: Demand, settings: AwaitSettings): Promise<boolean> {
  const mayGoFirst = !demand.competes || !(demand.gate.isStarving || hasQueue(demand.gate));
  const won = (mayGoFirst || settings.timeout === 0) && demand.attempt();
  if (won || settings.timeout === 0) return turnIfDue()?.then(() => won) ?? Promise.resolve(won);
  return new Promise((resolve, reject) => watch(demand, settings, { resolve, reject }));
}
