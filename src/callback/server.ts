/** The owner's side: it keeps the callbacks that others can reach, and serves their calls in waits and on the loop. */
import { SERVE_SLICE_MS, SERVE_SPIN_US } from '../core/base/budgets.js';
import { now } from '../core/base/deadline.js';
import { Spinner } from '../core/base/spin.js';
import { refCount } from '../core/memory/heap.js';
import { hold, releaseHolding } from '../core/memory/holdings.js';
import { keepers } from '../core/memory/pressure.js';
import { watch } from '../core/wait/await.js';
import { turnAfterSlowStep } from '../core/wait/loop.js';
import { type CallServer, serving } from '../core/wait/serving.js';
import { type Demand, isHeldUpBy } from '../core/wait/waiter.js';
import { currentThread } from '../thread/current.js';
import { CallQueues } from './call-queues.js';
import { type Callee, Incoming } from './incoming.js';
import { isDisposed, Mailbox } from './mailbox.js';
import { runPeeks } from './peek.js';

const LEAST_SWEEP = 64;

/** A callback of this thread. Its own handle does not hold its target, since its closure may well hold that handle. */
export interface Hosted extends Callee {
  /** 0 while nothing outside this thread's heap refers to it. */
  target: number;
  holding: number;
}

const spinner = new Spinner(SERVE_SPIN_US);
let server: Server | undefined;

/** Nobody tells the owner that the last handle has gone, so it looks at each of its own garbage collections. */
const collections = new FinalizationRegistry<undefined>(() => {
  awaitsCollection = false;
  server?.sweep();
  if (server) sweepAfterCollection();
});
let awaitsCollection = false;

function sweepAfterCollection(): void {
  if (!awaitsCollection) collections.register({}, undefined);
  awaitsCollection = true;
}

keepers.push({ loosen: () => server?.sweep() });

function afterMicrotasks(): Promise<void> {
  return new Promise((resolve) => process.nextTick(resolve));
}

class Server implements CallServer {
  /** By their targets. */
  readonly hosted = new Map<number, Hosted>();
  readonly #mailbox = Mailbox.create(currentThread().name);
  readonly #holding = hold(this.#mailbox.at);
  readonly #queues = new CallQueues();
  /** The calls that have returned a promise, and have no outcome yet. */
  readonly #unfinished = new Set<Incoming>();
  #arrivals = 0;
  #sweepAt = LEAST_SWEEP;
  #isClosed = false;
  #stopListening: (() => void) | undefined;

  constructor() {
    this.#listen();
    sweepAfterCollection();
  }

  add(callback: Hosted): void {
    if (this.hosted.size >= this.#sweepAt) this.#dropUnreachable();
    callback.target = this.#mailbox.addTarget();
    callback.holding = hold(callback.target);
    this.hosted.set(callback.target, callback);
  }

  /** Lets go of the callbacks that nothing else can call any more, and closes after the last. */
  sweep(): void {
    this.#dropUnreachable();
    if (this.hosted.size === 0) this.close();
  }

  #dropUnreachable(): void {
    for (const callback of this.hosted.values()) {
      if (refCount(callback.target) === 1) this.#drop(callback);
    }
    this.#sweepAt = LEAST_SWEEP + 2 * this.hosted.size;
  }

  #drop(callback: Hosted): void {
    this.hosted.delete(callback.target);
    if (isDisposed(callback.target)) callback.body = undefined;
    callback.target = 0;
    releaseHolding(callback.holding);
  }

  close(): void {
    this.#isClosed = true;
    server = undefined;
    serving.server = undefined;
    this.#stopListening?.();
    // Oldest first, since a caller looks no further than its first pending call.
    this.#queues.abandon();
    this.#mailbox.close();
    for (const call of this.#unfinished) call.abandon();
    for (const callback of this.hosted.values()) this.#drop(callback);
    releaseHolding(this.#holding);
  }

  /** Whether a call has come that it has not taken. */
  ready(): boolean {
    return !this.#isClosed && this.#mailbox.hasLetters;
  }

  /** The next call to start, inside this blocking wait if there is one. */
  #next(wait?: Demand): Incoming | undefined {
    if (this.ready()) {
      for (const letter of this.#mailbox.takeLetters()) {
        this.#arrivals++;
        this.#queues.add(new Incoming(letter, this.#arrivals, this.hosted, this.#unfinished));
      }
    }
    return this.#queues.next(wait);
  }

  catchUp(): boolean {
    let call = this.#next();
    if (!call) return false;
    const last = this.#arrivals;
    for (; call && call.number <= last; call = this.#next()) this.#queues.run(call);
    return true;
  }

  hasWorkIn(wait: Demand): boolean {
    if (this.#next(wait)) return true;
    if (this.#unfinished.size === 0) return false;
    return [...this.#unfinished].some((call) => call.needsPeek) || this.#deadlocked(wait) !== undefined;
  }

  serveIn(wait: Demand, deadline: number): void {
    const until = Math.min(deadline, now() + SERVE_SLICE_MS);
    do {
      const call = this.#next(wait);
      if (call) this.#queues.run(call);
      else if (this.#unfinished.size > 0 || !spinner.until(this)) break;
    } while (now() < until);
    if (this.#unfinished.size === 0) return;
    for (const call of this.#unfinished) call.peek();
    runPeeks();
    this.#deadlocked(wait)?.failAsDeadlocked();
  }

  /** An async call that cannot end before the wait does, though the wait cannot end before that call's caller goes on. */
  #deadlocked(wait: Demand): Incoming | undefined {
    const awaited = [...this.#unfinished].filter((call) => call.isWaitedFor);
    const callers = new Set(awaited.map(({ letter }) => letter.caller));
    if (callers.size === 0 || !isHeldUpBy(wait, (ident) => callers.has(ident))) return undefined;
    // It may take several callers to hold the wait up, as when they are all the workers of a pool.
    return awaited.find(({ letter }) => isHeldUpBy(wait, (ident) => ident === letter.caller)) ?? awaited[0];
  }

  /** Waits for calls on the event loop, which that does not keep alive. */
  #listen(): void {
    const ready = (): boolean => this.ready() || this.#queues.next() !== undefined;
    const demand: Demand = { kind: 'idle', gate: this.#mailbox.gate, ready, attempt: ready };
    const serve = (): void => queueMicrotask(() => void this.#serveOnLoop());
    this.#stopListening = watch(demand, { hidden: true }, { resolve: serve, reject: serve });
  }

  async #serveOnLoop(): Promise<void> {
    let hasServed = false;
    for (;;) {
      const call = this.#next();
      if (!call && !(hasServed && this.#unfinished.size === 0 && spinner.until(this))) break;
      const imports = call?.import();
      if (call && !imports) this.#queues.run(call);
      hasServed = true;
      // An async function that awaits nothing slow ends in these microtasks, and its caller's next call follows.
      const isAsync = this.#unfinished.size > 0 && !this.#next();
      const pause = imports ?? turnAfterSlowStep() ?? (isAsync ? afterMicrotasks() : undefined);
      if (pause) await pause;
    }
    if (!this.#isClosed) this.#listen();
  }
}

/** The target by which others can call the callback. It lasts until the next sweep, unless the caller retains it. */
export function targetFor(callback: Hosted): number {
  if (callback.target !== 0) return callback.target;
  server ??= new Server();
  serving.server = server;
  server.add(callback);
  return callback.target;
}

/** The callback behind the target, if it is this thread's. */
export function hostedAt(target: number): Hosted | undefined {
  return server?.hosted.get(target);
}
