/** `Actor`: its options, their checks, and one thread's handle. */
import { inspect } from 'node:util';
import { checkArray, checkFunction, checkOptional, checkOptions, wrongType } from '../core/base/checks.js';
import {
  asyncTimeoutOf,
  type AsyncWaitOptions,
  checkSignal,
  checkTimeout,
  timeoutOf,
  type WaitOptions,
} from '../core/base/deadline.js';
import { TimeoutError } from '../core/base/errors.js';
import { retain } from '../core/memory/heap.js';
import { keepFor } from '../core/memory/ties.js';
import { type Future, futureFor } from '../future/future.js';
import { markRead } from '../future/unread-failures.js';
import { consume } from '../send/message.js';
import { threadFor } from '../thread/current.js';
import type { ResourceLimits } from '../thread/limits.js';
import type { RequiredArgs, Thread } from '../thread/thread.js';
import { PoolClient } from '../pool/client.js';
import { priorityOption } from '../pool/data-calls.js';
import type { ShutdownOptions } from '../pool/executor.js';
import { registerPoolHandle } from '../pool/handles.js';
import { Health } from '../pool/state/pool-state.js';
import { statsOf } from '../pool/state/stats.js';
import { StreamReader } from '../pool/stream.js';
import { Calls } from './calls.js';
import { earlyCall } from './early-call.js';
import { Readiness } from './readiness.js';
import { callByName, methodCall } from './resident.js';
import { startActor } from './start.js';
import { ActorState } from './state.js';

/** A class, or a function that returns the object and may be async. */
export type ActorTarget<T, A extends readonly unknown[]> =
  (new (...args: A) => T) | ((...args: A) => T | PromiseLike<T>);

/** The options of an `Actor`. */
export type ActorOptions<T, A extends readonly unknown[]> = ActorSettings<T, A> & RequiredArgs<A>;

interface ActorSettings<T, A extends readonly unknown[]> {
  /** Builds the object, in the actor's thread. */
  target: ActorTarget<T, A>;
  /** Copied now. */
  args?: readonly [...A] | undefined;
  /** The name of its thread. Default: `Actor-N (target)`. */
  name?: string | undefined;
  /** How many async calls may be under way at once. Default: 1. */
  concurrency?: number | undefined;
  /** While this many calls wait, another throws `FullError`. Default: no limit. */
  maxPending?: number | undefined;
  /** Default: Node's. */
  resourceLimits?: ResourceLimits | undefined;
}

/** What the call of a method that returns `R` gives: a stream for a generator, and otherwise a future. */
export type ActorReply<R> = 0 extends 1 & R
  ? Future<R>
  : [R] extends [never]
    ? Future<never>
    : [R] extends [Generator<infer Item, unknown, never> | AsyncGenerator<infer Item, unknown, never>]
      ? Iterable<Item> & AsyncIterable<Item>
      : Future<Awaited<R>>;

type MethodName<T, K extends keyof T> = K extends 'then' | symbol | number ? never : T[K] extends Function ? K : never;

/** The methods of `T`, as another thread calls them. */
export type ActorCalls<T> = {
  readonly [K in keyof T as MethodName<T, K>]: T[K] extends (...args: infer A) => infer R
    ? (...args: A) => ActorReply<R>
    : never;
};

/** A call with a timeout, a signal or a priority. */
export type ActorTaskOptions<T, A extends readonly unknown[], R> = ActorTaskSettings<T, A, R> & RequiredArgs<A>;

interface ActorTaskSettings<T, A extends readonly unknown[], R> {
  /** Runs beside the object, which is its first argument. It may be async. */
  target: (object: T, ...args: A) => R;
  /** Copied at the submit. */
  args?: readonly [...A] | undefined;
  /** Milliseconds from the call's start. Default: forever. */
  timeout?: number | undefined;
  /** Fails the future with its reason. */
  signal?: AbortSignal | undefined;
  /** Lower numbers start first. Default: 0, as for `call`. */
  priority?: number | undefined;
}

/** What stands for an actor in one thread. */
class Handle {
  readonly client: PoolClient;
  readonly record: number;

  /** Takes over the references to the pool's block and to the thread's record. */
  constructor(at: number, record: number) {
    this.client = new PoolClient(at, Calls);
    this.record = record;
    keepFor(this.client, record);
  }
}

