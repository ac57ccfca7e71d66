/**
 * An instance that goes field by field. Each field is then copied, imported or left behind by itself, as a logger or a
 * connection is, and the caches of a package's instance stay writable.
 */
import { EventEmitter } from 'node:events';
import { types } from 'node:util';
import { emitterFields } from '../../core/internals/emitter-fields.js';
import { isGuard, missingNames } from '../codec/guards.js';
import { chainOf, classOf } from '../codec/kinds.js';
import type { Sink } from '../codec/sink.js';
import type { Source } from '../codec/source.js';
import { FieldFlag } from '../codec/wire.js';
import { EXPORT_IT, OR_SENDABLE, Refusal, stepTo } from '../common/refusal.js';
import { exportOf, noteMember } from '../program/modules/export-index.js';
import { leftBehind, placeholderFor, writeAbsentField } from './absent.js';
import { authorOf, authorOfFunction, scriptOfClass } from './authors.js';
import { Form, writeForm } from './forms.js';
import { memberNamesOf } from './hollow.js';
import { usesThis } from './members.js';
import { pathOf, writeAt } from './paths.js';
import { choose, guideOf, inMode, Mode, type Way } from './ways.js';

const cacheFields = new WeakMap<object, Map<string, boolean>>();
const partialCopies = new WeakSet<object>();

/** Whether it arrived this way. It can then be returned too, as by a method that ends in `return this`. */
export function isPartialCopy(object: object): boolean {
  return partialCopies.has(object);
}

/** Whether a package keeps in this field what it works out on first use. A read-only copy could not even be read. */
function isCache(object: object, prototype: object, key: PropertyKey): boolean {
  const field = Object.getOwnPropertyDescriptor(object, key)!;
  if (typeof key !== 'string' || !/^\w+$/.test(key) || !('value' in field) || !field.enumerable) return false;
  if (/cached?$/i.test(key)) return true;
  if (field.value !== null && field.value !== undefined) return false;
  const known = cacheFields.get(prototype) ?? new Map<string, boolean>();
  cacheFields.set(prototype, known);
  if (!known.has(key)) {
    const filling = new RegExp(`\\.${key} *(\\?\\?=|===? *(null|undefined)\\)[\\s{]*\\w+\\.${key} *=[^=])`);
    known.set(key, filling.test(scriptOfClass(prototype)?.source ?? ''));
  }
  return known.get(key)!;
}

