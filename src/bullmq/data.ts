/**
 * Data as JSON. Strings, booleans, null, finite numbers and plain objects stand for themselves. Everything else is a
 * list that begins with its kind. This is a stored format: add kinds under a new version, and never change one.
 */
import { types } from 'node:util';
import * as treadle from '../index.js';

export type Json = string | number | boolean | null | Json[] | { [key: string]: Json };

const MAX_DEPTH = 500;
const ERROR_PARTS = ['name', 'message', 'stack', 'code', 'cause'] as const;
const VIEWS = new Map<string, new (buffer: ArrayBuffer) => ArrayBufferView>(
  [
    ...[Int8Array, Uint8Array, Uint8ClampedArray, Int16Array, Uint16Array, Int32Array, Uint32Array],
    ...[Float32Array, Float64Array, BigInt64Array, BigUint64Array, DataView],
  ].map((type) => [type.name, type]),
);
const ERRORS = new Map<string, ErrorConstructor>([
  ...[TypeError, RangeError, SyntaxError, ReferenceError, EvalError, URIError].map((type) => [type.name, type]),
  ...Object.entries(treadle).filter(([name]) => name.endsWith('Error')),
] as [string, ErrorConstructor][]);

const isError = (value: unknown): value is Error => types.isNativeError(value) || value instanceof Error;
const base64 = (bytes: ArrayBufferLike, from?: number, size?: number): string =>
  Buffer.from(bytes, from, size).toString('base64');

/** Makes an own property, also for a key such as `__proto__`. */
function define(object: object, key: string, value: unknown, { enumerable = true } = {}): void {
  Object.defineProperty(object, key, { value, enumerable, writable: true, configurable: true });
}

class Writer {
  /** Each object gets a number, by which `Again` refers to it. */
  readonly #numbers = new Map<object, number>();
  readonly #path: string[];

  constructor(root: string) {
    this.#path = [root];
  }

