/** Finds the timers that exist already. Node.js lists none, so the inspector searches the heap. */
import type { Runtime } from 'node:inspector';
import { withGlobal } from '../core/internals/globals.js';
import { canFollowTimers, isEndedTimer, type Timer, timerPrototype } from '../core/internals/timers.js';
import { askSession, hasInspector, openSession } from '../send/program/engine/session.js';

const TRAY = '__treadleTimers';

function searchHeap(): Timer[] {
  const tray = { prototype: timerPrototype(), found: [] as Timer[] };
  const session = openSession();
  const ask = <T>(method: string, params: object): T => askSession<T>(session, `Runtime.${method}`, params);
  try {
    return withGlobal(TRAY, tray, () => {
      const { result } = ask<Runtime.EvaluateReturnType>('evaluate', { expression: `${TRAY}.prototype` });
      const { objects } = ask<Runtime.QueryObjectsReturnType>('queryObjects', { prototypeObjectId: result.objectId });
      ask('callFunctionOn', { objectId: objects.objectId, functionDeclaration: `function(){${TRAY}.found=this}` });
      return tray.found;
    });
  } finally {
    session.disconnect();
  }
}

/** The timers that keep the event loop alive. Undefined if they are out of reach. Call it while the heap is small. */
export function activeTimers(): Timer[] | undefined {
  if (!process.getActiveResourcesInfo().includes('Timeout')) return [];
  if (!canFollowTimers() || !hasInspector()) return undefined;
  return searchHeap().filter((timer) => !isEndedTimer(timer) && timer.hasRef());
}
