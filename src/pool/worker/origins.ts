/**
 * Whether an uncaught error comes from the running task, or from what an earlier one left behind. Node.js numbers
 * timers and I/O in the order of their making, and tells whose callback is running, with no async hook on.
 */
import { AsyncResource, executionAsyncId, triggerAsyncId } from 'node:async_hooks';
import { types } from 'node:util';
import { callbackOf, setCallback, type Timer, watchNewTimers } from '../../core/internals/timers.js';

const MOST_REMEMBERED = 4096;

/** For a timer that an earlier task's callback has set during a later task: the number of that callback's origin. */
const origins = new Map<number, number>();
let latestMark = 0;
/** Where the latest task was called from, which is nobody's callback. */
let caller = 0;
let setsLeftovers = false;
let rejection: { error: unknown; origin: number } | undefined;

/** Call it before a task. What the task makes has a higher number than this returns. */
export function markStart(): number {
  caller = executionAsyncId();
  latestMark = new AsyncResource('TREADLE_TASK', 0).asyncId();
  return latestMark;
}

/**
 * Calls `action`, which runs other work inside the running task.
 * @param isOverAtOnce That work ends before `action` returns, so its timers are leftovers, though they are new.
 */
export function runNested<T>(action: () => T, isOverAtOnce: boolean): T {
  const outer = { caller, setsLeftovers };
  setsLeftovers = isOverAtOnce;
  try {
    return action();
  } finally {
    ({ caller, setsLeftovers } = outer);
  }
}

function originOf(id: number): number {
  return id === 0 || id === caller ? Infinity : (origins.get(id) ?? id);
}

/**
 * In a handler of uncaught errors: the number of what the error goes back to, or 0 if that is not known.
 * @param isOwnStrand The async context has told whose strand it is. Only an earlier item of that strand remains to rule out.
 */
export function originOfError(error: unknown, isOwnStrand: boolean): number {
  const known = rejection;
  rejection = undefined;
  if (known && known.error === error) return known.origin;
  const origin = originOf(executionAsyncId());
  if (isOwnStrand) return origin;
  return origin === Infinity ? 0 : Math.min(origin, originOf(triggerAsyncId()));
}

function noteTimer(timer: Timer, id: number): void {
  const origin = setsLeftovers ? 0 : Math.min(id, originOf(executionAsyncId()));
  if (origin < latestMark) origins.set(id, origin);
  if (origins.size > MOST_REMEMBERED) origins.delete(origins.keys().next().value!);
  const callback = callbackOf(timer);
  if (!types.isAsyncFunction(callback) || types.isGeneratorFunction(callback)) return;
  // Its rejection is reported when the timer no longer shows as running.
  setCallback(timer, function (...args) {
    return (callback.apply(this, args) as Promise<unknown>).catch((error: unknown) => {
      rejection = { error, origin };
      throw error;
    });
  });
}

export function traceTimers(): void {
  watchNewTimers(noteTimer);
}
