/**
 * When a submitter looks its jobs up in Redis. Events tell how nearly every job ends, but none tells that a job has
 * vanished: in a queue that was drained or obliterated, by eviction, or with a node that restarted empty. So a sample
 * of the jobs is looked up at intervals, and all of them whenever there is reason to think that something was lost.
 */
import { REDIS_CHECK_MS } from '../core/base/budgets.js';

/** The jobs of a submitter. No method rejects. */
export interface Audited {
  /** The ids of the jobs that are waited for, oldest first. The iterator sees later changes. */
  ids(): IterableIterator<string>;
  /** Settles a job that has ended, and adds again one that is missing. Returns whether it was missing. */
  lookUp(id: string): Promise<boolean>;
  /** Fails a job that Redis still has, but in none of the queue's lists. Returns whether it did. */
  dropIfUnlisted(id: string): Promise<boolean>;
}

/** The most jobs that are looked up at once, and in one sample. It bounds what a long queue costs Redis. */
const BATCH = 1000;

function take(ids: Iterator<string>): string[] {
  const batch: string[] = [];
  while (batch.length < BATCH) {
    const step = ids.next();
    if (step.done) break;
    batch.push(step.value);
  }
  return batch;
}

/** Only one round runs at a time, so a job is never added again while another look-up judges it. */
export class Audit {
  readonly #jobs: Audited;
  readonly #timer: NodeJS.Timeout;
  /** Where the next sample begins. */
  #cursor: Iterator<string> | undefined;
  #isRunning = false;
  #needsAll = false;

  constructor(jobs: Audited) {
    this.#jobs = jobs;
    this.#timer = setInterval(() => void this.#run(), REDIS_CHECK_MS).unref();
  }

  /** Looks up every job, as soon as the present round has ended. */
  readonly lookUpAll = (): void => {
    this.#needsAll = true;
    void this.#run();
  };

  stop(): void {
    clearInterval(this.#timer);
  }

  async #run(): Promise<void> {
    if (this.#isRunning) return;
    this.#isRunning = true;
    if (!this.#needsAll) await this.#sample();
    while (this.#needsAll) {
      this.#needsAll = false;
      const ids = [...this.#jobs.ids()].values();
      for (let batch = take(ids); batch.length > 0; batch = take(ids)) await this.#lookUp(batch);
    }
    this.#isRunning = false;
  }

  async #sample(): Promise<void> {
    // To search the queue's lists is slow, so that is done only for the oldest job. Each becomes the oldest in turn.
    for (const id of this.#jobs.ids()) if (!(await this.#jobs.dropIfUnlisted(id))) break;
    this.#cursor ??= this.#jobs.ids();
    const batch = take(this.#cursor);
    if (batch.length < BATCH) this.#cursor = undefined;
    if (await this.#lookUp(batch)) this.#needsAll = true;
  }

  /** Returns whether any of the jobs was missing. */
  async #lookUp(ids: string[]): Promise<boolean> {
    const losses = await Promise.all(ids.map((id) => this.#jobs.lookUp(id)));
    return losses.includes(true);
  }
}
