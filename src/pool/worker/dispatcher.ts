/** The loop of a pool's worker: it takes work from the list, passes wake-ups on, and gives the work to a runner. */
import { switchRun } from '../../core/wait/stop.js';
import type { Page } from '../state/page.js';
import { Taken } from '../state/work-list.js';
import { IdlePolicy } from './idle.js';
import type { Retirement } from './retirement.js';
import type { WorkerState } from './worker-state.js';

/** What runs the work. The dispatcher itself knows nothing of the user's code. A run returns a promise if it is async. */
export interface Runner {
  /** @param beforeOutcome To be called just before the outcome shows, if the run has not had to wait. */
  runTask(task: number, beforeOutcome: () => void): Promise<void> | undefined;
  /** Claims the first item that it can. */
  beginChunk(page: Page, from: number, to: number): { run(): Promise<void> | undefined };
  /** The worker has found no work, and should keep nothing of the last. */
  rest(): void;
  /** Whether something on the event loop must go on running. */
  needsLoop(): boolean;
}

export class Dispatcher {
  readonly #worker: WorkerState;
  readonly #retirement: Retirement;
  readonly #runner: Runner;
  readonly #idle: IdlePolicy;
  /** It has found no work, and sleeps after the turn that its event loop is having. */
  #isSleepDue = false;

  constructor(worker: WorkerState, retirement: Retirement, runner: Runner) {
    this.#worker = worker;
    this.#retirement = retirement;
    this.#runner = runner;
    this.#idle = new IdlePolicy(worker, retirement);
  }

  /** Works until there will be no more work, or the worker is to retire. */
  async run(): Promise<void> {
    for (let wait = this.#workUntilWait(); wait; wait = this.#workUntilWait()) await wait;
  }

  /** Returns what it must wait for on the event loop, or nothing when its work is over. */
  #workUntilWait(): Promise<unknown> | undefined {
    const { pool } = this.#worker;
    const idle = this.#idle;
    const asleep = this.#isSleepDue ? this.#sleep() : undefined;
    if (asleep) return asleep;
    for (;;) {
      const help = this.#worker.unfinishedHelp();
      if (help || idle.isTurnDue()) {
        idle.stopSpinning();
        if (!pool.list.isEmpty) pool.wakeWorker();
        return help ?? idle.turn();
      }
      if (this.#retirement.isDue) {
        idle.stopSpinning();
        return undefined;
      }
      if (!idle.tryFindWork()) return this.#turnBeforeSleep();
      const { found } = idle;
      if (found === Taken.Nothing) return undefined;
      pool.tookWork();
      if (!pool.list.isEmpty) pool.wakeWorker();
      const wait = found === Taken.Chunk ? this.#runChunk() : this.#runTask(found);
      if (wait) return wait;
    }
  }

  #turnBeforeSleep(): Promise<void> {
    this.#runner.rest();
    this.#isSleepDue = true;
    return this.#idle.turn();
  }

  /** It blocks inside `#workUntilWait`, so that no promise comes between a wake-up and its task. */
  #sleep(): Promise<void> | undefined {
    this.#isSleepDue = false;
    return this.#idle.sleep(() => this.#runner.needsLoop());
  }

  #runTask(task: number): Promise<void> | undefined {
    const wait = this.#runner.runTask(task, this.#idle.offerToSpin);
    if (wait) return wait.then(() => this.#leaveTask(task));
    this.#leaveTask(task);
    return undefined;
  }

  #leaveTask(task: number): void {
    switchRun(undefined);
    this.#worker.pool.list.leaveTask(this.#worker.seat, task);
  }

  #runChunk(): Promise<void> | undefined {
    const { pool, seat } = this.#worker;
    const chunk = this.#runner.beginChunk(seat.page!, seat.from, seat.to);
    if (pool.list.isEmpty && pool.list.hasItemsToShare) pool.wakeWorker();
    const wait = chunk.run();
    if (wait) return wait.then(() => this.#leaveChunk());
    this.#leaveChunk();
    return undefined;
  }

  #leaveChunk(): void {
    switchRun(undefined);
    this.#worker.pool.list.leaveChunk(this.#worker.seat);
  }
}
