/** `Thread` and `spawn`. */
import type { Profiler } from 'node:inspector';
import { inspect } from 'node:util';
import { checkArray, checkFunction, checkOptional, checkOptions, wrongType } from '../core/base/checks.js';
import { asyncTimeoutOf, type AsyncWaitOptions, timeoutOf, type WaitOptions } from '../core/base/deadline.js';
import { ThreadError } from '../core/base/errors.js';
import { connect } from '../core/process/link.js';
import { boot, Global, mem } from '../core/memory/memory.js';
import { myBase, Slot } from '../core/memory/thread-table.js';
import { requireInspector } from '../send/program/engine/inspector.js';
import { dismiss, suspectAwait, type Suspicion } from './awaited.js';
import { lendFields } from './fields.js';
import { type Future, futureFor, settled, settledAsync } from '../future/future.js';
import { Handle, notStarted } from './handle.js';
import { hasHook, Hook, inheritHooks } from './hooks.js';
import { encodeJob, type Job } from './job.js';
import { checkLimits, type ResourceLimits, storeLimits } from './limits.js';
import { Field, Kind, State } from './record.js';
import { rootRecord } from './root.js';
import { cancelReservation, launch, reserveNewSlot, reserveSlot, terminateRecord } from './slots.js';
import { stacksOf } from './stack.js';

/** Makes `args` required when the target has a required parameter. */
export type RequiredArgs<A extends readonly unknown[]> = [] extends A ? unknown : { args: readonly [...A] };

/** The options of a `Thread`. */
export type ThreadOptions<T = unknown, A extends readonly unknown[] = readonly never[]> = ThreadSettings<T, A> &
  RequiredArgs<A>;

interface ThreadSettings<T, A extends readonly unknown[]> {
  /** What the thread runs. It may be async. Default: the subclass's `run`. */
  target?: ((...args: A) => T | PromiseLike<T>) | undefined;
  /** Copied to the thread at `start()`. */
  args?: readonly [...A] | undefined;
  /** Default: `Thread-N (target)`. */
  name?: string | undefined;
  /** A daemon does not keep the process alive. Default: as the thread that makes it. */
  daemon?: boolean | undefined;
  /** Records a CPU profile, for `thread.profile`. Default: false. */
  profile?: boolean | undefined;
  /** In bytes. Default: `stackSize()`. */
  stackSize?: number | undefined;
  /** Default: Node's. */
  resourceLimits?: ResourceLimits | undefined;
}

/** Where a thread is in its life. */
export type ThreadStatus = 'new' | 'running' | 'stopping' | 'finished' | 'failed' | 'cancelled';

/** When a thread ran. `elapsed` is in milliseconds, on a monotonic clock. */
export interface ThreadRuntime {
  /** Absent before `start()`. */
  start?: Date;
  /** Absent until it has ended. */
  end?: Date;
  /** Its running time, so far or in all. */
  elapsed: number;
}

const STATUSES = ['new', 'running', 'finished', 'failed', 'cancelled', 'failed'] as const;
/** @internal */
export const OPTION_KEYS = ['target', 'args', 'name', 'daemon', 'profile', 'stackSize', 'resourceLimits'];

/** @internal The library's subclasses keep no state of their own. They say what they are, and how they run. */
export const KIND: unique symbol = Symbol('kind');
/** @internal */
export const BODY: unique symbol = Symbol('body');
/** @internal Called in the thread when it ends unasked. */
export const UNASKED_END: unique symbol = Symbol('unaskedEnd');
/** @internal */
export let insideOf: (thread: Thread) => { handle: Handle; job: Job };
/** @internal Makes the object for a thread that exists already. No constructor of a subclass runs. */
export let adoptThread: (handle: Handle, type: Function) => Thread;

let adopted: Handle | undefined;

function isInDaemon(): boolean {
  return mem[((boot && mem[myBase + Slot.Record]) || rootRecord()) + Field.IsDaemon] === 1;
}

/**
 * A real thread. Give it a `target`, or override `run`. Like a Node.js program, it ends when `run` has settled and
 * its event loop is empty. A subclass's own fields are sent at `start()` and copied back when it ends.
 */
export class Thread<T = unknown, A extends readonly unknown[] = readonly never[]> {
  readonly #handle: Handle;
  readonly #job: Job = { target: undefined, args: [], setting: undefined };
  #limits: ResourceLimits | undefined;
  #wantsProfile = false;
  #wasStarted = false;
  #future: Future<T> | undefined;
  #wasWaitedFor = false;
  #suspicion: Suspicion | undefined;

  constructor(options?: ThreadOptions<T, A>) {
    this.#handle = adopted ?? this.#configure(options);
    this.#handle.owner = this;
    adopted = undefined;
  }

