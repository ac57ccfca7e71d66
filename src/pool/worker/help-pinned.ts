/**
 * Helping with pinned tasks. Only one worker can run such a task, and that worker may be waiting for the task that waits
 * for it. So for as long as a task waits for another of its pool, its worker runs the pinned tasks that workers have submitted.
 */
import { DeadlockError } from '../../core/base/errors.js';
import { release, retain } from '../../core/memory/heap.js';
import { mySlot } from '../../core/memory/thread-table.js';
import { watch } from '../../core/wait/await.js';
import { currentRun, type Run } from '../../core/wait/stop.js';
import { waitFor } from '../../future/inbox.js';
import { inboxGate } from '../../future/inbox-gate.js';
import { type FutureState, Outcome } from '../../future/outcome.js';
import type { PinRoute } from '../state/pin.js';
import type { PoolState } from '../state/pool-state.js';
import { help, waitsForItself } from './help.js';
import { type Entry, isBroadcast } from './pinned-work.js';
import { TaskRun } from './task-run.js';
import { ownWorkerIn, type WorkerState } from './worker-state.js';

/** The tasks of its own pool that a worker awaits. One hidden wait at its inbox serves them all. */
interface Vigil {
  readonly awaited: Set<FutureState>;
  stop?: () => void;
}

const vigils = new WeakMap<WorkerState, Vigil>();

/**
 * Call it before a wait for a task that this worker has not claimed. A blocking wait with no timeout is over when it returns.
 * @param pin Of the awaited task.
 */
export function helpWithPins(
  pool: PoolState,
  awaited: FutureState,
  pin: PinRoute | undefined,
  timeout: number,
  isAsync: boolean,
): void {
  const worker = ownWorkerIn(pool)!;
  const ownKey = pin?.seat.index === worker.seat.index ? pin.key : undefined;
  for (;;) {
    while (!awaited.isDone && tryHelpWithPin(worker, isAsync, ownKey));
    if (awaited.isDone) return;
    if (ownKey !== undefined) checkKeyCanPass(worker, ownKey, isAsync);
    if (isAsync) return keepVigil(worker, awaited);
    if (timeout !== Infinity) return;
    const look = (): boolean => awaited.look() || hasAwaitedPin(worker);
    waitFor({ kind: awaited.kind, ready: () => awaited.ready(), look }, Infinity);
  }
}

function hasAwaitedPin(worker: WorkerState): boolean {
  const { pool, pinned } = worker;
  if (!pool.list.line.isMixed || ownWorkerIn(pool) !== worker) return false;
  return pool.whileNothingStarts(() => pinned.firstAwaited()) !== undefined;
}

function keepVigil(worker: WorkerState, awaited: FutureState): void {
  const vigil = vigils.get(worker) ?? { awaited: new Set() };
  vigils.set(worker, vigil);
  if (vigil.awaited.has(awaited) || awaited.outcome !== Outcome.None) return;
  vigil.awaited.add(awaited);
  awaited.subscribe(() => {
    vigil.awaited.delete(awaited);
    if (vigil.awaited.size === 0) vigil.stop?.();
  });
  if (vigil.awaited.size === 1) watchForPins(worker, vigil);
}

function watchForPins(worker: WorkerState, vigil: Vigil): void {
  const attempt = (): boolean => hasAwaitedPin(worker);
  const serve = (): void => {
    while (vigil.awaited.size > 0 && tryHelpWithPin(worker, true, undefined));
    if (vigil.awaited.size > 0) watchForPins(worker, vigil);
  };
  const demand = { kind: 'Future', gate: inboxGate(mySlot), ready: attempt, attempt } as const;
  vigil.stop?.();
  // The user's code must not run inside the reading of the thread's mail.
  vigil.stop = watch(demand, { hidden: true }, { resolve: () => queueMicrotask(serve), reject() {} });
}

/** @param awaitedKey The current run waits for a task of this key, and so for all earlier ones. */
function tryHelpWithPin(worker: WorkerState, isAsync: boolean, awaitedKey: number | undefined): boolean {
  const { pool, pinned } = worker;
  if (!pool.list.line.isMixed || ownWorkerIn(pool) !== worker) return false;
  const entry = pool.whileNothingStarts(() => claimAwaited(worker));
  if (!entry) return false;
  pool.madeRoom();
  if (isBroadcast(entry)) worker.started--;
  const waiter = entry.key === awaitedKey ? currentRun() : undefined;
  const start = (): Promise<void> | undefined => {
    const run = new TaskRun(worker, entry.task, undefined);
    run.waiter = waiter;
    return isAsync ? run.run() : run.runLoaded();
  };
  const finish = (): void => pinned.finish(entry);
  if (!help(worker, entry.task, start, isAsync, finish)) finish();
  return true;
}

/** Returns the entry with a reference to its task. Call it while nothing starts. */
function claimAwaited({ pinned }: WorkerState): Entry | undefined {
  for (let entry = pinned.firstAwaited(); entry; entry = pinned.firstAwaited()) {
    retain(entry.task);
    if (pinned.tryClaim(entry)) return entry;
    release(entry.task);
  }
  return undefined;
}

/** Throws if the task that has the key cannot end before the caller's wait does. */
function checkKeyCanPass(worker: WorkerState, key: number, isAsync: boolean): void {
  const holder = worker.pinned.runningWith(key);
  if (holder === 0) return;
  for (let run: Run | undefined = currentRun(); run instanceof TaskRun; run = run.waiter) {
    if (run.task !== holder) continue;
    throw new DeadlockError(
      'A task waits for a later task of its own key, which cannot start until it has ended. Call that function ' +
        'directly, or give the task another key. To hear of its end without waiting, use addDoneCallback()',
    );
  }
  if (!isAsync) throw waitsForItself();
}
