/**
 * The child processes of this worker. Only its own event loop can reap one, so a child that outlives the worker would
 * stay a zombie until the process ends.
 */
import type { ChildProcess } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { CHILD_REAP_WAIT_MS } from '../core/base/budgets.js';
import { exitAtOnce } from '../core/internals/exit.js';
import { silenceUntilExited } from '../core/internals/silence.js';
import { alert, me, mySlot, nextIdent } from '../core/memory/thread-table.js';
import { client } from '../core/process/link.js';
import { alertListeners, dropAsyncWaits } from '../core/wait/await.js';
import { Parenthood, type ParentService } from '../supervisor/parenthood.js';

const supervisor = client<ParentService>();
const children = new Set<ChildProcess>();
let parenthood: Parenthood | undefined;

function runningChildren(): ChildProcess[] {
  return [...children].filter(({ pid, exitCode, signalCode }) => pid && exitCode === null && signalCode === null);
}

export function hasChildren(): boolean {
  return runningChildren().length > 0;
}

/**
 * Ends this worker once its children have exited. It runs none of the program's code meanwhile, and no `exit` listener.
 * To the other threads it is as good as gone, and a thread that it still has is dead.
 */
export function exitAfterChildren(): void {
  dropAsyncWaits();
  // Its wait for mail must end now, and not when it would break the silence.
  alertListeners.clear();
  alert(mySlot);
  const onSilent = (): void => {
    // Finalizers still take latches, which others would take over from a dead thread.
    me.ident = nextIdent();
    supervisor.post('countAsGone', [mySlot]);
  };
  silenceUntilExited(runningChildren(), { timeout: CHILD_REAP_WAIT_MS, onSilent, end: () => exitAtOnce(0) as never });
}

function becomeParent(): Parenthood {
  const created = new Parenthood();
  supervisor.post('noteParent', [mySlot, created.buffer]);
  void created.untilAskedToDie().then(exitAfterChildren);
  return created;
}

function noteChild(child: ChildProcess): void {
  parenthood ??= becomeParent();
  parenthood.childCount = children.add(child).size;
  child.once('close', () => {
    children.delete(child);
    parenthood!.childCount = children.size;
  });
}

export function watchChildren(): void {
  if (process.platform === 'win32') return;
  subscribe('child_process', (message) => noteChild((message as { process: ChildProcess }).process));
}
