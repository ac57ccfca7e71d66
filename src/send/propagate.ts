/**
 * `propagate`, and the context that goes with a call as its attachment.
 *
 * A carrier has a key that is the same in all threads, and a registration: a counted block that tells another thread how
 * to get its own. A context lists registrations, each with a copy of what its carrier has captured. A thread that
 * receives one inherits the carriers, and so passes the context on to the work that it starts.
 */
import { AsyncLocalStorage } from 'node:async_hooks';
import { isThenable, wrongType } from '../core/base/checks.js';
import { allocate, retain } from '../core/memory/heap.js';
import { hold, releaseHolding } from '../core/memory/holdings.js';
import { mem } from '../core/memory/memory.js';
import { uniqueNumber } from '../core/memory/thread-table.js';
import { loadText, storeText } from '../core/memory/text.js';
import { Named } from './closure/captures.js';
import type { Encoder } from './codec/encoder.js';
import { inheritedCarriers, ownCarriers, type Propagated } from './common/carriers.js';
import { attachmentOf, begin, encode, finish, finishWith, importsOf, open, put, Readers } from './message.js';
import { hasInspector } from './program/engine/inspector.js';
import { loadingSite } from './program/engine/place.js';
import { exportOf, findInPackages, refreshExports } from './program/modules/export-index.js';
import { addressOf, ownValues, standIn } from './program/modules/references.js';

/** Takes a context apart in one thread, and puts it in force in another. */
export interface ContextCarrier<Data = unknown> {
  /** Runs where work is started, and gives anything that can be sent. */
  capture(): Data;
  /** Runs in the worker, with a copy of that. It must call `fn` once. */
  run(data: Data, fn: () => unknown): unknown;
}

type Storage = AsyncLocalStorage<unknown>;
type Carrier = Storage | ContextCarrier;

/** Runs a function in the context that has come with a call. */
export type Context = (fn: () => unknown) => unknown;

const enum Registration {
  Key = 2,
  /** A message with the carrier or its export, or 0 for a storage that has no name. */
  Carrier,
  IsDisposed,
  Words,
}

/** Begins the key of a carrier that no file's top level has propagated. */
const UNNAMED = '#';
const STORAGE_METHODS = ['getStore', 'run', 'enterWith', 'exit', 'disable'] as const;

const keys = new WeakMap<Carrier, string>();
const timesBySite = new Map<string, number>();
/** The one storage that stands for each key in this thread. */
const storages = new Map<string, Storage>();
/** Those of this thread's own carriers that have been sent, by key. */
const registrations = new Map<string, { at: number; holding: number }>();

/** Each worker that loads a file repeats the calls of its top level, and comes to the same keys. */
function newKey(): string {
  const site = loadingSite();
  if (!site) return `${UNNAMED}${uniqueNumber()}`;
  const place = `${site.getFileName()}:${site.getLineNumber()}:${site.getColumnNumber()}`;
  const times = (timesBySite.get(place) ?? 0) + 1;
  timesBySite.set(place, times);
  return `${place} ${times}`;
}

/** Makes `storage` what the key means here. If a context has come ahead of it, it becomes a view of that one's storage. */
function adopt(key: string, storage: Storage): Storage {
  const first = storages.get(key) ?? storage;
  storages.set(key, first);
  standIn(storage, addressOf({ kind: 'own', path: ['storages', key] }));
  if (storage === first) return first;
  for (const name of STORAGE_METHODS) {
    const value = (first[name] as Function).bind(first) as unknown;
    Object.defineProperty(storage, name, { value, writable: true, configurable: true });
  }
  return first;
}

function storageFor(key: string): Storage {
  return storages.get(key) ?? adopt(key, new AsyncLocalStorage());
}

// What the references of `adopt` lead to.
ownValues.storages = new Proxy({}, { has: () => true, get: (_, key: string) => storageFor(key) });

function isCarrier(value: unknown): value is Carrier {
  if (value instanceof AsyncLocalStorage) return true;
  const { capture, run } = Object(value) as Partial<ContextCarrier>;
  return typeof capture === 'function' && typeof run === 'function';
}

/**
 * Carries a context into each thread, task, map, stream and actor's call that this thread starts from now on, as a copy.
 * Dispose of the result to end that.
 * @example export const request = new AsyncLocalStorage(); propagate(request);
 */
export function propagate<Data>(storage: AsyncLocalStorage<Data> | ContextCarrier<Data>): Disposable {
  if (!isCarrier(storage)) throw wrongType('storage', 'an AsyncLocalStorage, or { capture, run }', storage);
  const key = keys.get(storage) ?? newKey();
  keys.set(storage, key);
  if (storage instanceof AsyncLocalStorage) adopt(key, storage);
  const own = ownCarriers.get(key) ?? { key, carrier: storage, users: 0 };
  ownCarriers.set(key, own);
  own.users++;
  let isDisposed = false;
  return {
    [Symbol.dispose](): void {
      if (isDisposed) return;
      isDisposed = true;
      own.users--;
      if (own.users > 0) return;
      const registration = registrations.get(key);
      if (registration) Atomics.store(mem, registration.at + Registration.IsDisposed, 1);
      dropOwn(key);
    },
  };
}

function dropOwn(key: string): void {
  ownCarriers.delete(key);
  releaseHolding(registrations.get(key)?.holding ?? 0);
  registrations.delete(key);
}

