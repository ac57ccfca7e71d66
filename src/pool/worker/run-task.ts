/** Running one task that this worker has claimed. */
import { fitsInBox } from '../../core/memory/box.js';
import { isThenable } from '../../core/base/checks.js';
import { CancelledError } from '../../core/base/errors.js';
import { release, retain } from '../../core/memory/heap.js';
import { client } from '../../core/process/link.js';
import { Global, mem, mem64 } from '../../core/memory/memory.js';
import { running, StopScope, ThreadExit } from '../../core/wait/stop.js';
import { mySlot } from '../../core/memory/thread-table.js';
import { beginSpan } from '../../diagnostics/marks.js';
import { encodeResult, open, readArguments, readTiming } from '../../send/message.js';
import { lostWrite, watchesBytes } from '../../send/codec/read-only.js';
import { markRead } from '../../future/unread-failures.js';
import { checkSetUp, prepareFor } from '../../thread/everywhere.js';
import { follow, packFailure } from './calling.js';
import { markStart } from './origins.js';
import { started } from './retirement.js';
import { runGenerator } from './run-generator.js';
import { StreamBuffer, StreamFlag } from '../state/stream-buffer.js';
import { awaitHandover } from '../state/handover.js';
import { Pool, type PoolState } from '../state/pool-state.js';
import { endTask, Guard, RUNNING_HERE, Status, Task } from '../state/work.js';

export type GuardService = {
  /** Each request hands over one reference to the pool and one to the task. */
  timeTask(pool: number, task: number, slot: number, timeout: number): void;
  /** Replaces the worker unless it soon leaves the task. */
  evict(pool: number, task: number, slot: number): void;
};

export const guardService = client<GuardService>();

function explainStop(): CancelledError {
  return new CancelledError('The task was asked to stop: it timed out or was aborted');
}

/**
 * Returns a promise if the task is async. The caller keeps its reference to the task.
 * @param beforePublishing Called just before the submitter can see the outcome, if no code of the user's can run
 * between then and the return.
 */
export function runTask(pool: PoolState, task: number, beforePublishing?: () => void): Promise<void> | undefined {
  if (Atomics.load(mem, task + Task.Handover) !== 0 && !awaitHandover(task))
    return void endTask(task, RUNNING_HERE, Status.Dropped);
  const imports = prepareFor(mem[task + Task.Call]);
  return imports ? callAfter(imports, pool, task) : call(pool, task, beforePublishing);
}

/** A request to stop must not reach a module's top level, since a module that throws stays failed. */
async function callAfter(imports: Promise<void>, pool: PoolState, task: number): Promise<void> {
  const isGuarded = mem[task + Task.Guard] !== Guard.None;
  if (isGuarded) beginLoading(pool, task);
  try {
    await follow(imports, false).catch((stall: unknown) => {
      if (!isGuarded) throw stall;
      // Nothing is left of the import that a request could break, so the task can wait for its timeout or abort.
      running.scope = new StopScope(task + Task.Stop, explainStop);
      return follow(imports, true);
    });
  } catch (error) {
    return finish(pool, task, Status.Error, error);
  }
  if (Atomics.load(mem, task + Task.Status) !== RUNNING_HERE) return finish(pool, task, Status.Value, undefined);
  return call(pool, task);
}

export function call(pool: PoolState, task: number, beforePublishing?: () => void): Promise<void> | undefined {
  const message = mem[task + Task.Call];
  const isGuarded = mem[task + Task.Guard] !== Guard.None;
  let ended: (() => void) | undefined;
  let result: unknown;
  let mark: number;
  let isStopDue = isGuarded;
  started.count++;
  running.scope = undefined;
  try {
    if (isGuarded) beginLoading(pool, task);
    checkSetUp();
    const decoder = open(message);
    const target = decoder.value() as (...args: unknown[]) => unknown;
    const args = readArguments(decoder);
    const fn = readTiming(decoder, target);
    mem[task + Task.Call] = 0;
    release(message);
    if (isGuarded && !endLoading(task)) return finish(pool, task, Status.Value, undefined);
    running.scope = new StopScope(task + Task.Stop, explainStop);
    mark = markStart();
    if (mem[Global.IsRecording] !== 0) ended = beginSpan('task', fn.name || 'task');
    const buffer = isGuarded && args.at(-1) instanceof StreamBuffer ? (args.pop() as StreamBuffer) : undefined;
    if (buffer) isStopDue = buffer.has(StreamFlag.HasLimit);
    result = buffer ? runGenerator(buffer, fn, args) : fn(...args);
  } catch (error) {
    ended?.();
    return finish(pool, task, Status.Error, error, beforePublishing);
  }
  if (isThenable(result)) return finishLater(pool, task, follow(result, isStopDue, mark).finally(ended));
  ended?.();
  return finish(pool, task, Status.Value, result, beforePublishing);
}

function finishLater(pool: PoolState, task: number, result: Promise<unknown>): Promise<void> {
  return result.then(
    (value) => finish(pool, task, Status.Value, value),
    (error) => finish(pool, task, Status.Error, error),
  );
}

/** Starts the task's clock, once. Reading its message counts as loading, since that may `require` a module. */
function beginLoading(pool: PoolState, task: number): void {
  if (Atomics.compareExchange(mem, task + Task.Guard, Guard.Inside, Guard.Loading) !== Guard.Inside) return;
  const timeout = mem64[(task + Task.Timeout) >> 1];
  if (timeout !== Infinity) guardService.post('timeTask', [retain(pool.at), retain(task), mySlot, timeout]);
}

/** Returns false if the task was given up long ago. */
function endLoading(task: number): boolean {
  return Atomics.compareExchange(mem, task + Task.Guard, Guard.Loading, Guard.Inside) === Guard.Loading;
}

function finish(
  pool: PoolState,
  task: number,
  status: Status,
  value: unknown,
  beforePublishing?: () => void,
): undefined {
  // The submitter may have given up on a guarded task.
  if (mem[task + Task.Guard] !== Guard.None) {
    if (Atomics.exchange(mem, task + Task.Guard, Guard.Left) === Guard.Terminating) process.exit();
    if (Atomics.load(mem, task + Task.Status) !== RUNNING_HERE) return;
  }
  if (status === Status.Error && value instanceof ThreadExit) [status, value] = [Status.Value, undefined];
  if (status === Status.Value) {
    try {
      const lost = watchesBytes() ? lostWrite() : undefined;
      if (lost) throw lost;
      if (fitsInBox(value)) mem64[(task + Task.Number) >> 1] = value;
      else mem[task + Task.Result] = encodeResult(value, mem[task + Task.Owner]);
    } catch (error) {
      [status, value] = [Status.Error, error];
    }
  }
  if (status === Status.Error) [mem[task + Task.Result], mem[task + Task.Failure]] = packFailure(value);
  const counter = status === Status.Value ? Pool.Completed : Pool.Failed;
  pool.count(counter, 1);
  beforePublishing?.();
  if (endTask(task, RUNNING_HERE, status)) return;
  pool.count(counter, -1);
  markRead(mem[task + Task.Failure]);
}
