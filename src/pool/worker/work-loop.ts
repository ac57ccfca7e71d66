/** What a pool's worker does: set up, then take work until the pool is shut down or the worker retires. */
import { IDLE_BLOCK_MS, IDLE_SPIN_US, LONG_IDLE_BLOCK_MS, WORKER_TURN_EVERY_MS } from '../../core/base/budgets.js';
import { hasAsyncWaits, watch } from '../../core/wait/await.js';
import { block, WaitMode } from '../../core/wait/block.js';
import { isThenable } from '../../core/base/checks.js';
import { now, setImmediate } from '../../core/base/deadline.js';
import { release } from '../../core/memory/heap.js';
import { holdLoop, releaseLoop } from '../../core/wait/loop.js';
import { mem } from '../../core/memory/memory.js';
import { beginExitWork, isDismissed, noteExitWork } from '../../core/process/exit-work.js';
import { noteFailedLoad } from '../../core/process/shortage.js';
import { Process } from '../../core/process/words.js';
import { collectWhenIdle } from '../../core/memory/pressure.js';
import { Spinner } from '../../core/base/spin.js';
import { running } from '../../core/wait/stop.js';
import { me, myBase, mySlot, Slot } from '../../core/memory/thread-table.js';
import type { Demand } from '../../core/wait/waiter.js';
import { noteUnfinishedWrites } from '../../host/flushing.js';
import { hasLeftovers } from '../../host/leftovers.js';
import type { WorkLoop } from '../../host/life.js';
import { open, readArguments, Readers } from '../../send/message.js';
import { lostWrite } from '../../send/codec/read-only.js';
import { forgetLarge } from '../../send/ports/vault.js';
import { encodeError } from '../../future/encode-error.js';
import { describeError, fileFailure, markRead, reportFailure } from '../../future/unread-failures.js';
import { checkSetUp, prepareFor } from '../../thread/everywhere.js';
import { keepAlive, stopKeepingAlive } from '../../thread/keep-alive.js';
import { Field } from '../../thread/record.js';
import { follow, handleUncaught, reportStray } from './calling.js';
import { setOwnPool, unfinishedHelp } from '../state/helping.js';
import { Health, Pool, PoolState, Seat } from '../state/pool-state.js';
import { traceTimers } from './origins.js';
import { Pace } from './pace.js';
import { Retirement } from './retirement.js';
import { Chunk, forgetLastWork } from './run-chunk.js';
import { runTask } from './run-task.js';
import { hasItemsToShare, leaveChunk, take } from './take.js';
import { isTask, Status } from '../state/work.js';

const spinner = new Spinner(IDLE_SPIN_US);
const isTaskComing = (): boolean => mem[Process.IsReadingClosure] !== 0;

export class PoolWorkLoop implements WorkLoop, Demand {
  readonly kind = 'idle';
  readonly gate;
  readonly #pool: PoolState;
  /** It has retired or run the finalizer, so its modules must serve no other thread. */
  isSpent = false;
  readonly #record: number;
  readonly #retirement: Retirement;
  readonly #news: Demand;
  readonly #pace = new Pace();
  readonly #seat: number;
  readonly #starter: number;
  #isSpinner = false;
  #work = 0;
  #served = 0;
  #turnAt = 0;
  #hasHadLeftovers = false;
  /** It has found no work, and sleeps after the turn that its event loop is having. */
  #isSleepDue = false;

  constructor(record: number) {
    this.#pool = new PoolState(mem[record + Field.Job]);
    this.gate = this.#pool.workGate;
    this.#seat = mem[record + Field.Seat];
    this.#starter = mem[record + Field.Starter];
    this.#record = record;
    this.#news = { kind: 'idle', gate: this.gate, ready: this.#hasNews, attempt: this.#hasNews };
    this.#retirement = new Retirement(this.#pool, this.#seat);
  }

  uncaught(error: unknown): void {
    handleUncaught(error);
  }

  ended(): void {
    this.#pool.vacate(this.#seat, me.ident);
  }

  ready(): boolean {
    return !this.#pool.list.isEmpty || this.#pool.list.refusesPuts;
  }

