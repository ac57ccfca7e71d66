/** Calling the user's function in a worker, for a task and for an item alike. */
import { DeadlockError } from '../../core/base/errors.js';
import { release } from '../../core/memory/heap.js';
import { ThreadExit } from '../../core/wait/stop.js';
import { currentThread } from '../../thread/current.js';
import { encodeError } from '../../future/encode-error.js';
import { describeError, fileFailure, markPrinted, markRead, printFailure } from '../../future/unread-failures.js';
import { unlessStalled } from '../../thread/stall.js';

/** An error that nothing caught while a task was awaited. It may be a leftover of an earlier task. */
let stray: { error: unknown; entry: number } | undefined;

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

/** Settles as the result does. If a stray error has left it with nothing to settle it, it fails with that error. */
export function follow(result: PromiseLike<unknown>, isGuarded: boolean): Promise<unknown> {
  forgetStray();
  return (unlessStalled(result, () => isGuarded && stray === undefined) as Promise<unknown>).catch((error: unknown) => {
    throw error instanceof DeadlockError && stray ? stray.error : error;
  });
}

/** The error's message and its entry among the unread failures. */
export function packFailure(error: unknown): [message: number, entry: number] {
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
