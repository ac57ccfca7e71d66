/** `Future`, the public face of an outcome. */
import { AsyncResource } from 'node:async_hooks';
import { inspect } from 'node:util';
import { checkFunction, show } from '../core/base/checks.js';
import { asyncTimeoutOf, type AsyncWaitOptions, timeoutOf, type WaitOptions } from '../core/base/deadline.js';
import { TimeoutError } from '../core/base/errors.js';
import { ASYNC, BLOCKING } from '../core/base/wait-kinds.js';
import { turnForOne, turnIfDue } from '../core/wait/loop.js';
import { expectCallback, finishWait, runCallback, runCallbacks, waitFor, waitForAsync } from './inbox.js';
import { spinForResult } from './spin-for-result.js';
import { Outcome, FutureState } from './outcome.js';

/** @internal */
export let stateOfFuture: (future: Future<unknown>) => FutureState;
/** @internal */
export let futureFor: <T>(state: FutureState) => Future<T>;

/** @internal Blocks until it is done. Returns false on timeout. */
export function settled(state: FutureState, timeout: number): boolean {
  if (!state.isDone && timeout !== 0) state.prepareToWait(timeout, BLOCKING);
  if (!state.isDone) return waitFor(state, timeout);
  finishWait();
  return true;
}

/** @internal The async twin of `settled`. It makes a promise only if there is something to wait for. */
export function settledAsync(
  state: FutureState,
  timeout: number,
  signal?: AbortSignal,
  hasSpun: boolean = false,
): Promise<boolean> | boolean {
  if (!state.isDone && timeout !== 0) {
    state.prepareToWait(timeout, ASYNC);
    if (!state.isDone && !hasSpun) spinForResult(state);
    if (!state.isDone) {
      const done = waitForAsync(state, (listener) => state.subscribe(listener), timeout, signal);
      return done.then((isDone) => {
        finishWait();
        return isDone;
      });
    }
  }
  const { isDone } = state;
  if (isDone) finishWait();
  else runCallbacks();
  return turnIfDue()?.then(() => isDone) ?? isDone;
}

function notInTime(timeout: number): TimeoutError {
  return new TimeoutError(`The result did not come in ${timeout} ms`);
}

function resultOf(state: FutureState): unknown {
  const value = state.read();
  if (state.outcome !== Outcome.Value) throw value;
  return value;
}

function exceptionOf(state: FutureState): unknown {
  const value = state.read();
  if (state.outcome === Outcome.Cancelled) throw value;
  return state.outcome === Outcome.Error ? value : undefined;
}

/** What a `Promise` gives its error handlers, so that one may name the type that it expects. */
type Thrown = PromiseRejectedResult['reason'];

/**
 * The outcome of a thread or a task. Block for it with `result()`, or `await` it. It stays in the thread that got it.
 */
export class Future<T = unknown> implements Promise<T> {
  readonly #state: FutureState;

  /** Futures come from `submit()` and `Thread#future`. */
  private constructor(state: unknown) {
    if (!(state instanceof FutureState)) throw new TypeError('A Future cannot be made with new. Get one from submit()');
    this.#state = state;
  }

  static {
    futureFor = (state) => new Future(state);
    stateOfFuture = (future) => future.#state;
  }

  /** Whether it has finished, failed or been cancelled. */
  get done(): boolean {
    return this.#state.isDone;
  }

  /** Whether it has started and is not done. */
  get running(): boolean {
    return !this.done && this.#state.isRunning;
  }

  /** Whether it was cancelled. */
  get cancelled(): boolean {
    return this.done && this.#state.outcome === Outcome.Cancelled;
  }

  /** Blocks for the result. Throws the task's error, `CancelledError` or `TimeoutError`. */
  result(options?: WaitOptions): T {
    return resultOf(this.#wait(options)) as T;
  }

  /** The async twin of `result`. */
  resultAsync(options?: AsyncWaitOptions): Promise<T> {
    return this.#waitAsync(options, resultOf) as Promise<T>;
  }

  /** Blocks until it is done, and returns its error or `undefined`. Throws `CancelledError` or `TimeoutError`. */
  exception(options?: WaitOptions): unknown {
    return exceptionOf(this.#wait(options));
  }

  /** The async twin of `exception`. */
  exceptionAsync(options?: AsyncWaitOptions): Promise<unknown> {
    return this.#waitAsync(options, exceptionOf);
  }

  #wait(options: WaitOptions | undefined): FutureState {
    const timeout = timeoutOf(options, 'zero');
    if (!settled(this.#state, timeout)) throw notInTime(timeout);
    return this.#state;
  }

  async #waitAsync(
    options: AsyncWaitOptions | undefined,
    read: (state: FutureState) => unknown,
    hasSpun: boolean = false,
  ): Promise<unknown> {
    const timeout = asyncTimeoutOf(options, 'zero');
    const isDone = settledAsync(this.#state, timeout, options?.signal, hasSpun);
    if (isDone !== true && !(await isDone)) throw notInTime(timeout);
    const modules = this.#state.load();
    // V8 knows who awaits this call only once it has been suspended, and an error's stack is to show that.
    if (modules || this.#state.outcome === Outcome.Error) await modules;
    return read(this.#state);
  }

  /** Cancels it if it has not started. Returns whether it is cancelled now. */
  cancel(): boolean {
    if (!this.done) this.#state.cancel();
    runCallbacks();
    return this.cancelled;
  }

  /**
   * Calls `fn` on this thread when it is done: at once if it is done now, and at the latest when a wait for it
   * returns. It runs in the `AsyncLocalStorage` context of this call. An error from `fn` is printed.
   */
  addDoneCallback(fn: (future: Future<T>) => void): void {
    checkFunction('fn', fn);
    // A resource carries the caller's context without switching on any hook.
    const context = new AsyncResource('TREADLE_CALLBACK');
    const callback = (): void => context.runInAsyncScope(fn, undefined, this);
    if (this.#state.look()) {
      runCallbacks();
      runCallback(callback);
    } else {
      this.#state.subscribe(expectCallback(callback));
    }
  }

  /** As `Promise#then`. */
  then<A = T, B = never>(
    onResult?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: Thrown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    const state = this.#state;
    const spins = !state.isDone && !state.mayNeedHelp;
    if (spins) spinForResult(state);
    // In a burst, thousands of these are alive at once, and the garbage collector's time follows their size.
    if (!state.isDone || !state.isPlainValue)
      return (this.#waitAsync(undefined, resultOf, spins) as Promise<T>).then(onResult, onError);
    finishWait();
    const value = state.peek() as T;
    return (turnForOne()?.then(() => value) ?? Promise.resolve(value)).then(onResult, onError);
  }

  /** As `Promise#catch`. */
  catch<B = never>(onError?: ((error: Thrown) => B | PromiseLike<B>) | null): Promise<T | B> {
    return this.resultAsync().catch(onError);
  }

  /** As `Promise#finally`. */
  finally(onDone?: (() => void) | null): Promise<T> {
    return this.resultAsync().finally(onDone);
  }

  /** With it, a `Future` has all that the type `Promise` asks for. */
  get [Symbol.toStringTag](): string {
    return 'Future';
  }

  /** @internal */
  [inspect.custom](): string {
    if (!this.done) return `Future { ${this.running ? 'running' : 'pending'} }`;
    const value = this.#state.peek();
    const { outcome } = this.#state;
    if (outcome === Outcome.Value) return `Future { finished: ${show(value)} }`;
    if (outcome === Outcome.Cancelled) return 'Future { cancelled }';
    return `Future { failed: ${value instanceof Error ? value : show(value)} }`;
  }
}