  /** Succeeds with work, or with none when there will be no more. */
  attempt(): boolean {
    if (this.#pool.health !== Health.Good) return !(this.#work = 0);
    const { isClosed } = this.#pool.list;
    return (this.#work = take(this.#pool, this.#seat, this.#retirement.tasksLeft)) !== 0 || isClosed;
  }

  async run(): Promise<void> {
    // If the thread that started this one has died, another may have been given the seat.
    const occupant = Atomics.compareExchange(mem, this.#seat + Seat.Ident, this.#starter, me.ident);
    if (occupant !== this.#starter && occupant !== me.ident) return;
    setOwnPool(this.#pool.at, this.#seat);
    traceTimers();
    if (mem[this.#pool.at + Pool.Finalizer] !== 0) noteExitWork();
    try {
      const isSetUp = await this.#setUp();
      for (let waiting; (waiting = this.#serve());) await waiting;
      this.isSpent = this.#retirement.isDue;
      if (this.isSpent) this.#retirement.passOnWork();
      if (isSetUp) await this.#tearDown();
      this.#retirement.giveUpSeat(this.#record);
    } catch (error) {
      reportStray(error);
      process.exit(1);
    }
    setOwnPool(0, 0);
    forgetLastWork();
  }

  /** Returns whether the initializer has run and succeeded. */
  async #setUp(): Promise<boolean> {
    const pool = this.#pool;
    const message = mem[pool.at + Pool.Initializer];
    let isSetUp = pool.health === Health.Good;
    try {
      if (isSetUp && message !== 0) await callHook(message);
    } catch (error) {
      // That is no fault of the initializer's, so a later worker tries again.
      if (noteFailedLoad(error)) process.exit((mem[this.#record + Field.LostModule] = 1));
      isSetUp = false;
      const cause = encodeError(error);
      const failure = fileFailure('The initializer of a pool failed:\n', describeError(error));
      if (!pool.markBroken(failure, cause)) [markRead(failure), cause].forEach(release);
      pool.drain(Status.Broken);
    }
    mem[this.#seat + Seat.IsSetUp] = 1;
    return isSetUp;
  }

  async #tearDown(): Promise<void> {
    const message = mem[this.#pool.at + Pool.Finalizer];
    const isTerminated = (): boolean => this.#pool.health === Health.Terminated;
    if (message === 0 || isTerminated()) return;
    this.isSpent = true;
    beginExitWork();
    forgetLastWork();
    try {
      await callHook(message);
    } catch (error) {
      if (!isTerminated()) reportFailure('The finalizer of a pool failed:\n', error);
    }
    await unfinishedHelp();
  }

  /** Works until it must wait for the event loop, and returns that wait. Returns nothing when its work is over. */
  #serve(): Promise<unknown> | undefined {
    const pool = this.#pool;
    const asleep = this.#isSleepDue ? this.#sleep() : undefined;
    if (asleep) return asleep;
    for (;;) {
      const helped = unfinishedHelp();
      if (helped || (++this.#served % 8 === 0 && now() > this.#turnAt)) {
        this.#stopSpinning();
        if (!pool.list.isEmpty) pool.wakeWorker();
        return helped ?? this.#turn();
      }
      if (this.#retirement.isDue) return void this.#stopSpinning();
      if (!this.#find()) return this.#turnBeforeSleep();
      const work = this.#work;
      if (work === 0) return undefined;
      pool.tookWork();
      if (!pool.list.isEmpty) pool.wakeWorker();
      const waiting = isTask(work) ? this.#runTask(work) : this.#runChunk(work);
      if (waiting) return waiting;
    }
  }

  async #turn(): Promise<void> {
    await nextTurn();
    this.#turnAt = now() + WORKER_TURN_EVERY_MS;
  }

  #find(): boolean {
    if (!this.#isSpinner && this.attempt()) return true;
    this.#offerToSpin();
    const isFound = this.#isSpinner && spinner.until(this, isTaskComing) && this.attempt();
    this.#stopSpinning();
    // The only wake-up may have come just as the block ended, and this thread's event loop may now keep it long.
    return isFound || block(this, IDLE_BLOCK_MS, WaitMode.Hidden) || this.attempt();
  }

  /** It offers before a result shows, since the submitter's next task may follow within nanoseconds. */
  readonly #offerToSpin = (): void => {
    const { at, list } = this.#pool;
    if (this.#isSpinner || mem[at + Pool.Spinner] !== 0 || !list.isEmpty) return;
    this.#isSpinner = Atomics.compareExchange(mem, at + Pool.Spinner, 0, me.ident) === 0;
  };

  #stopSpinning(): void {
    if (this.#isSpinner) Atomics.store(mem, this.#pool.at + Pool.Spinner, 0);
    this.#isSpinner = false;
  }

  readonly #hasNews = (): boolean =>
    this.ready() || this.#pool.health !== Health.Good || isDismissed() || hasItemsToShare(this.#pool);

  #turnBeforeSleep(): Promise<void> {
    forgetLastWork();
    forgetLarge();
    this.#isSleepDue = true;
    return nextTurn();
  }

  /**
   * A worker on its event loop may be busy there, so a task wakes all of those. One that blocks can be woken alone, and
   * reaches its task with no promise in between. Returns the wait on the loop, if it comes to that.
   */
  #sleep(): Promise<void> | undefined {
    this.#isSleepDue = false;
    const began = now();
    this.#turnAt = began + WORKER_TURN_EVERY_MS;
    const patience = this.#retirement.idleTimeLeft();
    if (patience === 0 && !this.#hasNews()) return void this.#retirement.idleOut();
    const isLoopBusy = process.getActiveResourcesInfo().length > 0;
    if (isLoopBusy) noteUnfinishedWrites();
    stopKeepingAlive(mySlot);
    const mayBlock = !isLoopBusy && !this.#needsLoop() && this.#pace.allowsLongBlock;
    if (mayBlock && block(this.#news, Math.min(LONG_IDLE_BLOCK_MS, patience), WaitMode.Hidden))
      return this.#wake(began);
    return this.#waitOnLoop().then(() => this.#wake(began));
  }

  #wake(sleptAt: number): undefined {
    keepAlive(mySlot);
    this.#pace.noteWait(now() - sleptAt);
    // Its event loop must not come between a wake-up and the task.
    this.#served = 0;
  }

  /** Any wake-up ends this wait, so that the worker can block again. */
  async #waitOnLoop(): Promise<void> {
    let looks = 0;
    const attempt = (): boolean => looks++ > 0 || this.#hasNews();
    const settings = { hidden: true, timeout: this.#retirement.idleTimeLeft() };
    const cancelCollection = collectWhenIdle();
    holdLoop();
    await new Promise((resolve, reject) => watch({ ...this.#news, attempt }, settings, { resolve, reject }));
    releaseLoop();
    cancelCollection();
  }

  #needsLoop(): boolean {
    // Looking for leftovers is dear where there are some, so they count for good.
    return (this.#hasHadLeftovers ||= hasLeftovers()) || hasAsyncWaits();
  }

  #runTask(task: number): Promise<void> | undefined {
    forgetLastWork();
    const waiting = runTask(this.#pool, task, this.#offerToSpin);
    return waiting ? waiting.then(() => leaveTask(task)) : leaveTask(task);
  }

  #runChunk(page: number): Promise<void> | undefined {
    const seat = this.#seat;
    const chunk = new Chunk(this.#pool, page, mem[seat + Seat.From], mem[seat + Seat.To], false);
    if (this.#pool.list.isEmpty && hasItemsToShare(this.#pool)) this.#pool.wakeWorker();
    const waiting = chunk.run();
    return waiting ? waiting.then(() => leaveChunk(this.#pool, seat)) : void leaveChunk(this.#pool, seat);
  }
}

function nextTurn(): Promise<void> {
  return new Promise((resolve) => setImmediate(resolve));
}

/** Calls the initializer or the finalizer. */
async function callHook(message: number): Promise<void> {
  await prepareFor(message);
  checkSetUp();
  const decoder = open(message, Readers.Many);
  const result = (decoder.value() as (...args: unknown[]) => unknown)(...readArguments(decoder));
  if (isThenable(result)) await follow(result, false);
  const lost = lostWrite();
  if (lost) throw lost;
}

function leaveTask(task: number): undefined {
  running.scope = undefined;
  mem[myBase + Slot.Task] = 0;
  release(task);
  return undefined;
}
