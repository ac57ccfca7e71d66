/** The calls that this thread has made of one actor. Each is a task of the actor's pool. */
import type { WaitKind } from '../core/base/wait-kinds.js';
import type { IsStuck } from '../core/wait/waiter.js';
import { noteAwaitedCall } from '../diagnostics/calls.js';
import type { DeadlockCheck } from '../future/inbox.js';
import { Outcome } from '../future/outcome.js';
import { describeError, fileFailure } from '../future/unread-failures.js';
import { refusalOf } from '../pool/state/pool-errors.js';
import { Health, type PoolState, Total } from '../pool/state/pool-state.js';
import type { StreamBuffer } from '../pool/state/stream-buffer.js';
import * as tasks from '../pool/state/task.js';
import { Status } from '../pool/state/work.js';
import { Submission, Submissions, type TaskPlan } from '../pool/submissions.js';
import { type AwaitedCall, cycleCheckFor } from './cycles.js';

class Call extends Submission implements AwaitedCall {
  name = '';
  buffer = 0;
  hasSignal = false;
  readonly pool: PoolState;
  readonly task: number;

  constructor(calls: Calls, task: number) {
    super(calls, task);
    this.pool = calls.pool;
    this.task = task;
  }

  override get kind(): WaitKind {
    return 'Actor';
  }

  override holder(): number {
    noteAwaitedCall(this.name);
    return this.pool.seats[0].occupant;
  }

  /** Nothing starts until the object is built, whatever the concurrency. */
  override isHeldUpBy(isStuck: IsStuck): boolean {
    const [seat] = this.pool.seats;
    return seat.isSetUp ? super.isHeldUpBy(isStuck) : isStuck(seat.occupant);
  }

  get deadlockCheck(): DeadlockCheck | undefined {
    return this.hasSignal ? undefined : cycleCheckFor(this);
  }

  override get mayNeedHelp(): boolean {
    return false;
  }

  /** A call never runs inside another, also where the actor waits for itself. */
  override prepareToWait(): void {}

  /** The supervisor fails only what a dead worker was running, and knows nothing of a paused stream. */
  override poll(): Status {
    const status = super.poll();
    if (status < Status.Running || this.pool.health !== Health.Broken) return status;
    this.pool.tryEndTask(this.task, status, Status.Broken);
    return super.poll();
  }

  failIfPending(error: Error): void {
    if (!this.isDone && tasks.statusOf(this.task) === Status.Pending) this.abort(error);
  }
}

export class Calls extends Submissions {
  protected override newSubmission(task: number): Submission {
    return new Call(this, task);
  }

  override submit(fn: Function, args: readonly unknown[], plan?: TaskPlan): Submission {
    try {
      const call = super.submit(fn, args, plan) as Call;
      call.name = fn.name;
      call.hasSignal = plan?.signal !== undefined;
      return call;
    } catch (error) {
      return this.#failedIfDead(error);
    }
  }

  override submitStream(fn: Function, args: readonly unknown[], buffer: StreamBuffer, plan: TaskPlan): Submission {
    try {
      const call = super.submitStream(fn, args, buffer, plan) as Call;
      call.name = fn.name;
      call.buffer = buffer.at;
      return call;
    } catch (error) {
      buffer.dropNotice();
      return this.#failedIfDead(error);
    }
  }

  /** A caller cannot know when an actor dies, so a later call fails as a pending one does. */
  #failedIfDead(refusal: unknown): Submission {
    const { pool } = this;
    if (pool.health !== Health.Broken) throw refusal;
    const cause = refusalOf(pool);
    const call = this.newSubmission(0);
    pool.count(Total.Failed, 1);
    call.failure = fileFailure(
      `A call of the actor "${pool.prefix}" failed, and nobody read the error:\n`,
      describeError(cause),
    );
    call.settle(Outcome.Error, cause);
    return call;
  }
}
