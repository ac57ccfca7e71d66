/** The current run, and the requests that break its waits: to stop it, and to interrupt the main thread. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { CancelledError, InterruptedError } from '../base/errors.js';
import { Global, mainMem, mem, ROOT_SLOT } from '../memory/memory.js';
import { alert, MAIN_IDENT, me } from '../memory/thread-table.js';

/** Added to the word of a request to make it again. The two low bits are left to the word's owner. */
export const REPEATED = 4;

/**
 * A strand: a thread's runs that follow one another. A thread has one, unless it is a pool's worker that runs several
 * tasks side by side. The async context then tells to which strand the calling code belongs.
 */
export class Strand {
  run: Run | undefined;
}

export const firstStrand: Strand = new Strand();

/**
 * One run of the user's code: a thread's body, a pool's task, or a chunk of a map's items.
 * It was asked to stop when the shared word at `address` is odd.
 */
export class Run {
  /** False for a map's items, and while a task loads its modules: one whose top level threw would stay failed. */
  isStoppable = true;
  /** No request breaks its waits any more. */
  isSpent = false;
  /** `tearDown` or `onExpiry` has begun. */
  isCleaningUp = false;
  /** Made on demand by `cancelSignal()`. */
  controller: AbortController | undefined;
  /** The read-only copies that it has received, if any. `send/codec/received.ts` keeps them here. */
  captures: unknown;
  readonly strand: Strand = currentStrand();
  /** The request that has broken a wait. Each breaks one only, so that clean-up code can wait again. */
  #answered = 0;
  readonly #address: number;
  readonly #explain: () => CancelledError;

  constructor(address: number, explain: () => CancelledError) {
    this.#address = address;
    this.#explain = explain;
  }

  /** The run of the thread, task or chunk that this one is, or lies inside. The main thread has none. */
  get root(): Run | undefined {
    return this;
  }

  /** The run whose requests count for code that began in this one. */
  get heir(): Run | undefined {
    return this;
  }

