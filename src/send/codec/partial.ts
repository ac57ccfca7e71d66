/**
 * A captured instance that goes without the fields that cannot be sent, such as a logger or a connection.
 * A package's instance comes this way even if it is passed, but then whole. So do some object literals.
 */
import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { intern, loadText } from '../../core/memory/text.js';
import { EXPORT_IT, Refusal, stepTo } from '../common/refusal.js';
import { findBuiltin } from '../program/modules/catalogue.js';
import { exportOf, noteMember } from '../program/modules/export-index.js';
import { knownAddress } from '../program/modules/references.js';
import { atPath, forgivenClasses, leftBehind, pathOf, standInFor, writeAbsentField } from './absent.js';
import { authorOf, authorOfFunction, checkClasses, classOf, kindOf, scriptOfClass } from './kinds.js';
import { usesThis } from './members.js';
import type { Sink } from './sink.js';
import type { Source } from './source.js';
import { Base, Extra, Tag } from './wire.js';

const cacheFields = new WeakMap<object, Map<string, boolean>>();
const methodNames = new WeakMap<object, { count: number; address: number }>();
const methodLists = new Map<number, string[]>();
const partialCopies = new WeakSet<object>();
/** How many instances are being written, one inside the other. */
let nesting = 0;
/** The value of the field that is being written, if its holder may go without it. */
let optionalValue: unknown;

/** Whether it arrived this way. It can then be returned too, as by a method that ends in `return this`. */
export function isPartialCopy(object: object): boolean {
  return partialCopies.has(object);
}

/** Whether the object is nothing but its class and its fields. */
function isRecord(object: object, prototype: object): boolean {
  try {
    if (object instanceof EventEmitter)
      return authorOf(prototype) === 'program' && !!checkClasses(prototype, (type) => type === EventEmitter);
    const { family, base, type } = kindOf(object, prototype);
    return family === 'complex' && base === Base.Object && type !== undefined;
  } catch (error) {
    if (error instanceof Refusal) return false;
    throw error;
  }
}

/** Whether a package keeps in this field what it works out on first use. A read-only copy could not even be read. */
function isCache(object: object, prototype: object, key: PropertyKey): boolean {
  const field = Object.getOwnPropertyDescriptor(object, key)!;
  if (typeof key !== 'string' || !/^\w+$/.test(key) || !('value' in field) || !field.enumerable) return false;
  if (/cached?$/i.test(key)) return true;
  if (field.value !== null && field.value !== undefined) return false;
  const known = cacheFields.get(prototype) ?? cacheFields.set(prototype, new Map()).get(prototype)!;
  if (!known.has(key)) {
    const filling = new RegExp(`\\.${key} *(\\?\\?=|===? *(null|undefined)\\)[\\s{]*\\w+\\.${key} *=[^=])`);
    known.set(key, filling.test(scriptOfClass(prototype)?.source ?? ''));
  }
  return known.get(key)!;
}

/** The address of their list. A package may add methods as it is used, which another thread's copy has not been. */
function methodNamesOf(prototype: object): number {
  const names = Object.getOwnPropertyNames(prototype);
  if (methodNames.get(prototype)?.count !== names.length)
    methodNames.set(prototype, { count: names.length, address: intern(JSON.stringify(names)) });
  return methodNames.get(prototype)!.address;
}