  static {
    insideOf = (thread) => ({ handle: thread.#handle, job: thread.#job });
    adoptThread = (handle, type) => {
      adopted = handle;
      return Reflect.construct(Thread, [], type) as Thread;
    };
    // A thread is not thenable. This only notices who looks.
    Object.defineProperty(Thread.prototype, 'then', {
      configurable: true,
      get: function then(this: object): undefined {
        if (!boot && #handle in this && !this.#wasWaitedFor) this.#suspicion ??= suspectAwait(this, then);
      },
      set(this: object, value: unknown) {
        Object.defineProperty(this, 'then', { value, writable: true, enumerable: true, configurable: true });
      },
    });
  }

  #configure(options: ThreadSettings<T, A> | undefined): Handle {
    checkOptions(options, OPTION_KEYS);
    const { target, args = [], name, daemon, profile } = options ?? {};
    checkOptional('target', target, 'function');
    checkArray('args', args);
    checkOptional('name', name, 'string');
    checkOptional('daemon', daemon, 'boolean');
    checkOptional('profile', profile, 'boolean');
    this.#limits = checkLimits(options?.resourceLimits, options?.stackSize);
    this.#wantsProfile = profile === true;
    this.#job.target = target;
    this.#job.args = [...args];
    const label = target?.name && target.name !== 'target' ? ` (${target.name})` : '';
    const handle = new Handle(
      this[KIND],
      name ?? `Thread-${(Atomics.add(mem, Global.ThreadNames, 1) >>> 0) + 1}${label}`,
    );
    handle.isOrigin = true;
    handle.setWord(Field.IsDaemon, Number(daemon ?? isInDaemon()));
    return handle;
  }

  /** @internal */
  get [KIND](): Kind {
    return Kind.Thread;
  }

  /** @internal */
  [BODY](): unknown {
    return this.run();
  }

  /** @internal */
  [UNASKED_END](): unknown {
    return undefined;
  }

  /** What the thread does. By default it calls `target`. */
  run(): T | PromiseLike<T> {
    const { target, args } = this.#job;
    return target?.(...args) as T;
  }

  /** Starts the thread, once. What it needs is copied now, and a `SendError` leaves it unstarted. */
  start(): this {
    const handle = this.#handle;
    if (this.#wasStarted || handle.word(Field.Ident) !== 0) throw new ThreadError('A thread can be started only once');
    if (!handle.isOrigin) throw new ThreadError('A thread can be started only by the thread that made it');
    if (this.#wantsProfile) requireInspector('The profile option');
    if (!handle.isDone) this.#launch();
    this.#wasStarted = true;
    this.#job.args = [];
    return this;
  }

  #launch(): void {
    connect();
    const record = this.#handle.ensureRecord();
    // V8 credits the samples of code that it optimized before a profile began to the wrong functions.
    const reserve = this.#wantsProfile || hasHook(Hook.Profile) ? reserveNewSlot : reserveSlot;
    // A new worker boots while the job is encoded.
    const slot = reserve(storeLimits(this.#limits));
    try {
      mem[record + Field.Job] = encodeJob(this, this.#job);
    } catch (error) {
      cancelReservation(slot);
      throw error;
    }
    if (this.#handle.record === 0 || !this.#handle.claimStart(slot)) return cancelReservation(slot);
    mem[record + Field.WantsProfile] = Number(this.#wantsProfile);
    inheritHooks(record);
    launch(slot, record);
    lendFields(this, () => this.#handle.poll());
  }

  /** Blocks until the thread has ended. Returns false on timeout. It does not throw the thread's error: `result` does. */
  join(options?: WaitOptions): boolean {
    return settled(this.#joinable(), timeoutOf(options, 'zero'));
  }

  /** The async twin of `join`. */
  async joinAsync(options?: AsyncWaitOptions): Promise<boolean> {
    return settledAsync(this.#joinable(), asyncTimeoutOf(options, 'zero'), options?.signal);
  }

  #noteWait(): void {
    this.#wasWaitedFor = true;
    if (this.#suspicion) dismiss(this.#suspicion);
  }

  #joinable(): Handle {
    this.#noteWait();
    const handle = this.#handle;
    if (handle.isCurrent && handle.threadKind !== Kind.Foreign) throw new ThreadError('A thread cannot join itself');
    if (handle.state === State.New) throw notStarted(this.name);
    if (handle.threadKind === Kind.Foreign) handle.prepareToWait(0, false);
    return handle;
  }

  /** Kills the thread at whatever it is doing, as a last resort. It ends with `ThreadDiedError`. */
  terminate(): void {
    const handle = this.#handle;
    if (handle.threadKind >= Kind.Main)
      throw new ThreadError(`"${this.name}" was not started by treadle, so it cannot be terminated`);
    if (handle.state === State.New) throw notStarted(this.name);
    this.#noteWait();
    if (handle.record !== 0) terminateRecord(handle.record);
  }

  /** A label for messages and dumps. */
  get name(): string {
    return this.#handle.name;
  }

  set name(name: string) {
    if (typeof name !== 'string') throw wrongType('name', 'a string', name);
    this.#handle.name = name;
  }

  /** Whether the process may exit while it runs. It is fixed by `start()`. */
  get daemon(): boolean {
    return this.#handle.word(Field.IsDaemon) === 1;
  }

  set daemon(daemon: boolean) {
    if (typeof daemon !== 'boolean') throw wrongType('daemon', 'a boolean', daemon);
    if (this.ident !== undefined) throw new ThreadError('daemon cannot be changed once the thread has started');
    this.#handle.setWord(Field.IsDaemon, Number(daemon));
  }

  /** A number that no other thread of the process has. `undefined` before `start()`. */
  get ident(): number | undefined {
    return this.#handle.word(Field.Ident) || undefined;
  }

  /** The system's id of the thread, on Linux. `undefined` elsewhere, and before `start()`. */
  get nativeId(): number | undefined {
    const { nativeId } = this.#handle;
    return nativeId > 0 ? nativeId : undefined;
  }

  /** Whether it has started and not ended. */
  get isAlive(): boolean {
    return this.#handle.isRunning;
  }

  /** Where it is in its life. */
  get status(): ThreadStatus {
    const { state } = this.#handle;
    return state === State.Running && this.#handle.isStopping ? 'stopping' : STATUSES[state];
  }

  /** Its outcome, which can be awaited. */
  get future(): Future<T> {
    this.#noteWait();
    return (this.#future ??= futureFor(this.#handle));
  }

  /** Blocks for what `run` returned, or throws what it threw. */
  result(options?: WaitOptions): T {
    return this.#startedFuture().result(options);
  }

  /** The async twin of `result`. */
  async resultAsync(options?: AsyncWaitOptions): Promise<T> {
    return this.#startedFuture().resultAsync(options);
  }

  /** Blocks until it ends, and returns its error or `undefined`. */
  exception(options?: WaitOptions): unknown {
    return this.#startedFuture().exception(options);
  }

  /** The async twin of `exception`. */
  async exceptionAsync(options?: AsyncWaitOptions): Promise<unknown> {
    return this.#startedFuture().exceptionAsync(options);
  }

  /** Another thread may wait for a start that is still to come. The thread that has to start it has likely forgotten. */
  #startedFuture(): Future<T> {
    if (this.#handle.isOrigin && this.#handle.state === State.New) throw notStarted(this.name);
    return this.future;
  }

  /** When it started and ended, and for how long it has run. */
  get runtime(): ThreadRuntime {
    const { isDone, elapsed } = this.#handle;
    if (this.ident === undefined) return { elapsed };
    const start = this.#handle.time(Field.StartDate);
    return isDone
      ? { start: new Date(start), end: new Date(start + elapsed), elapsed }
      : { start: new Date(start), elapsed };
  }

  /** With `profile: true`, its CPU profile once it has ended. Write it with `JSON.stringify` to a `.cpuprofile` file. */
  get profile(): Profiler.Profile | undefined {
    const text = this.#handle.isDone ? this.#handle.profile : undefined;
    return text === undefined ? undefined : (JSON.parse(text) as Profiler.Profile);
  }

  /** Where it is right now, even if it spins or is blocked. `undefined` when it is not running. */
  stackTrace(): string | undefined {
    const handle = this.#handle;
    if (!handle.isRunning || handle.record === 0) return undefined;
    const [stack] = stacksOf([mem[handle.record + Field.Slot]], 'stackTrace()');
    return handle.isRunning ? stack : undefined;
  }

  /** @internal */
  [inspect.custom](): string {
    const facts = [inspect(this.name), this.status, this.daemon && 'daemon', this.ident && `ident: ${this.ident}`];
    return `${this.constructor.name} { ${facts.filter(Boolean).join(', ')} }`;
  }
}

/**
 * Runs `fn(...args)` on a new thread.
 * @example const sum = spawn((a, b) => a + b, 1, 2).result()
 */
export function spawn<A extends unknown[], R>(fn: (...args: A) => R, ...args: A): Thread<Awaited<R>> {
  checkFunction('fn', fn);
  return new Thread({ target: fn, args } as unknown as ThreadOptions<Awaited<R>>).start();
}
