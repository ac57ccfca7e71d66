/** `Thread` and `spawn`. */
import type { Profiler } from 'node:inspector';
import { inspect } from 'node:util';
import { checkArray, checkFunction, checkOptional, checkOptions, wrongType } from '../core/base/checks.js';
import { asyncTimeoutOf, type AsyncWaitOptions, timeoutOf, type WaitOptions } from '../core/base/deadline.js';
import { ThreadError } from '../core/base/errors.js';
import { connect } from '../core/process/link.js';
import { boot, Global, mem } from '../core/memory/memory.js';
import { ownSlot } from '../core/memory/thread-table.js';
import { requireInspector } from '../send/program/engine/inspector.js';
import { type BareAwait, forgetAwait, noteAwait } from './awaited.js';
import { inheritedEnvironment } from './environment.js';
import { lendFields } from './fields.js';
import { type Future, futureFor, settled, settledAsync } from '../future/future.js';
import { cannotJoin, ThreadView, notStarted } from './view.js';
import { hasHook, Hook, inheritHooks } from './hooks.js';
import { encodeStart, type Plan } from './start-message.js';
import { checkLimits, type ResourceLimits, storeLimits } from './limits.js';
import { askForProfile, isDaemon, Kind, setStartMessage, slotOf, State, Summary, tryAssignSlot } from './record.js';
import { rootRecord } from './root.js';
import { cancelReservation, launch, reserveSlot, terminateRecord } from './slots.js';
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
export let insideOf: (thread: Thread) => { view: ThreadView; plan: Plan };
/** @internal Makes the object for a thread that exists already. No constructor of a subclass runs. */
export let adoptThread: (view: ThreadView, type: Function) => Thread;

let adopted: ThreadView | undefined;

function isInDaemon(): boolean {
  const record = boot ? ownSlot.record : 0;
  return isDaemon(record || rootRecord());
}

/** @internal */
export function defaultName(target: Function | undefined, kind: string = 'Thread'): string {
  const number = (Atomics.add(mem, Global.ThreadNames, 1) >>> 0) + 1;
  const hasName = target?.name && target.name !== 'target';
  return hasName ? `${kind}-${number} (${target.name})` : `${kind}-${number}`;
}

/**
 * A real thread. Give it a `target`, or override `run`. Like a Node.js program, it ends when `run` has settled and
 * its event loop is empty. A subclass's own fields are sent at `start()` and copied back when it ends.
 */
export class Thread<T = unknown, A extends readonly unknown[] = readonly never[]> {
  readonly #view: ThreadView;
  readonly #plan: Plan = { target: undefined, args: [], setting: undefined };
  #limits: ResourceLimits | undefined;
  #wantsProfile = false;
  #wasStarted = false;
  #future: Future<T> | undefined;
  #wasWaitedFor = false;
  #bareAwait: BareAwait | undefined;

  constructor(options?: ThreadOptions<T, A>) {
    this.#view = adopted ?? this.#configure(options);
    this.#view.owner = this;
    adopted = undefined;
  }

