/** Variables with one value for each thread. */
import { inspect } from 'node:util';
import { checkOptional } from '../core/base/checks.js';
import { markClass } from '../core/base/copies.js';
import { countSharedObject } from '../core/memory/shareable.js';
import { uniqueNumber } from '../core/memory/thread-table.js';
import { registerHandle } from '../send/common/registry.js';

/** One value for each thread. */
export interface Local<T> {
  /** This thread's value. */
  value: T;
}

const values = new Map<number, unknown>();
/** A local that was never sent can have no other handle, so its value goes when it does. */
const collector = new FinalizationRegistry<number>((id) => values.delete(id));

class ThreadLocal<T> implements Local<T> {
  readonly #id: number;
  readonly #init: (() => T) | undefined;

  constructor(id: number, init: (() => T) | undefined) {
    this.#id = id;
    this.#init = init;
    // Any other property would be lost on the way to another thread.
    Object.preventExtensions(this);
  }

  static {
    markClass(this);
    registerHandle<ThreadLocal<unknown>>({
      name: 'local',
      matches: (value): value is ThreadLocal<unknown> => #id in value,
      pack: (handle) => (collector.unregister(handle), { data: [handle.#id, handle.#init] }),
      unpack: (data) => new ThreadLocal(...(data as [number, undefined])),
    });
  }

  get value(): T {
    if (this.#init && !values.has(this.#id)) values.set(this.#id, this.#init.call(undefined));
    return values.get(this.#id) as T;
  }

  set value(value: T) {
    values.set(this.#id, value);
  }

  [inspect.custom](): string {
    return `Local { ${values.has(this.#id) ? `value: ${inspect(values.get(this.#id), { customInspect: false })}` : 'unset'} }`;
  }
}

/** Makes a variable that has its own value in each thread. `init` makes that value on first use. */
export function local<T>(init: () => T): Local<T>;
export function local<T = unknown>(): Local<T | undefined>;
export function local<T>(init?: () => T): Local<T> {
  checkOptional('init', init, 'function');
  countSharedObject();
  const id = uniqueNumber();
  const handle = new ThreadLocal(id, init);
  collector.register(handle, id, handle);
  return handle;
}

/** @internal */
export function forgetLocals(): void {
  values.clear();
}
