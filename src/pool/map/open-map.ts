/** The life of one map, on the thread that called it: its start, its news, and each way in which it can end. */
import { onAbort } from '../../core/base/abort.js';
import { DeadlockError } from '../../core/base/errors.js';
import { Tie } from '../../core/memory/ties.js';
import { type Source, sources } from '../../future/inbox.js';
import { fileFailure } from '../../future/unread-failures.js';
import type { Feeder } from '../input/feeder.js';
import { type Items, Reading, readingOf, totalOf } from '../input/items.js';
import type { Callee } from '../state/map-call.js';
import { refusalOf } from '../state/pool-errors.js';
import type { PoolState } from '../state/pool-state.js';
import type { CutInput } from './cutting.js';
import { Intake, type IntakeOwner } from './intake.js';
import { PageList } from './page-list.js';
import type { MapPlan } from './plan.js';
import { ReadAhead } from './read-ahead.js';
import { Failed, ResultBuffer } from './result-buffer.js';

function fileUnreadNotice(fn: Function, count: number): Failed {
  const text =
    `Nobody read the results of map(${fn.name || '…'}), so only the first ${count || 'few'} items of its input were run. ` +
    'Loop over them with for or for await: awaiting the map itself reads nothing';
  return new Failed(undefined, fileFailure('A map did not finish:\n', text));
}

export class OpenMap implements Source, IntakeOwner {
  /** Kept, so that the pool stays open for the rest of the input. */
  readonly client: object;
  readonly plan: MapPlan;
  /** The number of the user's items, if that is known. The input has fewer where it was cut into parts. */
  readonly total: number | undefined;
  readonly inputLength: number | undefined;
  readonly pages: PageList;
  readonly results: ResultBuffer = new ResultBuffer();
  readonly readAhead: ReadAhead;
  readonly input: Feeder;
  /** Its last reader got an error and left it running, so a shutdown that ends it is no news. */
  isGivenUp = false;
  readonly #pool: PoolState;
  readonly #intake: Intake;
  readonly #listeners = new Set<() => void>();
  #ignoreSignal: (() => void) | undefined;
  /** The unread failure of a map that has input left, until somebody begins to read it. */
  #unreadNotice: Failed | undefined;
  /** Nothing is left that could read its results. */
  #isOrphaned = false;
  #reported = 0;

  constructor(pool: PoolState, fn: Function, { items, plan, positions }: CutInput, client: object) {
    const reading = plan.mayBlock ? Reading.Either : readingOf(items);
    const { cut, fold } = plan;
    if (!pool.isOpen) throw refusalOf(pool);
    this.client = client;
    this.plan = plan;
    this.total = cut ? cut.total : totalOf(items);
    this.inputLength = cut ? cut.parts : this.total;
    this.pages = new PageList(pool, { fn: fn as Callee, ...fold, positions, span: cut?.span }, plan);
    this.readAhead = new ReadAhead(pool, plan, totalOf(items), this.pages, this.results);
    this.#pool = pool;
    this.#intake = new Intake(this, fn, reading);
    this.input = this.#intake.feeder;
    try {
      this.#start(fn, items);
    } catch (error) {
      this.cancel();
      throw error;
    }
  }

  #start(fn: Function, items: Items): void {
    const { signal } = this.plan;
    this.input.open(items);
    if (signal?.aborted) return this.#abort(signal);
    if (signal) this.#ignoreSignal = onAbort(signal, () => this.#abort(signal));
    sources.add(this);
    this.feed();
    if (this.readAhead.isAllAtOnce && this.#intake.failure) throw this.#intake.failure.read();
    if (this.hasUnreadInput) this.#unreadNotice = fileUnreadNotice(fn, this.plan.listsResults ? 0 : this.input.count);
  }

  /** Whether some of the input has not been read, so that the map cannot finish without its reader. */
  get hasUnreadInput(): boolean {
    return this.input.isOpen;
  }

  /** Whether no more results will be added. */
  get isComplete(): boolean {
    return this.pages.isEnded;
  }

  // Reading it.

