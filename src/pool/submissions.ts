/** The tasks that this thread has given to one pool, until their outcomes are collected. */
import { onAbort } from '../core/base/abort.js';
import { release, retain } from '../core/memory/heap.js';
import { hold, releaseHolding } from '../core/memory/holdings.js';
import type { IsStuck } from '../core/wait/waiter.js';
import { type Source, sources } from '../future/inbox.js';
import { FutureState, Outcome } from '../future/outcome.js';
import { begin, discard, hasMoves, putCall, Readers, seal } from '../send/message.js';
import { finishCall } from '../send/propagate.js';
import { type Detour, Detours } from './detours.js';
import { taskEvents, TaskWatch, watchWorkers } from './state/events.js';
import { clockService } from './state/guard.js';
import { handOver, tryBeginHandover } from './state/handover.js';
import { isTaskHeldUp, workerOf } from './state/held-up.js';
import { NO_KEY, type PinRoute, type Route } from './state/pin.js';
import { errorFor, refusalOf } from './state/pool-errors.js';
import { Health, type PoolState, Total } from './state/pool-state.js';
import { fullError, hasRoom } from './state/room.js';
import type { StreamBuffer } from './state/stream-buffer.js';
import * as tasks from './state/task.js';
import { runnerOf, RUNNING_HERE, Status } from './state/work.js';
import { RoomWaits } from './wait-for-room.js';
import { helpWithTask, isWorkerOf, mustHelp, waitsForItself } from './worker/help.js';
import { helpWithPins } from './worker/help-pinned.js';

/** A thread that only submits still moves outcomes out of the heap, after so many tasks. */
const COLLECT_EVERY = 64;

/** How a task is to be run. With none of them, it runs in turn, on any worker, and cannot be stopped. */
export interface TaskPlan {
  readonly timeout?: number;
  readonly signal?: AbortSignal | undefined;
  readonly priority?: number;
  readonly pin?: PinRoute | undefined;
  /** For the child of a scope. It is given the task before any worker can see that. */
  readonly adopt?: (task: number) => void;
}

const PLAIN: TaskPlan = {};

/** One task, as its submitter knows it. */
export class Submission extends FutureState {
  /** Its neighbours among the unsettled tasks that start in turn. */
  previous: Submission | undefined;
  next: Submission | undefined;
  /** For a task that may start out of turn, in place of those. */
  detour: Detour | undefined;
  readonly #submissions: Submissions;
  readonly #task: number;
  readonly #holding: number;
  #isWatched = false;

  /** Takes over a reference to the task. */
  constructor(submissions: Submissions, task: number) {
    super();
    this.#submissions = submissions;
    this.#task = task;
    this.#holding = hold(task);
  }

