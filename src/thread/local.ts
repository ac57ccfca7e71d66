/** Variables with one value for each thread. */
import { inspect } from 'node:util';
import { checkOptional } from '../core/base/checks.js';
import { markClass } from '../core/base/copies.js';
import { release, retain, Stable, tryRetain } from '../core/memory/heap.js';
import { keepers } from '../core/memory/pressure.js';
import { countSharedObject, trapNewProperties } from '../core/memory/shareable.js';
import { uniqueNumber } from '../core/memory/thread-table.js';
import { keepFor } from '../core/memory/ties.js';
import { registerHandle } from '../send/common/registry.js';
import { newTicket, serialOf } from '../send/ports/ticket.js';

/** One value for each thread. */
export interface Local<T> {
  /** This thread's value. */
  value: T;
}

const values = new Map<number, unknown>();
/** A local that was never sent can have no other handle, so its value goes when it does. */
const collector = new FinalizationRegistry<number>((id) => values.delete(id));

/**
 * What a thread's handles to a sent local share. It keeps a ticket, which is free once no thread or message has one.
 */
interface Share {
  readonly ticket: number;
}

const sent = new Map<number, { ticket: number; serial: number; share: WeakRef<Share> }>();
const LEAST_SWEEP = 64;
/** A guess at the size of a local's values, which only the collection of every handle frees. */
const VALUE_BYTES = 2 ** 16;
let sweepAt = LEAST_SWEEP;

/** Takes over a reference to the ticket. */
function newShare(id: number, ticket: number): Share {
  const share = { ticket };
  keepFor(share, ticket, VALUE_BYTES);
  if (sent.size >= sweepAt) dropOrphans();
  sent.set(id, { ticket, serial: serialOf(ticket), share: new WeakRef(share) });
  return share;
}

/** Drops the values that no handle is left to read, or can ever come back to. */
function dropOrphans(): void {
  for (const [id, { ticket, serial }] of sent) {
    const isInUse = tryRetain(ticket, Stable.Ticket);
    const isAlive = isInUse && serialOf(ticket) === serial;
    if (isInUse) release(ticket);
    if (isAlive) continue;
    sent.delete(id);
    values.delete(id);
  }
  sweepAt = LEAST_SWEEP + 2 * sent.size;
}

keepers.push({ loosen: dropOrphans });

class ThreadLocal<T> implements Local<T> {
  readonly #id: number;
  readonly #init: (() => T) | undefined;
  #share: Share | undefined;

  constructor(id: number, init: (() => T) | undefined, share?: Share) {
    this.#share = share;
    this.#id = id;
    this.#init = init;
    Object.preventExtensions(this);
  }

  static {
    markClass(this);
    trapNewProperties(this, (key) => {
      throw new TypeError(
        `A local() has only .value, so it cannot take .${key}. Make it with local(() => ({})), and write to its .value.${key}`,
      );
    });
    registerHandle<ThreadLocal<unknown>>({
      name: 'local',
      matches: (value): value is ThreadLocal<unknown> => #id in value,
      pack(handle) {
        handle.#share ??= newShare(handle.#id, newTicket());
        const { ticket } = handle.#share;
        collector.unregister(handle);
        return { data: [handle.#id, handle.#init], block: retain(ticket) };
      },
      unpack(data, ticket) {
        const [id, init] = data as [number, undefined];
        return new ThreadLocal(id, init, sent.get(id)?.share.deref() ?? newShare(id, retain(ticket)));
      },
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
    if (!values.has(this.#id)) return 'Local { unset }';
    return `Local { value: ${inspect(values.get(this.#id), { customInspect: false })} }`;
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
