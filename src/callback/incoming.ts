/** One call on the thread that owns its callback: running it, and storing its outcome. */
import { callbacksOnStack, followCallback, forgetCallback } from '../actor/cycles.js';
import type { AsyncResource } from 'node:async_hooks';
import { isThenable } from '../core/base/checks.js';
import { DeadlockError, InterruptedError } from '../core/base/errors.js';
import { fitsInBox } from '../core/memory/box.js';
import { hold, releaseHolding } from '../core/memory/holdings.js';
import { interruptMain, stoppableRun, ThreadExit } from '../core/wait/stop.js';
import { beginSpan, isRecording } from '../diagnostics/marks.js';
import { encodeError } from '../future/encode-error.js';
import { describeError, fileFailure } from '../future/unread-failures.js';
import * as tasks from '../pool/state/task.js';
import { RUNNING_HERE, Status } from '../pool/state/work.js';
import { consume, encodeResult, importsFor } from '../send/message.js';
import { type Contents, contentsOf, isDisposed } from './mailbox.js';
import { peekAt } from './peek.js';

/** Calls that run inside each other's waits. Far more would overflow the stack, perhaps in the library's own code. */
const MOST_NESTED = 200;

/** What a call runs. */
export interface Callee {
  /** The callback, as messages name it. */
  readonly name: string;
  /** Undefined once it is disposed of. */
  body: { readonly fn: Function; readonly context: AsyncResource } | undefined;
}

export function isInsideCall(): boolean {
  return callbacksOnStack.length > 0;
}

export function unreadTitle(name: string): string {
  return `A call of the ${name} failed, and nobody read the error:\n`;
}

/** A request that breaks a wait of `fn` is still owed to the thread's own code. */
function callAsGuest(fn: Function, args: unknown[]): unknown {
  const call = (): unknown => Reflect.apply(fn, undefined, args);
  try {
    const run = stoppableRun();
    return run ? run.keepingRequest(call) : call();
  } catch (error) {
    if (error instanceof InterruptedError) interruptMain();
    throw error;
  }
}

export class Incoming {
  /** The next call of the same caller. */
  next: Incoming | undefined;
  /** Tells which of two calls came first. */
  readonly number: number;
  readonly letter: Contents;
  readonly #callee: Callee;
  readonly #holding: number;
  /** This thread's calls that have returned a promise, and have no outcome yet. */
  readonly #unfinished: Set<Incoming>;
  /** That promise, until it is peeked at. */
  #promise: PromiseLike<unknown> | undefined;
  #hasImported = false;
  #isOver = false;
  #endSpan: (() => void) | undefined;

  /** Takes over the reference to the letter. */
  constructor(letter: number, number: number, callees: ReadonlyMap<number, Callee>, unfinished: Set<Incoming>) {
    this.number = number;
    this.letter = contentsOf(letter);
    this.#callee = callees.get(this.letter.target)!;
    this.#holding = hold(letter);
    this.#unfinished = unfinished;
  }

  get isWaitedFor(): boolean {
    return tasks.isWatched(this.letter.task);
  }

  /** Loads the modules of its arguments, once. If that fails, so does the reading of them. */
  import(): Promise<void> | undefined {
    if (this.#hasImported) return undefined;
    this.#hasImported = true;
    return importsFor(tasks.callOf(this.letter.task))?.catch(() => {});
  }

  run(): void {
    const { task, target } = this.letter;
    const { body, name } = this.#callee;
    if (!body || isDisposed(target)) return this.#end(Status.Pending, Status.Dropped);
    if (!tasks.tryClaim(task)) return this.#leave();
    if (isRecording()) this.#endSpan = beginSpan('task', name);
    const call = { task, name };
    callbacksOnStack.push(call);
    try {
      if (callbacksOnStack.length > MOST_NESTED)
        throw new RangeError(`Over ${MOST_NESTED} calls of callbacks wait inside each other`);
      const args = consume(tasks.takeCall(task)) as unknown[];
      const result = body.context.runInAsyncScope(callAsGuest, undefined, body.fn, args);
      if (isThenable(result)) this.#follow(call, result);
      else this.#succeed(result);
    } catch (error) {
      this.#fail(error);
    } finally {
      callbacksOnStack.pop();
    }
  }

  #follow(call: { task: number; name: string }, promise: PromiseLike<unknown>): void {
    this.#promise = promise;
    this.#unfinished.add(this);
    followCallback(
      call,
      promise,
      (value) => this.#succeed(value),
      (error) => this.#fail(error),
    );
  }

  get needsPeek(): boolean {
    return this.#promise !== undefined;
  }

  /** Lets `runPeeks` end it, if its promise settles with no help from the event loop. */
  peek(): void {
    const promise = this.#promise;
    if (promise === undefined) return;
    this.#promise = undefined;
    peekAt(
      promise,
      (value) => this.#succeed(value),
      (error) => this.#fail(error),
    );
  }

  failAsDeadlocked(): void {
    const text =
      `The ${this.#callee.name} is async, and cannot go on while its thread is blocked on the outcome of its caller. ` +
      'Have that thread await the outcome in place of blocking, or make the callback synchronous';
    this.#fail(new DeadlockError(text));
  }

  /** Its thread has ended before it could. */
  abandon(): void {
    const isRunning = tasks.statusOf(this.letter.task) === RUNNING_HERE;
    this.#end(isRunning ? RUNNING_HERE : Status.Pending, Status.Died);
  }

  #succeed(value: unknown): void {
    if (this.#isOver) return;
    try {
      if (fitsInBox(value)) tasks.setResult(this.letter.task, 0, value);
      else tasks.setResult(this.letter.task, encodeResult(value), 0);
    } catch (refusal) {
      return this.#fail(refusal);
    }
    this.#end(RUNNING_HERE, Status.Value);
  }

  /** As in a pool, `exitThread()` ends only the call. */
  #fail(error: unknown): void {
    if (this.#isOver) return;
    if (error instanceof ThreadExit) return this.#succeed(undefined);
    const failure = fileFailure(unreadTitle(this.#callee.name), describeError(error));
    tasks.setError(this.letter.task, encodeError(error), failure);
    this.#end(RUNNING_HERE, Status.Error);
  }

  #end(from: Status, to: Status): void {
    this.#endSpan?.();
    tasks.tryEnd(this.letter.task, from, to);
    this.#leave();
  }

  #leave(): void {
    this.#isOver = true;
    if (this.#unfinished.delete(this)) forgetCallback(this.letter.task);
    releaseHolding(this.#holding);
  }
}
