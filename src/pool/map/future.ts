/** A whole map as one future. */
import { CancelledError } from '../../core/base/errors.js';
import { Outcome, FutureState } from '../../future/outcome.js';
import type { MapJob } from './job.js';
import { Failed } from './pages.js';

/** All the results of a map as one outcome: an array, or the first failure, which cancels the rest. */
export class WholeMap extends FutureState {
  readonly #job: MapJob;
  #checked = 0;

  constructor(job: MapJob) {
    super();
    this.#job = job;
    job.markAttended();
    job.onNews = () => this.#review();
  }

  override get isLong(): boolean {
    return true;
  }

  poll(): void {
    this.#job.collect();
    this.#review();
  }

  #review(): void {
    const job = this.#job;
    if (this.outcome !== Outcome.None) return;
    while (this.#checked < job.results.length) {
      const result = job.results[this.#checked++];
      if (!(result instanceof Failed)) continue;
      const error = result.handTo(this);
      job.cancel();
      return this.settle(result.wasCancelled ? Outcome.Cancelled : Outcome.Error, error);
    }
    if (job.isComplete) this.settle(Outcome.Value, job.results);
  }

  /** Workers announce every chunk, asked or not. */
  protected watch(): void {}

  ready(): boolean {
    return this.#job.hasNews;
  }

  get isRunning(): boolean {
    return this.#job.hasStarted;
  }

  cancel(): void {
    if (!this.#job.cancelUnlessStarted()) return;
    this.settle(Outcome.Cancelled, new CancelledError('The map was cancelled before it started'));
  }

  prepareToWait(timeout: number, isAsync: boolean): void {
    this.#job.beginReading(isAsync);
    while (!this.isDone && this.#job.help(timeout, isAsync));
    if (isAsync) this.#job.onNews = () => (this.#review(), queueMicrotask(() => this.prepareToWait(timeout, true)));
  }
}
