/** A subclass's own fields: out to the thread at `start()`, and back when it ends. */
import { SendError, ThreadError } from '../core/base/errors.js';
import { release } from '../core/memory/heap.js';
import { isShared } from '../send/closure/captures.js';
import type { Decoder } from '../send/codec/decoder.js';
import type { Encoder } from '../send/codec/encoder.js';
import { begin, discard, encode, finish, open, put, Readers, seal } from '../send/message.js';
import { Refusal, stepTo } from '../send/common/refusal.js';
import { reportFailure } from '../future/unread-failures.js';

type Fields = Record<PropertyKey, unknown>;

const enum Change {
  Set,
  Deleted,
  Unsendable,
}

function dataFields(object: object): Map<PropertyKey, unknown> {
  const fields = new Map<PropertyKey, unknown>();
  for (const key of Reflect.ownKeys(object)) {
    const field = Object.getOwnPropertyDescriptor(object, key)!;
    if ('value' in field) fields.set(key, field.value);
  }
  return fields;
}

function define(object: object, key: PropertyKey, value: unknown): void {
  const field = { value, enumerable: true, writable: true, configurable: true };
  // A sealed object can still be assigned to.
  if (!Reflect.defineProperty(object, key, field)) (object as Fields)[key] = value;
}

/** Whether a copy of it would be no more than the starter's original, and often less. */
function isSameEverywhere(value: unknown): boolean {
  return typeof value === 'function' || (Object(value) === value && isShared(value as object));
}

export function putFields(encoder: Encoder, thread: object): void {
  const fields = dataFields(thread);
  encoder.word(fields.size);
  for (const [key, value] of fields) {
    const label = `this${stepTo(key)}`;
    put(encoder, key, label);
    put(encoder, value, label);
  }
}

const lent = new WeakMap<object, Map<PropertyKey, unknown>>();

/**
 * Makes writes to the starter's copy of the fields throw while the thread runs. They would go unseen, and be overwritten.
 * @param poll Calls `reclaimFields` if the thread has ended.
 */
export function lendFields(thread: object, poll: () => void): void {
  const fields = dataFields(thread);
  if (fields.size === 0) return;
  lent.set(thread, fields);
  for (const key of fields.keys()) {
    // The accessors stay for good if the object is sealed meanwhile.
    const isBack = (): boolean => {
      poll();
      return Object.getOwnPropertyDescriptor(thread, key)?.get !== get;
    };
    const get = (): unknown => (isBack() ? (thread as Fields)[key] : fields.get(key));
    const set = (next: unknown): void => {
      if (isBack()) (thread as Fields)[key] = next;
      else if (!lent.has(thread)) fields.set(key, next);
      else {
        throw new ThreadError(
          `this${stepTo(key)} cannot be assigned while its thread runs: the thread has a copy, and would not see it. ` +
            'Make the field an Event, an AtomicInt or a Shared',
        );
      }
    };
    if (!Reflect.defineProperty(thread, key, { get, set })) fields.delete(key);
  }
}

export function reclaimFields(thread: object): void {
  const fields = lent.get(thread);
  if (fields === undefined) return;
  lent.delete(thread);
  for (const [key, value] of fields)
    if (Object.hasOwn(thread, key)) Reflect.defineProperty(thread, key, { value, writable: true });
}

/** Gives the thread its fields, and returns them as they were. */
export function readFields(decoder: Decoder, thread: object): Map<PropertyKey, unknown> {
  for (let left = decoder.word(); left > 0; left--) {
    const key = decoder.value() as PropertyKey;
    define(thread, key, decoder.value());
  }
  return dataFields(thread);
}

function whyUnsendable(key: PropertyKey, value: unknown, readers: Readers): string {
  try {
    discard(encode(value, `this${stepTo(key)}`, readers));
    return new Refusal('it changed while it was copied', 'Make it plain data').toError(String(key)).message;
  } catch (error) {
    return (error as Error).message;
  }
}

/** A message of the fields as they are now, or 0 if there is nothing to say. */
export function saveFields(thread: object, before: Map<PropertyKey, unknown>, readers: Readers = Readers.One): number {
  const after = dataFields(thread);
  if (after.size + before.size === 0) return 0;
  const encoder = begin(readers);
  const tryWrite = (change: Change, key: PropertyKey, value?: unknown): boolean =>
    encoder.tryWrite(() => [change, key, value].forEach((part) => encoder.value(part)));
  for (const key of before.keys()) if (!after.has(key)) tryWrite(Change.Deleted, key);
  for (const [key, value] of after) {
    if (value === before.get(key) && isSameEverywhere(value)) continue;
    if (!tryWrite(Change.Set, key, value)) tryWrite(Change.Unsendable, key, whyUnsendable(key, value, readers));
  }
  encoder.value(undefined);
  const message = finish(encoder);
  try {
    return seal(message);
  } catch {
    // Something that was marked cannot be moved. A message for many readers moves nothing.
    discard(message);
    return saveFields(thread, before, Readers.Many);
  }
}

/** Makes a field that could not come back, such as a socket, throw when it is read. It must not show its old value. */
function withhold(thread: object, key: PropertyKey, reason: unknown): void {
  const get = (): never => {
    throw new SendError(`The field did not come back from its thread. ${reason}`);
  };
  Reflect.defineProperty(thread, key, {
    get,
    set: (next) => define(thread, key, next),
    enumerable: false,
    configurable: true,
  });
}

/** Applies the message of `saveFields`, and takes over the reference to it. */
export function restoreFields(thread: object, message: number): void {
  const stale = dataFields(thread);
  try {
    const decoder = open(message);
    for (;;) {
      const change = decoder.value() as Change | undefined;
      if (change === undefined) break;
      const key = decoder.value() as PropertyKey;
      const value = decoder.value();
      if (change === Change.Set) define(thread, key, value);
      else if (change === Change.Deleted) delete (thread as Fields)[key];
      else withhold(thread, key, value);
      stale.delete(key);
    }
  } catch (error) {
    for (const [key, value] of stale) if (!isSameEverywhere(value)) withhold(thread, key, error);
    reportFailure('The fields of a thread could not be copied back:\n', error);
  }
  release(message);
}