function settingsOf(target: unknown, rest: unknown[]): ActorSettings<unknown, unknown[]> {
  if (typeof target === 'function') return { target: target as () => unknown, args: rest };
  if (typeof target !== 'object' || target === null || rest.length > 0 || !('target' in target))
    throw wrongType('target', 'a class, a function that builds the object, or { target, args } alone', target);
  checkOptions(target, ['target', 'args', 'name', 'concurrency', 'maxPending', 'resourceLimits']);
  const settings = target as ActorSettings<unknown, unknown[]>;
  checkFunction('target', settings.target);
  checkArray('args', settings.args ?? []);
  checkOptional('name', settings.name, 'string');
  return settings;
}

/** @internal What each function of `call` is bound from, so that one can be sent. */
export let callMethod: (this: Actor<unknown>, name: string, ...args: unknown[]) => unknown;

/**
 * An object that lives in a thread of its own, and is called from any other. It never crosses, so it may hold anything.
 * @example using index = new Actor(SearchIndex, options); const hits = await index.call.search('zen');
 */
export class Actor<T, A extends readonly unknown[] = readonly never[]> implements Disposable, AsyncDisposable {
  readonly #client: PoolClient;
  readonly #record: number;
  readonly #state: ActorState;
  readonly #readiness: Readiness;
  #thread: Thread | undefined;
  #ready: Future<void> | undefined;
  #call: object | undefined;

  /** Starts the thread, which builds the object by `new target(...args)` or by `await target(...args)`. */
  constructor(target: ActorTarget<T, A>, ...args: A);
  /** The same, with options. */
  constructor(options: ActorOptions<T, A>);
  constructor(target: unknown, ...rest: unknown[]) {
    const handle = target instanceof Handle ? target : new Handle(...startActor(settingsOf(target, rest)));
    this.#client = handle.client;
    this.#record = handle.record;
    this.#state = new ActorState(this.#client.pool);
    this.#readiness = new Readiness(this.#client.pool, this.#state);
  }

  static {
    callMethod = function (name, ...args) {
      return this.#callMethod(name, args);
    };
    registerPoolHandle<Actor<unknown>>({
      name: 'Actor',
      matches: (value): value is Actor<unknown> => #client in value,
      clientOf: (actor) => actor.#client,
      recordOf: (actor) => actor.#record,
      adopt: (at, record) => new Actor(new Handle(at, retain(record)) as never),
    });
  }

  /** The object's methods. Each gives a `Future`, and a generator a stream. The arguments are copied at the call. */
  get call(): ActorCalls<T> {
    this.#call ??= this.#newCalls();
    return this.#call as ActorCalls<T>;
  }