  ready(): boolean {
    const status = tasks.statusOf(this.#task);
    return status !== Status.Pending && status < Status.Running;
  }

  get isRunning(): boolean {
    return tasks.statusOf(this.#task) >= Status.Running;
  }

  override get isLoneTask(): boolean {
    return this.#submissions.hasOne;
  }

  override get mayNeedHelp(): boolean {
    return isWorkerOf(this.#submissions.pool);
  }

  override holder(): number {
    return this.outcome === Outcome.None ? workerOf(this.#task) : 0;
  }

  isHeldUpBy(isStuck: IsStuck): boolean {
    return this.outcome === Outcome.None && isTaskHeldUp(this.#submissions.pool, this.#task, isStuck);
  }

  protected watch(): void {
    if (!this.#isWatched) tasks.watch(this.#task);
    this.#isWatched = true;
  }

  /** Settles it if its outcome has come, and returns the status that it saw. */
  poll(): Status {
    const task = this.#task;
    const status = tasks.statusOf(task);
    if (status >= Status.Running) return status;
    if (status === Status.Pending) return this.#submissions.pool.failWorkIfBroken() ? this.poll() : status;
    if (status === Status.Dropped && this.detour) this.detour.wasPassedOver = true;
    this.#submissions.remove(this);
    if (status === Status.Value && !tasks.hasOutcomeMessage(task)) this.settle(Outcome.Value, tasks.numberOf(task));
    else this.#takeOutcome(status);
    releaseHolding(this.#holding);
    return status;
  }

  #takeOutcome(status: Status): void {
    const task = this.#task;
    const { pool } = this.#submissions;
    const failure = status === Status.Broken ? pool.failure : tasks.failureOf(task, status);
    if (failure !== 0) this.failure = retain(failure);
    if (status === Status.Value || status === Status.Error) {
      const outcome = status === Status.Value ? Outcome.Value : Outcome.Error;
      this.settleWith(outcome, tasks.takeOutcomeMessage(task), Readers.One);
    } else {
      const outcome = status === Status.Cancelled ? Outcome.Cancelled : Outcome.Error;
      this.settle(outcome, errorFor(pool, status, failure));
    }
  }

  cancel(): void {
    cancelTask(this.#submissions.pool, this.#task);
    this.poll();
  }

  prepareToWait(timeout: number, isAsync: boolean): void {
    const { pool } = this.#submissions;
    if (!isWorkerOf(pool)) return;
    const task = this.#task;
    const pin = this.detour?.pin;
    const hasTimeLimit = timeout !== Infinity || tasks.guardOf(task) !== undefined;
    if (!pin && mustHelp(pool, hasTimeLimit) && tasks.tryClaim(task)) {
      pool.madeRoom();
      helpWithTask(pool, task, isAsync, () => {
        if (this.outcome === Outcome.None) this.poll();
      });
    }
    if (this.isDone) return;
    if (!isAsync && tasks.statusOf(task) === RUNNING_HERE) throw waitsForItself();
    helpWithPins(pool, this, pin, timeout, isAsync);
  }

  abortOn(signal: AbortSignal): void {
    this.subscribe(onAbort(signal, () => this.abort(signal.reason)));
  }

  /** Asks a task that is running to stop. Its outcome is still its own. */
  askToStop(): void {
    tasks.askToStop(this.#task, runnerOf(tasks.statusOf(this.#task)));
  }

  /** Cancels it if it has not started, and otherwise asks it to stop. */
  stop(): void {
    if (this.outcome === Outcome.None) this.cancel();
    if (this.outcome === Outcome.None) this.askToStop();
  }

  /** Fails it with `reason`, unless its outcome has come. A task that is running must have a guard. */
  abort(reason: unknown): void {
    const task = this.#task;
    const { pool } = this.#submissions;
    let status = this.poll();
    while (this.outcome === Outcome.None && !tasks.tryEnd(task, status, Status.Dropped)) status = this.poll();
    if (this.outcome !== Outcome.None) return;
    pool.count(Total.Failed, 1);
    const runner = runnerOf(status);
    if (runner === undefined) pool.discardUnstarted(task);
    else {
      tasks.askToStop(task, runner);
      clockService.post('evict', [retain(pool.at), retain(task), tasks.guardOf(task)!.at, runner]);
    }
    this.#submissions.remove(this);
    this.settle(Outcome.Error, reason);
    releaseHolding(this.#holding);
  }

  abandon(): void {
    if (this.outcome === Outcome.None) releaseHolding(this.#holding);
  }
}

function cancelTask(pool: PoolState, task: number): void {
  if (!tasks.tryMove(task, Status.Pending, Status.Cancelled)) return;
  pool.countCancelled(1);
  pool.discardUnstarted(task);
}

/** Frees a new task that has not reached the list. */
function withdraw(task: number): void {
  // A scope that has adopted it must not take it for one that waits.
  tasks.tryMove(task, Status.Pending, Status.Dropped);
  discard(tasks.takeCall(task));
  // The list's reference, and this thread's.
  release(task);
  release(task);
}

/** As `tasks.create`, and it takes over the reference to the message even if it throws. */
function createTask(message: number, buffer: number, hasChecklist: boolean): number {
  try {
    return tasks.create(message, buffer, hasChecklist);
  } catch (error) {
    discard(message);
    throw error;
  }
}

export class Submissions implements Source {
  readonly pool: PoolState;
  readonly room: RoomWaits;
  /** The unsettled tasks that start in turn, linked from the oldest. */
  #first: Submission | undefined;
  #last: Submission | undefined;
  /** The others. */
  #detours: Detours | undefined;
  #count = 0;
  #isSource = false;

  constructor(pool: PoolState) {
    this.pool = pool;
    this.room = new RoomWaits(pool);
  }

  get hasOne(): boolean {
    return this.#first === this.#last && (this.#detours?.size ?? 0) + (this.#first ? 1 : 0) <= 1;
  }

  protected newSubmission(task: number): Submission {
    return new Submission(this, task);
  }

  submit(fn: Function, args: readonly unknown[], plan: TaskPlan = PLAIN): Submission {
    return this.#submit(fn, args, 0, plan);
  }

  /** Submits a generator, whose task fills the buffer. */
  submitStream(fn: Function, args: readonly unknown[], buffer: StreamBuffer, plan: TaskPlan): Submission {
    return this.#submit(fn, args, buffer.at, plan);
  }

  /** A task that is cancelled before it is even submitted. */
  cancelledAlready(): Submission {
    this.pool.countCancelled(1);
    const submission = this.newSubmission(0);
    submission.settle(Outcome.Cancelled, errorFor(this.pool, Status.Cancelled, 0));
    return submission;
  }

  #submit(fn: Function, args: readonly unknown[], buffer: number, plan: TaskPlan): Submission {
    const { pool } = this;
    const { timeout = Infinity, signal, priority = 0, pin, adopt } = plan;
    if (pool.health !== Health.Good) throw refusalOf(pool);
    if (pool.maxPending !== Infinity && !signal?.aborted && pin?.key !== NO_KEY) this.#checkRoom();
    watchWorkers(pool);
    this.#count++;
    if (this.#count % COLLECT_EVERY === 0) this.collect();
    const encoder = begin(Readers.One);
    putCall(encoder, fn, args);
    const message = finishCall(encoder);
    if (signal?.aborted) return this.#abortedAlready(fn, message, signal.reason);
    const route = priority === 0 && !pin ? undefined : { priority, pin };
    const task = createTask(message, buffer, route !== undefined);
    // A stream is stopped when its reader leaves.
    if (timeout !== Infinity || signal || buffer !== 0 || adopt) tasks.addGuard(task, timeout);
    if (adopt) {
      tasks.watchForScope(task);
      adopt(task);
    }
    const submission = taskEvents.hasSubscribers
      ? this.#startWatched(fn, task, message, route)
      : this.#start(task, message, route);
    if (signal) submission.abortOn(signal);
    return submission;
  }

  #start(task: number, message: number, route: Route | undefined): Submission {
    const detour = route && this.#sendOutOfTurn(task, message, route);
    if (!route) this.#send(task, message, undefined);
    const submission = this.newSubmission(task);
    submission.detour = detour;
    if (detour) this.#detours!.add(detour, submission);
    else this.#append(submission);
    if (!this.#isSource) sources.add(this);
    this.#isSource = true;
    return submission;
  }

  /** As `#start`, and the task's end is published. */
  #startWatched(fn: Function, task: number, message: number, route: Route | undefined): Submission {
    const watch = new TaskWatch(this.pool, fn.name);
    tasks.addReport(task, retain(watch.report.at));
    tasks.watch(task);
    try {
      const submission = this.#start(task, message, route);
      submission.subscribe(() => watch.publish(tasks.statusOf(task)));
      return submission;
    } catch (error) {
      watch.drop();
      throw error;
    }
  }

  /** Spares a refused task its encoding. The push decides. */
  #checkRoom(): void {
    this.room.usePlace();
    if (this.pool.isOpen && !hasRoom(this.pool)) throw fullError(this.pool);
  }

  /** As `#send`, for a task with a route. */
  #sendOutOfTurn(task: number, message: number, route: Route): Detour {
    this.#detours ??= new Detours();
    let detour: Detour | undefined;
    try {
      detour = this.#detours.enlist(task, route.pin);
      this.#send(task, message, route);
      return detour;
    } catch (error) {
      if (detour) this.#detours.remove(detour);
      else withdraw(task);
      throw error;
    }
  }

  /** Puts the task on the list, and finds a worker for it. If this throws, it has released the task, which never runs. */
  #send(task: number, message: number, route: Route | undefined): void {
    const { pool } = this;
    const moves = hasMoves(message);
    if (moves && !route && tryBeginHandover(pool, task)) {
      this.#push(task, undefined, undefined);
      return handOver(pool, task, message);
    }
    this.#push(task, route, moves ? seal.bind(null, message, undefined) : undefined);
    try {
      if (route?.pin) pool.wakeSeat(route.pin.seat);
      else pool.wakeWorker();
    } catch (error) {
      cancelTask(pool, task);
      release(task);
      throw error;
    }
  }

  #push(task: number, route: Route | undefined, beforeCommit: (() => void) | undefined): void {
    const { pool } = this;
    try {
      if (!pool.list.tryPush(task, route, beforeCommit)) throw pool.isOpen ? fullError(pool) : refusalOf(pool);
    } catch (error) {
      withdraw(task);
      throw error;
    }
  }

  #abortedAlready(fn: Function, message: number, reason: unknown): Submission {
    discard(message);
    this.pool.count(Total.Failed, 1);
    if (taskEvents.hasSubscribers) new TaskWatch(this.pool, fn.name).publish(Status.Dropped);
    const submission = this.newSubmission(0);
    submission.settle(Outcome.Error, reason);
    return submission;
  }

  #append(submission: Submission): void {
    submission.previous = this.#last;
    if (this.#last) this.#last.next = submission;
    else this.#first = submission;
    this.#last = submission;
  }

  /** Forgets one that is about to settle. The pool then keeps no result, and a future that the program keeps keeps no other. */
  remove(submission: Submission): void {
    const { previous, next, detour } = submission;
    if (detour) return this.#detours!.remove(detour);
    if (previous === undefined && this.#first !== submission) return;
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#last = previous;
    submission.previous = undefined;
    submission.next = undefined;
  }

  /** Takes the outcomes that have come. */
  collect(): void {
    if (this.#detours?.size) {
      this.pool.failWorkIfBroken();
      this.#detours.collect();
    } else if (this.#first === undefined) {
      sources.delete(this);
      this.#isSource = false;
    }
    // These start in order, so nothing behind a pending one can have news.
    let running: Submission | undefined;
    for (let current = this.#first; current; current = running?.outcome === Outcome.None ? running.next : this.#first) {
      if (current.poll() === Status.Pending) return;
      if (current.outcome === Outcome.None) running = current;
    }
  }

  abandon(): void {
    for (let submission = this.#first; submission; submission = submission.next) submission.abandon();
    this.#detours?.abandon();
  }
}
