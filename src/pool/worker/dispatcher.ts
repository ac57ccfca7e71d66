/** The loop of a pool's worker: it takes work from the list, passes wake-ups on, and gives the work to a runner. */
import { switchRun } from '../../core/wait/stop.js';
import { Health } from '../state/pool-state.js';
import type { Track } from '../state/track.js';
import { Taken } from '../state/work-list.js';
import { Agenda, Reach } from './agenda.js';
import { BusyPolicy } from './busy.js';
import { IdlePolicy } from './idle.js';
import type { Retirement } from './retirement.js';
import type { WorkerState } from './worker-state.js';

/** What a chunk knows of work that is more urgent than it. */
export interface UrgentWork {
  /** To be asked after each item. If it says yes, the run must end there, and leave the other items pending. */
  mustGiveWay(): boolean;
  /** For an item that is a part with many items of the user's, and so cannot end early: whether some seems to wait. */
  isWaiting(): boolean;
  /** Runs all such work, while the part pauses. */
  run(): Promise<void>;
}

/** What runs the work. The dispatcher itself knows nothing of the user's code. A run returns a promise if it is async. */
export interface Runner {
  /** @param beforeOutcome To be called just before the outcome shows, if the run has not had to wait. */
  runTask(task: number, beforeOutcome: (() => void) | undefined): Promise<void> | undefined;
  /** Claims the first item of the track's chunk that it can. */
  beginChunk(track: Track, urgent: UrgentWork): { run(): Promise<void> | undefined };
  /** Calls `work` apart from the runs that are under way. */
  runApart(work: () => Promise<void> | undefined): Promise<void> | undefined;
  /** The worker has found no work, and should keep nothing of the last. */
  rest(): void;
  /** Whether something on the event loop must go on running. */
  needsLoop(): boolean;
}

const ALONE = { isLast: true };

export class Dispatcher {
  readonly #worker: WorkerState;
  readonly #retirement: Retirement;
  readonly #runner: Runner;
  readonly #agenda: Agenda;
  readonly #idle: IdlePolicy;
  /** Only in a pool with `concurrency`. */
  readonly #busy: BusyPolicy | undefined;
  /** It has found no work, and sleeps after the turn that its event loop is having. */
  #isSleepDue = false;

  constructor(worker: WorkerState, retirement: Retirement, runner: Runner) {
    this.#worker = worker;
    this.#retirement = retirement;
    this.#runner = runner;
    this.#agenda = new Agenda(worker, retirement);
    this.#idle = new IdlePolicy(worker, retirement, this.#agenda);
    if (worker.pool.concurrency > 1) this.#busy = new BusyPolicy(worker);
    worker.onRunEnd = this.#busy?.wake;
  }

  /** Works until there will be no more work, or the worker is to retire. */
  async run(): Promise<void> {
    for (let wait = this.#workUntilWait(); wait; wait = this.#workUntilWait()) await wait;
  }

  /** Returns what it must wait for on the event loop, or nothing when its work is over. */
  #workUntilWait(): Promise<unknown> | undefined {
    const worker = this.#worker;
    const { pool } = worker;
    const idle = this.#idle;
    const asleep = this.#isSleepDue ? this.#sleep() : undefined;
    if (asleep) return asleep;
    for (;;) {
      const isBusy = this.#busy !== undefined && (worker.load > 0 || worker.hasHelps);
      const help = isBusy ? undefined : worker.unfinishedHelp();
      if (help || worker.owesTurn || idle.isTurnDue()) {
        worker.owesTurn = false;
        idle.stopSpinning();
        if (!pool.list.isEmpty) pool.wakeWorker();
        return help ?? idle.turn();
      }
      let found: number | Taken;
      if (isBusy) {
        idle.stopSpinning();
        const next = this.#findBeside(this.#busy!);
        if (typeof next !== 'number') return next;
        found = next;
      } else if (this.#retirement.isDue) {
        idle.stopSpinning();
        found = this.#take(Reach.Broadcasts);
      } else {
        if (!idle.tryFindWork()) return this.#turnBeforeSleep();
        found = idle.found;
      }
      if (found === Taken.Nothing) return undefined;
      const wait = this.#busy ? this.#startApart(found, this.#busy) : this.#start(found);
      if (wait) return wait;
    }
  }

