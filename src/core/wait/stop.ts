/** The current run, and the requests that break its waits: to stop it, and to interrupt the main thread. */
import { CancelledError, InterruptedError } from '../base/errors.js';
import { Global, mainMem, mem, ROOT_SLOT } from '../memory/memory.js';
import { alert, MAIN_IDENT, me } from '../memory/thread-table.js';

/**
 * One run of the user's code: a thread's body, a pool's task, or a chunk of a map's items.
 * It was asked to stop when the shared word at `address` is odd.
 */
export class Run {
  /** False for a map's items, and while a task loads its modules: one whose top level threw would stay failed. */
  isStoppable = true;
  /** The request breaks one wait only, so that clean-up code can wait again. */
  isSpent = false;
  /** `tearDown` or `onExpiry` has begun. */
  isCleaningUp = false;
  /** Made on demand by `cancelSignal()`. */
  controller: AbortController | undefined;
  /** The read-only copies that it has received, if any. `send/codec/read-only.ts` keeps them here. */
  captures: unknown;
  readonly #address: number;
  readonly #explain: () => CancelledError;

  constructor(address: number, explain: () => CancelledError) {
    this.#address = address;
    this.#explain = explain;
  }

  get isRequested(): boolean {
    return (Atomics.load(mem, this.#address) & 1) === 1;
  }

  /** The request has been dealt with, so that clean-up code can wait. */
  beginCleanUp(): void {
    this.isSpent = true;
    this.isCleaningUp = true;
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

let current: Run | undefined;

/** The run that the calling code belongs to. The main thread has none, nor has a pool's worker between tasks. */
export function currentRun(): Run | undefined {
  return current;
}

/** The current run, if a request to stop it may reach the calling code. */
export function stoppableRun(): Run | undefined {
  const run = currentRun();
  return run?.isStoppable ? run : undefined;
}

/** Makes `run` the current run, and returns the one that was. */
export function switchRun(run: Run | undefined): Run | undefined {
  const previous = current;
  current = run;
  return previous;
}

/** Takes the pending request, if there is one, and returns the error that delivers it. */
export function takeRequest(): Error | undefined {
  const run = stoppableRun();
  if (run !== undefined && !run.isSpent && run.isRequested) {
    run.isSpent = true;
    return run.error();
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
  const run = stoppableRun();
  if (run === undefined || !run.isRequested) return;
  run.isSpent = true;
  throw run.error();
}
