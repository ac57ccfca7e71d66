/** The life of a pool's worker: it takes its seat, runs the initializer, works, runs the finalizer, and leaves. */
import { isThenable } from '../../core/base/checks.js';
import { release } from '../../core/memory/heap.js';
import { me } from '../../core/memory/thread-table.js';
import { beginExitWork, noteExitWork } from '../../core/process/exit-work.js';
import { noteFailedLoad } from '../../core/process/shortage.js';
import { hasAsyncWaits } from '../../core/wait/await.js';
import { currentStrand, firstStrand, switchRun } from '../../core/wait/stop.js';
import { encodeError } from '../../future/encode-error.js';
import { describeError, fileFailure, markRead, reportFailure } from '../../future/unread-failures.js';
import { noteUnfinishedWrites } from '../../host/flushing.js';
import { hasLeftovers } from '../../host/leftovers.js';
import type { WorkLoop } from '../../host/life.js';
import { forgetCaptures } from '../../send/codec/received.js';
import { open, readArguments, Readers } from '../../send/message.js';
import { forgetLarge } from '../../send/ports/vault.js';
import { checkSetUp, prepareFor } from '../../thread/everywhere.js';
import { markLostModule, poolOf, seatOf, starterOf, takeSeat } from '../../thread/record.js';
import { Health, PoolState } from '../state/pool-state.js';
import { WorkerChange } from '../state/reports.js';
import type { Track } from '../state/track.js';
import { Status } from '../state/work.js';
import { type ChunkRun, forgetLastWork } from './chunk-run.js';
import { Dispatcher, type Runner, type UrgentWork } from './dispatcher.js';
import { beginChunk } from './fold-run.js';
import { traceTimers } from './origins.js';
import { checkCaptures, follow, handleUncaught, reportStray } from './pool-run.js';
import { Retirement } from './retirement.js';
import { endStrands, runApart } from './strands.js';
import { TaskRun } from './task-run.js';
import { setOwnWorker, WorkerState } from './worker-state.js';

export class PoolWorkLoop implements WorkLoop, Runner {
  /** It has retired or run the finalizer, so its modules must serve no other thread. */
  isSpent = false;
  protected readonly worker: WorkerState;
  readonly #record: number;
  #hasHadLeftovers = false;

  constructor(record: number) {
    const pool = new PoolState(poolOf(record));
    this.#record = record;
    this.worker = new WorkerState(pool, pool.seatAt(seatOf(record)));
  }

  uncaught(error: unknown): void {
    handleUncaught(error);
  }

  ended(): void {
    endStrands(this.worker);
    this.worker.pool.vacate(this.worker.seat, me.ident);
  }

  async run(): Promise<void> {
    const worker = this.worker;
    // If the thread that started this one has died, another may have been given the seat.
    worker.seat.tryPass(starterOf(this.#record), me.ident);
    if (worker.seat.occupant !== me.ident) return;
    setOwnWorker(worker);
    worker.pool.workerReports.reportWorker(worker.seat.index, WorkerChange.Start);
    traceTimers();
    if (worker.pool.finalizer !== 0) noteExitWork();
    try {
      const retirement = this.newRetirement();
      const isSetUp = await this.#trySetUp();
      await new Dispatcher(worker, retirement, this).run();
      this.isSpent = retirement.isDue;
      if (this.isSpent) retirement.passOnWork();
      if (isSetUp) await this.tearDown();
      worker.pool.workerReports.reportWorker(worker.seat.index, WorkerChange.Retire, retirement.reason);
      takeSeat(this.#record);
      retirement.giveUpSeat();
    } catch (error) {
      reportStray(error);
      process.exit(1);
    }
    setOwnWorker(undefined);
    this.rest();
  }

  protected newRetirement(): Retirement {
    return new Retirement(this.worker);
  }

  /** Returns whether the initializer has run and succeeded. */
  async #trySetUp(): Promise<boolean> {
    const { pool, seat } = this.worker;
    let isSetUp = pool.health === Health.Good;
    try {
      if (isSetUp && pool.initializer !== 0) await this.setUp();
    } catch (error) {
      isSetUp = false;
      this.#failSetUp(error);
    }
    // The thread's own run ends here. Each task and chunk has one of its own.
    forgetCaptures();
    switchRun(undefined);
    seat.markSetUp();
    return isSetUp;
  }

  protected setUp(): Promise<void> {
    return callHook(this.worker.pool.initializer);
  }

  protected get setUpTitle(): string {
    return 'The initializer of a pool failed:\n';
  }

  #failSetUp(error: unknown): void {
    const { pool } = this.worker;
    // A shortage of descriptors is no fault of the initializer's, so a later worker tries again.
    if (noteFailedLoad(error)) {
      markLostModule(this.#record);
      process.exit(1);
    }
    const cause = encodeError(error);
    const failure = fileFailure(this.setUpTitle, describeError(error));
    if (!pool.tryMarkBroken(failure, cause)) {
      release(markRead(failure));
      release(cause);
    }
    pool.drain(Status.Broken);
  }

  protected async tearDown(): Promise<void> {
    const { pool } = this.worker;
    const isTerminated = (): boolean => pool.health === Health.Terminated;
    if (pool.finalizer === 0 || isTerminated()) return;
    this.isSpent = true;
    beginExitWork();
    this.rest();
    try {
      await callHook(pool.finalizer);
    } catch (error) {
      if (!isTerminated()) reportFailure('The finalizer of a pool failed:\n', error);
    }
    await this.worker.unfinishedHelp();
  }

  runTask(task: number, beforeOutcome: (() => void) | undefined): Promise<void> | undefined {
    this.#leaveStrands();
    forgetLastWork();
    return this.startTask(task, beforeOutcome);
  }

  protected startTask(task: number, beforeOutcome: (() => void) | undefined): Promise<void> | undefined {
    return new TaskRun(this.worker, task, beforeOutcome).run();
  }

  beginChunk(track: Track, urgent: UrgentWork): ChunkRun {
    const { page, from, to } = track;
    this.#leaveStrands();
    return beginChunk(this.worker, { page: page!, from, to, track, urgent, isNested: false });
  }

  runApart(work: () => Promise<void> | undefined): Promise<void> | undefined {
    return runApart(this.worker, work);
  }

  /** With no `concurrency`, only a run that has another inside it needs the async context, which slows every promise. */
  #leaveStrands(): void {
    if (this.worker.pool.concurrency === 1 && currentStrand() === firstStrand) this.worker.releaseContext();
  }

  rest(): void {
    this.#leaveStrands();
    forgetLastWork();
    forgetCaptures();
    forgetLarge();
  }

  needsLoop(): boolean {
    if (process.getActiveResourcesInfo().length > 0) {
      noteUnfinishedWrites();
      return true;
    }
    // Looking for leftovers is dear where there are some, so they count for good.
    this.#hasHadLeftovers ||= hasLeftovers();
    return this.#hasHadLeftovers || hasAsyncWaits();
  }
}

/** Calls the initializer or the finalizer. */
async function callHook(message: number): Promise<void> {
  await prepareFor(message);
  checkSetUp();
  const decoder = open(message, Readers.Many);
  const hook = decoder.value() as (...args: unknown[]) => unknown;
  const result = hook(...readArguments(decoder));
  if (isThenable(result)) await follow(result);
  checkCaptures();
}
