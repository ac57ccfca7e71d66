/** Reads data, and hands all else to the extension. `encoder.ts` is its mirror. */
import { SendError } from '../../core/base/errors.js';
import { adopt, partsOf, type Shareable } from '../../core/memory/shareable.js';
import { isStackOverflow } from '../common/refusal.js';
import { codecNamed } from '../common/registry.js';
import type { Known } from '../ports/vault.js';
import { Builder } from './builders.js';
import type { Extension } from './extension.js';
import { guardGap, gapsIn } from './guards.js';
import { ERRORS, VIEWS } from './kinds.js';
import { dataOf } from './own-fields.js';
import { readClone, readEqual, readResizable } from './platform-values.js';
import { isStored, makeDeeplyReadOnly, makeReadOnly, nameMutators, watchBytes } from './read-only.js';
import { received } from './received.js';
import { Access, numberedAhead, type Source } from './source.js';
import { Base, FieldFlag, Reader, Tag, TAG_BITS, TAG_MASK } from './wire.js';

type Constructor = (new (...args: unknown[]) => object) & { BYTES_PER_ELEMENT?: number };
const globals = globalThis as unknown as Record<string, Constructor>;

const TOO_DEEP = "Cannot receive a value: it is nested too deeply for this thread's stack. Flatten it into an array";

/** An empty array grows to so many places at once, which a short one would keep for good. */
const FIRST_GROWTH = 17;

const NONE: readonly number[] = [];

const HOLE = Symbol('hole');

function defineHidden(target: object, key: string, value: unknown): void {
  Object.defineProperty(target, key, { value, enumerable: false, writable: true, configurable: true });
}

export class Decoder extends Reader implements Source {
  readonly objects: unknown[] = [];
  readonly postponed: (() => void)[] = [];
  undefinedClasses = 0;
  mustStayCopy = false;
  isStored = false;
  tryWatch: ((object: object) => boolean) | undefined;
  references: readonly number[] = NONE;
  /** What the message's tickets stand for, and the things that were moved. */
  shared: Known[] | undefined;
  moved: unknown[] | undefined;
  /** The captured variable that is being read, if any. */
  #variable: string | undefined;
  #variableStart = -1;
  #errorClasses = 0;
  #isAnnounced = false;
  #builders: Builder[] | undefined;
  /** By prototype, guards for the members that the sender's has and this thread's lacks. */
  #gaps: Map<object, PropertyDescriptorMap> | undefined;
  /** Objects of the data of hooks. One that a captured variable also holds becomes read-only then. */
  #ofHooks: Set<unknown> | undefined;
  readonly #extension: Extension;

  constructor(extension: Extension, words: Int32Array, bytes: Buffer, at: number) {
    super(words, bytes, at);
    this.#extension = extension;
  }

  value(): unknown {
    const head = this.word();
    const small = head >>> TAG_BITS;
    try {
      switch ((head & TAG_MASK) as Tag) {
        case Tag.Int:
          return head >> TAG_BITS;
        case Tag.Double:
          return this.double();
        case Tag.String:
          return this.text(small);
        case Tag.Object:
          return this.#plain(small);
        case Tag.Shaped:
          return this.#shaped(small);
        case Tag.Label:
          return this.#builders![small].label;
        case Tag.Array:
          return this.#array(small);
        case Tag.Undefined:
          return undefined;
        case Tag.Null:
          return null;
        case Tag.True:
          return true;
        case Tag.False:
          return false;
        case Tag.Again:
          return this.#ofHooks === undefined ? this.objects[small] : this.#again(small, this.#ofHooks);
        case Tag.Foreign:
          return this.#extension.read(this, small);
        default:
          return this.#rare(head & TAG_MASK, small);
      }
    } catch (error) {
      // If there is no room to make the error either, a level further out makes it.
      throw isStackOverflow(error) ? new SendError(TOO_DEEP) : error;
    }
  }

