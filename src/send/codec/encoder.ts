/** Writes values. `decoder.ts` is its mirror. Only `members.ts` ever runs a getter or a trap of the user's. */
import { types } from 'node:util';
import type { TransferListItem } from 'node:worker_threads';
import { partsOf, type Shareable } from '../../core/memory/shareable.js';
import { findBuiltin } from '../program/modules/catalogue.js';
import { dataOf, enumerableKeys, hasHiddenKeys } from './own-fields.js';
import { writeCustom } from './custom.js';
import { fitRemedy, writeFallback } from './fallback.js';
import { type Resizable, tracksLength, writeClone, writeEqual, writeResizable } from './platform-values.js';
import { hooksFor } from '../common/sendables.js';
import { isError, type Kind, kindOf } from './kinds.js';
import { addressOf, bind, knownAddress } from '../program/modules/references.js';
import { MAKE_IT_THERE, Refusal, stepTo } from '../common/refusal.js';
import { CONSTANT_CODEC, constantPart } from '../common/constants.js';
import { codecFor, codecNamed, type HandleCodec, ON_DEPOSIT } from '../common/registry.js';
import { MAX_SHAPE_KEYS, type Shape } from './shapes.js';
import { Sink } from './sink.js';
import { isMarkedToMove } from './transfer.js';
import { ticketFor } from '../ports/vault.js';
import { Base, Extra, FieldFlag, MAX_DEPTH, Tag } from './wire.js';
import { writeError } from './write-error.js';
import { writeFunction, writeReference, writeStandIn, writeSubclass } from './write-function.js';

const { isProxy } = types;
const INDEX = /^(0|[1-9]\d*)$/;
const SHORT_ARRAY = 4;

