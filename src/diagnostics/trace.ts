/** The hook that hears of a thread's start, waits and end. */
import { processClock } from '../core/base/deadline.js';
import { switchRun } from '../core/wait/stop.js';
import type { WaitKind } from '../core/base/wait-kinds.js';
import { currentThread } from '../thread/current.js';
import { Hook } from '../thread/hooks.js';
import { reportFailure } from '../future/unread-failures.js';
import type { Thread } from '../thread/thread.js';
import { type HookOptions, OwnHook } from './own-hook.js';

/** What a trace hook is told. */
export interface TraceEvent {
  /** What happened. `block` and `wake` are for blocking and async waits alike. */
  type: 'start' | 'block' | 'wake' | 'end';
  /** The thread that it happened to, in which the hook runs. */
  thread: Thread;
  /** Milliseconds on a monotonic clock that all threads share. */
  time: number;
  /** For `block` and `wake`: what the thread waits for. */
  kind?: WaitKind;
}

/** @internal */
export const traceHook = new OwnHook<(event: TraceEvent) => void>(Hook.Trace);

let isTracing = false;

/** @internal Tells the hook of an event. Its own waits are not traced, and do not use up a request to stop. */
export function trace(type: TraceEvent['type'], kind?: WaitKind): unknown {
  if (isTracing) return undefined;
  isTracing = true;
  const run = switchRun(undefined);
  try {
    return traceHook.current?.({ type, thread: currentThread(), time: processClock(), ...(kind && { kind }) });
  } catch (error) {
    return reportFailure('Uncaught error in the trace hook:\n', error);
  } finally {
    isTracing = false;
    switchRun(run);
  }
}

/** Sets what is called, in the thread concerned, when it starts, begins to wait, wakes and ends. */
export function setTrace(hook: ((event: TraceEvent) => void) | undefined, options?: HookOptions): void {
  traceHook.set(hook, options);
}

/** The hook that threads get when they start. */
export function getTrace(): ((event: TraceEvent) => void) | undefined {
  return traceHook.get();
}
