/** Values that travel by name, because the other thread can load its own. */
import { types } from 'node:util';
import { intern, loadText } from '../../../core/memory/text.js';
import type { Script } from '../engine/script.js';
import type { Expectations } from './expectations.js';

export interface Reference {
  readonly kind: 'own' | 'global' | 'require' | 'import';
  /** A path, a URL or a package specifier. */
  readonly module?: string;
  /** The file from which a specifier resolves. */
  readonly from?: string;
  /** The members to follow. */
  readonly path: readonly string[];
  /** It names data for a function that sets a worker up. For any other function, that data is still copied. */
  readonly isData?: true;
  /** What sort of value the sender has. The program may have put it there, after the module had loaded. */
  readonly sort?: string;
  readonly expects?: Expectations;
}

/** A step of a path that stands for `util.promisify`. */
export const PROMISIFY = '[[promisify]]';

/** A step that stands for the object that a compiler wraps around a CommonJS module. */
export const NAMESPACE = '[[namespace]]';

/** Begins a step that goes from a function to one of the variables that it captures. */
export const VARIABLE = '[[variable]]';

const addresses = new WeakMap<object, number>();
const ownNames = new Map<unknown, string[]>();
const parsed = new Map<number, Reference>();
/** What each reference means in this thread. What was sent from here stays what it was. */
export const resolved: Map<number, unknown> = new Map();
export const ownValues: Record<string, unknown> = {};

export function sortOf(value: unknown): string {
  if (typeof value !== 'object' || value === null) return value === null ? 'null' : typeof value;
  const prototype = types.isProxy(value) ? null : (Object.getPrototypeOf(value) as object | null);
  const type: unknown = prototype && Object.getOwnPropertyDescriptor(prototype, 'constructor')?.value;
  return (typeof type === 'function' && String(type.name)) || 'object';
}

export function referenceTo(script: Script, path: readonly string[]): Reference {
  return script.isModule
    ? { kind: 'import', module: script.url, path }
    : { kind: 'require', module: script.path!, path };
}

export function addressOf(reference: Reference): number {
  return intern(JSON.stringify(reference));
}

export function referenceAt(address: number): Reference {
  const known = parsed.get(address);
  if (known) return known;
  const reference = JSON.parse(loadText(address)) as Reference;
  parsed.set(address, reference);
  return reference;
}

/** Records that `value` is what the reference at `address` means here. */
export function bind(value: unknown, address: number): number {
  if (!resolved.has(address)) resolved.set(address, value);
  if (Object(value) !== value || addresses.has(value as object)) return address;
  // These two go by name only where a copy will not do, which the next send has to find out again.
  const { isData, path } = referenceAt(address);
  if (!isData && !path.at(-1)?.startsWith(VARIABLE)) addresses.set(value as object, address);
  return address;
}

/** Makes `value` travel as the reference, without being what it means here. */
export function standIn(value: object, address: number): void {
  addresses.set(value, address);
}

export function knownAddress(value: object): number | undefined {
  const address = addresses.get(value);
  const path = address === undefined ? ownNames.get(value) : undefined;
  return path ? bind(value, addressOf({ kind: 'own', path })) : address;
}

export function isOwn(value: unknown): boolean {
  return ownNames.has(value);
}

/** The library's own functions, classes and methods travel by name, wherever it is installed. */
export function registerOwn(values: Record<string, unknown>): void {
  Object.assign(ownValues, values);
  for (const [name, value] of Object.entries(values)) {
    ownNames.set(value, [name]);
    const prototype = (value as { prototype?: object }).prototype ?? {};
    for (const key of Object.getOwnPropertyNames(prototype)) {
      const method: unknown = Object.getOwnPropertyDescriptor(prototype, key)!.value;
      if (key !== 'constructor' && typeof method === 'function') ownNames.set(method, [name, 'prototype', key]);
    }
  }
}
