/** A scope's threads and tasks, as the supervisor sees and stops them. */
import { release, retain } from '../core/memory/heap.js';
import { evict } from '../pool/eviction.js';
import { workerOf } from '../pool/state/held-up.js';
import { PoolState, Total } from '../pool/state/pool-state.js';
import * as tasks from '../pool/state/task.js';
import { runnerOf, Status } from '../pool/state/work.js';
import { terminate } from '../supervisor/workers.js';
import {
  cancelIfUnstarted,
  End,
  identOf,
  repeatRequest,
  requestStop,
  slotOf,
  State,
  stateOf,
  Stop,
  tryDecideEnd,
} from '../thread/record.js';

/** One child of a scope. */
export interface Ward {
  /** Its record or its task, to which it has a reference. */
  readonly block: number;
  /** The ident of the thread that runs it, or 0. */
  readonly ident: number;
  readonly hasEnded: boolean;
  readonly hasFailed: boolean;
  /** Cancels it if it has not started, and otherwise makes the first request. */
  askToStop(): void;
  askAgain(): void;
  terminate(): void;
  /** The scope's owner has ended, so nobody will start it or read its outcome. */
  orphan(): void;
  release(): void;
}

export class WardedThread implements Ward {
  readonly block: number;
  #isOrphan = false;

  constructor(record: number) {
    this.block = record;
  }

  get ident(): number {
    return identOf(this.block);
  }

  get hasEnded(): boolean {
    const state = stateOf(this.block);
    return state > State.Running || (this.#isOrphan && state === State.New);
  }

  get hasFailed(): boolean {
    const state = stateOf(this.block);
    return state === State.Failed || state === State.Died;
  }

  askToStop(): void {
    requestStop(this.block, Stop.Asked);
    cancelIfUnstarted(this.block);
  }

  askAgain(): void {
    repeatRequest(this.block);
  }

  terminate(): void {
    const record = this.block;
    if (stateOf(record) === State.Running && tryDecideEnd(record, End.Terminating)) terminate(slotOf(record));
  }

  orphan(): void {
    this.#isOrphan = true;
  }

  release(): void {
    release(this.block);
  }
}

export class WardedTask implements Ward {
  readonly block: number;
  readonly #pool: PoolState;

  constructor(pool: number, task: number) {
    this.block = task;
    this.#pool = new PoolState(pool);
  }

  get #runner(): number | undefined {
    return runnerOf(tasks.statusOf(this.block));
  }

  get ident(): number {
    return workerOf(this.block);
  }

  get hasEnded(): boolean {
    const status = tasks.statusOf(this.block);
    return status !== Status.Pending && status < Status.Running;
  }

  get hasFailed(): boolean {
    const status = tasks.statusOf(this.block);
    return status === Status.Error || status === Status.Died || status === Status.Broken;
  }

  askToStop(): void {
    if (!tasks.tryEnd(this.block, Status.Pending, Status.Cancelled)) return tasks.askToStop(this.block, this.#runner);
    // The task stays on the list, whose latch the supervisor must not take, until a worker passes over it.
    this.#pool.countCancelled(1);
    this.#pool.madeRoom();
  }

  askAgain(): void {
    tasks.askAgain(this.block, this.#runner);
  }

  terminate(): void {
    this.#evict(this.#runner, 0);
  }

  /** Drops a task that runs, as an abort does. Its `CancelledError` would otherwise be reported as unread. */
  orphan(): void {
    const status = tasks.statusOf(this.block);
    const runner = runnerOf(status);
    if (runner === undefined || !tasks.tryEnd(this.block, status, Status.Dropped)) return;
    this.#pool.count(Total.Failed, 1);
    tasks.askToStop(this.block, runner);
    this.#evict(runner, this.#pool.stopGrace);
  }

  #evict(runner: number | undefined, grace: number): void {
    if (runner === undefined) return;
    evict(retain(this.#pool.at), retain(this.block), tasks.guardOf(this.block)!.at, runner, grace);
  }

  release(): void {
    release(this.block);
    release(this.#pool.at);
  }
}
