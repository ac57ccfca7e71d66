/** The tasks that this thread has given to one pool, until their outcomes are collected. */
import { onAbort } from '../core/base/abort.js';
import { release, retain } from '../core/memory/heap.js';
import { hold, letGo } from '../core/memory/holdings.js';
import { mem, mem64 } from '../core/memory/memory.js';
import { alert, me } from '../core/memory/thread-table.js';
import { begin, discard, finish, hasMoves, putCall, Readers, seal } from '../send/message.js';
import { type Source, sources } from '../future/inbox.js';
import { Outcome, FutureState } from '../future/outcome.js';
import { giveHeadStart } from './head-start.js';
import { handOver, hasIdleWorker } from './state/handover.js';
import { ownPool, help, mustHelp, waitsForItself } from './state/helping.js';
import { discardUnstarted } from './state/lifetime.js';
import { errorFor, refusalOf } from './state/pool-errors.js';
import { Health, Pool, type PoolState } from './state/pool-state.js';
import { fullError, hasRoom } from './state/room.js';
import type { StreamBuffer } from './state/stream-buffer.js';
import { RoomWaits } from './wait-for-room.js';
import { call, guardService } from './worker/run-task.js';
import { createTask, endTask, Guard, RUNNING_HERE, Status, swapStatus, Task } from './state/work.js';

const COLLECT_EVERY = 64;

export class Submission extends FutureState {
  next: Submission | undefined;
  readonly #list: Submissions;
  readonly #task: number;
  readonly #holding: number;
  #isWatched = false;

  constructor(list: Submissions, task: number) {
    super();
    this.#list = list;
    this.#task = task;
    this.#holding = hold(task);
  }

