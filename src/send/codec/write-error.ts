/** Writes an error. A class or field that cannot be sent is left out; the error itself always arrives. */
import { isNative } from '../common/source.js';
import { chainOf, classOf, ERRORS } from './kinds.js';
import type { Sink } from './sink.js';
import { Tag } from './wire.js';

/** The member, if it can be read and is a string. */
function textOf(error: Error, key: string): string | undefined {
  try {
    const value: unknown = Reflect.get(error, key);
    return typeof value === 'string' ? value : undefined;
  } catch {
    return undefined;
  }
}

/**
 * The error's built-in class as an index into `ERRORS`, and its classes above that, the nearest first. The classes that
 * Node.js makes for its error codes are left out, since their `constructor` is a getter.
 */
function classesOf(error: Error): { base: number; types: Function[] } {
  const types: Function[] = [];
  for (const link of chainOf(error).slice(1)) {
    const type = classOf(link);
    if (type === undefined) continue;
    const isBuiltin = isNative(type) || type.name === 'DOMException';
    if (isBuiltin && ERRORS.includes(type.name)) return { base: ERRORS.indexOf(type.name), types };
    types.push(type);
  }
  return { base: 0, types };
}

export function writeError(sink: Sink, error: Error): void {
  const { base, types } = classesOf(error);
  sink.tag(Tag.Error, base);
  for (const key of ['name', 'message', 'stack', 'code']) sink.value(textOf(error, key));
  if (!types.some((type) => sink.tryWrite(() => sink.root(type)))) sink.value(undefined);
  const countAt = sink.length;
  let count = 0;
  sink.word(0);
  for (const key of Object.getOwnPropertyNames(error)) {
    const field = Object.getOwnPropertyDescriptor(error, key)!;
    // Node.js's system errors keep errno, syscall and path behind getters.
    const isReadable = 'value' in field || error.name === 'SystemError';
    const write = (): void => {
      sink.string(key);
      sink.word(Number(field.enumerable));
      sink.value(error[key as keyof Error]);
    };
    if (key !== 'stack' && isReadable && sink.tryWrite(write)) count++;
  }
  sink.words[countAt] = count;
}
