/** A map as one future: of all its results, or of their fold. */
import { callSync } from '../../core/base/checks.js';
import { now } from '../../core/base/deadline.js';
import { CancelledError, TimeoutError } from '../../core/base/errors.js';
import { mySlot, unpark } from '../../core/memory/thread-table.js';
import type { IsStuck } from '../../core/wait/waiter.js';
import { expectCallback } from '../../future/inbox.js';
import { FutureState, Outcome } from '../../future/outcome.js';
import { describeError, fileFailure, reportFailure } from '../../future/unread-failures.js';
import { type Combine, COMBINE_IS_ASYNC } from '../state/fold.js';
import type { OpenMap } from './open-map.js';
import { Failed, FOLDED } from './result-buffer.js';

/** It takes the map's results as they come. Its first failure cancels the rest. */
abstract class MapFuture extends FutureState {
  protected readonly map: OpenMap;
  /** The call, as messages name it. */
  protected readonly name: string;
  #isAdvancing = false;
  #stopHelping: (() => void) | undefined;

  constructor(map: OpenMap, name: string) {
    super();
    this.map = map;
    this.name = name;
    map.markAttended();
    map.subscribe(() => this.poll());
  }

  /** Collects, takes the results that are there, and settles if they were the last. */
  protected abstract advance(): void;

  /** Advancing collects, and may run code of the user's that does so too. Both lead back here. */
  poll(): void {
    if (this.#isAdvancing || this.outcome !== Outcome.None) return;
    this.#isAdvancing = true;
    try {
      this.advance();
    } catch (error) {
      const heading = `A ${this.name} failed, and nobody read the error:\n`;
      this.fail(new Failed(error, fileFailure(heading, describeError(error))));
    } finally {
      this.#isAdvancing = false;
    }
  }

  protected fail(failed: Failed): void {
    this.settle(failed.wasCancelled ? Outcome.Cancelled : Outcome.Error, failed.handTo(this));
    try {
      this.map.cancel();
    } catch (error) {
      reportFailure(`Closing the input of a ${this.name} failed:\n`, error);
    }
  }

  override get isLong(): boolean {
    return true;
  }

  isHeldUpBy(isStuck: IsStuck): boolean {
    return this.map.pages.isHeldUpBy(isStuck);
  }

  get isRunning(): boolean {
    return !this.map.pages.isUntouched;
  }

  ready(): boolean {
    return this.map.pages.hasNews;
  }

  /**
   * Workers announce every chunk, asked or not. But a done callback begins no wait that would decide how the input is
   * read, and it must not block on a `Queue`.
   */
  protected watch(): void {
    if (!this.map.input.isUndecided) return;
    queueMicrotask(() => {
      if (this.map.input.isUndecided) this.prepareToWait(Infinity, true);
    });
  }

  prepareToWait(timeout: number, isAsync: boolean): void {
    const { map } = this;
    const help = (): void => {
      while (!this.isDone) if (!map.pages.tryHelp(timeout, isAsync)) return;
    };
    map.beginReading(isAsync);
    help();
    if (!isAsync || !map.pages.mayNeedHelp) return;
    this.#stopHelping?.();
    this.#stopHelping = map.subscribe(() => queueMicrotask(help));
  }
}

/** All the results as an array. */
export class WholeMap extends MapFuture {
  #results: unknown[] = [];

  constructor(map: OpenMap) {
    super(map, 'map');
  }

  protected advance(): void {
    const { map } = this;
    map.collect();
    map.feed();
    const failed = map.results.moveTo(this.#results);
    if (failed) {
      this.#results = [];
      this.fail(failed);
    } else if (map.isComplete) this.settle(Outcome.Value, this.#results);
  }

  cancel(): void {
    if (!this.map.pages.tryCancelUntouched()) return;
    this.fail(Failed.cancelled(new CancelledError('The map was cancelled before it started')));
  }
}

export interface ReductionPlan {
  readonly combine: Combine;
  /** What comes before the first result, or `undefined` for nothing. */
  readonly initial?: unknown;
  /** Only a `fold` has it. It gives the total of no items. */
  readonly create?: () => unknown;
  readonly deadline: number;
}

/** A `mapReduce` or a `fold`. It feeds the input, and joins the workers' partial results in order. */
export class Reduction extends MapFuture {
  readonly #plan: ReductionPlan;
  #total: unknown;
  #hasTotal: boolean;

  constructor(map: OpenMap, plan: ReductionPlan) {
    super(map, plan.create ? 'fold' : 'mapReduce');
    const { initial } = plan;
    this.#plan = plan;
    this.#total = initial;
    this.#hasTotal = initial !== undefined;
    // It goes on while nobody waits for it.
    this.subscribe(expectCallback(() => {}));
    if (map.isComplete) this.poll();
  }

  protected advance(): void {
    const { map } = this;
    const { pages, results } = map;
    const { epoch, submitted } = pages;
    do {
      map.collect();
      const failed = results.findFailure() ?? pages.takeFailure();
      if ((failed || !map.isComplete) && now() >= this.#plan.deadline) {
        failed?.read();
        throw new TimeoutError(`The ${this.name} did not finish in ${map.plan.timeout} ms`);
      }
      if (failed) return this.fail(failed);
      while (!results.isEmpty) this.#add(map.takeResult());
      map.reportProgress();
      map.feed();
    } while (!results.isEmpty && this.outcome === Outcome.None);
    // A wait in the user's code takes this thread off the gate of the wait around it, which must then enter again.
    if (pages.epoch !== epoch || pages.submitted !== submitted) unpark(mySlot);
    if (!map.isComplete || this.outcome !== Outcome.None) return;
    const { create } = this.#plan;
    if (!this.#hasTotal && !create) throw new TypeError('mapReduce has no items to combine. Give it { initial }');
    this.settle(Outcome.Value, this.#hasTotal ? this.#total : create!());
  }

  #add(partial: unknown): void {
    if (partial === FOLDED) return;
    const { combine, create } = this.#plan;
    const total = this.#hasTotal ? callSync(COMBINE_IS_ASYNC, combine, this.#total, partial) : partial;
    if (create && total === undefined && this.#total !== undefined)
      throw new TypeError(
        'combine returned undefined. It must return the accumulator, also when it has changed it in place',
      );
    this.#total = total;
    this.#hasTotal = true;
  }

  protected override fail(failed: Failed): void {
    this.#total = undefined;
    super.fail(failed);
  }

  /** Unlike a task, it can be cancelled while it runs. */
  cancel(): void {
    this.fail(Failed.cancelled(new CancelledError(`The ${this.name} was cancelled`)));
  }
}
