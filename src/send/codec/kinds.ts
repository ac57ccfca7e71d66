/** What sort of thing an object is, judged once for each prototype. It works across realms. */
import { types } from 'node:util';
import { MessagePort } from 'node:worker_threads';
import { Shareable } from '../../core/memory/shareable.js';
import { findBuiltin } from '../modules/catalogue.js';
import { hasPrivateMembers } from '../source/function-text.js';
import { hasInspector, lookInside } from '../source/inspector.js';
import { isOwn } from '../modules/references.js';
import { MAKE_IT_THERE, Refusal } from '../common/refusal.js';
import { isNative, sourceOf } from '../source/syntax.js';
import { Base } from './wire.js';

export const VIEWS = [
  'Buffer',
  'DataView',
  'Int8Array',
  'Uint8Array',
  'Uint8ClampedArray',
  'Int16Array',
  'Uint16Array',
  'Int32Array',
  'Uint32Array',
  'Float16Array',
  'Float32Array',
  'Float64Array',
  'BigInt64Array',
  'BigUint64Array',
];

export const ERRORS = [
  'Error',
  'TypeError',
  'RangeError',
  'SyntaxError',
  'ReferenceError',
  'EvalError',
  'URIError',
  'AggregateError',
  'DOMException',
];

const BASES = ['Object', 'Array', 'Map', 'Set', 'Date', 'RegExp', 'URL'];

export interface Kind {
  readonly family: 'complex' | 'view' | 'bytes' | 'sharedBytes' | 'port' | 'shareable';
  /** A `Base`, or an index into `VIEWS`. */
  readonly base: number;
  /** The class of the program or of a package, or a prototype with no class, if it has either. */
  readonly type?: object | undefined;
  /** The library's class that a `Shareable` is, or extends. */
  readonly own?: Function;
}

const REMEDIES: Record<string, string> = {
  Promise: 'Await it first, and send its value',
  Future: 'Send its result, or a Queue or an Event to wait on',
  AbortSignal: 'Use an Event, or cancelSignal() inside the thread',
  AbortController: 'Use an Event, or cancelSignal() inside the thread',
  Stats: 'Send the fields that you need, or { ...stats }',
  Dirent: 'Send its name or path',
  URLSearchParams: 'Send String(params)',
  Blob: 'Send await blob.arrayBuffer()',
  WeakMap: 'Use a Map, or make it in the thread',
  WeakSet: 'Use a Set, or make it in the thread',
};

const kinds = new WeakMap<object, Kind>();

export function classOf(prototype: object): Function | undefined {
  const type: unknown = Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  return typeof type === 'function' && type.prototype === prototype ? type : undefined;
}

export function isError(value: object): value is Error {
  return types.isNativeError(value) || value instanceof Error;
}

/** Whether the class belongs to the language, to Node.js or to an addon, and so may have state that cannot be seen. */
export function isPlatformClass(type: Function): boolean {
  if (isNative(type)) return true;
  if (isOwn(type)) return false;
  if (!hasInspector()) return findBuiltin(type) !== undefined;
  return lookInside(type).place?.script.url.startsWith('node:') ?? true;
}

/** Checks the classes from `prototype` up to the first one for which `isBase` holds, and returns that. */
export function checkClasses(prototype: object | null, isBase: (type: Function) => boolean): Function | undefined {
  let name: string | undefined;
  for (let link = prototype; link !== null; link = Object.getPrototypeOf(link) as object | null) {
    const type = classOf(link);
    if (type && isBase(type)) return type;
    name ??= type?.name || (Object.getOwnPropertyDescriptor(link, Symbol.toStringTag)?.value as string | undefined);
    if (
      type ? isOwn(type) || isPlatformClass(type) : Object.hasOwn(link, Symbol.toStringTag) || isBuiltinIterator(link)
    ) {
      const what = type && type.name !== name ? `${name}, which extends ${type.name}` : name;
      throw new Refusal(`it is an instance of ${what}, which cannot be copied`, REMEDIES[name ?? ''] ?? MAKE_IT_THERE);
    }
    if (type && hasPrivateMembers(sourceOf(type))) {
      const problem = `its class ${type.name} has #private members, which cannot be read from outside`;
      throw new Refusal(problem, `${MAKE_IT_THERE}, or use ordinary fields`);
    }
  }
  return undefined;
}

function isBuiltinIterator(prototype: object): boolean {
  const next: unknown = Object.getOwnPropertyDescriptor(prototype, 'next')?.value;
  return typeof next === 'function' && isNative(next);
}

function baseOf(value: object): Base {
  if (Array.isArray(value)) return Base.Array;
  if (types.isMap(value)) return Base.Map;
  if (types.isSet(value)) return Base.Set;
  if (types.isDate(value)) return Base.Date;
  if (types.isRegExp(value)) return Base.RegExp;
  return value instanceof URL ? Base.URL : Base.Object;
}

function judge(value: object, prototype: object): Kind {
  if (types.isSharedArrayBuffer(value)) return { family: 'sharedBytes', base: 0 };
  if (types.isArrayBuffer(value)) return { family: 'bytes', base: 0 };
  if (value instanceof MessagePort) return { family: 'port', base: 0 };
  const typeUnless = (base: Function | undefined): object | undefined =>
    base?.prototype === prototype ? undefined : (classOf(prototype) ?? prototype);
  if (value instanceof Shareable) {
    const own = checkClasses(prototype, isOwn)!;
    return { family: 'shareable', base: 0, own, type: typeUnless(own) };
  }
  const isView = ArrayBuffer.isView(value);
  const viewName = Buffer.isBuffer(value) ? 'Buffer' : isView && (value as Uint8Array)[Symbol.toStringTag];
  const base = viewName ? VIEWS.indexOf(viewName) : baseOf(value);
  const name = viewName || BASES[base];
  const found = checkClasses(
    prototype,
    (type) => type.name === name && (type === Buffer || type === URL || isNative(type)),
  );
  return { family: isView ? 'view' : 'complex', base, type: typeUnless(found) };
}

export function kindOf(value: object, prototype: object): Kind {
  return kinds.get(prototype) ?? kinds.set(prototype, judge(value, prototype)).get(prototype)!;
}