function exportNaming(carrier: object): Named | undefined {
  if (!hasInspector()) return undefined;
  refreshExports();
  const exported = exportOf(carrier);
  const reference = exported?.script ? exported.address : findInPackages(carrier);
  return reference === undefined ? undefined : new Named({}, reference);
}

/** It waits for a send, since a file that calls `propagate` may not have exported the carrier yet. */
function registrationOf({ key, carrier }: Propagated): number {
  const known = registrations.get(key);
  if (known) return known.at;
  const sent = exportNaming(carrier) ?? (carrier instanceof AsyncLocalStorage ? undefined : carrier);
  const message = sent ? encode(sent, 'the carrier of propagate()', Readers.Many) : 0;
  const at = allocate(Registration.Words, 2);
  mem.set([storeText(key), message, 0], at + Registration.Key);
  registrations.set(key, { at, holding: hold(at) });
  return at;
}

function dropInherited(isOver: (registration: number) => boolean): void {
  for (const [at, { holding }] of inheritedCarriers) {
    if (!isOver(at)) continue;
    inheritedCarriers.delete(at);
    releaseHolding(holding);
  }
}

function isDisposedOf(registration: number): boolean {
  return Atomics.load(mem, registration + Registration.IsDisposed) !== 0;
}

/** What each carrier has now, by its registration. */
function capture(): Map<number, unknown> {
  dropInherited(isDisposedOf);
  const byKey = new Map<string, [number, object]>();
  for (const [at, { key, carrier }] of inheritedCarriers) byKey.set(key, [at, carrier]);
  for (const own of ownCarriers.values())
    if (!byKey.has(own.key)) byKey.set(own.key, [registrationOf(own), own.carrier]);
  const dataOf = (carrier: Carrier): unknown =>
    carrier instanceof AsyncLocalStorage ? carrier.getStore() : carrier.capture();
  return new Map([...byKey.values()].map(([at, carrier]) => [at, dataOf(carrier as Carrier)]));
}

function encodeContext(): number {
  const captured = capture();
  const encoder = begin(Readers.Many);
  encoder.word(captured.size);
  for (const [registration, data] of captured) {
    encoder.blocks.push(retain(registration));
    encoder.word(registration);
    const carrier = mem[registration + Registration.Carrier];
    if (carrier !== 0) for (const address of importsOf(carrier)) encoder.addImport(address);
    put(encoder, data, 'the propagated context');
  }
  return finish(encoder);
}

/** As `finish`, for a message that starts work: it takes this thread's context along. */
export function finishCall(encoder: Encoder): number {
  if (ownCarriers.size === 0 && inheritedCarriers.size === 0) return finish(encoder);
  return finishWith(encoder, encodeContext);
}

function receiveCarrier(key: string, message: number): Carrier {
  const own = ownCarriers.get(key)?.carrier as Carrier | undefined;
  if (own) return own;
  const carrier = message === 0 ? storageFor(key) : (open(message, Readers.Many).value() as Carrier);
  if (carrier instanceof AsyncLocalStorage) adopt(key, carrier);
  return carrier;
}

function inherit(registration: number): Carrier {
  const known = inheritedCarriers.get(registration);
  if (known) return known.carrier as Carrier;
  dropInherited(isDisposedOf);
  const key = loadText(mem[registration + Registration.Key]);
  const carrier = receiveCarrier(key, mem[registration + Registration.Carrier]);
  inheritedCarriers.set(registration, { key, carrier, holding: hold(retain(registration)) });
  return carrier;
}

/** Gives what `fn` gave, whatever the carrier's `run` returns. */
function runCarrier(carrier: ContextCarrier, data: unknown, fn: () => unknown): unknown {
  let call: { result: unknown } | undefined;
  const returned = carrier.run(data, () => {
    call ??= { result: fn() };
    return call.result;
  });
  const resultOfCall = (): unknown => {
    if (call) return call.result;
    throw new TypeError(
      'The run(data, fn) that was given to propagate() did not call fn. Call it, and return its result',
    );
  };
  return isThenable(returned) && returned !== call?.result ? returned.then(resultOfCall) : resultOfCall();
}

function runWith(carrier: Carrier, data: unknown, fn: () => unknown): unknown {
  if (!(carrier instanceof AsyncLocalStorage)) return runCarrier(carrier, data, fn);
  // On Node.js 20 and 22, the first `run` slows every promise of the thread.
  return data === undefined && carrier.getStore() === undefined ? fn() : carrier.run(data, fn);
}

/** Makes a new copy of the context of a message that `finishCall` stored. Undefined if it has none. */
export function contextOf(message: number): Context | undefined {
  const attachment = attachmentOf(message);
  if (attachment === 0) return undefined;
  const decoder = open(attachment, Readers.Many);
  let context: Context = (fn) => fn();
  for (let left = decoder.word(); left > 0; left--) {
    const carrier = inherit(decoder.word());
    const data = decoder.value();
    const outer = context;
    context = (fn) => outer(() => runWith(carrier, data, fn));
  }
  return context;
}

/** At a thread's end. What the top level of a file has propagated stays, as that file does. */
export function forgetCarriers(): void {
  if (ownCarriers.size === 0 && inheritedCarriers.size === 0) return;
  for (const { carrier } of inheritedCarriers.values()) {
    if (carrier instanceof AsyncLocalStorage && carrier.getStore() === undefined) carrier.disable();
  }
  dropInherited(() => true);
  for (const key of ownCarriers.keys()) if (key.startsWith(UNNAMED)) dropOwn(key);
}