  #refuse(problem: string): never {
    throw new treadle.SendError(
      `Cannot send ${this.#path.slice(0, 12).join('')} to another machine: ${problem}. ` +
        'Send plain data: objects, arrays, Map, Set, Date, BigInt, Buffer and typed arrays',
    );
  }

  value(value: unknown): Json {
    if (typeof value === 'string' || typeof value === 'boolean' || value === null) return value;
    if (value === undefined) return ['undefined'];
    if (typeof value === 'bigint') return ['BigInt', String(value)];
    if (typeof value === 'number') {
      if (Object.is(value, -0)) return ['Number', '-0'];
      return Number.isFinite(value) ? value : ['Number', String(value)];
    }
    if (typeof value !== 'object') return this.#refuse(`it is a ${typeof value}`);
    const number = this.#numbers.get(value);
    if (number !== undefined) return ['Again', number];
    this.#numbers.set(value, this.#numbers.size);
    return this.#object(value);
  }

  #under(step: string, value: unknown): Json {
    this.#path.push(step);
    if (this.#path.length > MAX_DEPTH) this.#refuse(`it is nested more than ${MAX_DEPTH} levels deep`);
    const json = this.value(value);
    this.#path.pop();
    return json;
  }

  #object(object: object): Json {
    if (isError(object)) return this.#error(object);
    const prototype = Object.getPrototypeOf(object) as object | null;
    if (prototype === null) return ['Bare', this.#fields(object)];
    // By name, since a test runner may have made it in another realm.
    const name = (prototype.constructor as Function | undefined)?.name ?? 'a class';
    if (name === 'Object' && Object.getPrototypeOf(prototype) === null) return this.#fields(object);
    if (name === 'Array' && Array.isArray(object))
      return ['Array', ...Array.from(object, (item, i) => (i in object ? this.#under(`[${i}]`, item) : ['Hole']))];
    if (name === 'Map' && types.isMap(object))
      return ['Map', ...[...object].flat().map((part) => this.#under('.get(…)', part))];
    if (name === 'Set' && types.isSet(object))
      return ['Set', ...[...object].map((item) => this.#under('.values()', item))];
    if (name === 'Date' && types.isDate(object)) return ['Date', this.value(object.getTime())];
    if (name === 'RegExp' && types.isRegExp(object)) return ['RegExp', object.source, object.flags];
    if (name === 'ArrayBuffer' && types.isArrayBuffer(object)) return [name, base64(object)];
    if (!ArrayBuffer.isView(object) || !(VIEWS.has(name) || name === 'Buffer'))
      this.#refuse(`it is an instance of ${name}`);
    if (types.isSharedArrayBuffer(object.buffer)) this.#refuse('it is a shared array, and machines share no memory');
    return [name, base64(object.buffer, object.byteOffset, object.byteLength)];
  }

  #fields(object: object): Json {
    const symbol = Object.getOwnPropertySymbols(object).find(
      (key) => Object.getOwnPropertyDescriptor(object, key)!.enumerable,
    );
    if (symbol) this.#refuse(`it has the key ${String(symbol)}`);
    return Object.fromEntries(Object.entries(object).map(([key, value]) => [key, this.#under(`.${key}`, value)]));
  }

  /** The error itself always arrives. A part that cannot be sent is left out. */
  #error(error: Error): Json {
    const parts: Record<string, Json> = {};
    for (const key of ERROR_PARTS) {
      const count = this.#numbers.size;
      const depth = this.#path.length;
      try {
        if (key in error) parts[key] = this.#under(`.${key}`, error[key as keyof Error]);
      } catch {
        this.#path.length = depth;
        for (const [object, number] of this.#numbers) if (number >= count) this.#numbers.delete(object);
      }
    }
    return ['Error', parts];
  }
}

function malformed(json: unknown): never {
  throw new TypeError(`${JSON.stringify(json)?.slice(0, 60)} stands for no value`);
}

function isHole(json: Json): boolean {
  return Array.isArray(json) && json[0] === 'Hole';
}

class Reader {
  readonly #objects: object[] = [];

  value(json: Json, depth: number): unknown {
    if (typeof json !== 'object' || json === null) return json;
    if (depth > MAX_DEPTH) throw new TypeError(`it is nested more than ${MAX_DEPTH} levels deep`);
    if (!Array.isArray(json)) return this.#fields(this.#numbered({}), json, depth);
    const [kind, first, second] = json;
    const text = (part: Json): string => (typeof part === 'string' ? part : malformed(json));
    const item = (i: number): unknown => (i < json.length ? this.value(json[i], depth + 1) : malformed(json));
    switch (kind) {
      case 'undefined':
        return undefined;
      case 'Number':
        return Number(text(first));
      case 'BigInt':
        return BigInt(text(first));
      case 'Again':
        return (typeof first === 'number' && this.#objects[first]) || malformed(json);
      case 'Bare':
        return this.#fields(this.#numbered(Object.create(null) as object), first, depth);
      case 'Array': {
        const array = this.#numbered(new Array<unknown>(json.length - 1));
        for (let i = 1; i < json.length; i++) if (!isHole(json[i])) array[i - 1] = item(i);
        return array;
      }
      case 'Map': {
        const map = this.#numbered(new Map());
        for (let i = 1; i < json.length; i += 2) map.set(item(i), item(i + 1));
        return map;
      }
      case 'Set': {
        const set = this.#numbered(new Set());
        for (let i = 1; i < json.length; i++) set.add(item(i));
        return set;
      }
      case 'Date':
        return this.#numbered(new Date(item(1) as number));
      case 'RegExp':
        return this.#numbered(new RegExp(text(first), text(second)));
      case 'Error':
        return this.#error(first, depth);
      case 'Buffer':
        return this.#numbered(Buffer.from(text(first), 'base64'));
      default: {
        const View = kind === 'ArrayBuffer' ? undefined : (VIEWS.get(kind as string) ?? malformed(json));
        const { buffer } = new Uint8Array(Buffer.from(text(first), 'base64'));
        return this.#numbered(View ? new View(buffer) : buffer);
      }
    }
  }

  #numbered<T extends object>(object: T): T {
    this.#objects.push(object);
    return object;
  }

  #fields(object: object, json: Json, depth: number): object {
    if (typeof json !== 'object' || json === null || Array.isArray(json)) malformed(json);
    for (const [key, value] of Object.entries(json)) define(object, key, this.value(value, depth + 1));
    return object;
  }

  #error(json: Json, depth: number): Error {
    const name = (json as { name?: string } | null)?.name;
    const ErrorClass = ERRORS.get(name ?? '') ?? Error;
    const error = this.#numbered(new ErrorClass());
    const parts = this.#fields({}, json, depth) as Record<string, unknown>;
    for (const key of ERROR_PARTS) {
      if (key in parts && parts[key] !== Reflect.get(error, key))
        define(error, key, parts[key], { enumerable: key === 'code' });
    }
    return error;
  }
}

/** @param root What starts the path in a `SendError`. */
export function toJson(value: unknown, root: string): Json {
  return new Writer(root).value(value);
}

export function fromJson(json: Json): unknown {
  return new Reader().value(json, 0);
}
