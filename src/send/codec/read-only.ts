/** Copies that a thread must not change, since nobody else would see the change. */
import { types } from 'node:util';
import { ThreadError } from '../../core/base/errors.js';
import { BoundedMap } from '../common/bounded-map.js';
import { constantPart } from '../common/constants.js';
import { adviceForBundles } from '../common/bundles.js';
import { EXPORT_IT, SHARE_IT } from '../common/refusal.js';

/** The names given to the values of a `Shared` and a `SharedMap`, which are no variables. */
export const SHARED_VALUE = 'Shared#get()';
export const SHARED_MAP_VALUE = 'SharedMap#get()';
/** The name given to what `constant` has made, in whatever variable it is. */
export const CONSTANT_VALUE = 'constant()';

const isOfContainer = (name: string): boolean => name === SHARED_VALUE || name === SHARED_MAP_VALUE;

export const ARRAY_MUTATORS = ['push', 'pop', 'shift', 'unshift', 'splice', 'sort', 'reverse', 'fill', 'copyWithin'];
const DATE_MUTATORS = Object.getOwnPropertyNames(Date.prototype).filter((key) => key.startsWith('set'));
const MAP_MUTATORS = ['set', 'delete', 'clear', 'getOrInsert', 'getOrInsertComputed'].filter(
  (key) => key in Map.prototype,
);
const URL_PARTS = 'href protocol username password host hostname port pathname search hash'.split(' ');
const FROZEN_WRITE = /read.only|not extensible|Cannot delete property|Cannot redefine|frozen|Cannot add\/remove/;
const MAX_WATCHED = 1024;

/** Binary data cannot be frozen, so it is compared with a spare copy. */
let watched: { name: string; bytes: Uint8Array; original: Uint8Array }[] = [];
let changed: string | undefined;
/** The variables received lately that hold read-only copies, and whether some text seems to change each. */
const recent = new Map<string, boolean>();
/** Those that a package's function seems to change. The program cannot rewrite that. */
const ofPackages = new Set<string>();
const stoppers = new BoundedMap<string, PropertyDescriptor>(1024);

let unfrozen = 0;

/** Counts the parts of read-only copies that can change all the same: bytes, and a pattern's `lastIndex`. */
export function unfrozenCount(): number {
  return unfrozen;
}

function complaint(name: string): string {
  if (name === CONSTANT_VALUE)
    return 'The value from constant() is a read-only copy. Change a copy of it, such as [...list] or { ...object }';
  if (ofPackages.has(name))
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
  return stoppers.set(name, { value }, 1);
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

/** Makes an array's methods name the variable when they fail, which those of a frozen array do not. */
export function nameMutators(array: unknown[], name: string): void {
  forbid(array, ARRAY_MUTATORS, name);
}

export function watchBytes(bytes: Uint8Array, name: string): void {
  unfrozen++;
  if (isOfContainer(name) || name === CONSTANT_VALUE) return;
  if (watched.length >= MAX_WATCHED) changed ??= findChange(watched.splice(0, MAX_WATCHED / 2));
  watched.push({ name, bytes, original: new Uint8Array(bytes) });
}

function findChange(list: typeof watched): string | undefined {
  return list.find(({ bytes, original }) => Buffer.compare(bytes, original) !== 0)?.name;
}

export function watchesBytes(): boolean {
  return watched.length > 0;
}

/** The error for a change to captured binary data, if there was one. */
export function lostWrite(): ThreadError | undefined {
  const name = changed ?? findChange(watched);
  if (name === undefined) return undefined;
  return new ThreadError(
    `Binary data in the captured variable \`${name}\` was changed, but it is only this thread's copy. ` +
      'Make it with sharedArray() to share it, or pass it as an argument and return it',
  );
}

/** Whose text seems to change a captured variable. */
export const enum Suspect {
  None,
  Program,
  Package,
}

/** Remembers a variable that was received, for `explainFrozenWrite`. */
export function noteCapture(name: string, value: unknown, suspect: Suspect = Suspect.None): void {
  const isSuspect = suspect !== Suspect.None;
  if (Object(value) !== value || types.isProxy(value) || recent.size >= MAX_WATCHED) return;
  if (typeof value === 'function' && !isSuspect && Object.keys(value).length === 0) return;
  const label = constantPart(value as object) ? CONSTANT_VALUE : name;
  if (suspect === Suspect.Package) ofPackages.add(name);
  if (isSuspect || !recent.has(label)) recent.set(label, isSuspect);
}

/** Forgets the last thread's or task's captures. */
export function forgetCaptures(): void {
  if (watched.length > 0) watched = [];
  if (recent.size > 0) recent.clear();
  if (ofPackages.size > 0) ofPackages.clear();
  changed = undefined;
}

/** Adds the variable and the remedy to V8's error for a write to a frozen object, which names only the property. */
export function explainFrozenWrite(error: unknown): void {
  if (!(error instanceof TypeError) || !FROZEN_WRITE.test(error.message) || / read-only copy/.test(error.message))
    return;
  const suspects = [...recent.keys()].filter((name) => recent.get(name));
  const names = suspects.length > 0 ? suspects : [...recent.keys()];
  if (names.length === 0 || Object.isFrozen(error)) return;
  const variables = names.filter((name) => name !== CONSTANT_VALUE);
  const complaints = variables.length > 0 ? [complaint(variables.join('` or `'))] : [];
  if (names.includes(CONSTANT_VALUE)) complaints.push(complaint(CONSTANT_VALUE));
  const message = [error.message, ...complaints].join('. ');
  error.stack = error.stack?.replace(error.message, () => message);
  error.message = message;
}
