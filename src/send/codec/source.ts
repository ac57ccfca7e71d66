/** One message that is being read, as the readers of the rarer values and the extension see it. `sink.ts` is its mirror. */
import type { Known } from '../ports/vault.js';
import type { Reader } from './wire.js';

export const enum Access {
  Writable,
  ReadOnly,
}

export interface Source extends Reader {
  /** The objects so far, by their numbers. */
  readonly objects: unknown[];
  /** The reads that wait until no class is undefined. */
  readonly postponed: (() => void)[];
  /** How many classes wait for the variables that their definitions need. */
  undefinedClasses: number;
  readonly shared: Known[] | undefined;
  /** The addresses of the references to modules that the message holds. */
  readonly references: readonly number[];
  /** The function that captures the variable being read may change it, and must then meet a read-only copy. */
  mustStayCopy: boolean;
  /** The captured variable that is being read, if any. */
  readonly variable: string | undefined;
  /** Whether the class of an error is being read, without which the error must still arrive. */
  readonly mayLackClass: boolean;
  /** Whether the message is that of a constant or a container, whose value outlasts the run that reads it. */
  readonly isStored: boolean;
  /** Is offered each captured array, and each object of data fields. One that it takes is not frozen. */
  tryWatch: ((object: object) => boolean) | undefined;
  /** Tells the current run that this message holds a call or a closure. Only the first time counts. */
  announce(): void;
  value(): unknown;
  /** Reads a value that is not to be read-only, even inside a captured variable. */
  uncaptured(): unknown;
  /** Reads what `Sink#hookData` wrote. */
  hookData(): unknown;
  /** Reads the value of a captured variable, and makes it read-only. */
  capturedValue(name: string): unknown;
  /** Runs `read`, and makes all that it reads read-only under that name. */
  captured(name: string, read: () => void): void;
  /** Reads fields, and defines them on `target`. By default they are read-only inside a captured variable. */
  fields(target: object, access?: Access): void;
  /** Reads a class or a prototype, and gives it to the object. Returns false if there is none. */
  tryType(object: object): boolean;
}

/** Makes an object that has its number before its parts have theirs, and can only be made after them. */
export function numberedAhead<T>(source: Source, make: () => T): T {
  const place = source.objects.push(undefined) - 1;
  const object = make();
  source.objects[place] = object;
  return object;
}