export class Encoder extends Sink {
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
      throw new Refusal(`it is nested more than ${MAX_DEPTH} levels deep`, 'Flatten it into an array', true);
    }
    if (constantPart(value) !== undefined) this.#constant(value);
    else if (this.isFallingBack) this.#fallBack(value);
    else if (typeof value === 'function') writeFunction(this, value);
    else this.#object(value);
    this.depth--;
  }

  #bigint(value: bigint): void {
    this.tag(Tag.BigInt, Number(value < 0n));
    this.string((value < 0n ? -value : value).toString(16));
  }

  #fallBack(value: object): void {
    try {
      if (writeFallback(this, value)) return;
      if (typeof value === 'function') writeFunction(this, value);
      else this.#object(value);
    } catch (error) {
      throw error instanceof Refusal ? fitRemedy(error, value, this.depth === 1) : error;
    }
  }

  #symbol(symbol: symbol): void {
    const key = Symbol.keyFor(symbol);
    const name = symbol.description?.replace(/^Symbol\./, '') ?? '';
    if (key === undefined && Reflect.get(Symbol, name) !== symbol) {
      throw new Refusal(`${String(symbol)} exists only in this thread`, 'Use Symbol.for(), or a string');
    }
    this.tag(Tag.Symbol, Number(key === undefined));
    this.string(key ?? name);
  }

  #object(object: object): void {
    if (isProxy(object)) throw new Refusal('it is a Proxy', 'Send a plain copy of its data');
    // A module stays a module when the thread that received it passes it on.
    const address = this.isCaptured ? knownAddress(object) : undefined;
    if (address !== undefined) return writeReference(this, address);
    const prototype = Object.getPrototypeOf(object) as object | null;
    if (prototype === Object.prototype) {
      if (this.repeats(object) || (this.usesShapes ? this.#shaped(object, undefined) : this.#plain(object))) return;
      this.#complex(object, Base.Object, undefined);
    } else if (prototype === Array.prototype && Array.isArray(object)) {
      if (!this.repeats(object)) this.#array(object);
    } else if (prototype === null) {
      if (!this.repeats(object)) this.#complex(object, Base.Object, null);
    } else {
      const type = this.isCaptured ? undefined : this.shapes.classes.get(prototype);
      if (type === undefined) return void (writeStandIn(this, object) || this.#instance(object, prototype));
      if (!this.repeats(object) && !this.#shaped(object, type)) this.#complex(object, Base.Object, type);
    }
  }

  /** The common case: string keys with data. Writes nothing, and returns false, for any other object. */
  #plain(object: object): boolean {
    const keys = Object.keys(object);
    const values = dataOf(object, keys);
    return values !== undefined && !hasHiddenKeys(object, keys.length, false) && this.#keyed(keys, values, 0);
  }

  #keyed(keys: string[], values: unknown[], first: number): boolean {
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

  /** As `#plain`, for an instance or for an object of a large message. */
  #shaped(object: object, type: Function | undefined): boolean {
    const stack = this.fieldStack;
    const { keys, values, top: first } = stack;
    const count = stack.push(object);
    const isWritten =
      count >= 0 &&
      !hasHiddenKeys(object, count, type !== undefined) &&
      (count > 0 && count <= MAX_SHAPE_KEYS
        ? this.#byShape(this.#shape(type, keys, count, values[first]), values, first)
        : type === undefined && this.#keyed(keys.slice(0, count), values, first));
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

  #byShape(shape: Shape | undefined, values: unknown[], first: number): boolean {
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
    // Listing the keys is quick only for a short array.
    const count = (array.length <= SHORT_ARRAY ? Object.keys(array) : Object.values(array)).length;
    if (count !== array.length) return this.#complex(array, Base.Array, undefined);
    this.tag(Tag.Array);
    this.word(array.length);
    let i = 0;
    try {
      for (; i < array.length; i++) {
        const item = array[i];
        if (item === undefined && !(i in array)) break;
        this.value(item);
      }
    } catch (error) {
      throw Refusal.under(`[${i}]`, error);
    }
    if (i === array.length) return;
    this.tag(Tag.Hole);
    this.fields(
      array,
      enumerableKeys(array).filter((key) => !INDEX.test(String(key)) || Number(key) > i),
    );
  }

  fields(object: object, keys: PropertyKey[] = enumerableKeys(object)): void {
    this.word(keys.length);
    for (const key of keys) {
      const field = Object.getOwnPropertyDescriptor(object, key)!;
      try {
        this.value(key);
        this.field(field);
      } catch (error) {
        throw Refusal.under(stepTo(key), error);
      }
    }
  }

  field(field: PropertyDescriptor): void {
    this.word(('value' in field ? 0 : FieldFlag.IsAccessor) | (field.enumerable ? FieldFlag.IsEnumerable : 0));
    if ('value' in field) this.value(field.value);
    else for (const accessor of [field.get, field.set]) this.value(accessor);
  }

  #instance(object: object, prototype: object): void {
    const hooks = hooksFor(prototype);
    if (hooks) return writeCustom(this, object, hooks);
    if (isError(object)) return void (this.repeats(object) || writeError(this, object));
    const codec = codecFor(object);
    if (codec) return this.#handle(object, codec);
    let kind: Kind;
    try {
      kind = kindOf(object, prototype);
    } catch (error) {
      const address = knownAddress(object) ?? builtinAddress(object);
      if (address === undefined) throw error;
      return writeReference(this, address);
    }
    const { family } = kind;
    if (this.repeats(object, family === 'sharedBytes' || family === 'port' || (family === 'shareable' && !kind.type)))
      return;
    if (family === 'complex') return this.#complex(object, kind.base, kind.type);
    if (family === 'shareable') return this.#shareable(object as Shareable, kind);
    if (family === 'view') return this.#view(object as ArrayBufferView, kind);
    if (family === 'equal') return writeEqual(this, object, kind.name!);
    if (family === 'clone') return writeClone(this, object, kind.name!);
    if (family === 'port') {
      if (this.mayMove && isMarkedToMove(object)) return this.#move(object as TransferListItem, false);
      const remedy = this.mayMove
        ? 'Wrap it in transfer()'
        : 'Wrap it in transfer(), and pass it as an argument or a queue item';
      throw new Refusal(`a ${kind.name} can only be moved, to one thread`, remedy);
    }
    if (kind.type) this.tag(Tag.Extra, Extra.Subclassed);
    this.#buffer(object as Resizable, family === 'sharedBytes');
    if (kind.type) writeSubclass(this, kind.type, object, enumerableKeys(object));
  }

  #buffer(buffer: Resizable, isShared: boolean): void {
    if (isShared) return this.tag(Tag.SharedBytes, this.#ticket(ticketFor(buffer as SharedArrayBuffer)));
    if (this.mayMove && isMarkedToMove(buffer)) return this.#move(buffer as ArrayBuffer, true);
    if (buffer.resizable) return writeResizable(this, buffer, bytesOf(buffer as ArrayBuffer));
    this.tag(Tag.Bytes);
    this.copy(bytesOf(buffer as ArrayBuffer));
  }

  #move(thing: TransferListItem, isBytes: boolean): void {
    if (isBytes) bytesOf(thing as ArrayBuffer);
    if (!this.moved.includes(thing)) this.moved.push(thing);
    this.tag(Tag.Moved, this.moved.indexOf(thing));
  }

  #ticket(ticket: number): number {
    return this.tickets.push(ticket) - 1;
  }

  type(type: object | null | undefined): void {
    try {
      this.value(type);
    } catch (error) {
      throw Refusal.under(typeof type === 'function' ? ` → class ${type.name}` : ' → prototype', error);
    }
  }

  #complex(object: object, base: Base, type: object | null | undefined): void {
    const address = base === Base.Object && typeof type !== 'function' ? builtinAddress(object) : undefined;
    if (address !== undefined) {
      this.tag(Tag.Builtin);
      return this.word(address);
    }
    const tag: unknown = type ? undefined : Object.getOwnPropertyDescriptor(object, Symbol.toStringTag)?.value;
    if (typeof tag === 'string' && tag !== 'Module' && Object.keys(object).length === 0) {
      throw new Refusal(`it is ${tag}, which cannot be copied`, MAKE_IT_THERE);
    }
    this.tag(Tag.Complex, base);
    if (base === Base.Array) this.word((object as unknown[]).length);
    else if (base === Base.Date) this.double(Date.prototype.getTime.call(object));
    else if (base === Base.URL) this.string(Reflect.get(URL.prototype, 'href', object));
    else if (base === Base.RegExp) {
      const { source, flags, lastIndex } = object as RegExp;
      for (const part of [source, flags, lastIndex]) this.value(part);
    }
    this.type(type);
    if (base === Base.Object && typeof type === 'function') this.shapes.classes.set(type.prototype as object, type);
    if (base === Base.Map)
      this.#items([...Map.prototype.entries.call(object)].flat(), (i) => (i % 2 ? 'values' : 'keys'), 2);
    if (base === Base.Set) this.#items([...Set.prototype.values.call(object)], () => 'values', 1);
    // A class may hide its fields from enumeration, and still need them.
    if (base === Base.Object && type) this.fields(object, Reflect.ownKeys(object));
    else if (types.isArgumentsObject(object)) this.fields(object, [...Object.keys(object), 'length', Symbol.iterator]);
    else this.fields(object, base === Base.URL ? Object.keys(object) : undefined);
  }

  #items(items: unknown[], listOf: (index: number) => string, stride: number): void {
    this.word(items.length);
    let i = 0;
    try {
      for (; i < items.length; i++) this.value(items[i]);
    } catch (error) {
      throw Refusal.under(`.${listOf(i)}()[${Math.floor(i / stride)}]`, error);
    }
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
    if (type)
      this.fields(
        view,
        enumerableKeys(view).filter((key) => !INDEX.test(String(key))),
      );
  }

  #shareable(object: Shareable & { [ON_DEPOSIT]?(): void }, { own, type }: Kind): void {
    const { words, args, callback } = partsOf(object);
    const ticket = ticketFor(words.buffer as SharedArrayBuffer, object, object[ON_DEPOSIT]?.bind(object));
    this.tag(Tag.Shareable, this.#ticket(ticket));
    this.value(own);
    this.word(args.length);
    for (const arg of args) this.value(arg);
    this.type(type);
    this.value(callback);
    if (type) this.fields(object);
  }

  #constant(object: object): void {
    const part = constantPart(object)!;
    for (const address of part.imports) if (!this.imports.includes(address)) this.imports.push(address);
    this.#handle(part, codecNamed(CONSTANT_CODEC));
  }

  #handle(object: object, codec: HandleCodec): void {
    if (this.repeats(object, true)) return;
    const { data, block = 0 } = codec.pack(object);
    if (block !== 0) this.blocks.push(block);
    this.tag(Tag.Handle);
    this.string(codec.name);
    this.word(block);
    this.uncaptured(data);
  }
}

/** For `console`, `Math` or a built-in module, wherever it lies in a value. */
function builtinAddress(object: object): number | undefined {
  const reference = findBuiltin(object);
  return reference && bind(object, addressOf(reference));
}

function bytesOf(buffer: ArrayBuffer): Uint8Array {
  try {
    return new Uint8Array(buffer);
  } catch {
    throw new Refusal('its buffer is detached, since it was moved before', 'Send a copy, or use sharedArray()');
  }
}
