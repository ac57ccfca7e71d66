/** Connects the lower layers' events to traces, profiles and timelines. None of them is on a fast path. */
import { waitEvents } from '../core/wait/block.js';
import { isThenable } from '../core/base/checks.js';
import { Global, mem } from '../core/memory/memory.js';
import { taskEvents } from '../pool/worker/run-task.js';
import { currentThread } from '../thread/current.js';
import { threadEvents } from '../thread/hooks.js';
import { reportFailure } from '../future/unread-failures.js';
import { Field } from '../thread/record.js';
import { beginSpan } from './marks.js';
import { finishProfile, offerProfiler, profileHook, startProfileIfWanted } from './profile.js';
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

export function connectDiagnostics(): void {
  offerProfiler();
  taskEvents.started = (name) => beginSpan('task', name || 'task');

  waitEvents.trace = (kind, isAsync) => {
    const endSpan = mem[Global.IsRecording] === 0 ? undefined : beginSpan(isAsync ? 'async wait' : 'wait', kind);
    trace('block', kind);
    return () => {
      endSpan?.();
      trace('wake', kind);
    };
  };

  threadEvents.started = (record) => {
    endThreadSpan = mem[Global.IsRecording] === 0 ? undefined : beginSpan('thread', currentThread().name);
    reporting(() => {
      traceHook.inherit(record, Field.TraceHook, Field.TraceVersion);
      profileHook.inherit(record, Field.ProfileHook, Field.ProfileVersion);
      startProfileIfWanted(record);
    });
    trace('start');
  };

  threadEvents.ending = (record) => {
    const pending = [reporting(() => finishProfile(record)), trace('end')].filter(isThenable);
    endThreadSpan?.();
    return pending.length === 0 ? undefined : Promise.all(pending.map((hook) => hook.then(undefined, report)));
  };
}
