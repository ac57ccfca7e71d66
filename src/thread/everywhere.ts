/**
 * `everywhere`: set-up that each worker runs before its next thread or task.
 *
 * The calls form a list in the shared heap, newest first. It only grows, by one compare-and-swap, so a worker is up
 * to date if the head is the call that it ran last.
 */
import { checkFunction, isThenable } from '../core/base/checks.js';
import { ThreadError } from '../core/base/errors.js';
import { allocate, release } from '../core/memory/heap.js';
import { blocksFrom, pushBlock } from '../core/memory/linked-stack.js';
import { boot, Global, mem } from '../core/memory/memory.js';
import { intern } from '../core/memory/text.js';
import { followTimeZone } from '../core/process/time-zone.js';
import { stoppableRun } from '../core/wait/stop.js';
import { OwnImports } from '../send/closure/own-imports.js';
import { explainFrozenWrite } from '../send/codec/frozen-write.js';
import { lostWrite } from '../send/codec/received.js';
import { encodeSetUp, importsFor, open, readArguments, Readers } from '../send/message.js';
import { putBackLoans } from '../send/policy/loans.js';
import { loadingSite } from '../send/program/engine/place.js';
import { sourceOf } from '../send/common/source.js';
import { NO_REQUEST_IS_DUE, unlessStalled } from './stall.js';

const enum Call {
  Message = 2,
  Previous = 3,
  /** For a call made by the top level of a module, a text that is the same in each thread that loads the module. */
  Origin = 4,
  /** Its promise was rejected in the thread that made it. */
  IsWithdrawn = 5,
  Words = 6,
}

/** How a call's modules are loaded. A thread that may be blocked cannot wait for an import. */
const enum Loading {
  Import,
  Require,
}

/** This worker has run every call up to this one. */
let last = 0;
/** What the calls that ran in this worker returned. */
const results = new Map<number, unknown>();
const timesByOrigin = new Map<string, number>();
/** How many set-up functions are on the stack. */
let depth = 0;
let isCatchingUp = false;
let catchingUp: Promise<void> | undefined;
let failure: unknown;

function callsAfter(oldest: number): number[] {
  return blocksFrom(Atomics.load(mem, Global.SetUps), Call.Previous, oldest);
}

function originOf(fn: Function): number {
  const file = loadingSite()?.getFileName();
  if (!file) return 0;
  const key = `${file}\n${sourceOf(fn)}`;
  const times = (timesByOrigin.get(key) ?? 0) + 1;
  timesByOrigin.set(key, times);
  return intern(`${times} ${key}`);
}

function callHere<R>(fn: (...args: never[]) => R, args: unknown[]): R {
  depth++;
  try {
    return fn(...(args as never[]));
  } finally {
    depth--;
  }
}

function register<R>(fn: (...args: never[]) => R, args: unknown[], origin: number): R {
  // Sent first, so that a refusal comes before any effect, and workers get the arguments as `fn` found them.
  const message = encodeSetUp(fn, args, OwnImports.All);
  let call = 0;
  let result: R;
  try {
    call = allocate(Call.Words, 1);
    mem.set([message, 0, origin, 0], call + Call.Message);
    result = callHere(fn, args);
  } catch (error) {
    release(call || message);
    throw error;
  }
  if (boot) results.set(call, result);
  pushBlock(Global.SetUps, call, Call.Previous);
  if (!isThenable(result)) return result;
  return result.then(undefined, (error: unknown) => {
    Atomics.store(mem, call + Call.IsWithdrawn, 1);
    throw error;
  }) as R;
}

/** @internal As `everywhere`, for a call that this thread has made already. */
export function repeatInWorkers(fn: Function, args: readonly unknown[]): void {
  const message = encodeSetUp(fn, args, OwnImports.None);
  const call = allocate(Call.Words, 1);
  mem.set([message, 0, 0, 0], call + Call.Message);
  pushBlock(Global.SetUps, call, Call.Previous);
}

/**
 * Calls `fn(...args)` here and now, and once in every worker, present or future, before its next thread or task.
 * What `fn` imports is the worker's own, and may be changed. If it throws here, nothing is registered.
 * @example everywhere(() => { dayjs.extend(utc); config.rate = 0.2; })
 */
