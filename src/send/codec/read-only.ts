/** Copies that a thread must not change, since nobody else would see the change. */
import { types } from 'node:util';
import { Shareable } from '../../core/memory/shareable.js';
import { BoundedMap } from '../common/bounded-map.js';
import { constantPart } from '../common/constants.js';
import { adviceForBundles } from '../common/bundles.js';
import { EXPORT_IT, SHARE_IT } from '../common/refusal.js';
import { codecFor } from '../common/registry.js';
import { guardData, markGuard } from './guards.js';
import { received, receivedSoFar, Suspect } from './received.js';
import { BytesWatch } from './watches.js';

/** The names given to the values of a `Shared` and a `SharedMap`, which are no variables. */
export const SHARED_VALUE = 'Shared#get()';
export const SHARED_MAP_VALUE = 'SharedMap#get()';
/** The name given to what `constant` has made, in whatever variable it is. */
export const CONSTANT_VALUE = 'constant()';

const isOfContainer = (name: string): boolean => name === SHARED_VALUE || name === SHARED_MAP_VALUE;

/** Whether it names a value that outlasts the run that reads it. */
export const isStored = (name: string): boolean => isOfContainer(name) || name === CONSTANT_VALUE;

export const ARRAY_MUTATORS = ['push', 'pop', 'shift', 'unshift', 'splice', 'sort', 'reverse', 'fill', 'copyWithin'];
const DATE_MUTATORS = Object.getOwnPropertyNames(Date.prototype).filter((key) => key.startsWith('set'));
const MAP_MUTATORS = ['set', 'delete', 'clear', 'getOrInsert', 'getOrInsertComputed'].filter(
  (key) => key in Map.prototype,
);
const URL_PARTS = 'href protocol username password host hostname port pathname search hash'.split(' ');

const stoppers = new BoundedMap<string, PropertyDescriptor>(1024);

let unfrozen = 0;

/** Counts the parts of read-only copies that can change all the same: bytes, and a pattern's `lastIndex`. */
export function unfrozenCount(): number {
  return unfrozen;
}

export function complaint(name: string): string {
  if (name === CONSTANT_VALUE)
    return 'The value from constant() is a read-only copy. Change a copy of it, such as [...list] or { ...object }';
  if (receivedSoFar()?.variables.get(name)?.suspect === Suspect.Package)
    return `The captured variable \`${name}\` is a read-only copy in this thread, and a package's function changes it. ${EXPORT_IT}`;
  return isOfContainer(name)
    ? `The value from ${name} is a read-only copy. Change it with set() or update()`
    : `The captured variable \`${name}\` is a read-only copy in this thread. Pass it as an argument to get a copy to change. ${SHARE_IT}${adviceForBundles()}`;
}

/** The member that takes the place of each method that would change the value of the variable. */
function stopperFor(name: string): PropertyDescriptor {
  const known = stoppers.get(name);
  if (known) return known;
  const value = (): never => {
    throw new TypeError(complaint(name));
  };
  return stoppers.set(name, { value: markGuard(value) }, 1);
}

export function forbid(target: object, methods: readonly string[], name: string): void {
  const stopper = stopperFor(name);
  // A subclass's own version of a method may be harmless, or reach the original through `super`.
  for (const method of methods) if (!Object.hasOwn(target, method)) Object.defineProperty(target, method, stopper);
}

export function makeReadOnly(value: object, name: string): void {
  if (types.isRegExp(value)) {
    if (value.global || value.sticky) unfrozen++;
    return;
  }
  if (types.isMap(value)) forbid(value, MAP_MUTATORS, name);
  else if (types.isSet(value)) forbid(value, ['add', 'delete', 'clear'], name);
  else if (types.isDate(value)) forbid(value, DATE_MUTATORS, name);
  else if (value instanceof URL) {
    forbid(value.searchParams, ['append', 'delete', 'set', 'sort'], name);
    const set = stopperFor(name).value as () => never;
    for (const part of URL_PARTS)
      Object.defineProperty(value, part, { get: () => Reflect.get(URL.prototype, part, value), set });
  }
  Object.freeze(value);
}

/** Makes the plain data in a value read-only, as far as `enter` allows. That is asked once on each way to an object. */
export function makeDeeplyReadOnly(value: unknown, name: string, enter: (part: object) => boolean): void {
  if (typeof value !== 'object' || value === null || types.isProxy(value) || !enter(value)) return;
  if (ArrayBuffer.isView(value)) {
    if (!types.isSharedArrayBuffer(value.buffer))
      watchBytes(new Uint8Array(value.buffer, value.byteOffset, value.byteLength), name);
    return;
  }
  if (value instanceof Shareable || codecFor(value) || !Object.isExtensible(value)) return;
  makeReadOnly(value, name);
  const fields = Array.isArray(value)
    ? value
    : Object.values(Object.getOwnPropertyDescriptors(value)).map((field): unknown => field.value);
  for (const part of fields) makeDeeplyReadOnly(part, name, enter);
  if (types.isMap(value) || types.isSet(value))
    value.forEach((item: unknown, key: unknown) =>
      [item, key].forEach((part) => makeDeeplyReadOnly(part, name, enter)),
    );
}

/** Makes an array's methods name the variable when they fail, which those of a frozen array do not. */
export function nameMutators(array: unknown[], name: string): void {
  forbid(array, ARRAY_MUTATORS, name);
}

/** Makes a write to a function's members say what is wrong. It is for a thread in which no run's end would. */
export function guardMembers(fn: Function): void {
  for (const key of Object.keys(fn)) {
    const field = Object.getOwnPropertyDescriptor(fn, key)!;
    const refuse = (): never => {
      throw new TypeError(
        `A function that came from another thread is a read-only copy, so its .${key} cannot be changed. ` +
          'Return the data that it is made from, and make it in this thread',
      );
    };
    if (field.writable === false && field.configurable) Object.defineProperty(fn, key, guardData(field, refuse));
  }
}

export function watchBytes(bytes: Uint8Array, name: string): void {
  unfrozen++;
  if (!isStored(name)) received().watch(new BytesWatch(name, bytes));
}

/** Remembers a variable that was received, for `explainFrozenWrite`. */
export function noteCapture(name: string, value: unknown, suspect: Suspect = Suspect.None): void {
  if (Object(value) !== value || types.isProxy(value)) return;
  if (typeof value === 'function' && suspect === Suspect.None && Object.keys(value).length === 0) return;
  received().note(constantPart(value as object) ? CONSTANT_VALUE : name, value, suspect);
}
