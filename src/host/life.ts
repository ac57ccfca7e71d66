/** One thread's life in a worker: from reading its start message to the outcome that it leaves in its record. */
import { alertListeners, dropAsyncWaits, listen } from '../core/wait/await.js';
import { isThenable } from '../core/base/checks.js';
import { setImmediate } from '../core/base/deadline.js';
import { CancelledError } from '../core/base/errors.js';
import { release } from '../core/memory/heap.js';
import { noteFailedLoad } from '../core/process/shortage.js';
import { serveCalls, serving } from '../core/wait/serving.js';
import { Run, switchRun, ThreadExit } from '../core/wait/stop.js';
import { threadEnding, threadStarted } from '../diagnostics/events.js';
import { encodeResult } from '../send/message.js';
import { type Context, contextOf, forgetCarriers } from '../send/propagate.js';
import { forgetCaptures, lostWrite } from '../send/codec/received.js';
import { forgetTaskHolds, releaseTaskHolds } from '../sync/lockable.js';
import { setCurrentThread, threadFor } from '../thread/current.js';
import { checkSetUp, prepareFor } from '../thread/everywhere.js';
import type { ExceptHookArgs } from '../thread/except-hook.js';
import { encodeError } from '../future/encode-error.js';
import { saveFields } from '../thread/fields.js';
import { cancellation } from '../thread/view.js';
import { Hook, openHook, takeHook } from '../thread/hooks.js';
import { dropHidingFields, readStart } from '../thread/start-message.js';
import { describeError, fileFailure, markRead, printFailure, reportFailure } from '../future/unread-failures.js';
import { forgetLocals } from '../thread/local.js';
import {
  isDaemonLoop,
  isStopping,
  isTaskThread,
  isTerminating,
  type Kind,
  kindOf,
  setFailure,
  setFields,
  setOutcome,
  startMessageOf,
  State,
  Stop,
  stopAddressOf,
  stopOf,
  takeStartMessage,
} from '../thread/record.js';
import { handleStall, NO_REQUEST_IS_DUE, unlessStalled } from '../thread/stall.js';
import { BODY, insideOf, type Thread, UNASKED_END } from '../thread/thread.js';
import { waitForTaskWrites, waitForThreadWrites } from './flushing.js';
import { flushLoggers, hasLoggers } from './loggers.js';
import { flushPreloads } from './preload-flush.js';
import { holdPreloads, releasePreloads } from './preloads.js';
import { takeListeners } from './process-listeners.js';

const enum Phase {
  Running,
  /** `run` has returned, and the event loop is not empty yet. */
  Draining,
  /** The outcome is known, and the last hooks run. */
  Ending,
  Over,
}

/** How a thread leaves the event loop. A worker is reused only with an empty one. */
export const enum Loop {
  Empty,
  MayBeBusy,
}

