/** The run of one call in an actor's thread. */
import { WAIT_SPIN_US } from '../core/base/budgets.js';
import { isThenable } from '../core/base/checks.js';
import { now } from '../core/base/deadline.js';
import type { Decoder } from '../send/codec/decoder.js';
import { currentThread } from '../thread/current.js';
import { StreamBuffer } from '../pool/state/stream-buffer.js';
import * as tasks from '../pool/state/task.js';
import { type Status, WorkKind } from '../pool/state/work.js';
import { TaskRun } from '../pool/worker/task-run.js';
import type { WorkerState } from '../pool/worker/worker-state.js';
import { awaitedByCall } from './cycles.js';
import { callByName, isMethodCall, refuseGenerator, residentObject } from './resident.js';
import type { Methods } from './state.js';

/** What a run needs to know of the object. */
export interface Built {
  readonly methods: Methods;
  /** The read-only copies that came with the class or factory, which its methods go on using. */
  readonly captures: unknown;
}

type Callee = (...args: unknown[]) => unknown;

export class CallRun extends TaskRun {
  /** The name of the method, or of the function given to `submit`, once it has been read. */
  name = '';
  readonly #worker: WorkerState;
  readonly #built: Built;
  #awaitsSince = 0;

  constructor(worker: WorkerState, task: number, built: Built) {
    super(worker, task, undefined);
    this.#worker = worker;
    this.#built = built;
  }

  /** A call is not timed against its send, since it has to run where the object is whatever it costs. */
  protected override readCallee<F extends Function>(decoder: Decoder, target: F): F {
    decoder.word();
    return target;
  }

  protected override start(fn: Callee, args: unknown[]): unknown {
    this.name = fn === callByName ? String(args[0]) : fn.name;
    if (!isMethodCall(fn)) args[0] = residentObject();
    const result = this.#startsStream(fn) ? super.start(fn, args) : fn(...args);
    if (!isThenable(result)) {
      refuseGenerator(result, this.name || 'The function');
      return result;
    }
    this.#awaitsSince = now();
    return awaitedByCall(result);
  }

  /** The caller of a call that has waited for long is asleep. To spin while it wakes would cost more CPU than to sleep too. */
  protected override finish(status: Status, value: unknown): void {
    this.#worker.expectsWork = this.#awaitsSince === 0 || now() - this.#awaitsSince < WAIT_SPIN_US / 1000;
    super.finish(status, value);
  }

  /** A call that was made before the object was built has a buffer, in case its method is a generator. */
  #startsStream(fn: Callee): boolean {
    if (tasks.kindOf(this.task) !== WorkKind.Stream) return false;
    if (this.#built.methods.get(fn.name)) return true;
    new StreamBuffer(tasks.takeBuffer(this.task)).release();
    this.hasLimit = false;
    return false;
  }

  protected override fail(error: unknown): void {
    this.captures ??= this.#built.captures;
    super.fail(error);
  }

  protected override get failureTitle(): string {
    return `A call of ${this.name || 'a function'} in the actor "${currentThread().name}" failed, and nobody read the error:\n`;
  }
}
