/**
 * Waiting for threads and tasks. Whoever ends one wakes the inbox gate of each thread that watches it, and that
 * thread then collects: it moves every outcome that is ready out of the heap and into its futures. So the heap is
 * freed with no help from the garbage collector, and any number of async waits cost one waiter at the gate.
 */
import { watch } from '../core/wait/await.js';
import { block } from '../core/wait/block.js';
import { onAbort } from '../core/base/abort.js';
import { alarm } from '../core/base/deadline.js';
import { addBreakable, type Breakable, removeBreakable } from '../core/wait/requests.js';
import { stoppableRun } from '../core/wait/stop.js';
import { mySlot } from '../core/memory/thread-table.js';
import type { WaitKind } from '../core/base/wait-kinds.js';
import { serveCalls } from '../core/wait/serving.js';
import { type Demand, isHeldUpBy, type IsStuck } from '../core/wait/waiter.js';
import { inboxGate } from './inbox-gate.js';
import { reportFailure } from './unread-failures.js';

/** Something with outcomes still to come. */
export interface Source {
  collect(): void;
  /** Lets go of the heap, for a worker that is about to exit. */
  abandon(): void;
}

/** What a thread can wait for in its inbox. */
export interface Awaited {
  readonly kind: WaitKind;
  readonly isLong?: boolean;
  /** Whether it is worth a look. It changes nothing. */
  ready(): boolean;
  /** Whether it has happened. If not, its happening must wake this thread's inbox. */
  look(): boolean;
  holder?(): number;
  /** As on a `Demand`. */
  isHeldUpBy?(isStuck: IsStuck): boolean;
  readonly deadlockCheck?: DeadlockCheck | undefined;
}

/** Goes around a wait that has no timeout and no signal, and throws if it could never end. */
export interface DeadlockCheck {
  block(wait: (timeout: number) => boolean): boolean;
  follow(wait: Promise<boolean>): Promise<boolean>;
}

/** The one async wait at the gate that serves all of this thread's. Requests break those, and not the collector. */
interface Collector {
  /** It shows in dumps as the wait that it was started for, if it was for one. */
  readonly isForWait: boolean;
  stop?: () => void;
}

export const sources: Set<Source> = new Set();
const gate = inboxGate(mySlot);
const waits = new Set<Breakable>();
const dueCallbacks: (() => void)[] = [];
let callbacksToCome = 0;
let collector: Collector | undefined;

export function collect(): void {
  for (const source of sources) source.collect();
}

/** Blocks until it has happened, and runs the callbacks that are due. Returns false on timeout. */
export function waitFor(awaited: Awaited, timeout: number): boolean {
  const demand: Demand = {
    kind: awaited.kind,
    gate,
    isLong: awaited.isLong,
    ready: () => awaited.ready(),
    holder: () => awaited.holder?.() ?? 0,
    isHeldUpBy: (isStuck) => isHeldUpBy(awaited, isStuck),
    attempt() {
      if (awaited.look()) return true;
      collect();
      return awaited.look();
    },
  };
  const check = timeout === Infinity ? awaited.deadlockCheck : undefined;
  const hasHappened = check ? check.block(block.bind(undefined, demand)) : block(demand, timeout);
  if (hasHappened) finishWait();
  else runCallbacks();
  return hasHappened;
}

/** Runs what must come before a wait returns an outcome: the calls that its thread or task has made, and done callbacks. */
export function finishWait(): void {
  serveCalls();
  runCallbacks();
}

/**
 * The async twin of `waitFor`, for something that has not happened yet.
 * @param subscribe Arranges for its argument to be called by the collection that finds it, and returns what unsubscribes.
 */