  #rare(tag: Tag, small: number): unknown {
    switch (tag) {
      case Tag.BigInt:
        return BigInt(`0x${this.string()}`) * (small ? -1n : 1n);
      case Tag.Symbol:
        return small ? Reflect.get(Symbol, this.string()) : Symbol.for(this.string());
      case Tag.Hole:
        return HOLE;
      case Tag.Complex:
        return this.#complex(small);
      case Tag.Error:
        return this.#error(small);
      case Tag.Bytes:
        return this.#numbered(this.#copy(Tag.Bytes).buffer);
      case Tag.Moved:
        return this.#numbered(this.moved![small]);
      case Tag.SharedBytes:
        return this.#numbered(this.shared![small].buffer);
      case Tag.View:
        return this.#view(small);
      case Tag.Shareable:
        return this.#shareable(this.shared![small]);
      case Tag.Handle:
        return numberedAhead(this, () => this.#handle());
      case Tag.Equal:
        return readEqual(this);
      case Tag.Clone:
        return readClone(this);
      case Tag.Resizable:
        return readResizable(this);
      case Tag.Serialized:
        return this.#serialized();
      default:
        return this.#subclassed();
    }
  }

  #again(number: number, ofHooks: Set<unknown>): unknown {
    const object = this.objects[number];
    if (this.#variable !== undefined) makeDeeplyReadOnly(object, this.#variable, (part) => ofHooks.delete(part));
    return object;
  }

  #serialized(): unknown {
    const value: unknown = process.getBuiltinModule('node:v8').deserialize(this.bytes());
    if (this.#variable !== undefined) makeDeeplyReadOnly(value, this.#variable, (part) => !Object.isFrozen(part));
    return value;
  }

  get mayLackClass(): boolean {
    return this.#errorClasses > 0;
  }

  get variable(): string | undefined {
    return this.#variable;
  }

  announce(): void {
    if (this.#isAnnounced || this.isStored) return;
    this.#isAnnounced = true;
    received().beginMessage();
  }

  #readOnly<T extends object>(object: T): T {
    return this.tryWatch?.(object) ? object : Object.freeze(object);
  }

  captured(name: string, read: () => void): void {
    const outer = this.#variable;
    this.#variable = name;
    read();
    this.#variable = outer;
  }

  uncaptured(): unknown {
    const outer = this.#variable;
    this.#variable = undefined;
    const value = this.value();
    this.#variable = outer;
    return value;
  }

  hookData(): unknown {
    const first = this.objects.length;
    const data = this.uncaptured();
    if (this.#variable === undefined) return data;
    this.#ofHooks ??= new Set();
    for (let i = first; i < this.objects.length; i++) this.#ofHooks.add(this.objects[i]);
    return data;
  }

  capturedValue(name: string): unknown {
    const outer = this.#variable;
    this.#variable = name;
    this.#variableStart = this.objects.length;
    if (this.objects.length === 0) this.isStored = isStored(name);
    const value = this.value();
    this.#variable = outer;
    return value;
  }

  #numbered<T>(object: T): T {
    this.objects.push(object);
    return object;
  }

  /** Reads the bytes of a buffer, or of a `Buffer`, which may then lie in Node's pool. */
  #copy(tag: Tag.Bytes | Tag.View): Uint8Array {
    const place = this.word();
    const bytes = place >= 0 ? Buffer.from(this.moved![place] as ArrayBuffer) : this.copiedBytes(tag === Tag.View);
    if (this.#variable !== undefined) watchBytes(bytes, this.#variable);
    return bytes;
  }

