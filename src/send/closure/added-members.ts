/** The members of a function or class that its text does not give: those assigned, defined or decorated later. */
import { sourceOf } from '../common/source.js';

const INTRINSIC: readonly PropertyKey[] = ['length', 'name', 'prototype', 'arguments', 'caller'];

/** For each method that was found in the text of a class, that class. */
const homes = new WeakMap<Function, Function>();

function isWrittenIn(type: Function, member: unknown): boolean {
  if (typeof member !== 'function') return false;
  if (homes.get(member) === type) return true;
  if (!sourceOf(type).includes(sourceOf(member))) return false;
  homes.set(member, type);
  return true;
}

function isAdded(type: Function, holder: object, key: PropertyKey): boolean {
  const field = Object.getOwnPropertyDescriptor(holder, key)!;
  if (field.enumerable) return true;
  if ('value' in field) return !isWrittenIn(type, field.value);
  return [field.get, field.set].some((accessor) => accessor !== undefined && !isWrittenIn(type, accessor));
}

export function addedStatics(type: Function): PropertyKey[] {
  return Reflect.ownKeys(type).filter((key) =>
    INTRINSIC.includes(key) ? Object.prototype.propertyIsEnumerable.call(type, key) : isAdded(type, type, key),
  );
}

export function addedMethods(fn: Function, shape: 'function' | 'method' | 'class'): PropertyKey[] {
  const prototype = fn.prototype as object;
  if (Object(prototype) !== prototype) return [];
  return Reflect.ownKeys(prototype).filter(
    (key) => key !== 'constructor' && (shape !== 'class' || isAdded(fn, prototype, key)),
  );
}
