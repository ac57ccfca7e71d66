/**
 * The child processes of this worker. Only its own event loop can reap one, so a child that outlives the worker would
 * stay a zombie until the process ends.
 */
import type { ChildProcess } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { CHILD_REAP_WAIT_MS } from '../core/base/budgets.js';
import { setTimeout } from '../core/base/deadline.js';
import { exitAtOnce } from '../core/internals/exit.js';
import { trySilenceUntilExited } from '../core/internals/silence.js';

const children = new Set<ChildProcess>();

export function watchChildren(): void {
  if (process.platform === 'win32') return;
  subscribe('child_process', (message) => {
    const child = (message as { process: ChildProcess }).process;
    children.add(child);
    child.once('close', () => children.delete(child));
  });
}

function runningChildren(): ChildProcess[] {
  return [...children].filter(({ pid, exitCode, signalCode }) => pid && exitCode === null && signalCode === null);
}

export function hasChildren(): boolean {
  return runningChildren().length > 0;
}

/** Ends this worker once its children have exited. It runs none of the program's code meanwhile, and no `exit` listener. */
export function exitAfterChildren(): void {
  const end = (): never => exitAtOnce(0) as never;
  const timer = setTimeout(end, CHILD_REAP_WAIT_MS);
  if (!hasChildren() || !trySilenceUntilExited(runningChildren(), { timer, end })) end();
}
