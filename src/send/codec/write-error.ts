/** Writes an error. A class or field that cannot be sent is left out; the error itself always arrives. */
import { classOf, ERRORS } from './kinds.js';
import { isOwn } from '../program/modules/references.js';
import type { Sink } from './sink.js';
import { isNative } from '../program/engine/source.js';
import { Tag } from './wire.js';

function attempt(read: () => unknown): unknown {
  try {
    return read();
  } catch {
    return undefined;
  }
}

/** Node.js makes a class for each of its error codes, and exports none. They are known by their `constructor` getter. */
function classesOf(error: Error): { base: number; types: Function[] } {
  const types: Function[] = [];
  for (let link: object | null = error; (link = Object.getPrototypeOf(link) as object | null);) {
    const type = classOf(link);
    const base =
      type && !isOwn(type) && (isNative(type) || type.name === 'DOMException') ? ERRORS.indexOf(type.name) : -1;
    if (base >= 0) return { base, types };
    if (type) types.push(type);
  }
  return { base: 0, types };
}

export function writeError(sink: Sink, error: Error): void {
  const { base, types } = classesOf(error);
  sink.tag(Tag.Error, base);
  for (const key of ['name', 'message', 'stack', 'code'] as const) {
    const value = attempt(() => (error as NodeJS.ErrnoException)[key]);
    sink.value(typeof value === 'string' ? value : undefined);
  }
  if (!types.some((type) => sink.tentatively(() => sink.root(type)))) sink.value(undefined);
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
    if (key !== 'stack' && isReadable && sink.tentatively(write)) count++;
  }
  sink.words[countAt] = count;
}
