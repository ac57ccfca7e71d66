/** `wait` and `asCompleted`: waiting for several futures and threads. */
import { show, wrongType } from '../core/base/checks.js';
import {
  asyncTimeoutOf,
  type AsyncWaitOptions,
  now,
  timeLeft,
  timeoutOf,
  type WaitOptions,
} from '../core/base/deadline.js';
import { TimeoutError } from '../core/base/errors.js';
import { ASYNC, BLOCKING } from '../core/base/wait-kinds.js';
import { turnIfDue } from '../core/wait/loop.js';
import { isHeldUpBy, type IsStuck } from '../core/wait/waiter.js';
import { Future, stateOfFuture } from '../future/future.js';
import { type Awaited, collect, finishWait, waitFor, waitForAsync } from '../future/inbox.js';
import { type FutureState, Outcome } from '../future/outcome.js';
import { Thread } from '../thread/thread.js';

/** A `Future`, or a `Thread` of any class. */
export type Waitable = Future<unknown> | Pick<Thread, 'future' | 'join'>;

/** @internal */
export function stateOfWaitable(waitable: Waitable): FutureState {
  if (waitable instanceof Future) return stateOfFuture(waitable);
  if (waitable instanceof Thread) return stateOfFuture(waitable.future);
  throw wrongType('Each future', 'a Future or a Thread', waitable);
}

/** When `wait` returns. */
export interface ReturnWhenOptions {
  /** Default: `'all'`. With `'first-exception'` it returns at the first failure, or when all are done. */
  returnWhen?: 'all' | 'first' | 'first-exception' | undefined;
}

/** What `wait` returns. */
export interface DoneAndNotDone<F> {
  /** Those that have finished, failed or been cancelled. */
  done: Set<F>;
  /** Those that are pending or running. */
  notDone: Set<F>;
}

/** Futures in the order in which they become done. */
class Arrivals<F extends Waitable> implements Awaited {
  readonly kind = 'Future';
  readonly isLong = true;
  readonly done: F[] = [];
  readonly notDone: Set<F>;
  hasFailure = false;
  readonly #unsubscribes: (() => void)[] = [];
  readonly #isEnough: (arrivals: Arrivals<F>) => boolean;
  #listener: (() => void) | undefined;

  constructor(futures: ReadonlySet<F>, isEnough: (arrivals: Arrivals<F>) => boolean) {
    this.notDone = new Set(futures);
    this.#isEnough = isEnough;
    for (const future of futures) {
      const state = stateOfWaitable(future);
      if (state.look()) this.#arrive(future);
      else this.#unsubscribes.push(state.subscribe(() => this.#arrive(future)));
    }
  }

  #arrive(future: F): void {
    this.notDone.delete(future);
    this.done.push(future);
    this.hasFailure ||= stateOfWaitable(future).outcome === Outcome.Error;
    if (this.#listener && this.look()) this.#listener();
  }

  look(): boolean {
    return this.notDone.size === 0 || this.#isEnough(this);
  }

  ready(): boolean {
    return this.look();
  }

  isHeldUpBy(isStuck: IsStuck): boolean {
    return [...this.notDone].some((future) => isHeldUpBy(stateOfWaitable(future), isStuck));
  }

  /** Does what this thread can towards the outcomes, until there are enough. */
  #prepare(timeout: number, isAsync: boolean): void {
    if (this.look()) return;
    collect();
    if (timeout === 0) return;
    for (const future of this.notDone) {
      if (this.look()) return;
      stateOfWaitable(future).prepareToWait(timeout, isAsync);
    }
  }

  wait(timeout: number): boolean {
    this.#prepare(timeout, BLOCKING);
    if (!this.look()) return waitFor(this, timeout);
    finishWait();
    return true;
  }

  async waitAsync(timeout: number, signal: AbortSignal | undefined): Promise<boolean> {
    const subscribe = (listener: () => void): (() => void) => {
      this.#listener = listener;
      return () => {
        this.#listener = undefined;
      };
    };
    this.#prepare(timeout, ASYNC);
    if (this.look() || timeout === 0) await turnIfDue();
    else await waitForAsync(this, subscribe, timeout, signal);
    finishWait();
    return this.look();
  }

  close(): void {
    for (const unsubscribe of this.#unsubscribes) unsubscribe();
  }
}

