/** What sort of thing an object is, judged once for each prototype. It works across realms. */
import { types } from 'node:util';
import { KEEP_ONE_COPY, otherCopyProblem } from '../../core/base/copies.js';
import { Shareable } from '../../core/memory/shareable.js';
import { findBuiltin, isPackageFile } from '../program/modules/catalogue.js';
import { hasPrivateMembers } from '../program/text/function-text.js';
import { hasInspector, lookInside, type Script } from '../program/engine/inspector.js';
import { isOwn } from '../program/modules/references.js';
import { EXPORT_IT, MAKE_IT_THERE, Refusal } from '../common/refusal.js';
import { isNative, sourceOf } from '../program/engine/source.js';
import { recipeFor } from './equal-values.js';
import { hasMessagingMethod, isMovable } from './transfer.js';
import { ownValue } from '../common/frozen.js';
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
  readonly family: 'complex' | 'view' | 'bytes' | 'sharedBytes' | 'port' | 'shareable' | 'equal' | 'clone';
  /** What an object of the platform is called. */
  readonly name?: string;
  /** A `Base`, or an index into `VIEWS`. */
  readonly base: number;
  /** The class of the program or of a package, or a prototype with no class, if it has either. */
  readonly type?: object | undefined;
  /** The library's class that a `Shareable` is, or extends. */
  readonly own?: Function;
}

export const USE_MEMBERS =
  'Read only its data in the function, as in `req.body`, or copy what you need into constants first';

const SEND_ITEMS = 'Send its items in an array, as in [...items]';

const USE_OPTION =
  'Use an Event, or cancelSignal() inside the thread, which follows the signal in pool.submit({ target, signal })';

const REMEDIES: Record<string, string> = {
  Promise: 'Await it first, and send its value',
  AsyncGenerator: 'Put its items on a Queue, or give it to pool.map()',
  Future: 'Send its result, or a Queue or an Event to wait on',
  AbortSignal: USE_OPTION,
  AbortController: USE_OPTION,
  AsyncLocalStorage: 'Pass what its getStore() gives as an argument',
  IncomingMessage: USE_MEMBERS,
  ServerResponse: 'Return the result from the thread, and respond with it here',
  EventEmitter: 'Return a result or put it on a Queue, and emit the event in this thread',
  WeakMap: 'Use a Map, or make it in the thread',
  WeakSet: 'Use a Set, or make it in the thread',
};

const kinds = new WeakMap<object, Kind>();
const platformClasses = new WeakMap<Function, boolean>();
const scripts = new WeakMap<object, Script | undefined>();

export function classOf(prototype: object): Function | undefined {
  const type: unknown = ownValue(prototype, 'constructor');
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
  if (!platformClasses.has(type))
    platformClasses.set(type, lookInside(type).place?.script.url.startsWith('node:') ?? true);
  return platformClasses.get(type)!;
}

function chainOf(prototype: object | null): object[] {
  const chain: object[] = [];
  for (let link = prototype; link !== null && !types.isProxy(link); link = Object.getPrototypeOf(link) as object | null)
    chain.push(link);
  return chain;
}

/** The class of a prototype, or else its first method. */
function codeOf(prototype: object): Function | undefined {
  const members = Object.values(Object.getOwnPropertyDescriptors(prototype)).map(({ value }) => value as unknown);
  return classOf(prototype) ?? members.find((member): member is Function => typeof member === 'function');
}

/** Where the nearest code of a prototype chain was written. */
export function scriptOfClass(prototype: object): Script | undefined {
  if (!scripts.has(prototype)) {
    const code = chainOf(prototype).map(codeOf).find(Boolean);
    scripts.set(prototype, code && hasInspector() ? lookInside(code).place?.script : undefined);
  }
  return scripts.get(prototype);
}

export function authorOf(prototype: object): 'program' | 'package' | 'platform' {
  const type = classOf(prototype);
  if (type && (isOwn(type) || isPlatformClass(type))) return 'platform';
  const path = scriptOfClass(prototype)?.path;
  return path !== undefined && isPackageFile(path) ? 'package' : 'program';
}

export function authorOfFunction(fn: Function): 'program' | 'package' | undefined {
  if (types.isProxy(fn) || !hasInspector()) return undefined;
  const script = lookInside(fn).place?.script;
  if (!script || /^(node|wasm):/.test(script.url)) return undefined;
  // Code with no file was generated, unless it came from the command line, as `[eval]`.
  return (script.path === undefined ? !script.url.startsWith('[') : isPackageFile(script.path)) ? 'package' : 'program';
}

/** Whether other code changes the object while a thread looks at it, and that is what it is for. */
export function isLive(object: object): boolean {
  if (types.isProxy(object)) return false;
  const type = classOf(Object.getPrototypeOf(object) ?? Object.prototype);
  return type !== undefined && (isOwn(type) || /^Abort(Signal|Controller)$/.test(type.name));
}

