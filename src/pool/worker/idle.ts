/**
 * The idle policy: how a pool's worker waits for work. It passes through these stages, from the quickest to wake from to
 * the cheapest to stay in. Their times are in `core/base/budgets.ts`.
 *
 *   1. spin          one worker of the pool watches the list, so that a submit need wake nobody
 *   2. brief block   it leaves the core to the submitter
 *   3. turn          its event loop runs what the last task left there
 *   4. long block    only if nothing is left on the loop
 *   5. the loop      it waits on its event loop, with no bound
 *
 * A submit wakes one blocked worker, or else all that wait on their loops, since any of those may be busy there.
 * Stages 1, 2 and 4 are only tunings: the others are right without them.
 */
import { IDLE_BLOCK_MS, IDLE_SPIN_US, LONG_IDLE_BLOCK_MS, WORKER_TURN_EVERY_MS } from '../../core/base/budgets.js';
import { now, setImmediate } from '../../core/base/deadline.js';
import { Spinner } from '../../core/base/spin.js';
import { collectWhenIdle } from '../../core/memory/pressure.js';
import { me, mySlot } from '../../core/memory/thread-table.js';
import { isClosureBeingRead } from '../../core/process/closure-hint.js';
import { watch } from '../../core/wait/await.js';
import { block, WaitMode } from '../../core/wait/block.js';
import type { Gate } from '../../core/wait/gate.js';
import { holdLoop, releaseLoop } from '../../core/wait/loop.js';
import type { Demand } from '../../core/wait/waiter.js';
import { keepAlive, stopKeepingAlive } from '../../thread/keep-alive.js';
import { Health, type PoolState } from '../state/pool-state.js';
import { Taken } from '../state/work-list.js';
import { type Agenda, Reach } from './agenda.js';
import { takeLoopTail } from './parts.js';
import type { Retirement } from './retirement.js';
import type { WorkerState } from './worker-state.js';

/** A busy worker reads the clock only after so many tasks or chunks. */
const CLOCK_EVERY = 8;

const spinner = new Spinner(IDLE_SPIN_US);

/** Reading a closure takes longer than a spin, and so may the rest of a `forRange`. Both end in a submit. */
function overtime(): number {
  return isClosureBeingRead() ? Infinity : takeLoopTail();
}

export class IdlePolicy implements Demand {
  readonly kind = 'idle';
  readonly gate: Gate;
  /** What `tryFindWork` has found: a task, a chunk, or `Nothing` if there will be no more. */
  found: number | Taken = Taken.Nothing;
  readonly #worker: WorkerState;
  readonly #pool: PoolState;
  readonly #agenda: Agenda;
  readonly #retirement: Retirement;
  /** The demand of stages 4 and 5. It takes no work, since a sleeping worker does not keep the process alive. */
  readonly #news: Demand;
  #isSpinner = false;
  #rounds = 0;
  #turnAt = 0;

  constructor(worker: WorkerState, retirement: Retirement, agenda: Agenda) {
    const { pool } = worker;
    this.#worker = worker;
    this.gate = pool.workGate;
    this.#pool = pool;
    this.#agenda = agenda;
    this.#retirement = retirement;
    const hasNews = (): boolean =>
      this.ready() || pool.health !== Health.Good || retirement.isDismissed || pool.list.hasItemsToShare();
    this.#news = { kind: this.kind, gate: this.gate, ready: hasNews, attempt: hasNews };
  }

  ready(): boolean {
    return this.#pool.list.isWorthALook || this.#agenda.hasOwnWork;
  }

  /** Succeeds with work, or with none when there will be no more. */
  attempt(): boolean {
    const { list } = this.#pool;
    this.found = Taken.Nothing;
    if (this.#pool.health !== Health.Good) return true;
    const { isClosed } = list;
    this.found = this.#agenda.take(Reach.All);
    return this.found !== Taken.Nothing || isClosed;
  }

  /** Looks for work, through stages 1 and 2. If it fails, the caller awaits `turn` and then calls `sleep`. */
  tryFindWork(): boolean {
    if (!this.#isSpinner && this.attempt()) return true;
    if (this.#worker.expectsWork && this.#trySpin()) return true;
    if (block(this, IDLE_BLOCK_MS, WaitMode.Hidden)) return true;
    // The only wake-up may have come just as the block ended, and this thread's event loop may now keep it long.
    return this.attempt();
  }

  #trySpin(): boolean {
    this.offerToSpin();
    const isFound = this.#isSpinner && spinner.until(this, overtime) && this.attempt();
    this.stopSpinning();
    return isFound;
  }

  /** A task calls this before its result shows, since the submitter's next task may follow within nanoseconds. */
  readonly offerToSpin = (): void => {
    this.#isSpinner ||= this.#pool.tryStartSpinning();
  };

  /** A submit may have counted on the spin, so look at the list after this, or wake a worker that will. */
  stopSpinning(): void {
    if (this.#isSpinner) this.#pool.stopSpinning(me.ident);
    this.#isSpinner = false;
  }

  /** Whether a worker that keeps finding work has kept its event loop waiting long enough. */
  isTurnDue(): boolean {
    this.#rounds++;
    return this.#rounds % CLOCK_EVERY === 0 && now() > this.#turnAt;
  }

  /** Stage 3, and a busy worker's turn. */
  turn(): Promise<void> {
    return new Promise((resolve) => {
      setImmediate(() => {
        this.#turnAt = now() + WORKER_TURN_EVERY_MS;
        resolve();
      });
    });
  }

  /**
   * Stages 4 and 5. Returns the wait on the loop, if it comes to that.
   * @param needsLoop Whether something on the event loop must go on running.
   */
  sleep(needsLoop: () => boolean): Promise<void> | undefined {
    const timeout = this.#retirement.idleTimeLeft();
    if (timeout === 0 && !this.#news.attempt()) {
      this.#retirement.idleOut();
      return undefined;
    }
    const mayBlock = !needsLoop();
    stopKeepingAlive(mySlot);
    const hasNews = mayBlock && block(this.#news, Math.min(LONG_IDLE_BLOCK_MS, timeout), WaitMode.Hidden);
    if (!hasNews) return this.#waitOnLoop().then(() => this.#wake());
    this.#wake();
    return undefined;
  }

  /** Any wake-up ends this wait, so that the worker can block again. */
  async #waitOnLoop(): Promise<void> {
    let looks = 0;
    const attempt = (): boolean => {
      looks++;
      return looks > 1 || this.#news.attempt();
    };
    const settings = { hidden: true, timeout: this.#retirement.idleTimeLeft() };
    const cancelCollection = collectWhenIdle();
    holdLoop();
    await new Promise((resolve, reject) => watch({ ...this.#news, attempt }, settings, { resolve, reject }));
    releaseLoop();
    cancelCollection();
  }

  #wake(): void {
    keepAlive(mySlot);
    // The event loop must not come between a wake-up and its task.
    this.#rounds = 0;
  }
}
