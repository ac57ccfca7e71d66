/** The run of one task or stream that this worker has claimed. */
import { CancelledError } from '../../core/base/errors.js';
import { release, retain } from '../../core/memory/heap.js';
import { intern } from '../../core/memory/text.js';
import { mySlot } from '../../core/memory/thread-table.js';
import { firstStrand, type Run, switchRun } from '../../core/wait/stop.js';
import { beginSpan, isRecording } from '../../diagnostics/marks.js';
import { markRead } from '../../future/unread-failures.js';
import type { Decoder } from '../../send/codec/decoder.js';
import { open, readArguments, readTiming } from '../../send/message.js';
import { type Context, contextOf } from '../../send/propagate.js';
import { checkSetUp, prepareFor } from '../../thread/everywhere.js';
import { clockService, GuardState } from '../state/guard.js';
import { tryReceiveHandover } from '../state/handover.js';
import { RunReport } from '../state/reports.js';
import { StreamBuffer, StreamFlag } from '../state/stream-buffer.js';
import * as tasks from '../state/task.js';
import { RUNNING_HERE, Status, WorkKind } from '../state/work.js';
import { fillStream, type Pause } from './fill-stream.js';
import { markStart } from './origins.js';
import { PoolRun } from './pool-run.js';
import type { WorkerState } from './worker-state.js';

function explainStop(): CancelledError {
  return new CancelledError('The task was asked to stop: it timed out or was aborted');
}

export class TaskRun extends PoolRun {
  /** The run that has started this one because it waits for it, if one has. */
  waiter: Run | undefined;
  /** Whether a timeout or an abort is still to come. */
  hasLimit: boolean;
  /** How a generator waits for its reader, if not as usual. */
  pause: Pause | undefined;
  readonly #worker: WorkerState;
  readonly #task: number;
  readonly #report: RunReport | undefined;
  #beforeOutcome: (() => void) | undefined;
  #endSpan: (() => void) | undefined;

  /**
   * The caller keeps its reference to the task.
   * @param beforeOutcome Called just before the submitter can see the outcome, if the run has not had to wait.
   */
  constructor(worker: WorkerState, task: number, beforeOutcome: (() => void) | undefined) {
    super(tasks.stopAddressOf(task), explainStop);
    this.isStoppable = false;
    this.#worker = worker;
    this.#task = task;
    const report = tasks.takeReport(task);
    if (report !== 0) this.#report = new RunReport(report, worker.seat.index);
    worker.started++;
    this.guard = tasks.guardOf(task);
    this.#beforeOutcome = beforeOutcome;
    this.hasLimit = this.guard !== undefined;
  }

  get task(): number {
    return this.#task;
  }

  /** Sets the worker up, imports the task's modules, and runs it. Returns a promise if it has to wait for anything. */
  run(): Promise<void> | undefined {
    if (!tryReceiveHandover(this.#task)) {
      this.#report?.end();
      tasks.tryEnd(this.#task, RUNNING_HERE, Status.Dropped);
      return undefined;
    }
    switchRun(this);
    const imports = prepareFor(tasks.callOf(this.#task));
    const rest = imports ? this.#runAfter(imports) : this.runLoaded();
    this.#beforeOutcome = undefined;
    return rest;
  }

  /** Runs it with no wait before it. A module that it still needs is loaded with `require`. */
  runLoaded(): Promise<void> | undefined {
    switchRun(this);
    return this.callAndFinish();
  }

  async #runAfter(imports: Promise<void>): Promise<void> {
    this.#beginLoading();
    try {
      await this.follow(imports).catch((stall: unknown) => {
        if (!this.guard) throw stall;
        // Nothing is left of the import that a request could break, so the task can wait for its timeout or abort.
        this.isStoppable = true;
        return this.follow(imports, { mayWaitForStop: true });
      });
    } catch (error) {
      return this.fail(error);
    }
    if (tasks.statusOf(this.#task) !== RUNNING_HERE) return this.finish(Status.Value, undefined);
    return this.runLoaded();
  }

  /** Starts the task's clock, the first time that it is called. */
  #beginLoading(): void {
    if (!this.guard?.tryMove(GuardState.Inside, GuardState.Loading)) return;
    const timeout = tasks.timeoutOf(this.#task);
    if (timeout === Infinity) return;
    clockService.post('timeTask', [retain(this.#worker.pool.at), retain(this.#task), mySlot, timeout]);
  }

  protected call(): unknown {
    const task = this.#task;
    // Reading the message counts as loading, since that may `require` a module.
    this.isStoppable = false;
    this.#beginLoading();
    checkSetUp();
    const decoder = open(tasks.callOf(task));
    const target = decoder.value() as (...args: unknown[]) => unknown;
    const args = readArguments(decoder);
    const fn = this.readCallee(decoder, target);
    const context = contextOf(tasks.callOf(task));
    release(tasks.takeCall(task));
    // A task that is overdue was given up long ago.
    if (this.guard && !this.guard.tryMove(GuardState.Loading, GuardState.Inside)) return undefined;
    if (this.guard && (this.waiter || this.strand !== firstStrand)) tasks.setName(task, intern(fn.name));
    this.isStoppable = true;
    this.mark = markStart();
    if (isRecording()) this.#endSpan = beginSpan('task', fn.name || 'task');
    return context ? this.#startIn(context, fn, args) : this.start(fn, args);
  }

  #startIn(context: Context, fn: (...args: unknown[]) => unknown, args: unknown[]): unknown {
    return context(() => this.start(fn, args));
  }

  protected readCallee<F extends Function>(decoder: Decoder, target: F): F {
    return readTiming(decoder, target);
  }

  protected start(fn: (...args: unknown[]) => unknown, args: unknown[]): unknown {
    return tasks.kindOf(this.#task) === WorkKind.Stream ? this.#callGenerator(fn, args) : fn(...args);
  }

  #callGenerator(fn: Function, args: unknown[]): Promise<void> {
    const buffer = new StreamBuffer(tasks.takeBuffer(this.#task));
    this.hasLimit = buffer.has(StreamFlag.HasLimit);
    return fillStream({ buffer, run: this, worker: this.#worker, name: fn.name, pause: this.pause }, fn, args);
  }

  protected override get mayWaitForStop(): boolean {
    return this.hasLimit;
  }

  protected finish(status: Status, value: unknown): void {
    const task = this.#task;
    this.#endSpan?.();
    this.#report?.end();
    if (this.guard) {
      this.guard.leave();
      if (tasks.statusOf(task) !== RUNNING_HERE) return;
    }
    // A task that its waiter runs may end while that waiter is the current run.
    const outer = switchRun(this);
    const stored = this.store(status, value);
    switchRun(outer);
    this.#beforeOutcome?.();
    if (!this.#worker.pool.tryEndTask(task, RUNNING_HERE, stored)) markRead(tasks.failureOf(task, stored));
  }

  protected get isOver(): boolean {
    return true;
  }

  protected get reader(): number {
    return tasks.ownerOf(this.#task);
  }

  protected storeResult(message: number, number: number): void {
    tasks.setResult(this.#task, message, number);
  }

  protected storeError(message: number, failure: number): void {
    tasks.setError(this.#task, message, failure);
  }
}
