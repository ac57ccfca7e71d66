import { inspect } from 'node:util';
import { checkFunction, show, wrongType } from '../core/base/checks.js';
import { asyncTimeoutOf, type AsyncWaitOptions, timeoutOf, type WaitOptions } from '../core/base/deadline.js';
import { TimeoutError } from '../core/base/errors.js';
import { turnForOne, turnIfDue } from '../core/wait/loop.js';
import { expectCallback, runCallback, runCallbacks, waitFor, waitForAsync } from './inbox.js';
import { linger } from './spin-for-result.js';
import { Outcome, Promised } from './outcome.js';

/** @internal */
export let promisedOf: (future: Future<unknown>) => Promised;
/** @internal */
export let futureFor: <T>(promised: Promised) => Future<T>;

/** @internal Blocks until it is done. Returns false on timeout. */
export function settled(promised: Promised, timeout: number): boolean {
  if (promised.isDone) return (runCallbacks(), true);
  if (timeout !== 0) promised.prepareToWait(timeout, false);
  if (promised.isDone) return (runCallbacks(), true);
  return waitFor(promised, timeout);
}

/** @internal The async twin of `settled`. It makes a promise only if there is something to wait for. */
export function settledAsync(promised: Promised, timeout: number, signal?: AbortSignal): Promise<boolean> | boolean {
  if (!promised.isDone && timeout !== 0) {
    promised.prepareToWait(timeout, true);
    if (!promised.isDone) linger(promised);
    if (!promised.isDone) {
      const done = waitForAsync(promised, (listener) => promised.subscribe(listener), timeout, signal);
      return done.then((isDone) => (runCallbacks(), isDone));
    }
  }
  const { isDone } = promised;
  runCallbacks();
  return turnIfDue()?.then(() => isDone) ?? isDone;
}

function notInTime(timeout: number): TimeoutError {
  return new TimeoutError(`The result did not come in ${timeout} ms`);
}

function resultOf(promised: Promised): unknown {
  const value = promised.read();
  if (promised.outcome !== Outcome.Value) throw value;
  return value;
}

function exceptionOf(promised: Promised): unknown {
  const value = promised.read();
  if (promised.outcome === Outcome.Cancelled) throw value;
  return promised.outcome === Outcome.Error ? value : undefined;
}

/** The outcome of a thread or a task. Block for it with `result()`, or `await` it. It stays in the thread that got it. */
export class Future<T = unknown> implements PromiseLike<T> {
  readonly #promised: Promised;

  /** Futures come from `submit()` and `Thread#future`. */
  private constructor(promised: unknown) {
    if (!(promised instanceof Promised)) throw new TypeError('A Future cannot be made with new. Get one from submit()');
    this.#promised = promised;
  }

  static {
    futureFor = (promised) => new Future(promised);
    promisedOf = (future) => {
      if (!(future instanceof Future))
        throw wrongType('Each future', 'a Future (a Thread has one, as .future)', future);
      return future.#promised;
    };
  }

  /** Whether it has finished, failed or been cancelled. */
  get done(): boolean {
    return this.#promised.isDone;
  }

  /** Whether it has started and is not done. */
  get running(): boolean {
    return !this.done && this.#promised.isRunning;
  }

  /** Whether it was cancelled. */
  get cancelled(): boolean {
    return this.done && this.#promised.outcome === Outcome.Cancelled;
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

  #wait(options: WaitOptions | undefined): Promised {
    const timeout = timeoutOf(options, 'zero');
    if (!settled(this.#promised, timeout)) throw notInTime(timeout);
    return this.#promised;
  }

  async #waitAsync(options: AsyncWaitOptions | undefined, read: (promised: Promised) => unknown): Promise<unknown> {
    const timeout = asyncTimeoutOf(options, 'zero');
    const isDone = settledAsync(this.#promised, timeout, options?.signal);
    if (isDone !== true && !(await isDone)) throw notInTime(timeout);
    const modules = this.#promised.load();
    if (modules) await modules;
    return read(this.#promised);
  }

  /** Cancels it if it has not started. Returns whether it is cancelled now. */
  cancel(): boolean {
    if (!this.done) this.#promised.cancel();
    runCallbacks();
    return this.cancelled;
  }

  /**
   * Calls `fn` on this thread when it is done: at once if it is done now, and at the latest when a wait for it
   * returns. An error from `fn` is printed.
   */
  addDoneCallback(fn: (future: Future<T>) => void): void {
    checkFunction('fn', fn);
    const callback = (): void => fn(this);
    if (!this.#promised.look()) return void this.#promised.subscribe(expectCallback(callback));
    runCallbacks();
    runCallback(callback);
  }

  /** As `Promise#then`. */
  then<A = T, B = never>(
    onResult?: ((value: T) => A | PromiseLike<A>) | null,
    onError?: ((error: unknown) => B | PromiseLike<B>) | null,
  ): Promise<A | B> {
    const promised = this.#promised;
    if (!promised.isDone && !promised.mayNeedHelp) linger(promised);
    // In a burst, thousands of these are alive at once, and the garbage collector's time follows their size.
    if (!promised.isDone || !promised.isPlainValue) return this.resultAsync().then(onResult, onError);
    runCallbacks();
    const value = promised.peek() as T;
    return (turnForOne()?.then(() => value) ?? Promise.resolve(value)).then(onResult, onError);
  }

  /** As `Promise#catch`. */
  catch<B = never>(onError?: ((error: unknown) => B | PromiseLike<B>) | null): Promise<T | B> {
    return this.resultAsync().catch(onError);
  }

  /** As `Promise#finally`. */
  finally(onDone?: (() => void) | null): Promise<T> {
    return this.resultAsync().finally(onDone);
  }

  /** @internal */
  [inspect.custom](): string {
    if (!this.done) return `Future { ${this.running ? 'running' : 'pending'} }`;
    const value = this.#promised.peek();
    const { outcome } = this.#promised;
    if (outcome === Outcome.Value) return `Future { finished: ${show(value)} }`;
    return `Future { ${outcome === Outcome.Cancelled ? 'cancelled' : `failed: ${value instanceof Error ? value : show(value)}`} }`;
  }
}
