/** The caller's side: one thread's calls of one callback, until their outcomes are collected. */
import { type AwaitedCall, cycleCheckFor } from '../actor/cycles.js';
import type { WaitKind } from '../core/base/wait-kinds.js';
import { CancelledError, ThreadDiedError, ThreadError } from '../core/base/errors.js';
import { retain } from '../core/memory/heap.js';
import { hold, releaseHolding } from '../core/memory/holdings.js';
import { boot } from '../core/memory/memory.js';
import { me } from '../core/memory/thread-table.js';
import { Tie } from '../core/memory/ties.js';
import { type DeadlockCheck, expectCallback, type Source, sources } from '../future/inbox.js';
import { FutureState, Outcome } from '../future/outcome.js';
import { describeError, fileFailure } from '../future/unread-failures.js';
import * as tasks from '../pool/state/task.js';
import { Status } from '../pool/state/work.js';
import { encodeNow, Readers } from '../send/message.js';
import { isInsideCall, unreadTitle } from './incoming.js';
import { isDisposed, Mailbox } from './mailbox.js';

/** A thread that only calls still moves outcomes out of the heap, after so many calls. */
const COLLECT_EVERY = 64;
/** A guess at what a callback's closure keeps in its owner, which only the collection of every handle frees. */
const CLOSURE_BYTES = 2 ** 14;

/** One call, as its caller knows it. */
class Call extends FutureState implements AwaitedCall {
  /** A worker's remote can outlive the thread that made the call. */
  readonly caller = me.ident;
  readonly #remote: Remote | undefined;
  readonly #task: number;
  readonly #holding: number;
  #isWatched = false;

  /** Takes over a reference to the task. A call that is refused at once has neither. */
  constructor(remote: Remote | undefined, task: number) {
    super();
    this.#remote = remote;
    this.#task = task;
    this.#holding = hold(task);
  }

  override get kind(): WaitKind {
    return 'callback';
  }

  /** A call of this thread's own callback cannot end while it spins. */
  override get isLong(): boolean {
    return this.holder() === me.ident;
  }

  override get isLoneTask(): boolean {
    return this.#remote?.calls.size === 1;
  }

  override get mayNeedHelp(): boolean {
    return false;
  }

  override holder(): number {
    return this.#remote?.mailbox.ownerIdent ?? 0;
  }

  get deadlockCheck(): DeadlockCheck | undefined {
    return cycleCheckFor(this);
  }

  get task(): number {
    return this.#task;
  }

  get name(): string {
    return this.#remote?.name ?? '';
  }

