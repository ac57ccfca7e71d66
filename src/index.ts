/** The public API. */
export type { AsyncWaitOptions, WaitOptions } from './core/base/deadline.js';
export type { DeepReadonly } from './core/base/deep-readonly.js';
export {
  BrokenBarrierError,
  BrokenExecutorError,
  CancelledError,
  DeadlockError,
  EmptyError,
  FullError,
  InterruptedError,
  OwnerDiedError,
  SendError,
  ShutDownError,
  ThreadDiedError,
  ThreadError,
  TimeoutError,
} from './core/base/errors.js';
export { sleep, sleepAsync } from './core/wait/sleep.js';
export { checkCancelled, interruptMain } from './core/wait/stop.js';
export type { WaitKind } from './core/base/wait-kinds.js';

export { Barrier, type BarrierOptions } from './sync/barrier.js';
export { Condition } from './sync/condition.js';
export { criticalSection } from './sync/critical-section.js';
export { Event } from './sync/event.js';
export { Lock } from './sync/lock.js';
export type { Lockable } from './sync/lockable.js';
export { RLock } from './sync/rlock.js';
export { RWLock } from './sync/rwlock.js';
export { BoundedSemaphore, Semaphore } from './sync/semaphore.js';

export { imported } from './send/program/modules/load.js';
export { constant } from './send/constant.js';
export { type ContextCarrier, propagate } from './send/propagate.js';
export { sendable, type SendableHooks } from './send/sendable.js';
export { transfer } from './send/codec/transfer.js';

export { AtomicInt } from './shared/atomic-int.js';
export { LifoQueue, type PriorityOptions, PriorityQueue, Queue } from './shared/queue.js';
export { sharedArray, type TypedArrayType } from './shared/shared-array.js';
export { Shared } from './shared/shared.js';
export type { SharedMapKey } from './shared/map-key.js';
export { SharedMap } from './shared/shared-map.js';

export { fileLines, type FileLinesOptions } from './data/lines/file-lines.js';
export { range } from './data/range.js';
export { SharedTable, type TableColumn } from './data/table/shared-table.js';

export {
  activeCount,
  currentThread,
  enumerate,
  exitThread,
  getIdent,
  getNativeId,
  mainThread,
} from './thread/current.js';
export { DaemonThread, EventLoopThread } from './thread/daemon-thread.js';
export { everywhere } from './thread/everywhere.js';
export { defaultExceptHook, type ExceptHookArgs, setExceptHook } from './thread/except-hook.js';
export { Future } from './future/future.js';
export { type ResourceLimits, stackSize } from './thread/limits.js';
export { local, type Local } from './thread/local.js';
export { cancelSignal } from './thread/stopping.js';
export { ExpiringTaskThread, type ExpiringThreadOptions, FunctionThread, TaskThread } from './thread/task-thread.js';
export { spawn, Thread, type ThreadOptions, type ThreadRuntime, type ThreadStatus } from './thread/thread.js';
export { Timer } from './thread/timer.js';

export {
  type ExecutorOptions,
  type InitializerOptions,
  type PoolOptions,
  type ShutdownOptions,
  type TaskOptions,
  ThreadPoolExecutor,
} from './pool/executor.js';
export type { AsyncForRangeOptions, ForRangeOptions } from './pool/for-range.js';
export type { FoldOptions, MapOptions, MapReduceOptions, StreamOptions, StreamSource } from './pool/data-calls.js';
export type { MapProgress } from './pool/map/plan.js';
export type { MapResults } from './pool/map/results.js';
export type { TaskEvent, WorkerEvent } from './pool/state/events.js';
export type { PoolStats } from './pool/state/stats.js';
export { type ApplyOptions, type ChunkOptions, ThreadPool } from './pool/thread-pool.js';
export { workerIndex } from './pool/worker/worker-state.js';

export { type Callback, callback } from './callback/callback.js';
export { type Scope, scope, scopeAsync, type ScopeOptions } from './group/scope.js';
export { select, type Selectable, selectAsync, type Selected, type SelectOptions } from './group/select.js';
export {
  asCompleted,
  type DoneAndNotDone,
  type ReturnWhenOptions,
  wait,
  type Waitable,
  waitAsync,
} from './group/wait.js';

export {
  Actor,
  type ActorCalls,
  type ActorOptions,
  type ActorReply,
  type ActorTarget,
  type ActorTaskOptions,
} from './actor/actor.js';

export { findDeadlocks } from './diagnostics/deadlocks.js';
export { dumpThreads, type ThreadDump } from './diagnostics/dump.js';
export type { HookOptions } from './diagnostics/own-hook.js';
export { getProfile, type ProfileEvent, setProfile } from './diagnostics/profile.js';
export { recordTimeline, type Timeline } from './diagnostics/timeline.js';
export { getTrace, setTrace, type TraceEvent } from './diagnostics/trace.js';
