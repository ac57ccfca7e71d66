/**
 * Writes data, and hands all else to the extension. `decoder.ts` is its mirror.
 * An object's accessors travel as functions, and are not run. Those of an array's items, and of the few members that
 * describe an error, a pattern or a view, do run here.
 */
import { types } from 'node:util';
import type { TransferListItem } from 'node:worker_threads';
import { tracksLength } from '../../core/internals/length-tracking.js';
import { partsOf, type Shareable } from '../../core/memory/shareable.js';
import { CONSTANT_CODEC, constantPart } from '../common/constants.js';
import { MAKE_IT_THERE, Refusal, stepTo } from '../common/refusal.js';
import { codecNamed, type HandleCodec, ON_DEPOSIT } from '../common/registry.js';
import { ticketFor } from '../ports/vault.js';
import type { Extension } from './extension.js';
import { isGuard, unguarded } from './guards.js';
import type { Kind } from './kinds.js';
import { writeEntries, writeItems } from './lists.js';
import {
  dataOf,
  enumerableKeys,
  hasHiddenKeys,
  hasSymbolKeys,
  isEnumerable,
  mayHaveNamedKeys,
  namedKeys,
} from './own-fields.js';
import { type Resizable, writeClone, writeEqual, writeResizable } from './platform-values.js';
import { MAX_SHAPE_KEYS, type Shape } from './shapes.js';
import { Sink } from './sink.js';
import { isMarkedToMove } from './transfer.js';
import { Base, FieldFlag, MAX_DEPTH, Tag, TAG_BITS } from './wire.js';
import { writeError } from './write-error.js';

const { isProxy } = types;

/** Whether an object can be sent without a hidden field that cannot. */
const enum Hidden {
  IsNeeded,
  IsOptional,
}

export class Encoder extends Sink {
  readonly #extension: Extension;

  constructor(extension: Extension) {
    super();
    this.#extension = extension;
  }

  value(value: unknown): void {
    // V8 compiles these tests inline, and a `switch` on `typeof` into a call.
    if (typeof value === 'string') return this.text(value);
    if (typeof value === 'number') return this.#number(value);
    if (typeof value === 'boolean') return this.tag(value ? Tag.True : Tag.False);
    if (value === null) return this.tag(Tag.Null);
    if (value === undefined) return this.tag(Tag.Undefined);
    if (typeof value === 'bigint') return this.#bigint(value);
    if (typeof value === 'symbol') return this.#symbol(value);
    this.#nested(value);
  }

