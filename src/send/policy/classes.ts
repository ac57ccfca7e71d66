/** Whether the instances of a class can be copied, and as what kind of data. It works across realms. */
import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { KEEP_ONE_COPY, otherCopyProblem } from '../../core/base/copies.js';
import { emitterFields } from '../../core/internals/emitter-fields.js';
import { checkMessagingMethods, hasMessagingMethod } from '../../core/internals/messaging.js';
import { Shareable } from '../../core/memory/shareable.js';
import { recipeFor } from '../codec/equal-values.js';
import { chainOf, classOf, type Kind, VIEWS } from '../codec/kinds.js';
import { isMovable } from '../codec/transfer.js';
import { Base } from '../codec/wire.js';
import { ownValue } from '../common/frozen.js';
import { Refusal, unlessRefused } from '../common/refusal.js';
import { isNative, sourceOf } from '../common/source.js';
import { isOwn } from '../program/modules/references.js';
import { hasPrivateMembers } from '../program/text/function-text.js';
import { authorOf, codeOf, isPlatformClass } from './authors.js';
import { nameOf, refuseInstance, refusePrivateMembers } from './remedies.js';

/** The names of the classes of `Base`. */
const BASES = ['Object', 'Array', 'Map', 'Set', 'Date', 'RegExp', 'URL'];

const kinds = new WeakMap<object, Kind | Refusal>();

export function isError(value: object): value is Error {
  return types.isNativeError(value) || value instanceof Error;
}

/** Whether other code changes the object while a thread looks at it, and that is what it is for. */
export function isLive(object: object): boolean {
  if (types.isProxy(object)) return false;
  const type = classOf(Object.getPrototypeOf(object) ?? Object.prototype);
  return type !== undefined && (isOwn(type) || /^Abort(Signal|Controller)$/.test(type.name));
}

/** A prototype of the language's or of Node's that has no class, such as a generator's or an iterator's. */
function isPlatformPrototype(link: object): boolean {
  const method: unknown = ownValue(link, 'next') ?? ownValue(link, 'containing');
  if (typeof method === 'function' && isNative(method)) return true;
  if (!Object.hasOwn(link, Symbol.toStringTag)) return false;
  const code = codeOf(link);
  return code === undefined || isPlatformClass(code);
}

/** Checks the classes from `prototype` up to the first one for which `isBase` holds, and returns that. */
export function checkClasses(prototype: object | null, isBase: (type: Function) => boolean): Function | undefined {
  for (let link = prototype; link !== null; link = Object.getPrototypeOf(link) as object | null) {
    const type = classOf(link);
    if (type && isBase(type)) return type;
    if (type ? isOwn(type) || isPlatformClass(type) : isPlatformPrototype(link)) {
      checkMessagingMethods();
      throw refuseInstance(prototype!, link);
    }
    if (type && hasPrivateMembers(sourceOf(type))) throw refusePrivateMembers(prototype!, type);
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
  if (foreign) throw new Refusal(foreign, KEEP_ONE_COPY, { isFinal: true });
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

function verdictOn(value: object, prototype: object): Kind | Refusal {
  try {
    if (!kinds.has(prototype)) kinds.set(prototype, judge(value, prototype));
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
    kinds.set(prototype, error);
  }
  return kinds.get(prototype)!;
}

/** Judges once for each prototype. It throws a `Refusal` for an instance that cannot be copied. */
export function kindOf(value: object, prototype: object): Kind {
  const verdict = kinds.get(prototype) ?? verdictOn(value, prototype);
  if (verdict instanceof Refusal) throw verdict;
  return verdict;
}

/** Whether the object is nothing but its class and its fields. */
export function isRecord(object: object, prototype: object): boolean {
  if (object instanceof EventEmitter) {
    if (authorOf(prototype) !== 'program' || !emitterFields()) return false;
    return unlessRefused(() => checkClasses(prototype, (type) => type === EventEmitter)) !== undefined;
  }
  const kind = verdictOn(object, prototype);
  return (
    !(kind instanceof Refusal) && kind.family === 'complex' && kind.base === Base.Object && kind.type !== undefined
  );
}