function explainMissingMethods(object: object, address: number, variable: string | undefined): void {
  if (!methodLists.has(address)) methodLists.set(address, JSON.parse(loadText(address)) as string[]);
  for (const name of methodLists.get(address)!) {
    if (name in object) continue;
    const message = `${variable === undefined ? 'An object' : `\`${variable}\``} came without .${name}, which was added to its class after the package had loaded. ${EXPORT_IT}`;
    Object.defineProperty(object, name, { get: standInFor({ message }) as () => unknown, configurable: true });
  }
}

/** Whether it is a literal with methods that use `this`, or one that an instance holds in a field, such as its options. */
export function isLikeInstance(object: object): boolean {
  if (!isLiteral(object)) return false;
  const isMethod = ({ value }: PropertyDescriptor): boolean => usesThis(value) && authorOfFunction(value) === 'program';
  return object === optionalValue || Object.values(Object.getOwnPropertyDescriptors(object)).some(isMethod);
}

function isLiteral(object: object): boolean {
  return !types.isProxy(object) && Object.getPrototypeOf(object) === Object.prototype;
}

function hasPackageGetter({ get }: PropertyDescriptor): boolean {
  return get !== undefined && authorOfFunction(get) === 'package';
}

/** Writes what follows a field's key. */
function writeField(sink: Sink, object: object, key: PropertyKey, path: string, mayLeave: boolean): void {
  const field = Object.getOwnPropertyDescriptor(object, key)!;
  const value: unknown = field.value;
  const isEnumerable = field.enumerable!;
  const write = (): void => {
    if (key === '_events' && object instanceof EventEmitter && Reflect.ownKeys(Object(value) as object).length > 0)
      throw new Refusal(
        'its listeners belong to the thread that added them',
        'Return a result, and emit the event there',
      );
    optionalValue = mayLeave ? value : undefined;
    try {
      atPath(path, value, () => sink.field(field));
    } finally {
      optionalValue = undefined;
    }
  };
  // A package that works a field out on first use keeps it in a variable, which the copy of the getter could not set.
  if (hasPackageGetter(field) && isLiteral(object)) {
    const writeResult = (): void => sink.field({ value: Reflect.get(object, key), enumerable: isEnumerable });
    return void (sink.attempt(write) && writeResult());
  }
  if (!mayLeave) return write();
  noteMember(object, key, value);
  const exported = Object(value) === value && key !== '_events' ? exportOf(value as object) : undefined;
  const refusal = exported?.holder && !isLiteral(value as object) ? sink.attemptExactly(write) : sink.attempt(write);
  if (!refusal) return;
  // The worker's own function would work on the worker's own instance, and not on this copy.
  if (refusal.isFinal || (exported?.holder && typeof value === 'function' && exportOf(object))) throw refusal;
  writeAbsentField(sink, exported?.holder ? { address: exported.address } : leftBehind(path, refusal), isEnumerable);
}

/** Writes nothing, and returns false, for an object that is more than its class and its fields. */
export function writePartial(sink: Sink, object: object, prototype: object): boolean {
  if (!isRecord(object, prototype)) return false;
  // Half of a package's object is of no use. It is better that its holder goes without it.
  writeFields(sink, object, prototype, sink.isCaptured && (authorOf(prototype) !== 'package' || nesting === 0));
  return true;
}

/** The same for a literal that is like an instance, or has a package's getter. Any other goes whole or not at all. */
export function writePartialLiteral(sink: Sink, object: object): boolean {
  const mayLeave = sink.isCaptured && isLikeInstance(object);
  if (!mayLeave && !Object.keys(object).some((key) => hasPackageGetter(Object.getOwnPropertyDescriptor(object, key)!)))
    return false;
  if (findBuiltin(object) || knownAddress(object) !== undefined) return false;
  if (sink.attemptExactly(() => sink.value(object))) writeFields(sink, object, Object.prototype, mayLeave);
  return true;
}

function writeFields(sink: Sink, object: object, prototype: object, mayLeave: boolean): void {
  if (sink.repeats(object)) return;
  const isOfPackage = authorOf(prototype) === 'package';
  const path = sink.isCaptured ? pathOf(object) : '';
  // An emitter's symbols have their defaults on its prototype.
  const isDefault = (key: PropertyKey): boolean =>
    typeof key === 'symbol' && Object.hasOwn(EventEmitter.prototype, key);
  const isInternal = (key: PropertyKey): boolean => isDefault(key) || String(key) === 'Symbol(shapeMode)';
  const keys = Reflect.ownKeys(object).filter((key) => !(object instanceof EventEmitter && isInternal(key)));
  const type = classOf(prototype) ?? prototype;
  for (let link: object | null = type; link; link = Object.getPrototypeOf(link) as object | null)
    forgivenClasses.add(link);

  sink.tag(Tag.Extra, Extra.Partial);
  sink.type(type);
  sink.word(isOfPackage ? methodNamesOf(prototype) : 0);
  sink.word(keys.length);
  nesting++;
  try {
    for (const key of keys) {
      try {
        const isWritable = isOfPackage && isCache(object, prototype, key);
        sink.word(Number(isWritable));
        if (isWritable) {
          sink.value(key);
          sink.uncaptured(Reflect.get(object, key));
        } else {
          sink.word(1);
          sink.value(key);
          writeField(sink, object, key, path + stepTo(key), mayLeave);
        }
      } catch (error) {
        throw Refusal.under(stepTo(key), error);
      }
    }
  } finally {
    nesting--;
  }
}

export function readPartial(source: Source): object {
  const object = {};
  source.objects.push(object);
  partialCopies.add(object);
  source.type(object);
  const methods = source.word();
  for (let left = source.word(); left > 0; left--) {
    if (!source.word()) source.fields(object, source.variable === undefined);
    else {
      const key = source.value() as string;
      const value = source.captured(undefined, () => source.value());
      Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
    }
  }
  if (methods !== 0) explainMissingMethods(object, methods, source.variable);
  return source.variable === undefined ? object : Object.seal(object);
}
