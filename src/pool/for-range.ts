/**
 * `forRange`. It is a fold with one item for each worker that may join in. Each of those, and a caller that blocks,
 * takes parts of the range from one shared counter until none is left.
 */
import { availableParallelism } from 'node:os';
import { onAbort } from '../core/base/abort.js';
import { SHORT_LOOP_MS, WAIT_SPIN_US } from '../core/base/budgets.js';
import { checkFunction, checkInteger, isAsyncFunction } from '../core/base/checks.js';
import { asyncTimeoutOf, now, timeoutOf, type WaitOptions } from '../core/base/deadline.js';
import { CancelledError, TimeoutError } from '../core/base/errors.js';
import { Spinner } from '../core/base/spin.js';
import { ASYNC, BLOCKING } from '../core/base/wait-kinds.js';
import { currentRun, Run, stoppableRun, switchRun } from '../core/wait/stop.js';
import { serveCalls } from '../core/wait/serving.js';
import type { IsStuck } from '../core/wait/waiter.js';
import { type Source, sources } from '../future/inbox.js';
import { explainFrozenWrite } from '../send/codec/frozen-write.js';
import { BoundedMap, weightOf } from '../send/common/bounded-map.js';
import { sourceOf } from '../send/common/source.js';
import type { PoolClient } from './client.js';
import { PageList } from './map/page-list.js';
import { Failed, ResultBuffer } from './map/result-buffer.js';
import { type News, runAsync, runBlocking, type Steps, Wait } from './results/steps.js';
import { type Callee, readMapCall } from './state/map-call.js';
import type { MapState } from './state/map-state.js';
import { refusalOf } from './state/pool-errors.js';
import type { PoolState } from './state/pool-state.js';
import { LOOP_IS_ASYNC, LoopSide, runLoopParts, takeLoopTail } from './worker/parts.js';
import { checkCaptures } from './worker/pool-run.js';

/** The options of `forRange`. */
export interface ForRangeOptions extends WaitOptions {
  /** How many indexes one call covers. Default: the range is cut into a few parts for each worker. */
  chunkSize?: number | undefined;
}

/** The options of `forRangeAsync`. */
export interface AsyncForRangeOptions extends ForRangeOptions {
  /** Stops the loop, which then rejects with the signal's reason. */
  signal?: AbortSignal | undefined;
}

/** Enough to even out uneven parts, and a worker that comes late. */
const PARTS_EACH = 8;
/** The shared counter has 32 bits, and goes on for a little past the last part. */
const MOST_PARTS = 2 ** 30;
/** Behind so much other work, no worker would come in time, and each loop would only leave its page on the list. */
const LONGEST_LIST_TO_JOIN = 1024;

/** For the workers' last parts. A caller that slept might be woken on a worker's core, and share it for many steps. */
const spinner = new Spinner(WAIT_SPIN_US);

/** The last loop of each function, by its text, since a step is often a new closure. */
const lastLoops = new BoundedMap<string, { n: number; ms: number }>(2 ** 18);
let cores: number | undefined;

/** A short loop would only lose by more threads than cores: each must be woken, and then waits for a core. */
function threadsFor(pool: PoolState, text: string, n: number): number {
  cores ??= availableParallelism();
  const last = lastLoops.get(text);
  const isShort = last !== undefined && (last.ms * n) / last.n < SHORT_LOOP_MS;
  return isShort ? Math.min(pool.maxWorkers, cores) : pool.maxWorkers;
}

/** The caller's own share. It has captures of its own, and stops with the loop or with the run around it. */
class OwnShare extends Run {
  /** It was stopped because a worker's part has failed, whose error is the one to give. */
  isStoppedByFailure = false;
  #isStopped = false;
  readonly #outer = stoppableRun();
  readonly #map: MapState;
  readonly #deadline: number;

  constructor(map: MapState, deadline: number) {
    super(map.stopAddress, () => new CancelledError('The forRange was stopped: it failed or timed out'));
    this.#map = map;
    this.#deadline = deadline;
  }