  #subclassed(): object {
    const object = this.value() as object;
    this.tryType(object);
    this.fields(object);
    return object;
  }

  #plain(count: number): object {
    const object = this.#numbered<Record<string, unknown>>({});
    for (let i = 0; i < count; i++) {
      const key = this.key();
      object[key] = this.value();
    }
    return this.#variable === undefined ? object : this.#readOnly(object);
  }

  #shaped(small: number): object {
    const builder = small & 1 ? this.#defineShape(small >> 1) : this.#builders![small >> 1];
    const { compiled } = builder;
    const object = compiled === undefined ? builder.build(this) : compiled(this);
    if (this.#gaps !== undefined) this.#guardGaps(object, this.#gaps);
    return this.#variable === undefined ? object : this.#readOnly(object);
  }

  #defineShape(number: number): Builder {
    const { prototype } = (this.value() as Function | undefined) ?? Object;
    const keys: string[] = [];
    for (let left = this.word(); left > 0; left--) keys.push(this.key());
    const builder = new Builder(prototype as object, keys, this.key());
    this.#builders ??= [];
    this.#builders[number] = builder;
    return builder;
  }

  #array(hasFields: number): readonly unknown[] {
    const isVariable = this.#variableStart === this.objects.length;
    const length = this.word() >>> 0;
    const array = this.#numbered<unknown[]>(length > 0 && length < FIRST_GROWTH ? new Array(length) : []);
    this.#items(array, length);
    if (hasFields) this.fields(array, Access.Writable);
    if (this.#variable === undefined) return array;
    if (isVariable) nameMutators(array, this.#variable);
    return this.#readOnly(array);
  }

  #items(array: unknown[], length: number): void {
    for (let i = 0; i < length;) {
      const item = this.value();
      if (item === HOLE) i = this.word() >>> 0;
      else array[i++] = item;
    }
    if (array.length === length) return;
    // Setting the length would allocate every place.
    array[length - 1] = undefined;
    Reflect.deleteProperty(array, length - 1);
  }

  fields(target: object, access: Access = this.#variable === undefined ? Access.Writable : Access.ReadOnly): void {
    const writable = access === Access.Writable;
    for (let left = this.word(); left > 0; left--) {
      const key = this.value() as PropertyKey;
      const flags = this.word();
      const enumerable = (flags & FieldFlag.IsEnumerable) !== 0;
      if (flags & FieldFlag.IsLeftOut) {
        const className = this.string();
        const problem = this.string();
        if (problem !== '') Object.defineProperty(target, key, guardGap(key, className, problem));
      } else if (flags & FieldFlag.IsAccessor) {
        const get = this.value() as () => unknown;
        const set = flags & FieldFlag.IsOneFunction ? get : (this.value() as () => void);
        Object.defineProperty(target, key, { get, set, enumerable, configurable: true });
      } else {
        Object.defineProperty(target, key, { value: this.value(), enumerable, writable, configurable: true });
      }
    }
  }

  tryType(object: object): boolean {
    const type = this.value() as object | null | undefined;
    if (type === undefined) return false;
    Object.setPrototypeOf(object, typeof type === 'function' ? (type.prototype as object) : type);
    return true;
  }

  #base(base: Base): object {
    if (base === Base.Object) return {};
    if (base === Base.Map) return new Map();
    if (base === Base.Set) return new Set();
    if (base === Base.Array) return [];
    if (base === Base.Date) return new Date(this.double());
    if (base === Base.URL) return new URL(this.string());
    const pattern = new RegExp(this.value() as string, this.value() as string);
    pattern.lastIndex = this.value() as number;
    return pattern;
  }

  #complex(base: Base): object {
    const object = this.#numbered(this.#base(base));
    this.tryType(object);
    const names = this.word();
    if (names !== 0) this.#noteGaps(Object.getPrototypeOf(object) as object, names);
    if (base === Base.Array) this.#items(object as unknown[], this.word() >>> 0);
    if (base === Base.Map)
      for (let left = this.word(); left > 0; left--) Map.prototype.set.call(object, this.value(), this.value());
    if (base === Base.Set) for (let left = this.word(); left > 0; left--) Set.prototype.add.call(object, this.value());
    this.fields(object, Access.Writable);
    if (this.#gaps !== undefined) this.#guardGaps(object, this.#gaps);
    if (this.#variable === undefined) return object;
    const canWatch = this.tryWatch !== undefined && base === Base.Object && dataOf(object, Object.keys(object));
    if (canWatch) return this.#readOnly(object);
    makeReadOnly(object, this.#variable);
    return object;
  }

  #noteGaps(prototype: object, names: number): void {
    const gaps = gapsIn(prototype, names);
    if (gaps === undefined) return;
    this.#gaps ??= new Map();
    this.#gaps.set(prototype, gaps);
  }

  #guardGaps(object: object, gapsByPrototype: Map<object, PropertyDescriptorMap>): void {
    const gaps = gapsByPrototype.get(Object.getPrototypeOf(object) as object) ?? {};
    for (const name in gaps) if (!Object.hasOwn(object, name)) Object.defineProperty(object, name, gaps[name]);
  }

  #error(base: number): Error {
    const name = this.value();
    const message = this.value();
    const stack = this.value();
    const code = this.value();
    const args = ERRORS[base] === 'DOMException' ? [message, name] : ERRORS[base] === 'AggregateError' ? [[]] : [];
    const error = this.#numbered(new globals[ERRORS[base]](...args) as Error);
    // An error arrives even if this thread cannot load its class.
    this.#errorClasses++;
    this.tryType(error);
    this.#errorClasses--;
    // Older versions of V8 would format the present stack first.
    delete error.stack;
    defineHidden(error, 'stack', stack);
    for (let left = this.word(); left > 0; left--) {
      const key = this.key();
      const enumerable = this.word() === 1;
      Object.defineProperty(error, key, { value: this.value(), enumerable, writable: true, configurable: true });
    }
    for (const [key, value] of Object.entries({ name, message, code })) {
      if (value !== undefined && !readsAs(error, key, value)) defineHidden(error, key, value);
    }
    return this.#variable === undefined ? error : Object.freeze(error);
  }

  #view(base: number): object {
    const place = this.objects.push(undefined) - 1;
    let view: object;
    if (this.word()) view = this.#copy(Tag.View);
    else {
      const buffer = this.value() as ArrayBuffer;
      const offset = this.double();
      const size = this.double();
      const View = globals[VIEWS[base]];
      // One that has no length of its own follows its buffer's.
      const length = size < 0 ? undefined : size / (View.BYTES_PER_ELEMENT ?? 1);
      view = base === 0 ? Buffer.from(buffer, offset, length) : new View(buffer, offset, length);
    }
    this.objects[place] = view;
    if (this.tryType(view)) this.fields(view);
    return view;
  }

  #shareable(known: Known): object {
    const place = this.objects.push(known.handle) - 1;
    const own = this.value() as Function;
    const args = Array.from({ length: this.word() }, () => this.value());
    const old = known.handle as Shareable | undefined;
    // The two sides of an RWLock have one buffer and one class, and differ only in a number among their arguments.
    const isReusable =
      old !== undefined &&
      Object.getPrototypeOf(old) === own.prototype &&
      args.every((arg, i) => typeof arg !== 'number' || arg === partsOf(old).args[i]);
    const type = this.value() as Function | undefined;
    const handle = isReusable && !type ? old : adopt(own, known.buffer, args);
    this.objects[place] = handle;
    const callback = this.value() as (() => void) | undefined;
    partsOf(handle).callback ??= callback;
    if (!type) {
      known.handle = handle;
      return handle;
    }
    Object.setPrototypeOf(handle, type.prototype as object);
    this.fields(handle, Access.Writable);
    return this.#variable === undefined ? handle : Object.freeze(handle);
  }

  #handle(): object {
    const codec = codecNamed(this.key());
    const block = this.word();
    return codec.unpack(this.uncaptured(), block);
  }
}

function readsAs(object: object, key: string, value: unknown): boolean {
  try {
    return Reflect.get(object, key) === value;
  } catch {
    return false;
  }
}