  /** A number that stands for the latest request, or 0 if there is none. */
  get request(): number {
    const word = Atomics.load(mem, this.#address);
    return word & 1 ? word : 0;
  }

  get isRequested(): boolean {
    return this.request !== 0;
  }

  /** Whether a request has yet to break a wait. */
  get isPending(): boolean {
    return !this.isSpent && this.request !== this.#answered;
  }

  /** Whether it has had its `CancelledError`, and has not begun the clean-up that the library knows of. */
  get hasGoneOn(): boolean {
    return this.#answered !== 0 && !this.isSpent;
  }

  /** Notes that the latest request has reached the run's code. */
  answer(): void {
    this.#answered = this.request;
  }

  /** Calls `fn`. A request that breaks one of its waits is still pending afterwards. */
  keepingRequest<T>(fn: () => T): T {
    const answered = this.#answered;
    try {
      return fn();
    } finally {
      this.#answered = answered;
    }
  }

  abortSignalIfAsked(): void {
    if (this.controller?.signal.aborted === false && this.isRequested) this.error();
  }

  /** The request has been dealt with, so that clean-up code can wait. */
  beginCleanUp(): void {
    this.isSpent = true;
    this.isCleaningUp = true;
  }

  /** The error that delivers the request. The signal tells the same story, even if the event loop has not turned. */
  error(): CancelledError {
    const error = this.#explain();
    const { controller } = this;
    if (controller) inStrandOf(this, () => controller.abort(error));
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

/** The body of a scope: a run inside another. It has requests of its own, and hears those of the outer run. */
export class InnerRun extends Run {
  isClosed = false;
  /** Whether `runInsideAsync` has put it into the async context. */
  isInContext = false;
  readonly #outer = stoppableRun();
  readonly #root = currentRun();
  readonly #onOuterRequest: () => void;
  /** A request that had broken a wait already does not count: the scope may be part of the clean-up. */
  #outerRequest = this.#outer?.isPending ? 0 : (this.#outer?.request ?? 0);

  /** @param onOuterRequest Must make this run's own first request, if that is still to be made. */
  constructor(address: number, explain: () => CancelledError, onOuterRequest: () => void) {
    super(address, explain);
    this.#onOuterRequest = onOuterRequest;
  }

  override get root(): Run | undefined {
    return this.#root;
  }

  override get heir(): Run | undefined {
    return this.isClosed ? this.#outer?.heir : this;
  }

  /** The outer run, unless that has ended: an async scope can outlive the task that opened it. */
  get #liveOuter(): Run | undefined {
    return isLive(this) ? this.#outer?.heir : undefined;
  }

  override get request(): number {
    const outer = this.#liveOuter;
    if (outer !== undefined && !outer.isSpent && outer.isRequested && outer.request !== this.#outerRequest) {
      this.#outerRequest = outer.request;
      this.#onOuterRequest();
    }
    return super.request;
  }

  /** Its requests are repeated, so none stays ignored. */
  override get hasGoneOn(): boolean {
    return false;
  }

  /** The error that delivers the outer run's request, which this one has only listened to. */
  passRequestOn(): CancelledError {
    const outer = this.#liveOuter;
    outer?.answer();
    return (outer ?? this).error();
  }

  /** From now on the code that began in it belongs to the outer run, and its word is never read. */
  close(): void {
    this.isClosed = true;
    if (this.isInContext) releaseContext();
  }
}

/** The innermost inner run whose code is on the stack. */
let onStack: InnerRun | undefined;
/** Carries a strand or an inner run across `await`. It is switched on only while something holds it. */
let context: AsyncLocalStorage<Strand | InnerRun> | undefined;
let contextHolds = 0;
const laterStrands = new Set<Strand>();

/** Keeps the context switched on. Pair it with `releaseContext`. */
export function holdContext(): void {
  context ??= new AsyncLocalStorage();
  contextHolds++;
}

export function releaseContext(): void {
  contextHolds--;
  // On Node.js 20 and 22 it slows every promise of the thread.
  if (contextHolds === 0) context!.disable();
}

export function currentStrand(): Strand {
  const carried = contextHolds === 0 ? undefined : context!.getStore();
  if (carried === undefined) return firstStrand;
  return carried instanceof Strand ? carried : carried.strand;
}

/** The thread's, task's or chunk's run. The main thread has none, nor has a pool's worker between tasks. */
export function currentRun(): Run | undefined {
  return currentStrand().run;
}

/** The run whose requests to stop reach the calling code: the innermost that it lies in. */
export function stoppableRun(): Run | undefined {
  const root = currentRun();
  const inner = onStack ?? (contextHolds === 0 ? undefined : context!.getStore());
  const isInside = inner !== undefined && inner instanceof InnerRun && inner.root === root;
  const run = (isInside ? inner.heir : undefined) ?? root;
  return run?.isStoppable ? run : undefined;
}

/** Makes `run` the current run of the caller's strand, and returns the one that was. */
export function switchRun(run: Run | undefined): Run | undefined {
  const strand = currentStrand();
  const previous = strand.run;
  strand.run = run;
  return previous;
}

/** Whether the run's requests still count. The waits that an earlier task has left behind hear of none. */
export function isLive(run: Run | undefined): boolean {
  return run?.root === (run?.strand ?? firstStrand).run;
}

/** Calls `work` in a new strand, which lasts until its promise, if any, is fulfilled. Hold the context for that long. */
export function runInNewStrand(work: () => Promise<void> | undefined): Promise<void> | undefined {
  const strand = new Strand();
  const end = (): undefined => {
    strand.run = undefined;
    laterStrands.delete(strand);
  };
  laterStrands.add(strand);
  const rest = context!.run(strand, work);
  return rest ? rest.then(end) : end();
}

/** Calls `fn` as code of the run's strand, so that an error of its callbacks fails no other run. */
function inStrandOf<T>({ strand }: Run, fn: () => T): T {
  return contextHolds === 0 ? fn() : context!.run(strand, fn);
}

/** The current run of each strand that has one. */
export function liveRuns(): Run[] {
  return [firstStrand, ...laterStrands].flatMap(({ run }) => run ?? []);
}

/** Calls `fn` as code of the inner run. */
export function runInside<T>(run: InnerRun, fn: () => T): T {
  const previous = onStack;
  onStack = run;
  try {
    return fn();
  } finally {
    onStack = previous;
  }
}

/** As `runInside`, and all that `fn` awaits or schedules belongs to the run too. */
export function runInsideAsync<T>(run: InnerRun, fn: () => T): T {
  if (!run.isInContext) holdContext();
  run.isInContext = true;
  return context!.run(run, () => runInside(run, fn));
}

/** Takes the pending request of the run, or an interrupt, and returns the error that delivers it. */
export function takeRequest(run: Run | undefined): Error | undefined {
  if (run?.isPending) {
    run.answer();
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
  run.answer();
  throw run.error();
}
