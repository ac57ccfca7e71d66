/** The message that tells a worker what thread to be: its class, its target, and its fields. */
import { ThreadError } from '../core/errors.js';
import { checkClasses } from '../send/kinds.js';
import { begin, discard, finish, open, put, putCall, readArguments, Readers, seal } from '../send/message.js';
import { isOwn } from '../send/references.js';
import { Refusal } from '../send/refusal.js';
import { putFields, readFields } from './fields.js';

export interface Job {
  target: Function | undefined;
  args: unknown[];
  /** A timer's delay, or a task's expiry. */
  setting: number | Date | undefined;
}

function checkShape(thread: object): void {
  const prototype = Object.getPrototypeOf(thread) as object;
  let base: Function;
  try {
    base = checkClasses(prototype, isOwn)!;
  } catch (error) {
    throw error instanceof Refusal ? error.toError('the thread') : error;
  }
  const hiding = Object.getOwnPropertyNames(thread).find((key) => key in base.prototype);
  if (hiding === undefined) return;
  throw new ThreadError(
    `The field "${hiding}" hides the member of ${base.name} with that name. ` +
      'Rename the field, or make it a method if it is meant to override one',
  );
}

export function encodeJob(thread: object, { target, args, setting }: Job): number {
  checkShape(thread);
  const encoder = begin(Readers.One);
  put(encoder, thread.constructor, thread.constructor);
  put(encoder, setting, 'setting');
  encoder.word(Number(target !== undefined));
  if (target) putCall(encoder, target, args);
  putFields(encoder, thread);
  const message = finish(encoder);
  try {
    return seal(message);
  } catch (error) {
    discard(message);
    throw error;
  }
}

/** Makes `thread` what the message describes, and returns its fields. */
export function readJob(message: number, thread: object, job: Job): Map<PropertyKey, unknown> {
  const decoder = open(message);
  const { prototype } = decoder.value() as Function;
  if (Object.getPrototypeOf(thread) !== prototype) Object.setPrototypeOf(thread, prototype as object);
  job.setting = decoder.value() as Job['setting'];
  if (decoder.word()) {
    job.target = decoder.value() as Function;
    job.args = readArguments(decoder);
  }
  return readFields(decoder, thread);
}