export function everywhere<A extends unknown[], R>(fn: (...args: A) => R, ...args: A): R {
  checkFunction('fn', fn);
  const origin = originOf(fn);
  // Each worker that loads a module repeats the calls of its top level.
  const known = boot && origin !== 0 ? callsAfter(0).find((call) => mem[call + Call.Origin] === origin) : undefined;
  if (known !== undefined) {
    if (!results.has(known)) results.set(known, callHere(fn as never, args));
    return results.get(known) as R;
  }
  // The call around this one takes it to every worker.
  if (depth > 0 || isCatchingUp) return fn(...args);
  return register(fn as never, args, origin);
}

function run(call: number, loading: Loading): unknown {
  const message = mem[call + Call.Message];
  const start = (): unknown => {
    const decoder = open(message, Readers.Many);
    const fn = decoder.value() as () => unknown;
    const args = readArguments(decoder);
    return results.has(call) ? results.get(call) : callHere(fn, args);
  };
  if (results.has(call)) return results.get(call);
  return (loading === Loading.Import ? importsFor(message)?.then(start) : undefined) ?? start();
}

function fail(call: number, cause: unknown): undefined {
  results.delete(call);
  isCatchingUp = false;
  explainFrozenWrite(cause);
  // The usual advice for a write to a copy does not fit set-up.
  const advice = 'It can change only what it imports: export that object from another file, or change it outside';
  const words =
    cause instanceof Error ? `: ${cause.message.replace(/(?<=read-only copy in this thread\. ).*/, advice)}` : '';
  failure = stoppableRun()?.caused(cause)
    ? cause
    : new ThreadError(`A function given to everywhere() failed in this worker${words}`, { cause });
  return undefined;
}

function succeed(call: number, result: unknown): void {
  const lost = lostWrite();
  if (lost) throw lost;
  last = call;
  results.set(call, result);
}

/**
 * Runs the missed calls, and never throws. It stops at a call that fails, which the next thread or task tries again.
 */
function catchUp(loading: Loading): Promise<void> | undefined {
  failure = undefined;
  isCatchingUp = true;
  for (const call of callsAfter(last)) {
    try {
      const result = Atomics.load(mem, call + Call.IsWithdrawn) ? undefined : run(call, loading);
      if (isThenable(result)) {
        return (unlessStalled(result, NO_REQUEST_IS_DUE) as Promise<unknown>)
          .then(() => succeed(call, result))
          .then(
            () => catchUp(loading),
            (error) => fail(call, error),
          );
      }
      succeed(call, result);
    } catch (error) {
      return fail(call, error);
    }
  }
  isCatchingUp = false;
  return undefined;
}

/** Runs the calls that this worker has missed. Follow it with `checkSetUp`, once its promise, if any, has settled. */
function setUpWorker(loading: Loading): Promise<void> | undefined {
  if (mem[Global.SetUps] === last) return undefined;
  // A task may have given up on a call that still runs. Work that such a call waits for cannot wait for it in turn.
  if (isCatchingUp) return loading === Loading.Import ? catchingUp : undefined;
  catchingUp = catchUp(loading);
  return catchingUp;
}

/** Sets the worker up from inside a task, which may be blocked. Follow it with `checkSetUp`, as `prepareFor`. */
export function setUpInsideTask(): Promise<void> | undefined {
  return setUpWorker(Loading.Require);
}

/** Sets the worker up, and then imports what the message needs, since a module may read the set-up as it loads. */
export function prepareFor(message: number): Promise<void> | undefined {
  putBackLoans();
  followTimeZone();
  const setUp = setUpWorker(Loading.Import);
  if (setUp) return setUp.then(() => (failure ? undefined : importsFor(message)));
  return failure ? undefined : importsFor(message);
}

export function checkSetUp(): void {
  if (failure) throw failure as Error;
}

/** Throws inside a set-up function: each new worker would run the same function, and start the next. */
export function checkMayStartWorker(): void {
  if (!isCatchingUp) return;
  throw new ThreadError('A function given to everywhere() cannot start a thread or a pool worker. Start it outside');
}
