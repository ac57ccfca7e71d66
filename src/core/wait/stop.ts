/** Requests that break a wait: to stop the current thread or task, and to interrupt the main thread. */
import { CancelledError, InterruptedError } from '../base/errors.js';
import { Global, mainMem, mem, ROOT_SLOT } from '../memory/memory.js';
import { alert, MAIN_IDENT, me } from '../memory/thread-table.js';

/** The thread or pool task that is running now. It was asked to stop when the word at `address` is odd. */
export class StopScope {
  /** The request breaks one wait only, so that clean-up code can wait again. */
  isSpent = false;
  /** `tearDown` or `onExpiry` has begun. */
  isCleaningUp = false;
  /** Made on demand by `cancelSignal()`. */
  controller: AbortController | undefined;
  readonly #address: number;
  readonly #explain: () => CancelledError;

  constructor(address: number, explain: () => CancelledError) {
    this.#address = address;
    this.#explain = explain;
  }

  get isRequested(): boolean {
    return (Atomics.load(mem, this.#address) & 1) === 1;
  }

  /** The error that delivers the request. The signal tells the same story, even if the event loop has not turned. */
  error(): CancelledError {
    const error = this.#explain();
    this.controller?.abort(error);
    return error;
  }

  /** Whether `error` is this request coming back, as ours or wrapped in the `AbortError` of a Node.js API. */
  caused(error: unknown): boolean {
    if (!this.isRequested) return false;
    if (error instanceof CancelledError) return true;
    const signal = this.controller?.signal;
    if (!signal?.aborted || (error as Error | undefined)?.name !== 'AbortError') return false;
    const { cause } = error as Error;
    return cause === undefined || cause === signal.reason;
  }
}

export const running: { scope: StopScope | undefined } = { scope: undefined };

/** Takes the pending request, if there is one, and returns the error that delivers it. */
export function takeRequest(): Error | undefined {
  const { scope } = running;
  if (scope !== undefined && !scope.isSpent && scope.isRequested) {
    scope.isSpent = true;
    return scope.error();
  }
  if (me.ident === MAIN_IDENT && Atomics.exchange(mem, Global.Interrupt, 0) !== 0) {
    return new InterruptedError('The wait was interrupted by interruptMain()');
  }
  return undefined;
}

/** Thrown by `exitThread()`, so that `finally` blocks run on the way out. */
export class ThreadExit extends Error {}

/** Makes the main thread's current wait, or the next one that would block, throw `InterruptedError`. */
export function interruptMain(): void {
  Atomics.store(mainMem, Global.Interrupt, 1);
  alert(ROOT_SLOT, mainMem);
}

/** Throws `CancelledError` if this thread, or the pool task that it runs, was asked to stop. */
export function checkCancelled(): void {
  const { scope } = running;
  if (scope === undefined || !scope.isRequested) return;
  scope.isSpent = true;
  throw scope.error();
}