  #newCalls(): object {
    const functions = new Map<string, unknown>();
    const names = (): string[] => [...(this.#state.methods?.keys() ?? [])];
    const get = (_: object, name: string | symbol): unknown => {
      const known = functions.get(name as string);
      if (known || typeof name === 'symbol') return known;
      const isMethod = this.#state.methods?.has(name);
      // The language looks for these on any object.
      if (!isMethod && (name === 'then' || name === 'toJSON')) return undefined;
      const fn = callMethod.bind(this as Actor<unknown>, name);
      if (isMethod !== false) functions.set(name, fn);
      return fn;
    };
    return new Proxy(Object.create(null) as object, {
      get,
      set: () => false,
      has: (_, name) => names().includes(name as string),
      ownKeys: names,
      getOwnPropertyDescriptor: (target, name) =>
        names().includes(name as string)
          ? { value: get(target, name), enumerable: true, configurable: true }
          : undefined,
    });
  }

  #callMethod(name: string, args: unknown[]): unknown {
    const client = this.#client;
    const state = this.#state;
    const isGenerator = state.methods?.get(name);
    if (isGenerator === false) return futureFor(client.submissions.submit(methodCall(name), args));
    if (!isGenerator && state.methods) return futureFor(client.submissions.submit(callByName, [name, ...args]));
    const defaults = { bufferSize: 0, timeout: Infinity, signal: undefined, priority: 0 };
    const stream = client.stream({ target: methodCall(name), args, ...defaults, isTentative: !isGenerator });
    return isGenerator ? new StreamReader(stream) : earlyCall(name, stream, this.#readiness, state);
  }

  /** Runs `fn(object, ...args)` in the actor's thread, as one call. The arguments, and what `fn` captures, are copied now. */
  submit<B extends unknown[], R>(fn: (object: T, ...args: B) => R, ...args: B): Future<Awaited<R>>;
  /** Makes a call that has a timeout, a signal or a priority. A call that does not stop when asked to is left to run. */
  submit<R, B extends readonly unknown[] = []>(task: ActorTaskOptions<T, B, R>): Future<Awaited<R>>;
  submit(task: Function | ActorTaskOptions<T, unknown[], unknown>, ...rest: unknown[]): Future {
    const { submissions } = this.#client;
    // The actor puts the object in the first place.
    if (typeof task === 'function') return futureFor(submissions.submit(task, [undefined, ...rest]));
    if (typeof task !== 'object' || task === null || rest.length > 0)
      throw wrongType('fn', 'a function, or { target, args } alone', task);
    checkOptions(task, ['target', 'args', 'timeout', 'signal', 'priority']);
    const { target, args = [], signal } = task;
    checkFunction('target', target);
    checkArray('args', args);
    checkSignal(signal);
    const plan = { timeout: checkTimeout(task.timeout, 'zero'), signal, priority: priorityOption(task.priority) };
    return futureFor(submissions.submit(target, [undefined, ...args], plan));
  }

  /** Is done once the object has been built, or fails with the reason why it was not. Calls need not wait for it. */
  get ready(): Future<void> {
    this.#ready ??= futureFor(this.#readiness);
    return this.#ready;
  }

  /** The thread in which the object lives. */
  get thread(): Thread {
    this.#thread ??= threadFor(this.#record);
    return this.#thread;
  }

  /**
   * Takes no more calls, and by default blocks until those that it has are done and the object is disposed of. Throws
   * what the disposal threw, or `TimeoutError`.
   */
  shutdown(options?: ShutdownOptions & WaitOptions): void {
    const timeout = timeoutOf(options, 'zero', ['wait', 'cancelFutures', 'timeout']);
    if (this.#close(options)) this.#checkEnd(this.#client.join(timeout), timeout);
  }

  /** The async twin of `shutdown`. */
  async shutdownAsync(options?: ShutdownOptions & AsyncWaitOptions): Promise<void> {
    const timeout = asyncTimeoutOf(options, 'zero', ['wait', 'cancelFutures', 'timeout', 'signal']);
    if (this.#close(options)) this.#checkEnd(await this.#client.joinAsync(timeout, options?.signal), timeout);
  }

  /** Returns whether to wait. */
  #close(options: ShutdownOptions | undefined): boolean {
    checkOptional('wait', options?.wait, 'boolean');
    checkOptional('cancelFutures', options?.cancelFutures, 'boolean');
    this.#client.close({ cancels: options?.cancelFutures === true });
    return options?.wait !== false;
  }

  #checkEnd(isOver: boolean, timeout: number): void {
    if (!isOver)
      throw new TimeoutError(`The actor was not done in ${timeout} ms. It goes on, unless you call terminate()`);
    const disposal = this.#state.takeDisposalError();
    if (!disposal) return;
    markRead(disposal.failure);
    throw consume(disposal.message);
  }

  /** Kills the thread, without disposing of the object, and returns when it is gone. Calls fail with `ThreadDiedError`. */
  terminate(): void {
    this.#client.terminate();
  }

  /** The async twin of `terminate`. */
  terminateAsync(): Promise<void> {
    return this.#client.terminateAsync();
  }

  /** Calls `shutdown()`. */
  [Symbol.dispose](): void {
    this.shutdown();
  }

  /** Calls `shutdownAsync()`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.shutdownAsync();
  }

  get #status(): string {
    const { pool } = this.#client;
    if (pool.health === Health.Broken) return 'failed';
    if (pool.isClosed) return 'shut down';
    return this.#state.methods ? 'ready' : 'starting';
  }

  /** @internal */
  [inspect.custom](): string {
    const { pool } = this.#client;
    const { pending, running } = statsOf(pool);
    return `${this.constructor.name} { ${inspect(pool.prefix)}, ${this.#status}, pending: ${pending}, running: ${running} }`;
  }
}