  #take(reach: Reach): number | Taken {
    return this.#worker.pool.health === Health.Good ? this.#agenda.take(reach) : Taken.Nothing;
  }

  /** For a worker with runs under way: returns more work, or what to wait for before it looks again. */
  #findBeside(busy: BusyPolicy): number | Promise<void> {
    const worker = this.#worker;
    const { pool } = worker;
    const isLeaving = this.#retirement.isDue || pool.health !== Health.Good;
    if (isLeaving) worker.showFull();
    if (worker.load >= pool.concurrency || this.#agenda.isFull) return busy.untilRunEnds();
    const patience = isLeaving ? Infinity : busy.patience();
    worker.keepAliveForWork();
    const found = this.#take(isLeaving ? Reach.Broadcasts : patience === 0 ? Reach.All : Reach.Own);
    if (found !== Taken.Nothing) return found;
    worker.keepAliveForRuns();
    if (!isLeaving) return busy.untilNews(patience === 0 ? Infinity : patience);
    this.#retirement.passOnWork();
    return busy.untilRunEnds();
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

  /** @param isLast The worker has nothing else under way, and looks for work when this has ended. */
  #start(found: number | Taken, { isLast }: { isLast: boolean } = ALONE): Promise<void> | undefined {
    const { pool } = this.#worker;
    pool.tookWork();
    if (!pool.list.isEmpty) pool.wakeWorker();
    return found === Taken.Chunk ? this.#runChunk() : this.#runTask(found, isLast);
  }

  /** Starts work that others may run beside. If it goes on, the next waits for a turn of the event loop. */
  #startApart(found: number | Taken, busy: BusyPolicy): Promise<void> | undefined {
    const worker = this.#worker;
    worker.addLoad(1);
    const rest = this.#runner.runApart(() => this.#start(found, { isLast: worker.load === 1 }));
    if (!rest) return worker.addLoad(-1);
    void rest.then(() => {
      worker.addLoad(-1);
      busy.wake();
    });
    return busy.untilTurn();
  }

  async #runAbove(priority: number): Promise<void> {
    while (this.#worker.pool.health === Health.Good && !this.#retirement.isDue) {
      const found = this.#agenda.takeAbove(priority);
      if (found === Taken.Nothing) return;
      await this.#runner.runApart(() => this.#start(found, { isLast: false }));
    }
  }

  #runTask(task: number, isLast: boolean): Promise<void> | undefined {
    const { track, entry } = this.#agenda;
    const wait = this.#runner.runTask(task, isLast && !entry ? this.#idle.offerToSpin : undefined);
    if (wait) return wait.then(() => this.#leaveTask(track, task, entry));
    this.#leaveTask(track, task, entry);
    return undefined;
  }

  #leaveTask(track: Track, task: number, entry: Agenda['entry']): void {
    switchRun(undefined);
    this.#agenda.leaveTask(track, task, entry);
  }

  #runChunk(): Promise<void> | undefined {
    const { pool } = this.#worker;
    const agenda = this.#agenda;
    const { track } = agenda;
    const { priority } = track.page!.map;
    let hasGivenWay = false;
    const chunk = this.#runner.beginChunk(track, {
      mustGiveWay() {
        hasGivenWay = agenda.mustGiveWay(priority);
        return hasGivenWay;
      },
      isWaiting: () => agenda.outranks(priority),
      run: () => this.#runAbove(priority),
    });
    const leave = (): undefined => {
      switchRun(undefined);
      agenda.leaveChunk(track, hasGivenWay);
    };
    if (pool.list.isEmpty && pool.list.hasItemsToShare()) pool.wakeWorker();
    const wait = chunk.run();
    return wait ? wait.then(leave) : leave();
  }
}
