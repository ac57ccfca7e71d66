/** `callback`, and the functions that are its handles. */
import { AsyncResource } from 'node:async_hooks';
import { inspect } from 'node:util';
import { checkFunction } from '../core/base/checks.js';
import { retain } from '../core/memory/heap.js';
import { boot } from '../core/memory/memory.js';
import { countSharedObject } from '../core/memory/shareable.js';
import { connect } from '../core/process/link.js';
import { type Future, futureFor } from '../future/future.js';
import type { FutureState } from '../future/outcome.js';
import { setPlan } from '../send/closure/plan.js';
import { type HandleCodec, registerHandle } from '../send/common/registry.js';
import { callOfDisposed, Remote } from './caller.js';
import { isDisposed, markDisposed } from './mailbox.js';
import { type Hosted, hostedAt, targetFor } from './server.js';

/** A function that any thread can call, and that runs in the thread that made it. Disposing of it fails later calls. */
export type Callback<A extends unknown[] = unknown[], R = unknown> = ((...args: A) => Future<Awaited<R>>) & Disposable;

/** What lies behind a handle. */
interface End {
  readonly handle: Callback;
  readonly name: string;
  readonly state: 'open' | 'disposed of' | 'its thread has ended';
  call(args: unknown[]): FutureState;
  /** The callback's target, with a reference for the caller. */
  share(): number;
  dispose(): void;
}

const ends = new WeakMap<object, End>();
const farEnds = new WeakMap<Remote, FarEnd>();

const HANDLE_PROTOTYPE: object = Object.setPrototypeOf(
  {
    [Symbol.dispose](this: Callback): void {
      ends.get(this)!.dispose();
    },
    [inspect.custom](this: Callback): string {
      const end = ends.get(this);
      return end ? `[${end.name}: ${end.state}]` : 'Callback {}';
    },
  },
  Function.prototype,
);

function handleFor(end: End): Callback {
  const callback = (...args: unknown[]): Future => futureFor(end.call(args));
  ends.set(callback, end);
  setPlan(callback, PLAN);
  return Object.setPrototypeOf(callback, HANDLE_PROTOTYPE) as Callback;
}

/** In the thread that made the callback. Its own calls go by the mailbox too, so that they behave as any other's. */
class OwnEnd implements End, Hosted {
  readonly handle: Callback = handleFor(this);
  readonly name: string;
  body: Hosted['body'];
  target = 0;
  holding = 0;

  constructor(fn: Function) {
    this.name = fn.name ? `callback "${fn.name}"` : 'callback';
    // A resource carries the maker's context without switching on any hook.
    this.body = { fn, context: new AsyncResource('TREADLE_CALLBACK') };
  }

  get state(): End['state'] {
    return this.body && (this.target === 0 || !isDisposed(this.target)) ? 'open' : 'disposed of';
  }

  call(args: unknown[]): FutureState {
    return this.body ? Remote.to(targetFor(this), this.name).call(args) : callOfDisposed(this.name);
  }

  share(): number {
    const target = retain(targetFor(this));
    if (!this.body) markDisposed(target);
    return target;
  }

  dispose(): void {
    this.body = undefined;
    if (this.target !== 0) markDisposed(this.target);
  }
}

/** In any other thread. */
class FarEnd implements End {
  readonly handle: Callback = handleFor(this);
  readonly #remote: Remote;

  constructor(remote: Remote) {
    this.#remote = remote;
    farEnds.set(remote, this);
  }

  get name(): string {
    return this.#remote.name;
  }

  get state(): End['state'] {
    const { target, mailbox } = this.#remote;
    if (isDisposed(target)) return 'disposed of';
    return mailbox.isClosed || mailbox.hasOwnerDied ? 'its thread has ended' : 'open';
  }

  call(args: unknown[]): FutureState {
    return this.#remote.call(args);
  }

  share(): number {
    return retain(this.#remote.target);
  }

  dispose(): void {
    markDisposed(this.#remote.target);
  }
}

const codec: HandleCodec<Callback> = {
  name: 'callback',
  matches: (value): value is Callback => typeof value === 'function' && ends.has(value),
  pack(handle) {
    const end = ends.get(handle)!;
    return { data: end.name, block: end.share() };
  },
  unpack(name, target) {
    const own = hostedAt(target) as OwnEnd | undefined;
    if (own) return own.handle;
    const remote = Remote.to(target, name as string);
    return (farEnds.get(remote) ?? new FarEnd(remote)).handle;
  },
};
const PLAN = { how: 'handle', codec } as const;

registerHandle(codec);

/**
 * Makes a function that crosses to other threads as a handle. A call of it, from any thread, runs `fn` in this one and
 * gives a future. `fn` is the real closure, so it may assign to outer variables, and use `this` or a socket.
 * @example let done = 0; const report = callback((n) => (done += n)); await pool.submit(() => report(1).result());
 */
export function callback<A extends unknown[], R>(fn: (...args: A) => R): Callback<A, R> {
  checkFunction('fn', fn);
  // The first thread reports unread failures at its exit only once it is connected.
  if (!boot) connect();
  countSharedObject();
  return new OwnEnd(fn).handle as Callback<A, R>;
}
