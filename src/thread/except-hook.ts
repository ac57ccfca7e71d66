/** What happens to a thread's uncaught error. */
import { printError } from '../core/process/output.js';
import { Hook, setHook } from './hooks.js';
import { describeError } from '../future/unread-failures.js';
import type { Thread } from './thread.js';

/** What an except hook is told. */
export interface ExceptHookArgs {
  /** The thread that failed, in which the hook runs. */
  thread: Thread;
  /** What it threw. */
  error: unknown;
}

/** Prints the thread's name and the error's stack to stderr. */
export function defaultExceptHook({ thread, error }: ExceptHookArgs): void {
  printError(`Uncaught error in thread "${thread.name}":\n${describeError(error)}`);
}

/**
 * Sets what is called, in the failing thread, with an uncaught error. The failure then counts as seen.
 * The hook is sent like any function, at this call. `undefined` restores the default.
 */
export function setExceptHook(hook: ((args: ExceptHookArgs) => unknown) | undefined): void {
  setHook(Hook.Except, hook === defaultExceptHook ? undefined : hook);
}