  /** A scope hears of the requests to its own outer run only while that is the current one. */
  get #isOuterPending(): boolean {
    if (this.#outer === undefined) return false;
    const share = switchRun(this.#outer.root);
    const { isPending } = this.#outer;
    switchRun(share);
    return isPending;
  }

  override get request(): number {
    const isLate = this.#deadline !== Infinity && now() >= this.#deadline;
    this.#isStopped ||= isLate || super.request !== 0 || this.#map.hasFailure || this.#isOuterPending;
    return Number(this.#isStopped);
  }

  override error(): CancelledError {
    if (this.#isOuterPending) {
      this.#outer!.answer();
      return this.#outer!.error();
    }
    this.isStoppedByFailure = this.#map.hasFailure;
    return super.error();
  }
}

class RangeLoop implements Source, News {
  readonly kind = 'Future';
  readonly #pool: PoolState;
  readonly #pages: PageList;
  readonly #parts: number;
  readonly #threads: number;
  readonly #n: number;
  /** Its function's. */
  readonly #text: string;
  readonly #began = now();
  readonly #timeout: number;
  readonly #deadline: number;
  readonly #results = new ResultBuffer();
  #listener: (() => void) | undefined;
  #failure: { error: unknown } | undefined;

  constructor(pool: PoolState, n: number, fn: Function, chunkSize: number | undefined, timeout: number) {
    this.#text = sourceOf(fn);
    const threads = threadsFor(pool, this.#text, n);
    const span = Math.max(chunkSize ?? Math.ceil(n / (PARTS_EACH * threads)), Math.ceil(n / MOST_PARTS));
    this.#pool = pool;
    this.#parts = Math.ceil(n / span);
    this.#threads = Math.min(this.#parts, threads);
    this.#n = n;
    this.#timeout = timeout;
    this.#deadline = timeout === Infinity ? Infinity : this.#began + timeout;
    const plan = { chunkSize: 1, bufferSize: 0, isOrdered: false, timeout, fold: {} };
    this.#pages = new PageList(pool, { fn: fn as Callee, loopSize: n, span }, plan);
  }

  /** Even after a failure it returns only once no part is running, since parts write to memory that the caller reads. */
  *run(isAsync: boolean, signal?: AbortSignal): Steps<void> {
    const pages = this.#pages;
    const ignoreSignal = signal && onAbort(signal, () => this.#fail(signal.reason));
    sources.add(this);
    try {
      this.#invite(isAsync);
      if (!isAsync) this.#runOwnShare();
      while (!this.#takeOutcomes()) {
        const hasProgress = isAsync ? pages.tryHelp(this.#timeout, isAsync) : spinner.until(this, takeLoopTail);
        if (!hasProgress) yield new Wait(this, Infinity);
      }
    } finally {
      sources.delete(this);
      ignoreSignal?.();
      if (!pages.isEmpty) pages.cancel();
      pages.end();
    }
    serveCalls();
    if (this.#failure) throw this.#failure.error;
    if (this.#pool.maxWorkers > cores!)
      lastLoops.set(this.#text, { n: this.#n, ms: now() - this.#began }, weightOf(this.#text));
  }

  #invite(isAsync: boolean): void {
    const count = isAsync ? this.#threads : this.#threads - 1;
    if (count === 0 || (!isAsync && this.#pool.list.size >= LONGEST_LIST_TO_JOIN)) return;
    const noMessages = new Array<number>(count).fill(0);
    const sides = noMessages.map((_, turn) => (isAsync && turn === 0 ? LoopSide.Start : LoopSide.End));
    this.#pages.submit(noMessages, sides, count);
  }

  /** It runs a copy of the function, as a worker does, so that the two cannot differ in what they may change. */
  #runOwnShare(): void {
    const { state } = this.#pages;
    const share = new OwnShare(state, this.#deadline);
    const outer = currentRun();
    switchRun(share);
    try {
      runLoopParts(readMapCall(state.call), state, share, LoopSide.Start);
      checkCaptures();
    } catch (error) {
      explainFrozenWrite(error);
      if (!share.isStoppedByFailure) this.#fail(error);
    } finally {
      switchRun(outer);
    }
  }

  /** Returns whether the loop is over. */
  #takeOutcomes(): boolean {
    const pages = this.#pages;
    const results = this.#results;
    const hasPartsLeft = (): boolean => pages.state.takenLoopParts < this.#parts;
    let cancellation: unknown;
    pages.moveResults(results);
    while (!results.isEmpty) {
      const result = results.take();
      if (!(result instanceof Failed)) continue;
      if (result.wasCancelled) cancellation = result.read();
      else this.#fail(result.read());
    }
    if (pages.state.isAskedToStop && hasPartsLeft()) this.#fail(cancellation);
    if (this.#failure || !hasPartsLeft()) pages.withdrawPending();
    // A shutdown has cancelled every worker's turn.
    if (pages.isEmpty && hasPartsLeft()) this.#fail(cancellation);
    return pages.isEmpty;
  }

  /** Keeps the first failure, and stops the parts that are running. */
  #fail(error: unknown): void {
    if (this.#failure) return;
    const isLate = now() >= this.#deadline;
    this.#failure = { error: isLate ? new TimeoutError(`The forRange did not finish in ${this.#timeout} ms`) : error };
    this.#pages.askToStop();
  }

  ready(): boolean {
    return this.#pages.hasNews;
  }

  isHeldUpBy(isStuck: IsStuck): boolean {
    return this.#pages.isHeldUpBy(isStuck);
  }

  look(): boolean {
    return this.#pages.hasNews;
  }

  subscribe(listener: () => void): () => void {
    this.#listener = listener;
    return () => {
      this.#listener = undefined;
    };
  }

  collect(): void {
    if (this.look()) this.#listener?.();
  }

  /** At this worker's exit, the supervisor drops the loop's holdings. */
  abandon(): void {}
}

/** Undefined for an empty range. */
function loopFor({ pool }: PoolClient, n: number, fn: Function, chunkSize: number | undefined, timeout: number) {
  checkInteger('n', n, 0, Number.MAX_SAFE_INTEGER);
  checkFunction('fn', fn);
  if (isAsyncFunction(fn)) throw new TypeError(LOOP_IS_ASYNC);
  if (chunkSize !== undefined) checkInteger('chunkSize', chunkSize, 1, Number.MAX_SAFE_INTEGER);
  if (!pool.isOpen) throw refusalOf(pool);
  return n === 0 ? undefined : new RangeLoop(pool, n, fn, chunkSize, timeout);
}

/** @internal */
export function forRange(client: PoolClient, n: number, fn: Function, options?: ForRangeOptions): void {
  const timeout = timeoutOf(options, 'zero', ['timeout', 'chunkSize']);
  const loop = loopFor(client, n, fn, options?.chunkSize, timeout);
  if (loop) runBlocking(loop.run(BLOCKING));
}

/** @internal */
export async function forRangeAsync(
  client: PoolClient,
  n: number,
  fn: Function,
  options?: AsyncForRangeOptions,
): Promise<void> {
  const timeout = asyncTimeoutOf(options, 'zero', ['timeout', 'chunkSize', 'signal']);
  const loop = loopFor(client, n, fn, options?.chunkSize, timeout);
  if (loop) await runAsync(loop.run(ASYNC, options?.signal));
}
