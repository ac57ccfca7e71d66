/** One thread's life in a worker: from reading its job to the outcome that it leaves in its record. */
import { alertListeners, dropAsyncWaits, listen } from '../core/wait/await.js';
import { isThenable } from '../core/base/checks.js';
import { setImmediate } from '../core/base/deadline.js';
import { CancelledError } from '../core/base/errors.js';
import { release } from '../core/memory/heap.js';
import { mem } from '../core/memory/memory.js';
import { noteFailedLoad } from '../core/process/shortage.js';
import { running, StopScope, ThreadExit } from '../core/wait/stop.js';
import { threadEnding, threadStarted } from '../diagnostics/events.js';
import { encodeResult } from '../send/message.js';
import { forgetCaptures, lostWrite, watchesBytes } from '../send/closure/read-only.js';
import { forgetTaskHolds, releaseTaskHolds } from '../sync/lockable.js';
import { setCurrentThread, threadFor } from '../thread/current.js';
import { checkSetUp, prepareFor } from '../thread/everywhere.js';
import type { ExceptHookArgs } from '../thread/except-hook.js';
import { encodeError } from '../future/encode-error.js';
import { saveFields } from '../thread/fields.js';
import { cancellation } from '../thread/handle.js';
import { Hook, openHook, takeHook } from '../thread/hooks.js';
import { dropHidingFields, readJob } from '../thread/job.js';
import { describeError, fileFailure, markRead, printFailure, reportFailure } from '../future/unread-failures.js';
import { forgetLocals } from '../thread/local.js';
import { Field, isTerminating, isStopping, Kind, State, Stop } from '../thread/record.js';
import { handleStall, unlessStalled } from '../thread/stall.js';
import { BODY, insideOf, type Thread, UNASKED_END } from '../thread/thread.js';
import { writesAtRest } from './flushing.js';
import { takeListeners } from './leftovers.js';
import { flushLoggers, hasLoggers } from './loggers.js';
import { holdPreloads } from './preloads.js';

const enum Phase {
  Running,
  /** `run` has returned, and the event loop is not empty yet. */
  Draining,
  /** The outcome is known, and the last hooks run. */
  Ending,
  Over,
}

/** What a pool puts in the place of a thread's job. */
export interface WorkLoop {
  run(): Promise<void>;
  uncaught(error: unknown): void;
  /** Its worker must not serve another thread. */
  readonly isSpent?: boolean;
  /** Called once the thread shows as ended. */
  ended(): void;
}

export class Life {
  readonly record: number;
  readonly workLoop: WorkLoop | undefined;
  readonly #kind: Kind;
  readonly #thread: Thread;
  readonly #scope: StopScope;
  readonly #onOver: (state: State, isLoopEmpty: boolean) => void;
  #phase = Phase.Running;
  #fields: Map<PropertyKey, unknown> | undefined;
  #result: unknown;
  #state = State.Finished;
  #hasRunLastHooks = false;

  constructor(record: number, workLoop: WorkLoop | undefined, onOver: (state: State, isLoopEmpty: boolean) => void) {
    this.record = record;
    this.workLoop = workLoop;
    this.#kind = mem[record + Field.Kind];
    this.#onOver = onOver;
    setCurrentThread((this.#thread = threadFor(record)));
    running.scope = this.#scope = new StopScope(record + Field.Stop, () => this.#explainStop());
  }

  get #isTask(): boolean {
    return this.#kind >= Kind.TaskThread && this.#kind <= Kind.ExpiringTaskThread;
  }

  get #isDaemonLoop(): boolean {
    return this.#kind === Kind.DaemonThread || this.#kind === Kind.EventLoopThread;
  }

  #explainStop(): CancelledError {
    if (mem[this.record + Field.Stop] !== Stop.Expired) return cancellation(this.record, this.#thread.name);
    return new CancelledError(`Thread "${this.#thread.name}" has expired`);
  }

  begin(): void {
    holdPreloads(true);
    threadStarted(this.record);
    const imports = this.workLoop ? undefined : prepareFor(mem[this.record + Field.Job]);
    this.#follow(() => (imports ? imports.then(() => this.#run()) : this.#run()));
  }