function explainMissingMethods(object: object, address: number, variable: string | undefined): void {
  for (const name of missingNames(Object.getPrototypeOf(object) as object, address)) {
    if (Object.hasOwn(object, name)) continue;
    const message = `${variable === undefined ? 'An object' : `\`${variable}\``} came without .${name}, which was added to its class after the package had loaded. ${EXPORT_IT}. ${OR_SENDABLE}`;
    Object.defineProperty(object, name, { get: placeholderFor({ message }) as () => unknown, configurable: true });
  }
}

/** Whether a literal has methods of the program's that use `this`. */
export function hasMethods(literal: object): boolean {
  const isMethod = ({ value }: PropertyDescriptor): boolean => usesThis(value) && authorOfFunction(value) === 'program';
  return Object.values(Object.getOwnPropertyDescriptors(literal)).some(isMethod);
}

export function hasPackageGetter(object: object, key: PropertyKey): boolean {
  const { get } = Object.getOwnPropertyDescriptor(object, key)!;
  return get !== undefined && authorOfFunction(get) === 'package';
}

function isLiteral(object: object): boolean {
  return !types.isProxy(object) && Object.getPrototypeOf(object) === Object.prototype;
}

function refuseListeners(): never {
  throw new Refusal('its listeners belong to the thread that added them', 'Return a result, and emit the event there');
}

/** The ways to write what follows a field's key. */
function waysOfField(object: object, key: PropertyKey, path: string, mayLeave: boolean): Way[] {
  const field = Object.getOwnPropertyDescriptor(object, key)!;
  const value: unknown = field.value;
  const copy: Way = (sink) => {
    if (!('value' in field)) return sink.field(field);
    sink.word(field.enumerable ? FieldFlag.IsEnumerable : 0);
    writeAt(sink, path, value);
  };
  const leave: Way = (sink, refusal) => writeAbsentField(sink, { message: leftBehind(path, refusal!) }, field);

  if (object instanceof EventEmitter && key === emitterFields()?.listeners) {
    if (Reflect.ownKeys(Object(value) as object).length === 0) return [copy];
    return mayLeave ? [refuseListeners, leave] : [refuseListeners];
  }
  // A package that works a field out on first use keeps it in a variable, which the copy of the getter could not set.
  if (isLiteral(object) && hasPackageGetter(object, key)) {
    const result: Way = (sink) => {
      const value = guideOf(sink).once(object, field.get!, (): unknown => Reflect.get(object, key));
      sink.field({ value, enumerable: field.enumerable! });
    };
    return [copy, result];
  }
  const isObject = Object(value) === value;
  const isAlwaysSent = 'value' in field && !isObject && typeof value !== 'symbol';
  if (!mayLeave || isAlwaysSent) return [copy];

  noteMember(object, key, value);
  const exported = isObject ? exportOf(value as object) : undefined;
  if (!exported?.holder) return [inMode(Mode.InOptionalField, copy), leave];
  const best = inMode(isLiteral(value as object) ? Mode.InOptionalField : Mode.Exact, copy);
  // The worker's own function would work on the worker's own instance, and not on this copy.
  if (typeof value === 'function' && exportOf(object)) return [best];
  return [best, (sink) => writeAbsentField(sink, { address: exported.address }, field)];
}

function writeFields(sink: Sink, object: object, prototype: object, mayLeave: boolean): void {
  const isOfPackage = authorOf(prototype) === 'package';
  const path = sink.isCaptured ? pathOf(sink, object) : '';
  const settings = object instanceof EventEmitter ? emitterFields()!.settings : [];
  const keys = Reflect.ownKeys(object).filter(
    (key) => !settings.includes(key) && !isGuard(Object.getOwnPropertyDescriptor(object, key)!),
  );
  sink.word(isOfPackage ? memberNamesOf(prototype) : 0);
  sink.word(keys.length);
  for (const key of keys) {
    const isWritable = isOfPackage && isCache(object, prototype, key);
    sink.word(Number(isWritable));
    try {
      // Any other field is read as a list of one.
      if (!isWritable) sink.word(1);
      sink.value(key);
      if (isWritable) sink.uncaptured(Reflect.get(object, key));
      else choose(sink, waysOfField(object, key, path + stepTo(key), mayLeave));
    } catch (error) {
      throw Refusal.under(stepTo(key), error);
    }
  }
}

/** @param mayLeave Whether it may go without the fields that cannot be sent. */
export function byFields(object: object, prototype: object, mayLeave: boolean): Way {
  return (sink) => {
    if (sink.tryRepeat(object)) return;
    const type = classOf(prototype) ?? prototype;
    for (const link of chainOf(type)) guideOf(sink).notes.forgivenClasses.add(link);
    writeForm(sink, Form.Partial);
    sink.type(type);
    sink.examine(type, object);
    guideOf(sink).follow(() => writeFields(sink, object, prototype, mayLeave), Mode.InInstance);
  };
}

export function readPartial(source: Source): object {
  const object = {};
  source.objects.push(object);
  partialCopies.add(object);
  source.tryType(object);
  const methods = source.word();
  for (let left = source.word(); left > 0; left--) {
    if (!source.word()) source.fields(object);
    else {
      const key = source.value() as string;
      const value = source.uncaptured();
      Object.defineProperty(object, key, { value, enumerable: true, writable: true, configurable: true });
    }
  }
  if (methods !== 0) explainMissingMethods(object, methods, source.variable);
  return source.variable === undefined ? object : Object.seal(object);
}
