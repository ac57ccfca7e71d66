/** What all runs in a pool's worker have in common: calling the user's code, awaiting it, and storing its outcome. */
import { isThenable } from '../../core/base/checks.js';
import { DeadlockError, ThreadDiedError } from '../../core/base/errors.js';
import { fitsInBox } from '../../core/memory/box.js';
import { release, retain } from '../../core/memory/heap.js';
import { noteFailedLoad } from '../../core/process/shortage.js';
import { currentStrand, firstStrand, Run, type Strand, ThreadExit } from '../../core/wait/stop.js';
import { encodeError } from '../../future/encode-error.js';
import { describeError, fileFailure, markPrinted, markRead, printFailure } from '../../future/unread-failures.js';
import { lostWrite } from '../../send/codec/received.js';
import { encodeResult } from '../../send/message.js';
import { currentThread } from '../../thread/current.js';
import { unlessStalled } from '../../thread/stall.js';
import { type Guard, GuardState } from '../state/guard.js';
import { Status } from '../state/work.js';
import { originOfError } from './origins.js';
import { isActorThread } from './worker-state.js';

/** An uncaught error that belongs to no run, such as a leftover of an earlier task, with its printed entry. */
interface Stray {
  readonly error: unknown;
  readonly failure: number;
}

/** One promise that a run awaits. */
interface Wait {
  readonly mark: number;
  readonly strand: Strand;
  readonly guard: Guard | undefined;
  fail(error: unknown): void;
  /** The first stray error during the wait. It may be why the promise never settles. */
  stray?: Stray;
}

/** The mark of a wait that no uncaught error fails. */
const NO_MARK = Infinity;

/** In the order of their marks. There are several with `concurrency`, and while one task helps another. */
const waits: Wait[] = [];

/** Fails the run whose callback threw the error. One that belongs to none is printed. */
export function handleUncaught(error: unknown): void {
  const strand = currentStrand();
  const origin = originOfError(error, strand !== firstStrand);
  const index = waits.findLastIndex((wait) => wait.strand === strand && wait.mark < origin);
  if (index < 0) return reportStray(error);
  const [wait] = waits.splice(index, 1);
  wait.fail(error);
}

/** Stops waiting for the runs that the supervisor has given up. Their code goes on until the worker leaves. */
export function dropAbandonedRuns(): void {
  for (const wait of waits) {
    if (wait.guard?.state !== GuardState.Abandoned) continue;
    wait.fail(new ThreadDiedError('The task ignored a request to stop, so it was given up and its worker is replaced'));
  }
}

export function reportStray(error: unknown): void {
  if (error instanceof ThreadExit) return;
  const kind = isActorThread() ? 'the actor' : 'pool thread';
  const failure = fileFailure(`Uncaught error in ${kind} "${currentThread().name}":\n`, describeError(error));
  printFailure(failure);
  const strand = currentStrand();
  for (const wait of waits) {
    if (strand === firstStrand || strand === wait.strand) wait.stray ??= { error, failure: retain(failure) };
  }
  release(failure);
}

/** Throws if the current run has changed binary data that is only its own copy. */
export function checkCaptures(): void {
  const lost = lostWrite();
  if (lost) throw lost;
}

interface FollowSettings {
  /** A timeout or an abort is still to come, so a result that has stalled waits for that. */
  readonly mayWaitForStop?: boolean;
  /** From `markStart`, for a run that is to fail when a callback of its own throws. */
  readonly mark?: number;
  readonly guard?: Guard | undefined;
  /** Is given a reference to the entry of the stray error, if the wait fails with that. */
  readonly onStray?: (failure: number) => void;
}

