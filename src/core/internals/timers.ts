/** The timers of this thread. Node.js has no list of them, and its async hooks would slow every promise. */
import { clearTimeout, setTimeout } from '../base/deadline.js';
import { afterFirstSet, beforeUnref, symbolHolding } from './patch.js';
import { probe } from './probe.js';

export type Timer = NodeJS.Timeout;
export type TimerCallback = (this: Timer, ...args: unknown[]) => unknown;

type TimerFields = Timer & { _destroyed?: boolean; _onTimeout?: TimerCallback };

/** What one timer, made and cleared, shows of them all. */
interface Sample {
  readonly prototype: Timer;
  /** Where a timer keeps its async id. Undefined unless its other private fields are as expected too. */
  readonly idKey: symbol | undefined;
}

let sample: Sample | undefined;

function takeSample(): Sample {
  const callback = (): void => {};
  const timer: TimerFields = setTimeout(callback, 0);
  const id = Number(timer);
  const showsCallback = timer._onTimeout === callback;
  clearTimeout(timer);
  const idKey = showsCallback && timer._destroyed ? symbolHolding(timer, id) : undefined;
  return { prototype: Object.getPrototypeOf(timer) as Timer, idKey };
}

export function timerPrototype(): Timer {
  sample ??= takeSample();
  return sample.prototype;
}

const timerIdKey = probe({
  name: 'Timeout._onTimeout, _destroyed or async id',
  find() {
    sample ??= takeSample();
    return sample.idKey;
  },
  loss:
    "An unref'd timer that a thread leaves behind may fire during a later thread, and the error of a timer that a " +
    'task leaves may fail a later task. Clear such timers, or await them',
});

/** Whether timers show their birth, their callback and their end. */
export function canFollowTimers(): boolean {
  return timerIdKey() !== undefined;
}

const birthListeners = new Set<(timer: Timer, id: number) => void>();

/** Has `listener` called at the end of each timer's constructor, with its async id. Never, unless `canFollowTimers()`. */
export function watchNewTimers(listener: (timer: Timer, id: number) => void): void {
  const key = timerIdKey();
  if (key === undefined) return;
  if (birthListeners.size === 0) afterFirstSet(timerPrototype(), key, announceTimer);
  birthListeners.add(listener);
}

function announceTimer(timer: Timer, id: number): void {
  for (const listener of birthListeners) listener(timer, id);
}

/** Tells of each timer that is unref'd, also from the start, as `timers/promises` can make one. */
export function watchUnrefdTimers(listener: (timer: Timer) => void): void {
  beforeUnref(timerPrototype(), listener);
  watchNewTimers((timer) => {
    if (!timer.hasRef()) listener(timer);
  });
}

/** Whether it is a timer that has been cleared, or has fired for the last time. False if Node.js does not tell. */
export function isEndedTimer(timer: object): boolean {
  return (timer as TimerFields)._destroyed === true;
}

/** Call it only if `canFollowTimers()`. */
export function callbackOf(timer: Timer): TimerCallback {
  return (timer as TimerFields)._onTimeout!;
}

/** Call it only if `canFollowTimers()`. */
export function setCallback(timer: Timer, callback: TimerCallback): void {
  (timer as TimerFields)._onTimeout = callback;
}
