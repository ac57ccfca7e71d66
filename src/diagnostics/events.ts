/** Tells traces, profiles and timelines of a thread's start, waits and end. None of it is on a fast path. */
import type { WaitKind } from '../core/base/wait-kinds.js';
import { isThenable } from '../core/base/checks.js';
import { currentThread } from '../thread/current.js';
import { reportFailure } from '../future/unread-failures.js';
import { beginSpan, isRecording } from './marks.js';
import { finishProfile, profileHook, startProfileIfWanted } from './profile.js';
import { trace, traceHook } from './trace.js';

let endThreadSpan: (() => void) | undefined;

function report(error: unknown): void {
  reportFailure('Uncaught error in a trace or profile hook:\n', error);
}

function reporting(action: () => unknown): unknown {
  try {
    return action();
  } catch (error) {
    return report(error);
  }
}

/** Reports that a wait is about to sleep, and returns what to call when the wait is over. */
export function traceWait(kind: WaitKind, isAsync: boolean): () => void {
  const category = isAsync ? 'async wait' : 'wait';
  const endSpan = isRecording() ? beginSpan(category, kind) : undefined;
  trace('block', kind);
  return () => {
    endSpan?.();
    trace('wake', kind);
  };
}

export function threadStarted(record: number): void {
  endThreadSpan = isRecording() ? beginSpan('thread', currentThread().name) : undefined;
  reporting(() => {
    traceHook.inherit(record);
    profileHook.inherit(record);
    startProfileIfWanted(record);
  });
  trace('start');
}

/** Reports the thread's end. Returns a promise if a hook is still at work. */
export function threadEnding(record: number): Promise<unknown> | undefined {
  const pending = [reporting(() => finishProfile(record)), trace('end')].filter(isThenable);
  endThreadSpan?.();
  return pending.length === 0 ? undefined : Promise.all(pending.map((hook) => hook.then(undefined, report)));
}