/** What a pool's worker runs in the place of a thread's body. */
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
  readonly #run: Run;
  readonly #onOver: (state: State, loop: Loop) => void;
  #phase = Phase.Running;
  #fields: Map<PropertyKey, unknown> | undefined;
  #result: unknown;
  #state = State.Finished;
  #hasBegunFlush = false;
  #hasRunLastHooks = false;
  #hasServedLastCalls = false;

  constructor(record: number, workLoop: WorkLoop | undefined, onOver: (state: State, loop: Loop) => void) {
    this.record = record;
    this.workLoop = workLoop;
    this.#kind = kindOf(record);
    this.#onOver = onOver;
    this.#thread = threadFor(record);
    setCurrentThread(this.#thread);
    this.#run = new Run(stopAddressOf(record), () => this.#explainStop());
    switchRun(this.#run);
  }

  #explainStop(): CancelledError {
    if (stopOf(this.record) !== Stop.Expired) return cancellation(this.record, this.#thread.name);
    return new CancelledError(`Thread "${this.#thread.name}" has expired`);
  }

  begin(): void {
    holdPreloads();
    threadStarted(this.record);
    const imports = this.workLoop ? undefined : prepareFor(startMessageOf(this.record));
    this.#follow(() => (imports ? imports.then(() => this.#runBody()) : this.#runBody()));
  }

  #runBody(): unknown {
    if (this.workLoop) return this.workLoop.run();
    const message = takeStartMessage(this.record);
    let context: Context | undefined;
    try {
      checkSetUp();
      this.#fields = readStart(message, this.#thread, insideOf(this.#thread).plan);
      context = contextOf(message);
    } finally {
      release(message);
    }
    return context ? context(() => this.#thread[BODY]()) : this.#thread[BODY]();
  }

  #follow(body: () => unknown): void {
    let result: unknown;
    try {
      result = unlessStalled(body(), NO_REQUEST_IS_DUE, { isOutermost: true });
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
    releasePreloads();
    // A pool's worker leaves its tasks' leftovers behind, and a daemon's loop is over.
    const leavesLoopBehind = this.workLoop ? process.getActiveResourcesInfo().length > 0 : isDaemonLoop(this.#kind);
    if (leavesLoopBehind) return this.#endSoon(State.Finished);
    if (!isTaskThread(this.#kind)) return;
    alertListeners.add(this.#endIfAsked);
    listen();
    this.#endIfAsked();
  }

  readonly #endIfAsked = (): void => {
    if (this.#phase === Phase.Draining && this.#run.isRequested) this.#endSoon(State.Finished);
  };

  /** Deals with an error that nothing caught. */
  uncaught(error: unknown): void {
    // The library failed while it was ending this thread.
    if (this.#phase === Phase.Over) throw error;
    if (this.workLoop) return this.workLoop.uncaught(error);
    // A request breaks the thread's background waits too, which must not cut its clean-up short.
    const cleansUp = this.#phase === Phase.Running && (isDaemonLoop(this.#kind) || this.#run.isCleaningUp);
    if (!cleansUp || !this.#run.caused(error)) this.#threw(error);
  }

  #threw(error: unknown): void {
    // Node's own calls start to fail a moment before a terminated thread stops. Its death is the only outcome.
    if (isTerminating(this.record)) process.exit();
    const isExit = error instanceof ThreadExit;
    const isFailure = !isExit && !this.#run.caused(error);
    if (this.#phase >= Phase.Ending) {
      if (isFailure) reportFailure(`Another uncaught error in thread "${this.#thread.name}":\n`, error);
      return;
    }
    if (isFailure) return this.#end(State.Failed, Loop.MayBeBusy, error);
    if (isExit) return this.#end(State.Finished, Loop.MayBeBusy);
    const isWorkDone = isDaemonLoop(this.#kind) || this.#phase === Phase.Draining;
    this.#endSoon(isWorkDone ? State.Finished : State.Cancelled);
  }

  /** Ends after a turn of the event loop, in which the thread's other async code sees the request and cleans up. */
  #endSoon(state: State): void {
    this.#phase = Phase.Ending;
    setImmediate(() => this.#end(state, Loop.MayBeBusy));
  }

  /** Call it at each `beforeExit`. */
  loopIsEmpty(): void {
    if (this.#phase === Phase.Running) {
      if (!serveCalls()) handleStall();
    } else if (this.#phase === Phase.Draining) {
      if (this.#tryServeLastCalls()) return;
      // Node.js goes on to call the listeners that are taken here, and they may give the loop more to do.
      const listeners = takeListeners('beforeExit');
      if (listeners.length === 0) this.#end(State.Finished, Loop.Empty);
    } else {
      this.#windUp(Loop.MayBeBusy);
    }
  }

  /** Runs the calls of its callbacks that have come. It does so once, since callers must not keep the thread alive. */
  #tryServeLastCalls(): boolean {
    if (this.#hasServedLastCalls) return false;
    this.#hasServedLastCalls = true;
    return serveCalls();
  }

  /** Runs what must run even when the thread has called `process.exit()`. */
  exiting(): void {
    if (this.#phase < Phase.Ending && !isStopping(this.record)) this.#callHook(() => this.#thread[UNASKED_END]());
    if (hasLoggers()) this.#callHook(flushLoggers);
  }

  /** Puts the result in the record. It throws if the result cannot be sent, or if a write of the thread's was lost. */
  #saveResult(state: State, hiddenField: unknown): void {
    const lost = hiddenField ?? lostWrite();
    if (lost) throw lost;
    if (state === State.Finished && this.#result !== undefined) setOutcome(this.record, encodeResult(this.#result));
  }

  /** Decides the outcome, runs the hooks that hear of it, and then winds up. */
  #end(state: State, loop: Loop, error?: unknown): void {
    if (this.#phase === Phase.Over) return;
    this.#phase = Phase.Ending;
    this.#run.isSpent = true;
    this.#state = state;
    const hiddenField = dropHidingFields(this.#thread);
    try {
      if (state !== State.Failed) this.#saveResult(state, hiddenField);
    } catch (refusal) {
      this.#state = State.Failed;
      error = refusal;
    }
    const hooks: unknown[] = [];
    if (this.#state === State.Failed) hooks.push(this.#fail(error));
    const endsUnasked = isDaemonLoop(this.#kind) && !this.#run.isRequested;
    if (endsUnasked) hooks.push(this.#callHook(() => this.#thread[UNASKED_END]()));
    if (hooks.some(isThenable)) void Promise.all(hooks).then(() => this.#windUp(Loop.MayBeBusy));
    else this.#windUp(loop);
  }

  /** Records the error, and has it printed or handed to the except hook. Returns that hook's promise, if any. */
  #fail(error: unknown): unknown {
    const thread = this.#thread;
    noteFailedLoad(error);
    setOutcome(this.record, encodeError(error));
    const failure = fileFailure(`Uncaught error in thread "${thread.name}":\n`, describeError(error));
    setFailure(this.record, failure);
    if (isTaskThread(this.#kind)) return undefined;
    const message = takeHook(Hook.Except);
    if (message === 0) return printFailure(failure);
    const call = (): unknown => openHook<(args: ExceptHookArgs) => unknown>(message)!({ thread, error });
    return this.#callHook(call, { onSuccess: () => markRead(failure), onFailure: () => printFailure(failure) });
  }

  /** Calls the user's code, and reports what it throws. For an async hook it returns a promise that never rejects. */
  #callHook(hook: () => unknown, listeners?: { onSuccess(): void; onFailure(): void }): unknown {
    const complain = (error: unknown): void => {
      listeners?.onFailure();
      reportFailure(`Uncaught error in a hook of thread "${this.#thread.name}":\n`, error);
    };
    try {
      const result = hook();
      if (isThenable(result)) return result.then(listeners?.onSuccess, complain);
      listeners?.onSuccess();
    } catch (error) {
      complain(error);
    }
    return undefined;
  }

  /**
   * Flushes, runs the last hooks once, and finishes. The worker's own exit would be too late for these: it comes after
   * the thread shows as ended, when the process need not wait for it.
   */
  #windUp(loop: Loop): void {
    if (this.#phase === Phase.Over) return;
    if (loop === Loop.MayBeBusy) dropAsyncWaits();
    if (this.#hasRunLastHooks) return this.#finish(loop);
    if (loop === Loop.Empty || this.#hasBegunFlush) return this.#callLastHooks(loop);
    this.#hasBegunFlush = true;
    // What is left on the loop must not run once the thread shows as ended, so the preloads cannot flush later.
    const written = this.#flush();
    const flushed = written ? written.then(flushPreloads) : flushPreloads();
    if (flushed) void flushed.then(() => this.#callLastHooks(loop));
    else this.#callLastHooks(loop);
  }

  /** Waits for the writes that must not be cut off with the event loop. Undefined if there are none. */
  #flush(): Promise<unknown> | undefined {
    if (!this.workLoop) return waitForThreadWrites();
    const waitForWrites = (): Promise<unknown> | undefined => waitForTaskWrites(this.#thread.name);
    const listeners = takeListeners('beforeExit');
    if (listeners.length === 0) return waitForWrites();
    const calls = listeners.map((listener) => this.#callHook(() => listener.call(process, 0)));
    return Promise.all(calls).then(waitForWrites);
  }

  #callLastHooks(loop: Loop): void {
    if (this.#hasRunLastHooks) return;
    this.#hasRunLastHooks = true;
    const listeners = takeListeners('exit');
    for (const listener of listeners) {
      // As in Node.js, nothing follows the promise of an `exit` listener.
      this.#callHook(() => {
        listener.call(process, 0);
      });
    }
    if (hasLoggers()) this.#callHook(flushLoggers);
    const hooks = threadEnding(this.record);
    // A hook may have put something on the event loop.
    if (hooks) void hooks.then(() => this.#windUp(Loop.MayBeBusy));
    else if (listeners.length > 0) this.#windUp(Loop.MayBeBusy);
    else this.#finish(loop);
  }

  #finish(loop: Loop): void {
    this.#phase = Phase.Over;
    if (loop === Loop.Empty) forgetTaskHolds();
    else releaseTaskHolds();
    alertListeners.delete(this.#endIfAsked);
    if (this.#fields) setFields(this.record, saveFields(this.#thread, this.#fields));
    serving.server?.close();
    insideOf(this.#thread).view.leave();
    switchRun(undefined);
    setCurrentThread(undefined);
    forgetLocals();
    forgetCarriers();
    forgetCaptures();
    this.#onOver(this.#state, loop);
  }
}
