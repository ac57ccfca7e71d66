/**
 * The objects and symbols that the program's modules export, and the members of the small ones. A copy of one travels with its
 * names, by which a thread that has loaded the same module finds its own: the copy's counterpart. Nothing is loaded
 * for the sake of a name.
 */
import { types } from 'node:util';
import { boot } from '../../../core/memory/memory.js';
import { intern, loadText } from '../../../core/memory/text.js';
import { program } from '../../../core/process/program.js';
import { sourceOf } from '../../common/source.js';
import { isObject, memberOf, moduleLoader } from '../engine/loaded.js';
import { pathOfUrl } from '../engine/on-disk.js';
import { isPackageFile } from '../engine/packages.js';
import { ownRequire } from '../engine/session.js';
import { isOwn } from './references.js';

/** An object with more members is a table of data. */
export const SMALL = 256;

/** A module's URL or a CommonJS file's path, and the members that lead from its exports to the value. */
export interface Name {
  readonly module: string;
  readonly path: readonly string[];
}

/** All the names of one value. It has several if modules pass it on. */
export class Names {
  readonly list: readonly Name[];
  #address: number | undefined;

  constructor(list: readonly Name[], address?: number) {
    this.list = list;
    this.#address = address;
  }

  get address(): number {
    this.#address ??= intern(JSON.stringify(this.list));
    return this.#address;
  }

  /** The path as the program would write it. */
  get label(): string {
    return this.list[0].path.join('.');
  }
}

let byValue: WeakMap<WeakKey, Names> | undefined;
const byAddress = new Map<number, Names>();
/** The names of exports that are no objects. Such a value is known by its variable's name alone. */
const primitives = new Map<string, Name[]>();
const seenModules = new Set<string>();
/** The modules whose top level has not returned. */
let pending: string[] = [];
let moduleCount = 0;
/** The first thread may have loaded anything, and a worker only what a message has led it to. */
let mayHaveModules = !boot;
/** A worker lists them only if its code may come by an export, since that takes the inspector. */
let isListing = !boot;
let hasNews = true;
let hasExportedObjects = false;

/** Says that this thread has loaded a file of the program, or has got code that may. */
export function noteModules({ mayUseExports }: { mayUseExports: boolean }): void {
  mayHaveModules = true;
  isListing ||= mayUseExports;
  hasNews = true;
}

/** Whether any loaded file of the program exports an object, or a class with one. */
export function exportsObjects(): boolean {
  refreshNames();
  return hasExportedObjects;
}

export function noteNewCode(): void {
  hasNews = true;
}

function exportsAt(module: string): object | undefined {
  const exports: unknown = module.startsWith('file:')
    ? moduleLoader()?.namespaceAt(module)
    : ownRequire.cache[module]?.exports;
  return isObject(exports) && !types.isProxy(exports) ? exports : undefined;
}

function hasRun(module: string): boolean {
  return module.startsWith('file:') ? moduleLoader()!.hasRun(module) : ownRequire.cache[module]?.loaded !== false;
}

/** Says that the object goes by these names. It may be a copy that has no counterpart here. */
export function giveNames(object: WeakKey, names: Names): void {
  byValue ??= new WeakMap();
  byValue.set(object, names);
}

/** Whether it is an object or a symbol of which each thread makes its own. */
function hasIdentity(value: unknown): value is WeakKey {
  if (typeof value === 'symbol') return Symbol.keyFor(value) === undefined;
  return typeof value === 'object' && value !== null && !types.isModuleNamespaceObject(value);
}

function addName(value: unknown, name: Name): void {
  if (!hasIdentity(value)) return;
  hasExportedObjects ||= name.path.length > 0;
  const list = byValue?.get(value)?.list ?? [];
  if (!list.some(({ module }) => module === name.module)) giveNames(value, new Names([...list, name]));
}

function memberKeys(value: unknown): string[] {
  if (!isObject(value) || types.isProxy(value) || ArrayBuffer.isView(value) || isOwn(value)) return [];
  if (Array.isArray(value) && value.length > SMALL) return [];
  // Compilers write a class as a function, and give it a capital.
  if (typeof value === 'function' && !/^[A-Z]/.test(value.name) && !sourceOf(value).startsWith('class')) return [];
  const keys = Object.keys(value);
  return keys.length > SMALL ? [] : keys;
}

function listModule(module: string): void {
  const exports = exportsAt(module);
  if (!exports || ArrayBuffer.isView(exports) || (Array.isArray(exports) && exports.length > SMALL)) return;
  const keys = Object.getOwnPropertyNames(exports).filter((key) => key !== 'prototype');
  if (keys.length > SMALL * SMALL) return;
  const entries = keys.map((key) => [key, memberOf(exports, key)] as const);
  for (const [key, value] of entries) {
    const name = { module, path: [key] };
    if (isObject(value) || typeof value === 'symbol') addName(value, name);
    else if (module.startsWith('file:')) primitives.set(key, [...(primitives.get(key) ?? []), name]);
  }
  addName(exports, { module, path: [] });
  for (const [key, value] of entries)
    for (const member of memberKeys(value)) addName(memberOf(value as object, member), { module, path: [key, member] });
}

function isOfProgram(module: string): boolean {
  const path = pathOfUrl(module);
  return path !== undefined && path !== program().entry && !isPackageFile(path);
}

/** Catches up with the modules that have been loaded. It is quick if there are none. */
export function refreshNames(): void {
  if (!isListing) return;
  const loader = moduleLoader();
  if (!loader || (!hasNews && loader.count === moduleCount && !pending.some(hasRun))) return;
  hasNews = false;
  moduleCount = loader.count;
  for (const module of [...loader.urls, ...Object.keys(ownRequire.cache)]) {
    if (seenModules.has(module)) continue;
    seenModules.add(module);
    if (isOfProgram(module)) pending.push(module);
  }
  // An imported CommonJS file or JSON file is listed as such.
  const isListedOtherwise = (module: string): boolean =>
    module.startsWith('file:') && !!ownRequire.cache[pathOfUrl(module)!] && loader.hasOwnText(module) === false;
  pending = pending.filter((module) => !isListedOtherwise(module));
  for (const module of pending) listModule(module);
  pending = pending.filter((module) => !hasRun(module));
}

export function namesOf(object: WeakKey): Names | undefined {
  return byValue?.get(object);
}

/** The exports of ES modules that are called so and hold this value, which is no object. */
export function namesOfPrimitive(name: string, value: unknown): Names | undefined {
  const list = primitives.get(name)?.filter((each) => Object.is(valueNamed(each)?.value, value)) ?? [];
  return list.length === 0 ? undefined : new Names(list);
}

export function namesAt(address: number): Names {
  if (!byAddress.has(address)) byAddress.set(address, new Names(JSON.parse(loadText(address)) as Name[], address));
  return byAddress.get(address)!;
}

function valueNamed({ module, path }: Name): { value: unknown } | undefined {
  let value: unknown = exportsAt(module);
  if (value === undefined) return undefined;
  for (const key of path) value = isObject(value) && !types.isProxy(value) ? memberOf(value, key) : undefined;
  return { value };
}

/** What this thread has under one of the names. Undefined if it has loaded none of their modules. */
export function counterpartOf({ list }: Names): { value: unknown } | undefined {
  if (!mayHaveModules) return undefined;
  for (const name of list) {
    const own = valueNamed(name);
    if (own) return own;
  }
  return undefined;
}

/** Whether the object is this thread's own export, and no copy of one. */
export function isExported(object: object): boolean {
  const names = namesOf(object);
  return names !== undefined && counterpartOf(names)?.value === object;
}
