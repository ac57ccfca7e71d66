/** A subclass's own fields: out to the thread at `start()`, and back when it ends. */
import { SendError, ThreadError } from '../core/errors.js';
import { Shareable } from '../core/shareable.js';
import type { Decoder } from '../send/decoder.js';
import type { Encoder } from '../send/encoder.js';
import { begin, discard, encode, finish, open, put, Readers, seal } from '../send/message.js';
import { Refusal, stepTo } from '../send/refusal.js';
import { reportFailure } from './ledger.js';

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
  Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
}

export function putFields(encoder: Encoder, thread: object): void {
  const fields = dataFields(thread);
  encoder.word(fields.size);
  for (const [key, value] of fields) for (const part of [key, value]) put(encoder, part, `this${stepTo(key)}`);
}

const lent = new WeakMap<object, Map<PropertyKey, unknown>>();

/**
 * While a thread runs, a write to its starter's copy of a field would go unseen and then be overwritten, so it throws.
 * @param hasEnded Calls `reclaimFields` if it has.
 */
export function lendFields(thread: object, hasEnded: () => boolean): void {
  const fields = dataFields(thread);
  if (fields.size === 0) return;
  lent.set(thread, fields);
  for (const [key, value] of fields) {
    const get = (): unknown => (hasEnded() ? (thread as Fields)[key] : value);
    const set = (next: unknown): void => {
      if (hasEnded()) return void ((thread as Fields)[key] = next);
      throw new ThreadError(
        `this${stepTo(key)} cannot be assigned while its thread runs: the thread has a copy, and would not see it. ` +
          'Make the field an Event, an AtomicInt or a Shared',
      );
    };
    if (!Reflect.defineProperty(thread, key, { get, set })) fields.delete(key);
  }
}

export function reclaimFields(thread: object): void {
  for (const [key, value] of lent.get(thread) ?? []) Reflect.defineProperty(thread, key, { value, writable: true });
  lent.delete(thread);
}

/** Gives the thread its fields, and returns them as they were. */
export function readFields(decoder: Decoder, thread: object): Map<PropertyKey, unknown> {
  for (let left = decoder.word(); left > 0; left--) define(thread, decoder.value() as PropertyKey, decoder.value());
  return dataFields(thread);
}

function whyUnsendable(key: PropertyKey, value: unknown): string {
  try {
    discard(encode(value, `this${stepTo(key)}`));
    return new Refusal('it changed while it was copied', 'Make it plain data').toError(String(key)).message;
  } catch (error) {
    return (error as Error).message;
  }
}

/** A message of the fields as they are now, or 0 if there is nothing to say. */
export function saveFields(thread: object, before: Map<PropertyKey, unknown>): number {
  const after = dataFields(thread);
  if (after.size + before.size === 0) return 0;
  const encoder = begin(Readers.One);
  const write = (change: Change, key: PropertyKey, value?: unknown): boolean =>
    encoder.tentatively(() => [change, key, value].forEach((part) => encoder.value(part)));
  for (const key of before.keys()) if (!after.has(key)) write(Change.Deleted, key);
  for (const [key, value] of after) {
    // The starter has the original of these, which is better than a copy of a copy.
    if (value === before.get(key) && (typeof value === 'function' || value instanceof Shareable)) continue;
    if (!write(Change.Set, key, value)) write(Change.Unsendable, key, whyUnsendable(key, value));
  }
  encoder.value(undefined);
  return seal(finish(encoder));
}

/** A field that could not come back, such as a socket, throws when it is read. It must not show its old value. */
export function restoreFields(thread: object, message: number): void {
  try {
    const decoder = open(message);
    for (let change; (change = decoder.value() as Change | undefined) !== undefined;) {
      const [key, value] = [decoder.value() as PropertyKey, decoder.value()];
      if (change === Change.Set) define(thread, key, value);
      else delete (thread as Fields)[key];
      if (change !== Change.Unsendable) continue;
      const get = (): never => {
        throw new SendError(`The field did not come back from its thread. ${value}`);
      };
      Object.defineProperty(thread, key, { get, set: (next) => define(thread, key, next), configurable: true });
    }
  } catch (error) {
    reportFailure('The fields of a thread could not be copied back:\n', error);
  }
}