function setOf<F extends Waitable>(futures: Iterable<F>): Set<F> {
  if (typeof futures?.[Symbol.iterator] !== 'function')
    throw wrongType('futures', 'an iterable of Futures or Threads', futures);
  const set = new Set(futures);
  set.forEach(stateOfWaitable);
  return set;
}

function arrivalsFor<F extends Waitable>(futures: Iterable<F>, options: ReturnWhenOptions | undefined): Arrivals<F> {
  const { returnWhen = 'all' } = options ?? {};
  if (typeof returnWhen !== 'string') throw wrongType('returnWhen', 'a string', returnWhen);
  if (returnWhen === 'all') return new Arrivals(setOf(futures), () => false);
  if (returnWhen === 'first') return new Arrivals(setOf(futures), ({ done }) => done.length > 0);
  if (returnWhen === 'first-exception') return new Arrivals(setOf(futures), ({ hasFailure }) => hasFailure);
  throw new RangeError(`returnWhen must be 'all', 'first' or 'first-exception', but is ${show(returnWhen)}`);
}

/** Blocks until the futures or threads are done, or the timeout passes, and sorts them into two sets. It reads no result. */
export function wait<F extends Waitable>(
  futures: Iterable<F>,
  options?: WaitOptions & ReturnWhenOptions,
): DoneAndNotDone<F> {
  const timeout = timeoutOf(options, 'zero', ['returnWhen', 'timeout']);
  const arrivals = arrivalsFor(futures, options);
  try {
    arrivals.wait(timeout);
    return { done: new Set(arrivals.done), notDone: arrivals.notDone };
  } finally {
    arrivals.close();
  }
}

/** The async twin of `wait`. */
export async function waitAsync<F extends Waitable>(
  futures: Iterable<F>,
  options?: AsyncWaitOptions & ReturnWhenOptions,
): Promise<DoneAndNotDone<F>> {
  const timeout = asyncTimeoutOf(options, 'zero', ['returnWhen', 'timeout', 'signal']);
  const arrivals = arrivalsFor(futures, options);
  try {
    await arrivals.waitAsync(timeout, options?.signal);
    return { done: new Set(arrivals.done), notDone: arrivals.notDone };
  } finally {
    arrivals.close();
  }
}

/**
 * Gives each future or thread once, as it becomes done, to `for` or `for await`. The timeout counts from this call, and ends
 * the loop with `TimeoutError`. Only `for await` obeys the signal.
 */
export function asCompleted<F extends Waitable>(
  futures: Iterable<F>,
  options?: AsyncWaitOptions,
): Iterable<F> & AsyncIterable<F> {
  const deadline = now() + asyncTimeoutOf(options, 'zero');
  const all = setOf(futures);
  let given = 0;
  const arrivals = new Arrivals(all, ({ done }) => done.length > given);
  const take = (isReady: boolean): IteratorResult<F, undefined> => {
    if (given < arrivals.done.length) {
      const value = arrivals.done[given];
      given++;
      return { done: false, value };
    }
    if (isReady) return { done: true, value: undefined };
    throw new TimeoutError(`${arrivals.notDone.size} of ${all.size} futures were not done in ${options?.timeout} ms`);
  };
  const takeAsync = async (): Promise<IteratorResult<F, undefined>> => {
    options?.signal?.throwIfAborted();
    return take(await arrivals.waitAsync(timeLeft(deadline), options?.signal));
  };
  /** Loops that run at the same time are served in turn. */
  let last: Promise<IteratorResult<F, undefined>> | undefined;
  const nextAsync = (): Promise<IteratorResult<F, undefined>> => {
    last = last ? last.then(takeAsync, takeAsync) : takeAsync();
    return last;
  };
  // An async generator would await each future that it yields, and give its result instead.
  return {
    [Symbol.iterator]: () => ({ next: () => take(arrivals.wait(timeLeft(deadline))) }),
    [Symbol.asyncIterator]: () => ({ next: nextAsync }),
  };
}
