/** The life of an actor's thread: a pool's worker that builds the object, runs calls, and disposes of the object. */
import { isThenable } from '../core/base/checks.js';
import { release } from '../core/memory/heap.js';
import { hold, releaseHolding } from '../core/memory/holdings.js';
import { alertAll, hasDied, me, mySlot } from '../core/memory/thread-table.js';
import { hasExitWork, beginExitWork, isDismissed, noteExitWork } from '../core/process/exit-work.js';
import { alertListeners, listen } from '../core/wait/await.js';
import { holdLoop, releaseLoop } from '../core/wait/loop.js';
import { currentRun, liveRuns, type Run, switchRun } from '../core/wait/stop.js';
import { describeCallsWith } from '../diagnostics/calls.js';
import { encodeError } from '../future/encode-error.js';
import { describeError, fileFailure } from '../future/unread-failures.js';
import { open, readArguments } from '../send/message.js';
import { contextOf } from '../send/propagate.js';
import { currentThread } from '../thread/current.js';
import { checkSetUp, prepareFor } from '../thread/everywhere.js';
import { keepAlive, stopKeepingAlive } from '../thread/keep-alive.js';
import { identOf, Kind, kindOf, poolOf } from '../thread/record.js';
import { forEachRunning } from '../thread/slots.js';
import { Health, PoolState } from '../pool/state/pool-state.js';
import * as tasks from '../pool/state/task.js';
import { Status, WorkKind } from '../pool/state/work.js';
import { checkCaptures, follow } from '../pool/worker/pool-run.js';
import { Retirement } from '../pool/worker/retirement.js';
import { PoolWorkLoop } from '../pool/worker/work-loop.js';
import { type Built, CallRun } from './call-run.js';
import { awaitedByCall, enterActor, leaveActor } from './cycles.js';
import { build, disposal, moveIn, moveOut } from './resident.js';
import { ActorState } from './state.js';
import { Turns } from './turns.js';

/** Whether an actor that was made after this one still has to dispose of its object, for which it may call this one. */
function hasYoungerActor(): boolean {
  let isFound = false;
  forEachRunning((record, slot) => {
    const isYounger = identOf(record) > me.ident && !hasDied(identOf(record));
    if (isYounger && hasExitWork(slot) && kindOf(record) === Kind.PoolWorker)
      isFound ||= new PoolState(poolOf(record)).isActor;
  });
  return isFound;
}

/** An actor leaves only when its pool is closed, or when the process exits. Actors then go youngest first. */
class ActorRetirement extends Retirement {
  override get isDismissed(): boolean {
    return super.isDismissed && !hasYoungerActor();
  }

  override get isDue(): boolean {
    return this.isDismissed;
  }
}

export class ActorWorkLoop extends PoolWorkLoop {
  readonly #state = new ActorState(this.worker.pool);
  readonly #turns = new Turns(this.worker);
  readonly #retirement = new ActorRetirement(this.worker);
  #built: Built | undefined;
  /** The thread's own run, in which the object is built. */
  #threadRun: Run | undefined;

  protected override newRetirement(): Retirement {
    return this.#retirement;
  }

  protected override get setUpTitle(): string {
    return `The object of the actor "${currentThread().name}" could not be built:\n`;
  }

  protected override async setUp(): Promise<void> {
    this.#threadRun = currentRun();
    enterActor(this.worker.pool, () => this.#runningCall());
    describeCallsWith(() => liveRuns().flatMap((run) => (run instanceof CallRun ? run.name : [])));
    const { target, object, mayBePromise } = await this.#build();
    const methods = moveIn(mayBePromise && isThenable(object) ? await follow(awaitedByCall(object)) : object, target);
    checkCaptures();
    this.#built = { methods, captures: this.#threadRun!.captures };
    if (disposal()) noteExitWork();
    this.#state.announceMethods(methods);
  }

  async #build(): Promise<{ target: Function; object: unknown; mayBePromise: boolean }> {
    const message = this.#state.takeStart();
    const holding = hold(message);
    try {
      await prepareFor(message);
      checkSetUp();
      const decoder = open(message);
      const target = decoder.value() as Function;
      const args = readArguments(decoder);
      const context = contextOf(message) ?? ((fn) => fn());
      // A carrier's `run` may be async.
      return { target, ...((await context(() => build(target, args))) as ReturnType<typeof build>) };
    } finally {
      releaseHolding(holding);
    }
  }

  /** The call to which the running code belongs: 0 while the object is built, and nothing if it could end by itself. */
  #runningCall(): { task: number; name: string } | undefined {
    if (!this.#built) return { task: 0, name: 'its constructor' };
    const run = currentRun();
    return run instanceof CallRun && !run.hasLimit ? run : undefined;
  }

  protected override startTask(task: number): Promise<void> | undefined {
    const { worker } = this;
    const run = new CallRun(worker, task, this.#built!);
    worker.owesTurn = true;
    if (worker.pool.concurrency > 1) return run.run();
    return tasks.kindOf(task) === WorkKind.Stream ? this.#turns.runStream(run) : this.#turns.runCall(run);
  }

  protected override async tearDown(): Promise<void> {
    const { pool } = this.worker;
    // At the process's exit it is still open, and an `exit` listener may call it.
    pool.close();
    pool.drain(Status.Cancelled);
    await this.#finishStreams();
    if (pool.health !== Health.Good) return;
    try {
      await this.#dispose();
    } catch (error) {
      const title = `The object of the actor "${currentThread().name}" could not be disposed of:\n`;
      this.#state.setDisposalError(encodeError(error), fileFailure(title, describeError(error)));
    }
    switchRun(undefined);
  }

  /** A stream that waits for its reader keeps nothing alive: a reader that still wants it does. */
  async #finishStreams(): Promise<void> {
    const streams = this.#turns.unfinishedStreams();
    if (!streams) return;
    const closeAtExit = (): void => {
      if (isDismissed()) this.#turns.closePausedStreams();
    };
    stopKeepingAlive(mySlot);
    holdLoop();
    alertListeners.add(closeAtExit);
    listen();
    closeAtExit();
    await streams;
    alertListeners.delete(closeAtExit);
    releaseLoop();
    keepAlive(mySlot);
  }

  async #dispose(): Promise<void> {
    const dispose = disposal();
    this.#threadRun!.captures = this.#built!.captures;
    switchRun(this.#threadRun);
    if (dispose) {
      this.isSpent = true;
      beginExitWork();
      const result = dispose();
      if (isThenable(result)) await follow(result);
    }
    checkCaptures();
  }

  override ended(): void {
    describeCallsWith(undefined);
    moveOut();
    leaveActor();
    release(this.#state.takeStart());
    super.ended();
    if (isDismissed()) alertAll();
  }
}
