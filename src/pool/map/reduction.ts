/** A `mapReduce` as a future. It feeds the input, and joins the workers' partial results in order. */
import { callSync } from '../../core/base/checks.js';
import { now } from '../../core/base/deadline.js';
import { CancelledError, TimeoutError } from '../../core/base/errors.js';
import { mySlot, unpark } from '../../core/memory/thread-table.js';
import { expectCallback } from '../../future/inbox.js';
import { FutureState, Outcome } from '../../future/outcome.js';
import { describeError, fileFailure, reportFailure } from '../../future/unread-failures.js';
import { type Combine, COMBINE_IS_ASYNC } from '../worker/folding.js';
import type { MapJob } from './job.js';
import { Failed, FOLDED } from './pages.js';

export interface ReductionPlan {
  readonly combine: Combine;
  /** `undefined` for none. */
  readonly initial: unknown;
  readonly timeout: number;
  readonly deadline: number;
  report(): void;
}

export class Reduction extends FutureState {
  readonly #job: MapJob;
  readonly #plan: ReductionPlan;
  #total: unknown;
  #hasTotal: boolean;
  #isAdvancing = false;

  constructor(job: MapJob, plan: ReductionPlan) {
    super();
    this.#job = job;
    this.#plan = plan;
    this.#total = plan.initial;
    this.#hasTotal = plan.initial !== undefined;
    job.markAttended();
    job.onNews = () => this.poll();
    // It goes on while nobody waits for it.
    this.subscribe(expectCallback(() => {}));
    if (job.isComplete) this.poll();
  }

  override get isLong(): boolean {
    return true;
  }

  /** This runs code of the user's inside a collection, and that code may wait, and so collect again. */
  poll(): void {
    if (this.#isAdvancing || this.outcome !== Outcome.None) return;
    this.#isAdvancing = true;
    try {
      this.#advance();
    } catch (error) {
      this.#fail(
        new Failed(error, fileFailure('A mapReduce failed, and nobody read the error:\n', describeError(error))),
      );
    } finally {
      this.#isAdvancing = false;
    }
  }

  #advance(): void {
    const job = this.#job;
    const { timeout, deadline, report } = this.#plan;
    const { epoch } = job;
    do {
      job.collect();
      const failed = job.takeFailure();
      if ((failed || !job.isComplete) && now() >= deadline) {
        failed?.read();
        throw new TimeoutError(`The mapReduce did not finish in ${timeout} ms`);
      }
      if (failed) return this.#fail(failed);
      while (job.hasResult) this.#add(job.nextResult());
      report();
      job.feed();
    } while (job.hasResult && this.outcome === Outcome.None);
    // A wait of the user's has taken this thread off the gate of the wait around it, which must enter again.
    if (job.epoch !== epoch) unpark(mySlot);
    if (!job.isComplete || this.outcome !== Outcome.None) return;
    if (!this.#hasTotal) throw new TypeError('mapReduce has no items to combine. Give it { initial }');
    this.settle(Outcome.Value, this.#total);
  }

  #add(partial: unknown): void {
    if (partial === FOLDED) return;
    this.#total = this.#hasTotal ? callSync(COMBINE_IS_ASYNC, this.#plan.combine, this.#total, partial) : partial;
    this.#hasTotal = true;
  }

  #fail(failed: Failed): void {
    this.#total = undefined;
    this.settle(failed.wasCancelled ? Outcome.Cancelled : Outcome.Error, failed.handTo(this));
    try {
      this.#job.cancel();
    } catch (error) {
      reportFailure('Closing the input of a mapReduce failed:\n', error);
    }
  }

  /** A done callback is no wait, and must not block on a `Queue`. */
  protected watch(): void {
    if (this.#job.isUndecided) queueMicrotask(() => this.#job.isUndecided && this.prepareToWait(Infinity, true));
  }

  ready(): boolean {
    return this.#job.hasNews;
  }

  get isRunning(): boolean {
    return this.#job.hasStarted;
  }

  /** Unlike a task, it can be cancelled while it runs. */
  cancel(): void {
    this.#fail(new Failed(new CancelledError('The mapReduce was cancelled'), 0, true));
  }

  prepareToWait(timeout: number, isAsync: boolean): void {
    this.#job.beginReading(isAsync);
    const help = (): void => {
      while (!this.isDone && this.#job.help(timeout, isAsync));
    };
    help();
    if (isAsync && this.#job.mayNeedHelp) this.#job.onNews = () => (this.poll(), queueMicrotask(help));
  }
}
