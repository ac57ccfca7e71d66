/** The message that tells a worker what thread to be: its class, its target, and its fields. */
import { ThreadError } from '../core/base/errors.js';
import { checkClasses } from '../send/policy/classes.js';
import {
  begin,
  discard,
  open,
  put,
  putCall,
  putCallee,
  readArguments,
  Readers,
  readTiming,
  seal,
} from '../send/message.js';
import { finishCall } from '../send/propagate.js';
import { isOwn } from '../send/program/modules/references.js';
import { Refusal } from '../send/common/refusal.js';
import { putFields, readFields } from './fields.js';

/** What a thread is to run. */
export interface Plan {
  target: Function | undefined;
  args: unknown[];
  /** A timer's delay, or a task's expiry. */
  setting: number | Date | undefined;
}

function baseOf(thread: object): Function {
  try {
    return checkClasses(Object.getPrototypeOf(thread) as object, isOwn)!;
  } catch (error) {
    throw error instanceof Refusal ? error.toError('the thread') : error;
  }
}

/** The thread's own fields that hide a member of the library's class, and the error for them. */
function hidingFields(thread: object, base: Function): { keys: string[]; error?: ThreadError } {
  const keys = Object.getOwnPropertyNames(thread).filter((key) => key in base.prototype);
  if (keys.length === 0) return { keys };
  const error = new ThreadError(
    `The field "${keys[0]}" hides the member of ${base.name} with that name. ` +
      'Rename the field, or make it a method if it is meant to override one',
  );
  return { keys, error };
}

/**
 * Deletes the fields that a thread gave itself over members, as by `this.result = x`, and returns the error for them.
 */
export function dropHidingFields(thread: object): ThreadError | undefined {
  if (!Object.getOwnPropertyNames(thread).some((key) => key in Object.getPrototypeOf(thread))) return undefined;
  const { keys, error } = hidingFields(thread, baseOf(thread));
  for (const key of keys) Reflect.deleteProperty(thread, key);
  return error;
}

export function encodeStart(thread: object, { target, args, setting }: Plan): number {
  const { error } = hidingFields(thread, baseOf(thread));
  if (error) throw error;
  const encoder = begin(Readers.One);
  if (target) put(encoder, thread.constructor, thread.constructor);
  else putCallee(encoder, thread.constructor);
  put(encoder, setting, 'setting');
  encoder.word(Number(target !== undefined));
  if (target) putCall(encoder, target, args);
  putFields(encoder, thread);
  const message = finishCall(encoder);
  try {
    return seal(message);
  } catch (error) {
    discard(message);
    throw error;
  }
}

/** Makes `thread` what the message describes, and returns its fields. */
export function readStart(message: number, thread: object, plan: Plan): Map<PropertyKey, unknown> {
  const decoder = open(message);
  const { prototype } = decoder.value() as Function;
  if (Object.getPrototypeOf(thread) !== prototype) Object.setPrototypeOf(thread, prototype as object);
  plan.setting = decoder.value() as Plan['setting'];
  if (decoder.word()) {
    plan.target = decoder.value() as Function;
    plan.args = readArguments(decoder);
    const timed = readTiming(decoder, plan.target);
    // A daemon's target runs many times for one send.
    if (!('iterate' in thread)) plan.target = timed;
  }
  return readFields(decoder, thread);
}
