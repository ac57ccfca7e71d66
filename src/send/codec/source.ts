/** What the readers of the rarer values need of the decoder. `sink.ts` is its mirror. */
import type { Known } from '../ports/vault.js';
import type { Reader } from './wire.js';

export interface Source extends Reader {
  readonly objects: unknown[];
  readonly postponed: (() => void)[];
  /** How many classes wait for the variables that their definitions need. */
  undefinedClasses: number;
  readonly shared: Known[] | undefined;
  /** The captured variable that is being read, if any. */
  readonly variable: string | undefined;
  value(): unknown;
  /** Runs `read` with all that it reads made read-only under the name of a variable, or, with no name, left as it is. */
  captured<T>(name: string | undefined, read: () => T): T;
  capturedValue(name: string): unknown;
  fields(target: object, writable?: boolean): void;
  /** Reads a class or a prototype, and gives it to the object. Returns false if there is none. */
  type(object: object): boolean;
}

/** For an object that has its number before its parts have theirs, and can only be made after them. */
export function numberedAhead<T>(source: Source, make: () => T): T {
  const place = source.objects.push(undefined) - 1;
  return (source.objects[place] = make());
}