function nameOf(link: object): string | undefined {
  const read = (key: PropertyKey): unknown => Object.getOwnPropertyDescriptor(link, key)?.value;
  const [type, tag] = [read('constructor'), read(Symbol.toStringTag)];
  const name = typeof type === 'function' && typeof type.name === 'string' ? type.name : '';
  const isPreferred = typeof tag === 'string' && (!name || tag.endsWith(`.${name}`) || name === `_${tag}`);
  return (isPreferred ? tag : name) || undefined;
}

/** A prototype of the language's or of Node's that has no class, such as a generator's or an iterator's. */
function isPlatformPrototype(link: object): boolean {
  const method: unknown = ownValue(link, 'next') ?? ownValue(link, 'containing');
  if (typeof method === 'function' && isNative(method)) return true;
  if (!Object.hasOwn(link, Symbol.toStringTag)) return false;
  const code = codeOf(link);
  return code === undefined || isPlatformClass(code);
}

function refuseInstance(prototype: object, link: object): Refusal {
  const names = chainOf(prototype).flatMap((other) => nameOf(other) ?? []);
  const isIterable = Object.hasOwn(link, 'next') || Object.hasOwn(link, 'containing');
  const base = nameOf(link) ?? (isIterable ? 'a built-in iterable' : 'an unnamed built-in class');
  const name = names[0] === 'Object' ? base : (names[0] ?? base);
  const isExtended = classOf(link) !== undefined && name !== base;
  const author = authorOf(prototype);
  const general = author === 'platform' ? MAKE_IT_THERE : `${EXPORT_IT}. Or say how it crosses with sendable()`;
  const known = REMEDIES[name] ?? REMEDIES[base] ?? (isIterable ? SEND_ITEMS : undefined);
  const ofEmitter =
    author === 'program' ? 'Capture it in place of passing it, or say how it crosses with sendable()' : general;
  const refusal = new Refusal(
    `it is an instance of ${name}${isExtended ? `, which extends ${base}` : ''}, which cannot be copied`,
    isExtended && base === 'EventEmitter' ? ofEmitter : (known ?? general),
  );
  // The advice is for the handler, whichever framework has extended or wrapped the request.
  if (/^(IncomingMessage|ServerResponse)$/.test(name)) refusal.author = 'program';
  return refusal;
}

/** Checks the classes from `prototype` up to the first one for which `isBase` holds, and returns that. */
export function checkClasses(prototype: object | null, isBase: (type: Function) => boolean): Function | undefined {
  for (let link = prototype; link !== null; link = Object.getPrototypeOf(link) as object | null) {
    const type = classOf(link);
    if (type && isBase(type)) return type;
    if (type ? isOwn(type) || isPlatformClass(type) : isPlatformPrototype(link)) throw refuseInstance(prototype!, link);
    if (type && hasPrivateMembers(sourceOf(type))) {
      const own = classOf(prototype!)?.name || 'Class';
      throw new Refusal(
        `its class ${type.name || 'with no name'} has #private members, which cannot be read from outside`,
        Symbol.iterator in prototype!
          ? `${SEND_ITEMS}. If the class is yours, you can say how it crosses with sendable(${own}, { encode, decode })`
          : `Say how it crosses with sendable(${own}, { encode, decode }), or use ordinary fields`,
      );
    }
  }
  return undefined;
}

/** The kind of an object of the platform that a port can carry, or that can be made again from its parts. */
function platformKind(value: object, prototype: object): Kind | undefined {
  const chain = chainOf(prototype);
  const name = types.isBoxedPrimitive(value) ? 'boxed' : (chain.map(nameOf).find(Boolean) ?? '');
  const isClonable =
    /^WebAssembly\.(Module|Memory)$/.test(name) ||
    types.isKeyObject(value) ||
    types.isCryptoKey(value) ||
    hasMessagingMethod(value, 'clone');
  const family = isMovable(value) ? 'port' : recipeFor(name) ? 'equal' : isClonable ? 'clone' : undefined;
  // A subclass of the program's would lose its class and its fields.
  const type = family && chain.map(classOf).find(Boolean);
  return type && isPlatformClass(type) ? { family, base: 0, name } : undefined;
}

/** A buffer goes without a class that cannot be followed. */
function bufferKind(family: 'bytes' | 'sharedBytes', prototype: object): Kind {
  const type = classOf(prototype);
  return { family, base: 0, type: type && !isNative(type) && !hasPrivateMembers(sourceOf(type)) ? type : undefined };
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
  if (types.isSharedArrayBuffer(value)) return bufferKind('sharedBytes', prototype);
  if (types.isArrayBuffer(value)) return bufferKind('bytes', prototype);
  const foreign = otherCopyProblem(prototype);
  // Final, since a lock that each thread imported anew would guard nothing.
  if (foreign) throw new Refusal(foreign, KEEP_ONE_COPY, true);
  const ofPlatform = platformKind(value, prototype);
  if (ofPlatform) return ofPlatform;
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
