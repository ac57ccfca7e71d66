/** The codec's one hook, for all that takes knowledge of the program: functions, modules and classes. */
import type { Kind } from './kinds.js';
import type { Sink } from './sink.js';
import type { Source } from './source.js';

/** Whatever it writes begins with `Tag.Foreign`. It throws a `Refusal` for what cannot be sent. */
export interface Extension {
  writeFunction(sink: Sink, fn: Function): void;
  /** Writes a captured object by its name, if it has travelled by one before. */
  tryWriteKnown(sink: Sink, object: object): boolean;
  /** Is told before the first object of a message is written. */
  beforeObjects(): void;
  /** Writes the names of an object that a module exports. Returns true if it needs no copy after them. */
  tryWriteExport(sink: Sink, object: object): boolean;
  /** Writes a symbol that `Symbol()` has made by its name, if a module exports it. */
  tryWriteSymbol(sink: Sink, symbol: symbol): boolean;
  /** Writes an object such as `Math` by its name. The object has its number already. */
  tryWriteBuiltin(sink: Sink, object: object): boolean;
  /** Says as what kind of data the codec is to write an instance. For one that is no data, it writes that itself. */
  kindOrWrite(sink: Sink, object: object, prototype: object): Kind | undefined;
  /** Writes what follows the key of a hidden field, without which the object must still arrive. */
  writeHiddenField(sink: Sink, object: object, key: PropertyKey, field: PropertyDescriptor): void;
  /** Looks at a message's first instance of a class. Gives the address of the names that its prototype must have, or 0. */
  examineClass(sink: Sink, type: Function, instance: object): number;
  /** Writes a root value of which an exact copy was refused. */
  writeRefused(sink: Sink, value: unknown): void;
  /** @param small The number above the tag. */
  read(source: Source, small: number): unknown;
}
