/** Calling the user's function in a worker, for a task and for an item alike. */
import { DeadlockError } from '../../core/base/errors.js';
import { release } from '../../core/memory/heap.js';
import { noteFailedLoad } from '../../core/process/shortage.js';
import { ThreadExit } from '../../core/wait/stop.js';
import { currentThread } from '../../thread/current.js';
import { encodeError } from '../../future/encode-error.js';
import { describeError, fileFailure, markPrinted, markRead, printFailure } from '../../future/unread-failures.js';
import { unlessStalled } from '../../thread/stall.js';
import { originOfError } from './origins.js';

/** An error that nothing caught while a task was awaited. It may be a leftover of an earlier task. */
let stray: { error: unknown; entry: number } | undefined;

/** The tasks that are being awaited, in the order of their starts. There are several only while one helps another. */
let awaited: { mark: number; result: unknown; fail(error: unknown): void }[] = [];

/** An uncaught error fails the task whose callback threw it. Any other is printed. */
export function handleUncaught(error: unknown): void {
  const origin = originOfError(error);
  const owner = awaited.findLastIndex(({ mark }) => mark < origin);
  if (owner < 0) reportStray(error);
  else awaited.splice(owner, 1)[0].fail(error);
}

export function reportStray(error: unknown): void {
  if (error instanceof ThreadExit) return;
  const entry = fileFailure(`Uncaught error in pool thread "${currentThread().name}":\n`, describeError(error));
  printFailure(entry);
  if (stray === undefined) stray = { error, entry };
  else release(entry);
}

function forgetStray(): void {
  release(stray?.entry ?? 0);
  stray = undefined;
}

/**
 * Settles as the result does. If a stray error has left it with nothing to settle it, it fails with that error.
 * @param mark From `markStart`, for a task that is to fail when a callback of its own throws.
 */
export function follow(result: PromiseLike<unknown>, isGuarded: boolean, mark: number = Infinity): Promise<unknown> {
  forgetStray();
  const outcome = new Promise((resolve, fail) => {
    awaited.splice(awaited.findLastIndex((other) => other.mark < mark) + 1, 0, { mark, fail, result });
    result.then(resolve, fail);
  });
  const leave = (): void => void (awaited = awaited.filter((task) => task.result !== result));
  return (unlessStalled(outcome, () => isGuarded && stray === undefined) as Promise<unknown>).then(
    (value) => (leave(), value),
    (error: unknown) => {
      leave();
      throw error instanceof DeadlockError && stray ? stray.error : error;
    },
  );
}

/** The error's message and its entry among the unread failures. */
export function packFailure(error: unknown): [message: number, entry: number] {
  noteFailedLoad(error);
  const message = encodeError(error);
  const entry = fileFailure(
    `A task in pool thread "${currentThread().name}" failed, and nobody read the error:\n`,
    describeError(error),
  );
  if (stray && stray.error === error) {
    markPrinted(entry);
    markRead(stray.entry);
  }
  return [message, entry];
}