  ready(): boolean {
    return isOutcome(tasks.statusOf(this.#task));
  }

  get isRunning(): boolean {
    return tasks.statusOf(this.#task) >= Status.Running;
  }

  prepareToWait(): void {}

  protected watch(): void {
    if (this.#isWatched) return;
    this.#isWatched = true;
    tasks.watch(this.#task);
    // That the call is waited for may be news to an owner that is blocked.
    this.#remote!.mailbox.unparkOwner();
  }

  cancel(): void {
    tasks.tryMove(this.#task, Status.Pending, Status.Cancelled);
    this.poll();
  }

  /** Settles it if its outcome has come, and returns the status that it saw. */
  poll(): Status {
    const remote = this.#remote!;
    const task = this.#task;
    const status = tasks.statusOf(task);
    if (!isOutcome(status)) {
      if (!remote.mailbox.hasOwnerDied) return status;
      remote.mailbox.close();
      tasks.tryMove(task, status, Status.Died);
      return this.poll();
    }
    remote.calls.delete(this);
    this.#takeOutcome(remote, status);
    releaseHolding(this.#holding);
    return status;
  }

  #takeOutcome(remote: Remote, status: Status): void {
    const task = this.#task;
    if (status === Status.Cancelled)
      return this.settle(Outcome.Cancelled, new CancelledError('The call was cancelled'));
    if (status === Status.Dropped) return this.refuse(remote.name, disposedError(remote.name));
    if (status === Status.Died) return this.refuse(remote.name, remote.endedError());
    if (!tasks.hasOutcomeMessage(task)) return this.settle(Outcome.Value, tasks.numberOf(task));
    const failure = tasks.failureOf(task, status);
    if (failure !== 0) this.failure = retain(failure);
    const outcome = status === Status.Value ? Outcome.Value : Outcome.Error;
    this.settleWith(outcome, tasks.takeOutcomeMessage(task), Readers.One);
  }

  /** Fails it with an error that this thread has made. */
  refuse(name: string, error: Error): void {
    this.failure = fileFailure(unreadTitle(name), describeError(error));
    this.settle(Outcome.Error, error);
  }

  abandon(): void {
    releaseHolding(this.#holding);
  }
}

function isOutcome(status: Status): boolean {
  return status !== Status.Pending && status < Status.Running;
}

function disposedError(name: string): ThreadError {
  return new ThreadError(`The ${name} has been disposed of. Dispose of it only when its callers have finished`);
}

export function callOfDisposed(name: string): FutureState {
  const call = new Call(undefined, 0);
  call.refuse(name, disposedError(name));
  return call;
}

/** By their targets. */
const remotes = new Map<number, WeakRef<Remote>>();
let isWatchingExit = false;

/** Lets go of a target whose remote was collected. */
function dropRemote(target: number, holding: number, remote: WeakRef<Remote>): void {
  if (remotes.get(target) === remote) remotes.delete(target);
  releaseHolding(holding);
}

/** The first thread's unfinished calls keep the process alive, as a done callback does. */
function waitForCalls(): void {
  for (const source of sources) {
    if (!(source instanceof Remote)) continue;
    for (const call of source.calls) {
      if (!call.look()) call.subscribe(expectCallback(() => {}));
    }
  }
}

/** This thread's way to one callback. It keeps the target for as long as a handle or an unfinished call needs it. */
export class Remote implements Source {
  readonly target: number;
  readonly mailbox: Mailbox;
  /** The callback, as messages name it. */
  readonly name: string;
  /** Those that are unsettled, oldest first. */
  readonly calls = new Set<Call>();
  #count = 0;

  private constructor(target: number, name: string) {
    this.target = target;
    this.mailbox = Mailbox.of(target);
    this.name = name;
    const remote = new WeakRef(this);
    new Tie(this, dropRemote.bind(undefined, target, hold(retain(target)), remote), CLOSURE_BYTES);
    remotes.set(target, remote);
  }

  /** The remote to a target that the caller keeps alive. */
  static to(target: number, name: string): Remote {
    return remotes.get(target)?.deref() ?? new Remote(target, name);
  }

  call(args: unknown[]): FutureState {
    if (isDisposed(this.target)) return callOfDisposed(this.name);
    this.#count++;
    if (this.#count % COLLECT_EVERY === 0) this.collect();
    const task = tasks.create(encodeNow(args, 'args'), 0);
    this.mailbox.post(this.target, task, isInsideCall());
    const call = new Call(this, task);
    this.calls.add(call);
    sources.add(this);
    if (!boot && !isWatchingExit) process.on('beforeExit', waitForCalls);
    isWatchingExit = true;
    return call;
  }

  endedError(): ThreadError {
    const { ownerName, hasOwnerDied } = this.mailbox;
    const lead = `The ${this.name} cannot run, since the thread that made it, "${ownerName}", has`;
    if (hasOwnerDied) return new ThreadDiedError(`${lead} died`);
    return new ThreadError(`${lead} ended. A callback keeps no thread alive, so have that thread wait for its callers`);
  }

  /** Takes the outcomes that have come. A thread's calls start in order, so none behind a pending one has news. */
  collect(): void {
    for (const call of this.calls) {
      if (call.poll() === Status.Pending && call.caller === me.ident) break;
    }
    if (this.calls.size === 0) sources.delete(this);
  }

  abandon(): void {
    for (const call of this.calls) call.abandon();
  }
}