/** Settles as `result` does. If nothing is left to settle it, it fails: with a stray error if there was one. */
export function follow(
  result: PromiseLike<unknown>,
  { mayWaitForStop = false, mark = NO_MARK, guard, onStray = release }: FollowSettings = {},
): Promise<unknown> {
  let wait: Wait;
  const outcome = new Promise((resolve, fail) => {
    wait = { mark, strand: currentStrand(), guard, fail };
    waits.splice(waits.findLastIndex((other) => other.mark <= mark) + 1, 0, wait);
    result.then(resolve, fail);
  });
  const leave = (): void => {
    if (waits.includes(wait)) waits.splice(waits.indexOf(wait), 1);
    release(wait.stray?.failure ?? 0);
  };
  return (unlessStalled(outcome, () => mayWaitForStop && wait.stray === undefined) as Promise<unknown>).then(
    (value) => {
      leave();
      return value;
    },
    (error: unknown) => {
      const { stray } = wait;
      const isStray = stray !== undefined && (error instanceof DeadlockError || error === stray.error);
      if (isStray) onStray(retain(stray.failure));
      leave();
      throw isStray ? stray.error : error;
    },
  );
}

export abstract class PoolRun extends Run {
  /** Tells the timers and I/O that it makes from those of earlier runs. See `origins.ts`. */
  protected mark = NO_MARK;
  /** While it has one, the supervisor can stop it by force. */
  protected guard: Guard | undefined;
  /** The printed entry of the stray error that it is failing with, or 0. */
  #strayFailure = 0;

  /** Reads the function and its arguments, and calls it. */
  protected abstract call(): unknown;
  /** Makes the outcome of that call known. */
  protected abstract finish(status: Status.Value | Status.Error, value: unknown): void;
  /** Stores `message`, or `number` if that is 0. */
  protected abstract storeResult(message: number, number: number): void;
  protected abstract storeError(message: number, failure: number): void;
  /** Whether the call that it is finishing was its last. */
  protected abstract get isOver(): boolean;
  /** The slot of the only thread that may read a result, if that is known. */
  protected abstract get reader(): number | undefined;

  /** Whether a timeout or an abort is still to come. */
  protected get mayWaitForStop(): boolean {
    return false;
  }

  /** Calls the function once, and finishes with its outcome. Returns a promise if that is async. */
  protected callAndFinish(): Promise<void> | undefined {
    let result: unknown;
    try {
      result = this.call();
    } catch (error) {
      this.fail(error);
      return undefined;
    }
    if (isThenable(result)) return this.#finishLater(result);
    this.finish(Status.Value, result);
    return undefined;
  }

  #finishLater(result: PromiseLike<unknown>): Promise<void> {
    return this.follow(result, { mayWaitForStop: this.mayWaitForStop, mark: this.mark }).then(
      (value) => this.finish(Status.Value, value),
      (error: unknown) => this.fail(error),
    );
  }

  protected follow(result: PromiseLike<unknown>, { mayWaitForStop = false, mark = NO_MARK } = {}): Promise<unknown> {
    const onStray = (failure: number): void => {
      this.#strayFailure = failure;
    };
    return follow(result, { mayWaitForStop, mark, guard: this.guard, onStray });
  }

  /** Finishes with an error. `exitThread()` ends only the call, with no result. */
  protected fail(error: unknown): void {
    if (error instanceof ThreadExit) this.finish(Status.Value, undefined);
    else this.finish(Status.Error, error);
    release(this.#strayFailure);
    this.#strayFailure = 0;
  }

  /** Encodes an outcome and stores it. Returns its status, which is `Error` for a result that cannot be sent. */
  protected store(status: Status, value: unknown): Status {
    if (status === Status.Error) return this.#storeThrown(value);
    try {
      if (this.isOver) checkCaptures();
      if (fitsInBox(value)) this.storeResult(0, value);
      else this.storeResult(encodeResult(value, this.reader), 0);
      return Status.Value;
    } catch (error) {
      return this.#storeThrown(error);
    }
  }

  protected get failureTitle(): string {
    return `A task in pool thread "${currentThread().name}" failed, and nobody read the error:\n`;
  }

  #storeThrown(error: unknown): Status {
    noteFailedLoad(error);
    const message = encodeError(error);
    const failure = fileFailure(this.failureTitle, describeError(error));
    // The error has been printed, and now counts as seen when this outcome is read.
    if (this.#strayFailure !== 0) {
      markPrinted(failure);
      markRead(this.#strayFailure);
    }
    this.storeError(message, failure);
    return Status.Error;
  }
}