  #run(): unknown {
    if (this.workLoop) return this.workLoop.run();
    const job = Atomics.exchange(mem, this.record + Field.Job, 0);
    try {
      checkSetUp();
      this.#fields = readJob(job, this.#thread, insideOf(this.#thread).job);
    } finally {
      release(job);
    }
    return this.#thread[BODY]();
  }

  #follow(run: () => unknown): void {
    let result: unknown;
    try {
      result = unlessStalled(run(), () => false, true);
    } catch (error) {
      return this.#threw(error);
    }
    if (!isThenable(result)) return this.#returned(result);
    result.then(
      (value) => this.#returned(value),
      (error) => this.#threw(error),
    );
  }

  #returned(result: unknown): void {
    if (this.#phase !== Phase.Running) return;
    this.#phase = Phase.Draining;
    this.#result = result;
    holdPreloads(false);
    // A pool's worker leaves its tasks' leftovers behind, and a daemon's loop is over.
    if (this.#isDaemonLoop || (this.workLoop && process.getActiveResourcesInfo().length > 0))
      return this.#endSoon(State.Finished);
    if (!this.#isTask) return;
    alertListeners.add(this.#endIfAsked);
    listen();
    this.#endIfAsked();
  }

  readonly #endIfAsked = (): void => {
    if (this.#phase === Phase.Draining && this.#scope.isRequested) this.#endSoon(State.Finished);
  };

  /** An error that nothing caught. */
  uncaught(error: unknown): void {
    // The library failed while it was ending this thread.
    if (this.#phase === Phase.Over) throw error;
    if (this.workLoop) return this.workLoop.uncaught(error);
    // A request breaks the thread's background waits too, which must not cut its clean-up short.
    const cleansUp = this.#phase === Phase.Running && (this.#isDaemonLoop || this.#scope.isCleaningUp);
    if (!cleansUp || !this.#scope.caused(error)) this.#threw(error);
  }

  #threw(error: unknown): void {
    // Node's own calls start to fail a moment before a terminated thread stops. Its death is the only outcome.
    if (isTerminating(this.record)) process.exit();
    const isQuiet = error instanceof ThreadExit || this.#scope.caused(error);
    if (this.#phase >= Phase.Ending) {
      if (!isQuiet) reportFailure(`Another uncaught error in thread "${this.#thread.name}":\n`, error);
    } else if (!isQuiet) this.#end(State.Failed, error, false);
    else if (error instanceof ThreadExit) this.#end(State.Finished, undefined, false);
    else this.#endSoon(this.#isDaemonLoop || this.#phase === Phase.Draining ? State.Finished : State.Cancelled);
  }

  /** One turn of the event loop lets the thread's other async tasks see the request, and run their `finally` blocks. */
  #endSoon(state: State): void {
    this.#phase = Phase.Ending;
    setImmediate(() => this.#end(state, undefined, false));
  }

  loopIsEmpty(): void {
    if (this.#phase === Phase.Running) handleStall();
    else if (this.#phase === Phase.Ending) this.#over(false);
    // Node.js is emitting `beforeExit`, and goes on to call those listeners even so. They may give the loop more to do.
    else if (this.#phase === Phase.Draining && takeListeners('beforeExit').length === 0)
      this.#end(State.Finished, undefined, true);
  }

  /** For a pool's worker whose loop is not empty. Undefined if it has no listener. */
  #emitBeforeExit(): Promise<unknown> | undefined {
    const listeners = takeListeners('beforeExit');
    if (listeners.length === 0) return undefined;
    return Promise.all(listeners.map((listener) => this.#callHook(() => listener.call(process, 0))));
  }

  /** The thread has called `process.exit()`. */
  exiting(): void {
    if (this.#phase < Phase.Ending && !isStopping(this.record)) this.#callHook(() => this.#thread[UNASKED_END]());
    if (hasLoggers()) this.#callHook(flushLoggers);
  }

  #end(state: State, error: unknown, isLoopEmpty: boolean): void {
    if (this.#phase === Phase.Over) return;
    this.#phase = Phase.Ending;
    this.#scope.isSpent = true;
    this.#state = state;
    const hidden = dropHidingFields(this.#thread);
    if (state !== State.Failed) {
      try {
        const lost = hidden ?? (watchesBytes() ? lostWrite() : undefined);
        if (lost) throw lost;
        if (state === State.Finished && this.#result !== undefined)
          mem[this.record + Field.Outcome] = encodeResult(this.#result);
      } catch (refusal) {
        [this.#state, error] = [State.Failed, refusal];
      }
    }
    const hooks = [
      this.#state === State.Failed ? this.#fail(error) : undefined,
      this.#isDaemonLoop && !this.#scope.isRequested ? this.#callHook(() => this.#thread[UNASKED_END]()) : undefined,
    ].filter(isThenable);
    if (hooks.length === 0) this.#over(isLoopEmpty);
    else void Promise.all(hooks).then(() => this.#over(false));
  }

  #fail(error: unknown): unknown {
    const thread = this.#thread;
    noteFailedLoad(error);
    mem[this.record + Field.Outcome] = encodeError(error);
    const failure = fileFailure(`Uncaught error in thread "${thread.name}":\n`, describeError(error));
    mem[this.record + Field.Failure] = failure;
    if (this.#isTask) return undefined;
    const message = takeHook(Hook.Except);
    if (message === 0) return printFailure(failure);
    const call = (): unknown => openHook<(args: ExceptHookArgs) => unknown>(message)!({ thread, error });
    return this.#callHook(call, (worked) => (worked ? markRead(failure) : printFailure(failure)));
  }

  #callHook(hook: () => unknown, then?: (worked: boolean) => void): unknown {
    const complain = (error: unknown): void => {
      then?.(false);
      reportFailure(`Uncaught error in a hook of thread "${this.#thread.name}":\n`, error);
    };
    try {
      const result = hook();
      return isThenable(result) ? result.then(() => then?.(true), complain) : then?.(true);
    } catch (error) {
      return complain(error);
    }
  }

  #over(isLoopEmpty: boolean): void {
    if (this.#phase === Phase.Over) return;
    if (!isLoopEmpty) dropAsyncWaits();
    if (this.#hasRunLastHooks) this.#finish(isLoopEmpty);
    else this.#runLastHooks(isLoopEmpty);
  }

  /** A worker's own exit comes after its thread shows as ended, when the process need not wait for it. */
  #runLastHooks(isLoopEmpty: boolean): void {
    this.#hasRunLastHooks = true;
    const flush = (): Promise<unknown> | undefined => writesAtRest(this.#thread.name, this.workLoop !== undefined);
    const flushed = isLoopEmpty ? undefined : ((this.workLoop && this.#emitBeforeExit()?.then(flush)) ?? flush());
    if (flushed) void flushed.then(() => this.#callLastHooks(false));
    else this.#callLastHooks(isLoopEmpty);
  }

  #callLastHooks(isLoopEmpty: boolean): void {
    if (this.#phase === Phase.Over) return;
    const listeners = takeListeners('exit');
    for (const listener of listeners) this.#callHook(() => void listener.call(process, 0));
    if (hasLoggers()) this.#callHook(flushLoggers);
    const hooks = threadEnding(this.record);
    // A hook may have put something on the event loop.
    if (hooks) void hooks.then(() => this.#over(false));
    else if (listeners.length > 0) this.#over(false);
    else this.#finish(isLoopEmpty);
  }

  #finish(isLoopEmpty: boolean): void {
    this.#phase = Phase.Over;
    if (isLoopEmpty) forgetTaskHolds();
    else releaseTaskHolds();
    alertListeners.delete(this.#endIfAsked);
    if (this.#fields) mem[this.record + Field.Fields] = saveFields(this.#thread, this.#fields);
    insideOf(this.#thread).handle.leave();
    running.scope = undefined;
    setCurrentThread(undefined);
    forgetLocals();
    forgetCaptures();
    this.#onOver(this.#state, isLoopEmpty);
  }
}