  ready(): boolean {
    const status = Atomics.load(mem, this.#task + Task.Status);
    return status !== Status.Pending && status < Status.Running;
  }

  get isRunning(): boolean {
    return Atomics.load(mem, this.#task + Task.Status) >= Status.Running;
  }

  override get isLoneTask(): boolean {
    return this.#list.hasOne;
  }

  override get mayNeedHelp(): boolean {
    return ownPool === this.#list.pool.at;
  }

  protected watch(): void {
    if (!this.#isWatched) Atomics.store(mem, this.#task + Task.IsWatched, 1);
    this.#isWatched = true;
  }

  /** Returns the status that it saw. */
  poll(): Status {
    const task = this.#task;
    const status = Atomics.load(mem, task + Task.Status);
    if (status >= Status.Running) return status;
    if (status === Status.Pending) {
      const { pool } = this.#list;
      if (mem[pool.at + Pool.Health] !== Health.Broken) return status;
      pool.drain(Status.Broken);
      return this.poll();
    }
    if (status === Status.Value && mem[task + Task.Result] === 0)
      this.settle(Outcome.Value, mem64[(task + Task.Number) >> 1]);
    else this.#takeOutcome(status);
    letGo(this.#holding);
    this.#list.trim();
    return status;
  }

  #takeOutcome(status: Status): void {
    const task = this.#task;
    const { pool } = this.#list;
    const isOwn = status === Status.Value || status === Status.Error;
    const entry =
      mem[status === Status.Broken ? pool.at + Pool.Failure : task + (isOwn ? Task.Failure : Task.SupervisorFailure)];
    if (entry !== 0 && status !== Status.Value) this.failure = retain(entry);
    if (!isOwn)
      return this.settle(
        status === Status.Cancelled ? Outcome.Cancelled : Outcome.Error,
        errorFor(pool, status, entry),
      );
    const message = mem[task + Task.Result];
    mem[task + Task.Result] = 0;
    this.settleWith(status === Status.Value ? Outcome.Value : Outcome.Error, message, Readers.One);
  }

  cancel(): void {
    cancelTask(this.#list.pool, this.#task);
    this.poll();
  }

  prepareToWait(timeout: number, isAsync: boolean): void {
    const { pool } = this.#list;
    if (ownPool !== pool.at) return;
    const task = this.#task;
    const hasTimeLimit = timeout !== Infinity || mem[task + Task.Guard] !== Guard.None;
    if (mustHelp(pool, hasTimeLimit) && swapStatus(task + Task.Status, Status.Pending, RUNNING_HERE)) {
      pool.madeRoom();
      help(
        task,
        () => call(pool, task),
        () => this.isDone,
      );
    }
    if (!this.isDone && !isAsync && mem[task + Task.Status] === RUNNING_HERE) throw waitsForItself();
  }

  abortOn(signal: AbortSignal): void {
    this.subscribe(onAbort(signal, () => this.abort(signal.reason)));
  }

  /** Asks a task that is running to stop. Its outcome is still its own. */
  askToStop(): void {
    const status = Atomics.load(mem, this.#task + Task.Status);
    Atomics.store(mem, this.#task + Task.Stop, 1);
    if (status >= Status.Running) alert(status - Status.Running);
  }

  abort(reason: unknown): void {
    const task = this.#task;
    const { pool } = this.#list;
    let status: Status;
    do status = this.poll();
    while (this.outcome === Outcome.None && !endTask(task, status, Status.Dropped));
    if (this.outcome !== Outcome.None) return;
    pool.count(Pool.Failed, 1);
    if (status === Status.Pending) {
      pool.madeRoom();
      discardUnstarted(pool, task);
    } else {
      Atomics.store(mem, task + Task.Stop, 1);
      alert(status - Status.Running);
      guardService.post('evict', [retain(pool.at), retain(task), status - Status.Running]);
    }
    this.settle(Outcome.Error, reason);
    letGo(this.#holding);
    this.#list.trim();
  }

  abandon(): void {
    if (this.outcome === Outcome.None) letGo(this.#holding);
  }
}

function cancelTask(pool: PoolState, task: number): void {
  if (!swapStatus(task + Task.Status, Status.Pending, Status.Cancelled)) return;
  pool.count(Pool.Cancelled, 1);
  pool.madeRoom();
  discardUnstarted(pool, task);
}

/** Takes over the reference to the message, also if it throws. */
function taskFor(message: number, timeout: number, hasSignal: boolean): number {
  try {
    const task = createTask(timeout, timeout !== Infinity || hasSignal);
    mem[task + Task.Call] = message;
    return task;
  } catch (error) {
    discard(message);
    throw error;
  }
}

export class Submissions implements Source {
  readonly pool: PoolState;
  readonly room: RoomWaits;
  #first: Submission | undefined;
  #last: Submission | undefined;
  #count = 0;
  #isSource = false;

  constructor(pool: PoolState) {
    this.pool = pool;
    this.room = new RoomWaits(pool);
  }

  get hasOne(): boolean {
    return this.#first === this.#last;
  }

  submit(fn: Function, args: readonly unknown[], timeout: number, signal: AbortSignal | undefined): Submission {
    const { pool } = this;
    if (mem[pool.at + Pool.Health] !== Health.Good) throw refusalOf(pool);
    if (pool.backlog !== undefined && !signal?.aborted) this.#checkRoom();
    if (this.#count === 0) giveHeadStart(pool, 1);
    if (++this.#count % COLLECT_EVERY === 0) this.collect();
    const encoder = begin(Readers.One);
    putCall(encoder, fn, args);
    const message = finish(encoder);
    if (signal?.aborted) return this.#abortedAlready(message, signal.reason);
    const task = taskFor(message, timeout, signal !== undefined);
    const moves = hasMoves(message);
    if (moves && hasIdleWorker(pool)) {
      mem[task + Task.Handover] = me.ident;
      this.#push(task, message, undefined);
      handOver(pool, task, message);
    } else {
      this.#push(task, message, moves ? seal.bind(null, message, undefined) : undefined);
      this.#wakeWorkerFor(task);
    }
    const submission = this.#append(new Submission(this, task));
    if (signal) submission.abortOn(signal);
    return submission;
  }

  submitStream(
    fn: Function,
    args: readonly unknown[],
    buffer: StreamBuffer,
    timeout: number,
    signal: AbortSignal | undefined,
  ): Submission {
    return this.submit(fn, [...args, buffer], timeout, signal ?? new AbortController().signal);
  }

  /** Spares a refused task its encoding. The push decides. */
  #checkRoom(): void {
    this.room.usePlace();
    if (this.pool.isOpen && !hasRoom(this.pool)) throw fullError(this.pool);
  }

  /** If no worker can be had, the task is let go and never runs. */
  #wakeWorkerFor(task: number): void {
    try {
      this.pool.wakeWorker();
    } catch (error) {
      cancelTask(this.pool, task);
      release(task);
      throw error;
    }
  }

  #push(task: number, message: number, beforeCommit: (() => void) | undefined): void {
    try {
      if (!this.pool.push(task, beforeCommit)) throw (this.pool.isOpen ? fullError : refusalOf)(this.pool);
    } catch (error) {
      mem[task + Task.Call] = 0;
      discard(message);
      release(task);
      release(task);
      throw error;
    }
  }

  #abortedAlready(message: number, reason: unknown): Submission {
    discard(message);
    this.pool.count(Pool.Failed, 1);
    const submission = new Submission(this, 0);
    submission.settle(Outcome.Error, reason);
    return submission;
  }

  #append(submission: Submission): Submission {
    if (this.#last) this.#last.next = submission;
    else this.#first = submission;
    if (!this.#isSource) sources.add(this);
    this.#isSource = true;
    return (this.#last = submission);
  }

  /** Unlinks the oldest submissions, as far as they are settled. A future that is kept must not keep the later ones. */
  trim(): void {
    for (let first; (first = this.#first) !== undefined && first.outcome !== Outcome.None; first.next = undefined) {
      if ((this.#first = first.next) === undefined) this.#last = undefined;
    }
  }

  /** Tasks start in order, so nothing behind a pending one can have news. */
  collect(): void {
    if (this.#first === undefined) {
      sources.delete(this);
      this.#isSource = false;
    }
    for (let kept: Submission | undefined, current; (current = kept ? kept.next : this.#first);) {
      if (current.outcome === Outcome.None && current.poll() === Status.Pending) return;
      if (current.outcome === Outcome.None) kept = current;
      else if (kept === undefined) this.trim();
      else {
        if ((kept.next = current.next) === undefined) this.#last = kept;
        current.next = undefined;
      }
    }
  }

  abandon(): void {
    for (let submission = this.#first; submission; submission = submission.next) submission.abandon();
  }
}