  #number(value: number): void {
    if ((value << 5) >> 5 === value && (value !== 0 || 1 / value > 0)) return this.tag(Tag.Int, value);
    this.tag(Tag.Double);
    this.double(value);
  }

  #nested(value: object): void {
    if (++this.depth > MAX_DEPTH) {
      throw new Refusal(`it is nested more than ${MAX_DEPTH} levels deep`, 'Flatten it into an array', {
        isFinal: true,
      });
    }
    if (constantPart(value) !== undefined) this.#constant(value);
    else if (this.detour !== undefined) this.detour.write(value);
    else if (typeof value === 'function') this.#extension.writeFunction(this, value);
    else this.#object(value);
    this.depth--;
  }

  direct(value: object): void {
    if (typeof value === 'function') this.#extension.writeFunction(this, value);
    else this.#object(value);
  }

  protected refused(value: unknown): void {
    this.#extension.writeRefused(this, value);
  }

  #bigint(value: bigint): void {
    this.tag(Tag.BigInt, Number(value < 0n));
    this.string((value < 0n ? -value : value).toString(16));
  }

  #symbol(symbol: symbol): void {
    if (!existsEverywhere(symbol)) {
      if (this.#extension.tryWriteSymbol(this, symbol)) return;
      throw new Refusal(`${String(symbol)} exists only in this thread`, 'Use Symbol.for(), or a string');
    }
    const key = Symbol.keyFor(symbol);
    this.tag(Tag.Symbol, Number(key === undefined));
    this.string(key ?? wellKnownName(symbol));
  }

  #object(object: object): void {
    if (isProxy(object)) throw new Refusal('it is a Proxy', 'Send a plain copy of its data');
    if (this.isCaptured && this.#extension.tryWriteKnown(this, object)) return;
    if (!this.hasObjects) {
      this.hasObjects = true;
      this.#extension.beforeObjects();
    }
    if (this.#extension.tryWriteExport(this, object)) return;
    const prototype = Object.getPrototypeOf(object) as object | null;
    if (prototype === Object.prototype) {
      if (this.tryRepeat(object)) return;
      const isWritten = this.usesShapes ? this.#tryShaped(object, undefined) : this.#tryPlain(object);
      if (!isWritten) this.#complex(object, Base.Object, undefined);
    } else if (prototype === Array.prototype && Array.isArray(object)) {
      if (!this.tryRepeat(object)) this.#array(object);
    } else if (prototype === null) {
      if (!this.tryRepeat(object)) this.#complex(object, Base.Object, null);
    } else {
      const type = this.isCaptured ? undefined : this.shapes.classes.get(prototype);
      if (type === undefined) return this.#instance(object, prototype);
      if (this.tryRepeat(object)) return;
      if (!this.#tryShaped(object, type)) this.#complex(object, Base.Object, type);
    }
  }

  /** Writes the common case: string keys with data. Writes nothing, and returns false, for any other object. */
  #tryPlain(object: object): boolean {
    const keys = Object.getOwnPropertyNames(object);
    const values = dataOf(object, keys);
    if (values === undefined || hasSymbolKeys(object)) return false;
    return this.#tryKeyed(keys, values, 0);
  }

  #tryKeyed(keys: string[], values: unknown[], first: number): boolean {
    if (keys.includes('__proto__')) return false;
    this.tag(Tag.Object, keys.length);
    let i = 0;
    try {
      for (; i < keys.length; i++) {
        this.string(keys[i]);
        this.value(values[first + i]);
      }
    } catch (error) {
      throw Refusal.under(stepTo(keys[i]), error);
    }
    return true;
  }

  /** As `#tryPlain`, for an instance or for an object of a large message. */
  #tryShaped(object: object, type: Function | undefined): boolean {
    const stack = this.fieldStack;
    const { keys, values, top: first } = stack;
    const count = stack.push(object);
    let isWritten = false;
    if (count >= 0 && !hasHiddenKeys(object, count)) {
      if (count > 0 && count <= MAX_SHAPE_KEYS) {
        isWritten = this.#tryByShape(this.#shape(type, keys, count, values[first]), values, first);
      } else if (type === undefined) {
        isWritten = this.#tryKeyed(keys.slice(0, count), values, first);
      }
    }
    stack.top = first;
    return isWritten;
  }

  /** Writes the shape of the first `count` of `list`, unless they can have none. */
  #shape(type: Function | undefined, list: string[], count: number, firstField: unknown): Shape | undefined {
    const known = this.shapes.find(type, list, count, this.fieldStack.changes);
    if (known === undefined) return this.#defineShape(type, list.slice(0, count), firstField);
    this.tag(Tag.Shaped, known.number << 1);
    return known;
  }

  #defineShape(type: Function | undefined, keys: string[], firstField: unknown): Shape | undefined {
    if (keys.includes('__proto__')) return undefined;
    const shape = this.shapes.add(type, keys, firstField);
    this.tag(Tag.Shaped, (shape.number << 1) | 1);
    this.type(type);
    this.word(keys.length);
    for (const key of keys) this.string(key);
    this.string(shape.label);
    return shape;
  }

  #tryByShape(shape: Shape | undefined, values: unknown[], first: number): boolean {
    if (shape === undefined) return false;
    const { keys } = shape;
    let i = 0;
    try {
      for (; i < keys.length; i++) {
        const value = values[first + i];
        // V8 does not inline `value`, so the commonest fields go around it.
        if (typeof value === 'number') this.#number(value);
        else if (typeof value !== 'string') this.value(value);
        else if (i === 0 && value === shape.label) this.tag(Tag.Label, shape.number);
        else this.text(value);
      }
    } catch (error) {
      throw Refusal.under(stepTo(keys[i]), error);
    }
    return true;
  }

  #array(array: unknown[]): void {
    const tagAt = this.length;
    this.tag(Tag.Array);
    const hasHoles = writeItems(this, array);
    if (!hasHoles && !mayHaveNamedKeys(array)) return;
    this.words[tagAt] |= 1 << TAG_BITS;
    const keys = namedKeys(array).filter((key) => isEnumerable(array, key));
    this.fields(array, keys);
  }

  fields(object: object, keys: PropertyKey[], hidden: Hidden = Hidden.IsNeeded): void {
    const countAt = this.length;
    let count = 0;
    this.word(0);
    for (const key of keys) {
      // The writing of an earlier field may have deleted it.
      const field = Object.getOwnPropertyDescriptor(object, key);
      if (field === undefined || (!field.enumerable && isGuard(field))) continue;
      const isOptional = hidden === Hidden.IsOptional && !field.enumerable;
      if (isOptional && typeof key === 'symbol' && !existsEverywhere(key)) continue;
      try {
        this.value(key);
        if (isOptional) this.#extension.writeHiddenField(this, object, key, field);
        else this.field(field);
      } catch (error) {
        throw Refusal.under(stepTo(key), error);
      }
      count++;
    }
    this.words[countAt] = count;
  }

  field(given: PropertyDescriptor): void {
    const field = unguarded(given);
    this.word(('value' in field ? 0 : FieldFlag.IsAccessor) | (field.enumerable ? FieldFlag.IsEnumerable : 0));
    if ('value' in field) this.value(field.value);
    else for (const accessor of [field.get, field.set]) this.value(accessor);
  }

  #instance(object: object, prototype: object): void {
    const kind = this.#extension.kindOrWrite(this, object, prototype);
    if (kind === undefined) return;
    const { family, type } = kind;
    const isUnique = family === 'sharedBytes' || family === 'port' || (family === 'shareable' && !type);
    if (isUnique ? this.tryRepeatUnique(object) : this.tryRepeat(object)) return;
    switch (family) {
      case 'complex':
        return this.#complex(object, kind.base, type);
      case 'shareable':
        return this.#shareable(object as Shareable, kind);
      case 'view':
        return this.#view(object as ArrayBufferView, kind);
      case 'error':
        return writeError(this, object as Error);
      case 'equal':
        return writeEqual(this, object, kind.name!);
      case 'clone':
        return writeClone(this, object, kind.name!);
      case 'port':
        return this.#port(object as TransferListItem, kind.name!);
      default:
        return this.#buffer(object as Resizable, kind);
    }
  }

  #port(port: TransferListItem, name: string): void {
    if (this.mayMove && isMarkedToMove(port)) return this.#move(port);
    const remedy = this.mayMove
      ? 'Wrap it in transfer()'
      : 'Wrap it in transfer(), and pass it as an argument or a queue item';
    throw new Refusal(`a ${name} can only be moved, to one thread`, remedy);
  }

  #buffer(buffer: Resizable, { family, type }: Kind): void {
    if (type) this.tag(Tag.Subclassed);
    if (family === 'bytes') this.#ownBuffer(buffer);
    else this.tag(Tag.SharedBytes, this.addTicket(ticketFor(buffer as SharedArrayBuffer)));
    if (type) this.subclass(type, buffer, enumerableKeys(buffer));
  }

  #ownBuffer(buffer: Resizable): void {
    const bytes = bytesOf(buffer as ArrayBuffer);
    if (this.mayMove && isMarkedToMove(buffer)) return this.#move(buffer as ArrayBuffer);
    if (buffer.resizable) return writeResizable(this, buffer, bytes);
    this.tag(Tag.Bytes);
    this.copy(bytes);
  }

  #move(thing: TransferListItem): void {
    if (!this.moved.includes(thing)) this.moved.push(thing);
    this.tag(Tag.Moved, this.moved.indexOf(thing));
  }

  type(type: object | null | undefined): void {
    try {
      this.value(type);
    } catch (error) {
      throw Refusal.under(typeof type === 'function' ? ` → class ${type.name}` : ' → prototype', error);
    }
  }

  #complex(object: object, base: Base, type: object | null | undefined): void {
    if (base === Base.Object && typeof type !== 'function' && this.#extension.tryWriteBuiltin(this, object)) return;
    const tag: unknown = type ? undefined : Object.getOwnPropertyDescriptor(object, Symbol.toStringTag)?.value;
    if (typeof tag === 'string' && tag !== 'Module' && Object.keys(object).length === 0) {
      throw new Refusal(`it is ${tag}, which cannot be copied`, MAKE_IT_THERE);
    }
    this.tag(Tag.Complex, base);
    if (base === Base.Date) this.double(Date.prototype.getTime.call(object));
    else if (base === Base.URL) this.string(Reflect.get(URL.prototype, 'href', object));
    else if (base === Base.RegExp) {
      const { source, flags, lastIndex } = object as RegExp;
      for (const part of [source, flags, lastIndex]) this.value(part);
    }
    this.type(type);
    this.word(this.examine(type, object));
    if (base === Base.Object && typeof type === 'function') this.shapes.classes.set(type.prototype as object, type);
    if (base === Base.Array) writeItems(this, object as unknown[]);
    if (base === Base.Map) writeEntries(this, object, Map);
    if (base === Base.Set) writeEntries(this, object, Set);
    this.fields(object, keysToSend(object, base), base === Base.Object && type ? Hidden.IsNeeded : Hidden.IsOptional);
  }

  examine(type: object | null | undefined, instance: object): number {
    if (typeof type !== 'function' || this.shapes.examined.has(type)) return 0;
    this.shapes.examined.add(type);
    return this.#extension.examineClass(this, type, instance);
  }

  #view(view: ArrayBufferView, { base, type }: Kind): void {
    const { buffer } = view;
    if (!types.isSharedArrayBuffer(buffer)) bytesOf(buffer);
    // A Buffer often lies in a pool, whose other bytes are not part of it.
    const isAlone = base === 0 && !types.isSharedArrayBuffer(buffer) && !(this.mayMove && isMarkedToMove(buffer));
    this.tag(Tag.View, base);
    this.word(Number(isAlone));
    if (isAlone) this.copy(view as Uint8Array);
    else {
      this.value(buffer);
      this.double(view.byteOffset);
      this.double(tracksLength(view) ? -1 : view.byteLength);
    }
    this.type(type);
    if (type) this.fields(view, namedKeys(view), Hidden.IsOptional);
  }

  #shareable(object: Shareable & { [ON_DEPOSIT]?(): void }, { own, type }: Kind): void {
    const { words, args, callback } = partsOf(object);
    const ticket = ticketFor(words.buffer as SharedArrayBuffer, object, object[ON_DEPOSIT]?.bind(object));
    this.tag(Tag.Shareable, this.addTicket(ticket));
    this.value(own);
    this.word(args.length);
    for (const arg of args) this.value(arg);
    this.type(type);
    this.value(callback);
    if (type) this.fields(object, enumerableKeys(object));
  }

  #constant(object: object): void {
    const part = constantPart(object)!;
    for (const address of part.imports) this.addImport(address);
    this.handle(part, codecNamed(CONSTANT_CODEC));
  }

  handle(object: object, codec: HandleCodec): void {
    if (this.tryRepeatUnique(object)) return;
    const { data, block = 0 } = codec.pack(object);
    if (block !== 0) this.blocks.push(block);
    this.tag(Tag.Handle);
    this.string(codec.name);
    this.word(block);
    this.uncaptured(data);
  }
}

function keysToSend(object: object, base: Base): PropertyKey[] {
  if (base === Base.Array) return namedKeys(object);
  if (base === Base.RegExp) return Reflect.ownKeys(object).filter((key) => key !== 'lastIndex');
  if (base === Base.URL || types.isModuleNamespaceObject(object)) return Object.keys(object);
  if (types.isArgumentsObject(object)) return [...Object.keys(object), 'length', Symbol.iterator];
  return Reflect.ownKeys(object);
}

function wellKnownName(symbol: symbol): string {
  return symbol.description?.replace(/^Symbol\./, '') ?? '';
}

function existsEverywhere(symbol: symbol): boolean {
  return Symbol.keyFor(symbol) !== undefined || Reflect.get(Symbol, wellKnownName(symbol)) === symbol;
}

/** Refuses a buffer that is detached. */
function bytesOf(buffer: ArrayBuffer): Uint8Array {
  try {
    return new Uint8Array(buffer);
  } catch {
    throw new Refusal('its buffer is detached, since it was moved before', 'Send a copy, or use sharedArray()');
  }
}
