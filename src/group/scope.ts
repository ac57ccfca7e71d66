/** `scope`: threads and tasks that end together. */
import { onAbort } from '../core/base/abort.js';
import { checkFunction, checkNumber, isThenable, wrongType } from '../core/base/checks.js';
import { alarm, asyncTimeoutOf, type AsyncWaitOptions, timeoutOf, type WaitOptions } from '../core/base/deadline.js';
import { retain } from '../core/memory/heap.js';
import { alertListeners, listen } from '../core/wait/await.js';
import { runInside, runInsideAsync } from '../core/wait/stop.js';
import { Future, futureFor } from '../future/future.js';
import { clientOf, ThreadPoolExecutor } from '../pool/executor.js';
import { executorOf, ThreadPool } from '../pool/thread-pool.js';
import { setScope } from '../thread/record.js';
import { Cause } from '../thread/scope-state.js';
import { explainStop } from '../thread/stopping.js';
import { FunctionThread, type TaskThread } from '../thread/task-thread.js';
import { insideOf, type Thread } from '../thread/thread.js';
import { OpenScope } from './open-scope.js';
import { scopeService } from './scope-service.js';

/** What the function of a scope is given. It stays in the thread that opened the scope. */
export interface Scope {
  /** Runs `fn(...args)` on a new thread, as a child of the scope. */
  spawn<A extends unknown[], R>(fn: (...args: A) => R, ...args: A): TaskThread<Awaited<R>>;
  /** Runs `fn(...args)` in a worker of the pool, as a child of the scope. */
  submit<A extends unknown[], R>(
    pool: ThreadPoolExecutor | ThreadPool,
    fn: (...args: A) => R,
    ...args: A
  ): Future<Awaited<R>>;
  /**
   * Asks every child to stop, and keeps later ones from running. By itself that is no failure.
   * @param reason Becomes the `cause` of each thread's `CancelledError`.
   */
  cancel(reason?: unknown): void;
}

/** The options of a scope. Its `timeout` counts from the call, cancels it, and makes it throw `TimeoutError`. */
export interface ScopeOptions {
  /** How many milliseconds a child may go on after it was asked to stop, before it is terminated. Default: 2000. */
  stopGrace?: number | undefined;
}

const DEFAULT_STOP_GRACE = 2000;
const IS_ASYNC = 'scope() would close before the promise of its function settles. Use scopeAsync()';

function stopGraceOf({ stopGrace = DEFAULT_STOP_GRACE }: ScopeOptions = {}): number {
  if (checkNumber('stopGrace', stopGrace) >= 0) return stopGrace;
  throw new RangeError(`stopGrace must not be negative, but is ${stopGrace}. Infinity never terminates a child`);
}

function spawnIn(open: OpenScope, fn: () => unknown, args: unknown[]): TaskThread {
  const thread = new FunctionThread(fn, ...(args as []));
  if (open.refusesChildren) {
    thread.cancel();
    return thread;
  }
  const { view } = insideOf(thread as Thread);
  const record = view.ensureRecord();
  setScope(record, retain(open.state.at));
  scopeService.post('adoptThread', [open.state.at, retain(record)]);
  try {
    thread.start();
  } catch (error) {
    thread.cancel();
    throw error;
  }
  open.add({ state: view, block: record, stop: () => thread.cancel(), explain: (why) => explainStop(view, why) });
  // The scope waits for it, so an `await` that gives it back is no mistake.
  void thread.future;
  return thread;
}

function submitIn(open: OpenScope, pool: unknown, fn: Function, args: unknown[]): Future {
  const executor = pool instanceof ThreadPool ? executorOf(pool) : pool;
  if (!(executor instanceof ThreadPoolExecutor)) throw wrongType('pool', 'a ThreadPoolExecutor or a ThreadPool', pool);
  checkFunction('fn', fn);
  const { submissions } = clientOf(executor);
  if (open.refusesChildren) return futureFor(submissions.cancelledAlready());
  let block = 0;
  const adopt = (task: number): void => {
    block = task;
    scopeService.post('adoptTask', [open.state.at, retain(submissions.pool.at), retain(task)]);
  };
  const submission = submissions.submit(fn, args, { adopt });
  open.add({ state: submission, block, stop: () => submission.stop() });
  return futureFor(submission);
}

/** Its functions need no `this`, so that they can be taken apart: `scope(({ spawn }) => …)`. */
function faceOf(open: OpenScope): Scope {
  return {
    spawn: (fn, ...args) => spawnIn(open, fn as () => unknown, args) as never,
    submit: (pool, fn, ...args) => submitIn(open, pool, fn, args) as never,
    cancel: (reason) => open.cancel(reason),
  };
}

/**
 * Calls `fn`, and returns its result once every thread and task that it has started through the scope has ended. The
 * first failure, of `fn` or a child, cancels the rest, and the scope then throws an `AggregateError` of all failures.
 * If `cancel()` breaks a wait of `fn` itself, the result is `undefined`.
 * @example scope((s) => { s.spawn(produce, queue); s.spawn(consume, queue); });
 */
export function scope<R>(fn: (scope: Scope) => R, options?: WaitOptions & ScopeOptions): R {
  checkFunction('fn', fn);
  const timeout = timeoutOf(options, 'zero', ['stopGrace', 'timeout']);
  if ((fn as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] === 'AsyncFunction') throw new TypeError(IS_ASYNC);
  const open = new OpenScope({ stopGrace: stopGraceOf(options), timeout, isAsync: false });
  let result: R | undefined;
  try {
    result = runInside(open.run, () => fn(faceOf(open)));
    if (isThenable(result) && !(result instanceof Future)) open.stopFor(Cause.Aborted, new TypeError(IS_ASYNC));
  } catch (error) {
    open.caught(error);
  }
  open.join();
  open.close();
  return result as R;
}

/** The async twin of `scope`. Its signal cancels it, and it then rejects with the reason once the children have ended. */
export async function scopeAsync<R>(
  fn: (scope: Scope) => R,
  options?: AsyncWaitOptions & ScopeOptions,
): Promise<Awaited<R>> {
  checkFunction('fn', fn);
  const timeout = asyncTimeoutOf(options, 'zero', ['stopGrace', 'timeout', 'signal']);
  const open = new OpenScope({ stopGrace: stopGraceOf(options), timeout, isAsync: true });
  const signal = options?.signal;
  const ignoreSignal = signal && onAbort(signal, () => open.stopFor(Cause.Aborted, signal.reason));
  // The supervisor has this clock too. This one keeps the event loop alive for it.
  const stopAlarm = timeout === Infinity ? undefined : alarm(timeout, () => open.state.cancel(Cause.TimedOut));
  const onAlert = (): void => {
    if (open.notice()) open.run.abortSignalIfAsked();
  };
  alertListeners.add(onAlert);
  listen();
  let result: Awaited<R> | undefined;
  try {
    result = await runInsideAsync(open.run, () => fn(faceOf(open)));
  } catch (error) {
    open.caught(error);
  }
  // A timer may start a child between the end of one wait and the line after it.
  do await open.joinAsync();
  while (!open.ready());
  alertListeners.delete(onAlert);
  stopAlarm?.();
  ignoreSignal?.();
  open.close();
  return result as Awaited<R>;
}