export function waitForAsync(
  awaited: Awaited,
  subscribe: (happened: () => void) => () => void,
  timeout: number,
  signal?: AbortSignal,
): Promise<boolean> {
  const check = timeout === Infinity && !signal ? awaited.deadlockCheck : undefined;
  const outcome = new Promise<boolean>((resolve, reject) => {
    const end = (): void => {
      if (!waits.delete(wait)) return;
      removeBreakable(wait);
      unsubscribe();
      stopAlarm?.();
      ignoreSignal?.();
      if (isUnneeded()) stopCollector();
    };
    const succeed = (): void => {
      end();
      resolve(true);
    };
    const fail = (error: unknown): void => {
      end();
      reject(error);
    };
    const expire = (): void => {
      // What arrived while the event loop was busy still counts.
      collect();
      resolve(awaited.look());
      end();
    };
    const wait: Breakable = { run: stoppableRun(), fail };
    const unsubscribe = subscribe(succeed);
    const stopAlarm = timeout === Infinity ? undefined : alarm(timeout, expire);
    const ignoreSignal = signal && onAbort(signal, () => fail(signal.reason));
    waits.add(wait);
    if (awaited.look()) return succeed();
    if (!collector?.isForWait) startCollector(awaited);
    if (waits.has(wait)) addBreakable(wait);
  });
  return check ? check.follow(outcome) : outcome;
}

function isUnneeded(): boolean {
  return waits.size === 0 && callbacksToCome === 0;
}

function stopCollector(): void {
  const old = collector;
  collector = undefined;
  old?.stop?.();
}

function startCollector(first?: Awaited): void {
  stopCollector();
  if (isUnneeded()) return;
  const mine: Collector = { isForWait: first !== undefined };
  collector = mine;
  const attempt = (): boolean => {
    collect();
    return collector !== mine;
  };
  const demand: Demand = {
    kind: first?.kind ?? 'Future',
    gate,
    ready: () => false,
    attempt,
    holder: () => first?.holder?.() ?? 0,
  };
  const reject = (error: unknown): void => {
    for (const wait of [...waits]) wait.fail(error);
    startCollector();
  };
  mine.stop = watch(demand, { firm: true }, { resolve() {}, reject });
}

/** Keeps this thread collecting until the returned function is called, which makes the callback due. */
export function expectCallback(callback: () => void): () => void {
  callbacksToCome++;
  queueMicrotask(() => {
    if (!collector) startCollector();
  });
  return () => {
    queueCallback(callback);
    callbacksToCome--;
    if (isUnneeded()) stopCollector();
  };
}

/** Makes a callback due: it runs when the present wait returns, or in a microtask. */
export function queueCallback(callback: () => void): void {
  dueCallbacks.push(callback);
  if (dueCallbacks.length === 1) queueMicrotask(runCallbacks);
}

let backgroundUsers = 0;
let stopInBackground: (() => void) | undefined;

/** Has this thread collect whenever its inbox is woken, without keeping its event loop alive. Returns the undoing. */
export function collectInBackground(): () => void {
  backgroundUsers++;
  if (backgroundUsers === 1) queueMicrotask(watchInBackground);
  return () => {
    backgroundUsers--;
    if (backgroundUsers > 0) return;
    stopInBackground?.();
    stopInBackground = undefined;
  };
}

function watchInBackground(): void {
  if (backgroundUsers === 0 || stopInBackground) return;
  const attempt = (): boolean => {
    collect();
    return backgroundUsers === 0;
  };
  const demand: Demand = { kind: 'Future', gate, ready: () => false, attempt };
  const stop = watch(
    demand,
    { hidden: true },
    { resolve() {}, reject: (error) => reportFailure('Collecting outcomes failed:\n', error) },
  );
  if (backgroundUsers > 0) stopInBackground = stop;
}

export function runCallback(callback: () => void): void {
  try {
    callback();
  } catch (error) {
    reportFailure('Uncaught error in a done callback:\n', error);
  }
}

let nextCallback = 0;

/** Runs the callbacks that are due. One may itself wait, and so get here again. */
export function runCallbacks(): void {
  if (dueCallbacks.length === 0) return;
  while (nextCallback < dueCallbacks.length) {
    const callback = dueCallbacks[nextCallback];
    nextCallback++;
    runCallback(callback);
  }
  dueCallbacks.length = 0;
  nextCallback = 0;
}