  /** A loop or a wait begins. It decides how an input that has both ways is read, so call `feed` next. */
  beginReading(isAsync: boolean): void {
    this.markAttended();
    this.isGivenUp = !isAsync && this.input.isAsync;
    if (this.isGivenUp) {
      throw new DeadlockError(
        "The input is async, and cannot be read while this thread blocks. Use for await or toArrayAsync() on a map's " +
          'results, and await on a future',
      );
    }
    if (!this.isComplete) this.pages.state.markRead();
    this.input.decide(isAsync);
  }

  markAttended(): void {
    this.readAhead.hasReader = true;
    this.#dropNotice();
  }

  #dropNotice(): void {
    this.#unreadNotice?.read();
    this.#unreadNotice = undefined;
  }

  feed(): void {
    this.#intake.feed();
  }

  /** Takes the next result, which must be there. Throws it if it is a failure. */
  takeResult(): unknown {
    const { signal } = this.plan;
    if (signal?.aborted) throw signal.reason;
    const result = this.results.take();
    if (result instanceof Failed) throw result.read();
    return result;
  }

  /** Calls `onProgress` if more items have finished. */
  reportProgress(): void {
    const { onProgress } = this.plan;
    if (onProgress === undefined) return;
    const { completed } = this.pages;
    if (completed <= this.#reported) return;
    this.#reported = completed;
    onProgress({ completed, total: this.total });
  }

  // Its news.

  /** Calls the listener whenever results may have come, or the map has ended. Returns the undoing. */
  subscribe(listener: () => void): () => void {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  #announce(): void {
    for (const listener of this.#listeners) listener();
  }

  collect(): void {
    if (this.#isOrphaned && this.hasUnreadInput && !this.input.isRunning) {
      // The notice stays unread, and so is printed.
      this.#unreadNotice = undefined;
      this.input.drop();
      this.#endIfDone();
    }
    if (this.pages.hasNews) this.collectUnannounced();
  }

  /** Collects also the results that no worker has announced yet. */
  collectUnannounced(): void {
    if (this.isComplete) return;
    this.pages.moveResults(this.results);
    this.#endIfDone();
    this.#announce();
  }

  /** No worker tells a reader that the map has ended with its input, or that it has new items to help with. */
  onFed(): void {
    if (!this.hasUnreadInput) this.#dropNotice();
    this.#endIfDone();
    if (this.isComplete || this.pages.mayNeedHelp) this.#announce();
  }

  // Its end.

  #endIfDone(): void {
    if (this.isComplete || this.hasUnreadInput || !this.pages.isEmpty) return;
    this.pages.end();
    if (this.#intake.failure) this.results.push(this.#intake.failure);
    if (this.#isOrphaned) this.results.forget();
    this.#ignoreSignal?.();
    sources.delete(this);
  }

  /** Once `reader` has been collected, it reads as far ahead as it would have, runs those items, and ends. */
  endWith(reader: object): void {
    if (!this.hasUnreadInput) return;
    const collectSoon = (): void => queueMicrotask(() => this.collect());
    new Tie(reader, () => {
      this.#isOrphaned = true;
      this.results.forget();
      this.#intake.onPause = collectSoon;
      if (this.input.isAsync) collectSoon();
    });
  }

  /** It may have lost its reader, and only a collection can show that. So what it has read ahead counts towards one. */
  countReadAhead(): void {
    if (this.hasUnreadInput) this.readAhead.countTowardsCollection();
  }

  /** Reads no more of the input. The results so far are followed by `error`. */
  cutOffInput(error: unknown): void {
    this.markAttended();
    if (this.#pool.isOpen) this.#intake.flush();
    if (this.hasUnreadInput) this.#intake.failure = new Failed(error);
    try {
      this.#intake.close();
    } finally {
      this.#endIfDone();
      this.#announce();
    }
  }

  /** The reader has left. What it did not get to counts as cancelled, failures included. */
  cancel(): void {
    this.pages.cancel();
    try {
      this.#intake.close();
    } finally {
      this.#discardResults();
      this.#announce();
    }
  }

  #abort(signal: AbortSignal): void {
    this.pages.askToStop();
    this.pages.cancel();
    this.#intake.closeOrReport();
    this.#discardResults();
    this.results.push(new Failed(signal.reason));
    this.#announce();
  }

  #discardResults(): void {
    this.#dropNotice();
    this.#endIfDone();
    this.results.discard();
  }

  /** At this worker's exit, the supervisor drops the map's holdings. */
  abandon(): void {}
}
