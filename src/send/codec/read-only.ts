/** Copies that a thread must not change, since nobody else would see the change. */
import { types } from 'node:util';
import { ThreadError } from '../../core/base/errors.js';
import { Shareable } from '../../core/memory/shareable.js';
import { currentRun } from '../../core/wait/stop.js';
import { BoundedMap } from '../common/bounded-map.js';
import { constantPart } from '../common/constants.js';
import { adviceForBundles } from '../common/bundles.js';
import { EXPORT_IT, SHARE_IT } from '../common/refusal.js';
import { codecFor } from '../common/registry.js';
import { markGuard } from './guards.js';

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

interface WatchedBytes {
  readonly name: string;
  readonly bytes: Uint8Array;
  readonly original: Uint8Array;
}

/** What is known of the read-only copies that one run has received. */
class Captures {
  /** Binary data cannot be frozen, so it is compared with a spare copy. */
  watched: WatchedBytes[] | undefined;
  /** A variable whose bytes had changed when they left that list. */
  changed: string | undefined;
  /** The variables that hold the copies, and whether some text seems to change each. */
  readonly variables = new Map<string, boolean>();
  /** Those that a package's function seems to change. The program cannot rewrite that. */
  ofPackages: Set<string> | undefined;
  /** The thread's own exports that it has in place of copies. Settling gives the error for a change to a capture. */
  loans: { settle(): ThreadError | undefined } | undefined;
}

/** Stands in for a run where there is none. */
const outsideRuns: { captures: unknown } = { captures: undefined };

function currentCaptures(): Captures | undefined {
  return (currentRun() ?? outsideRuns).captures as Captures | undefined;
}

function ensureCaptures(): Captures {
  const run = currentRun() ?? outsideRuns;
  run.captures ??= new Captures();
  return run.captures as Captures;
}

/** Undefined outside a run. */
export function capturesOfRun(): Pick<Captures, 'loans'> | undefined {
  return currentRun() && ensureCaptures();
}

const stoppers = new BoundedMap<string, PropertyDescriptor>(1024);

let unfrozen = 0;

/** Counts the parts of read-only copies that can change all the same: bytes, and a pattern's `lastIndex`. */
export function unfrozenCount(): number {
  return unfrozen;
}

function complaint(name: string): string {
  if (name === CONSTANT_VALUE)
    return 'The value from constant() is a read-only copy. Change a copy of it, such as [...list] or { ...object }';
  if (currentCaptures()?.ofPackages?.has(name))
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

export function watchBytes(bytes: Uint8Array, name: string): void {
  unfrozen++;
  if (isOfContainer(name) || name === CONSTANT_VALUE) return;
  const captures = ensureCaptures();
  captures.watched ??= [];
  const { watched } = captures;
  if (watched.length >= MAX_WATCHED) captures.changed ??= findChange(watched.splice(0, MAX_WATCHED / 2));
  watched.push({ name, bytes, original: new Uint8Array(bytes) });
}

function findChange(list: WatchedBytes[]): string | undefined {
  return list.find(({ bytes, original }) => Buffer.compare(bytes, original) !== 0)?.name;
}

/** The error for a change to the binary data that the current run has captured, if there was one. */
export function lostWrite(): ThreadError | undefined {
  const captures = currentCaptures();
  const changedLoan = captures?.loans?.settle();
  if (changedLoan || !captures?.watched) return changedLoan;
  const name = captures.changed ?? findChange(captures.watched);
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
  if (Object(value) !== value || types.isProxy(value)) return;
  if (typeof value === 'function' && !isSuspect && Object.keys(value).length === 0) return;
  const label = constantPart(value as object) ? CONSTANT_VALUE : name;
  const captures = ensureCaptures();
  if (captures.variables.size >= MAX_WATCHED) return;
  if (suspect === Suspect.Package) {
    captures.ofPackages ??= new Set();
    captures.ofPackages.add(name);
  }
  if (isSuspect || !captures.variables.has(label)) captures.variables.set(label, isSuspect);
}

/** Forgets the captures of the current run, or those that were received outside any. */
export function forgetCaptures(): void {
  const run = currentRun() ?? outsideRuns;
  run.captures = undefined;
}

/** Adds the variable and the remedy to V8's error for a write to a frozen object, which names only the property. */
export function explainFrozenWrite(error: unknown): void {
  // A run that fails is not asked for its lost writes.
  currentCaptures()?.loans?.settle();
  if (!(error instanceof TypeError) || !FROZEN_WRITE.test(error.message) || / read-only copy/.test(error.message))
    return;
  const received = currentCaptures()?.variables ?? new Map<string, boolean>();
  const suspects = [...received.keys()].filter((name) => received.get(name));
  const names = suspects.length > 0 ? suspects : [...received.keys()];
  if (names.length === 0 || Object.isFrozen(error)) return;
  const variables = names.filter((name) => name !== CONSTANT_VALUE);
  const complaints = variables.length > 0 ? [complaint(variables.join('` or `'))] : [];
  if (names.includes(CONSTANT_VALUE)) complaints.push(complaint(CONSTANT_VALUE));
  const message = [error.message, ...complaints].join('. ');
  error.stack = error.stack?.replace(error.message, () => message);
  error.message = message;
}