  static {
    insideOf = (thread) => ({ view: thread.#view, plan: thread.#plan });
    adoptThread = (view, type) => {
      adopted = view;
      return Reflect.construct(Thread, [], type) as Thread;
    };
    // A thread is not thenable. This only notices who looks.
    Object.defineProperty(Thread.prototype, 'then', {
      configurable: true,
      get: function then(this: object): undefined {
        if (!boot && #view in this && !this.#wasWaitedFor) this.#bareAwait ??= noteAwait(this, then);
      },
      set(this: object, value: unknown) {
        Object.defineProperty(this, 'then', { value, writable: true, enumerable: true, configurable: true });
      },
    });
  }

  #configure(options: ThreadSettings<T, A> | undefined): ThreadView {
    checkOptions(options, OPTION_KEYS);
    const { target, args = [], name, daemon, profile } = options ?? {};
    checkOptional('target', target, 'function');
    checkArray('args', args);
    checkOptional('name', name, 'string');
    checkOptional('daemon', daemon, 'boolean');
    checkOptional('profile', profile, 'boolean');
    this.#limits = checkLimits(options?.resourceLimits, options?.stackSize);
    this.#wantsProfile = profile === true;
    this.#plan.target = target;
    this.#plan.args = [...args];
    const view = new ThreadView(this[KIND], new Summary(name ?? defaultName(target)));
    view.isOrigin = true;
    view.isDaemon = daemon ?? isInDaemon();
    return view;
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
    const { target, args } = this.#plan;
    return target?.(...args) as T;
  }

  /** Starts the thread, once. What it needs is copied now, and a `SendError` leaves it unstarted. */
  start(): this {
    const view = this.#view;
    if (this.#wasStarted || view.ident !== 0) throw new ThreadError('A thread can be started only once');
    if (!view.isOrigin) throw new ThreadError('A thread can be started only by the thread that made it');
    if (this.#wantsProfile) requireInspector('The profile option');
    if (!view.isDone) this.#launch();
    this.#wasStarted = true;
    this.#plan.args = [];
    return this;
  }

  #launch(): void {
    connect();
    const record = this.#view.ensureRecord();
    // V8 credits the samples of code that it optimized before a profile began to the wrong functions.
    const isFresh = this.#wantsProfile || hasHook(Hook.Profile);
    // A new worker boots while the start message is encoded.
    const slot = reserveSlot(storeLimits(this.#limits), { isFresh, environment: inheritedEnvironment() });
    try {
      setStartMessage(record, encodeStart(this, this.#plan));
    } catch (error) {
      cancelReservation(slot);
      throw error;
    }
    // It may have been cancelled meanwhile, by another thread or by a getter that the encoding ran.
    if (this.#view.record === 0 || !tryAssignSlot(record, slot)) return cancelReservation(slot);
    if (this.#wantsProfile) askForProfile(record);
    inheritHooks(record);
    launch(slot, record);
    lendFields(this, () => this.#view.poll());
  }

  /**
   * Blocks until the thread has ended. Returns false on timeout. It does not throw the thread's error: `result` does.
   */
  join(options?: WaitOptions): boolean {
    return settled(this.#joinable(), timeoutOf(options, 'zero'));
  }

  /** The async twin of `join`. */
  async joinAsync(options?: AsyncWaitOptions): Promise<boolean> {
    return settledAsync(this.#joinable(), asyncTimeoutOf(options, 'zero'), options?.signal);
  }

  #noteWait(): void {
    this.#wasWaitedFor = true;
    if (this.#bareAwait) forgetAwait(this.#bareAwait);
  }

  #joinable(): ThreadView {
    this.#noteWait();
    const view = this.#view;
    if (view.threadKind === Kind.Foreign) throw cannotJoin(this.name);
    if (view.isCurrent) throw new ThreadError('A thread cannot join itself');
    if (view.state === State.New) throw notStarted(this.name);
    return view;
  }

  /** Kills the thread at whatever it is doing, as a last resort. It ends with `ThreadDiedError`. */
  terminate(): void {
    const view = this.#view;
    if (view.threadKind >= Kind.Main)
      throw new ThreadError(`"${this.name}" was not started by treadle, so it cannot be terminated`);
    if (view.state === State.New) throw notStarted(this.name);
    this.#noteWait();
    if (view.record !== 0) terminateRecord(view.record);
  }

  /** A label for messages and dumps. */
  get name(): string {
    return this.#view.name;
  }

  set name(name: string) {
    if (typeof name !== 'string') throw wrongType('name', 'a string', name);
    this.#view.name = name;
  }

  /** Whether the process may exit while it runs. It is fixed by `start()`. */
  get daemon(): boolean {
    return this.#view.isDaemon;
  }

  set daemon(daemon: boolean) {
    if (typeof daemon !== 'boolean') throw wrongType('daemon', 'a boolean', daemon);
    if (this.ident !== undefined) throw new ThreadError('daemon cannot be changed once the thread has started');
    this.#view.isDaemon = daemon;
  }

  /** A number that no other thread of the process has. `undefined` before `start()`. */
  get ident(): number | undefined {
    return this.#view.ident || undefined;
  }

  /** The system's id of the thread, on Linux. `undefined` elsewhere, and before `start()`. */
  get nativeId(): number | undefined {
    const { nativeId } = this.#view;
    return nativeId > 0 ? nativeId : undefined;
  }

  /** Whether it has started and not ended. */
  get isAlive(): boolean {
    return this.#view.isRunning;
  }

  /** Where it is in its life. */
  get status(): ThreadStatus {
    const { state } = this.#view;
    return state === State.Running && this.#view.isStopping ? 'stopping' : STATUSES[state];
  }

  /** Its outcome, which can be awaited. */
  get future(): Future<T> {
    this.#noteWait();
    this.#future ??= futureFor(this.#view);
    return this.#future;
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

  /** Its future. Another thread may wait for a start that is to come, but the one that must start it has forgotten. */
  #startedFuture(): Future<T> {
    if (this.#view.isOrigin && this.#view.state === State.New) throw notStarted(this.name);
    return this.future;
  }

  /** When it started and ended, and for how long it has run. */
  get runtime(): ThreadRuntime {
    const { isDone, elapsed } = this.#view;
    if (this.ident === undefined) return { elapsed };
    const start = this.#view.startDate;
    return isDone
      ? { start: new Date(start), end: new Date(start + elapsed), elapsed }
      : { start: new Date(start), elapsed };
  }

  /**
   * With `profile: true`, its CPU profile once it has ended. Write it with `JSON.stringify` to a `.cpuprofile` file.
   */
  get profile(): Profiler.Profile | undefined {
    const text = this.#view.isDone ? this.#view.profile : undefined;
    return text === undefined ? undefined : (JSON.parse(text) as Profiler.Profile);
  }

  /** Where it is right now, even if it spins or is blocked. `undefined` when it is not running. */
  stackTrace(): string | undefined {
    const view = this.#view;
    if (!view.isRunning || view.record === 0) return undefined;
    const [stack] = stacksOf([slotOf(view.record)], 'stackTrace()');
    return view.isRunning ? stack : undefined;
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
