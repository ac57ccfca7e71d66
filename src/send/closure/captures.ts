/** Reads the variables that a function captures. */
import { isBuiltin } from 'node:module';
import { join } from 'node:path';
import { types } from 'node:util';
import workerThreads from 'node:worker_threads';
import { Shareable } from '../../core/memory/shareable.js';
import { computedKey } from './class-keys.js';
import { findBuiltin, findInPackages, throughDeclaredFile, throughProgram } from '../program/modules/export-index.js';
import { type ExpectedGlobal, expectedGlobals } from '../program/modules/expectations.js';
import { isPackageFile } from '../program/engine/packages.js';
import { findDeclaredImport } from '../program/modules/own-file.js';
import { type FunctionText, isMadeUp, META, readFunctionText, SUPER } from '../program/text/function-text.js';
import type { Use } from '../program/text/uses.js';
import { type Insides, type Place, ownRequire, type Scope, type Script } from '../program/engine/inspector.js';
import { addressOf, bind, isOwn, knownAddress, type Reference } from '../program/modules/references.js';
import { constantPart } from '../common/constants.js';
import { Refusal } from '../common/refusal.js';
import { noteSendingFrom } from '../common/bundles.js';
import { asBundleLoader, asSiteValue, SitePart, SiteValue } from '../program/modules/site.js';
import { codecFor } from '../common/registry.js';
import {
  comesFromWorkerThreads,
  type Effort,
  isUninitialized,
  natureOf,
  natureOfImport,
} from '../program/text/variables.js';
import { importOf } from '../program/text/files.js';
import { HELPERS } from '../program/toolchains.js';
import { isCompiledModule } from '../program/engine/loaded.js';
import { sourceOf } from '../common/source.js';

/** A module of the program, of which only the members that a function uses are sent. */
export class Members {
  readonly #module: Record<string, unknown>;
  readonly #keys: string[];

  constructor(module: object, keys: string[]) {
    this.#module = module as Record<string, unknown>;
    this.#keys = keys;
  }

  read(): Record<string, unknown> {
    const present = this.#keys.filter((key) => key in this.#module);
    return Object.fromEntries(present.map((key) => [key, asCaptured(this.#module[key])]));
  }
}

const examined = new WeakSet<object>();
const passedOn = new WeakMap<Script, Map<string, { value: object; named: Named } | undefined>>();

export function pathOf(script: Script | undefined): string {
  return script?.path ?? join(process.cwd(), '[eval]');
}

export function isLibraryCode({ place }: Insides): boolean {
  if (place === undefined) return true;
  return place.script.path === undefined ? place.script.url.startsWith('node:') : isPackageFile(place.script.path);
}

export function isShared(value: object): boolean {
  if (value instanceof Shareable || codecFor(value) !== undefined) return true;
  return types.isSharedArrayBuffer(ArrayBuffer.isView(value) ? value.buffer : value);
}

/** A captured object that belongs to a built-in module or a package travels by name. */
export class Named {
  readonly address: number;

  constructor(value: object, reference: Reference | number) {
    this.address = typeof reference === 'number' ? reference : bind(value, addressOf(reference));
  }
}

/** The value, or its name if it belongs to a built-in module or a package. */
function asCaptured(value: unknown): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const address = knownAddress(value);
  if (address !== undefined) return new Named(value, address);
  if (examined.has(value) || types.isProxy(value) || isShared(value)) return value;
  const reference = findBuiltin(value) ?? (findInPackages(value) && (throughProgram(value) ?? findInPackages(value)));
  if (reference) return new Named(value, reference);
  examined.add(value);
  return value;
}

export function scopeOf(name: string, { scopes, place }: Insides): Scope | undefined {
  return scopes.find(({ description, object }) => {
    if (description !== 'Global') return name in object;
    // Under `node -e`, declarations and built-in modules are properties of the global object.
    const field = Object.getOwnPropertyDescriptor(object, name);
    if (field === undefined) return false;
    if (!field.configurable && field.writable) return true;
    const isEval = place?.script.path === undefined || /\[(eval|stdin)\d*\]/.test(place.script.path);
    return (
      isEval &&
      (/^(require|__filename|__dirname)$/.test(name) || (isBuiltin(name) && !/^(process|console)$/.test(name)))
    );
  });
}

/** The outer names that are not globals, those that a class needs at once first. */
export function capturedNames(text: FunctionText, insides: Insides): string[] {
  const names = [...text.uses.keys()].filter((name) => isMadeUp(name) || scopeOf(name, insides));
  return names.sort((a, b) => Number(text.uses.get(b)!.isEager) - Number(text.uses.get(a)!.isEager));
}

/** The globals that a function names, as far as the program may have added or replaced them. */
export function globalsOf({ uses }: FunctionText, insides: Insides): ExpectedGlobal[] {
  const named = [...uses].filter(([name]) => name in globalThis && !scopeOf(name, insides));
  return expectedGlobals(named, insides.place!);
}

/** Whether the variable can ever have another value than it has now. */
export function canChange(place: Place, name: string, value: unknown, effort: Effort): boolean {
  if (isMadeUp(name)) return false;
  const { script } = place;
  const nature = value === undefined ? undefined : natureOf(script, name, effort, place);
  if (nature === undefined)
    return !(value instanceof SiteValue || name === 'exports' || /^__(file|dir)name$/.test(name));
  const link = nature === 'import' && importOf(script, name);
  if (!link) return nature === 'variable';
  if (link.path.length === 0 || value instanceof Named || isOwn(value)) return false;
  return natureOfImport(script, link, effort) !== 'constant';
}

function isModuleOfProgram(value: object): boolean {
  const isTagged = Object.getOwnPropertyDescriptor(value, Symbol.toStringTag)?.value === 'Module';
  return isTagged || isCompiledModule(value);
}

/** The members that a function needs of a module of the program. Undefined for any other object, or if it needs all. */
function pruned(value: object, { members }: Use): Members | undefined {
  if (isModuleOfProgram(value)) return new Members(value, [...(members ?? Object.keys(value))]);
  if (!members || Object.getPrototypeOf(value) !== Object.prototype) return undefined;
  if (!Object.values(ownRequire.cache).some((module) => module?.exports === value)) return undefined;
  const needsRest = (key: string): boolean => {
    const field = Object.getOwnPropertyDescriptor(value, key);
    return (
      !field ||
      !('value' in field) ||
      (typeof field.value === 'function' && /^(?!class\b)[^]*\bthis\b/.test(sourceOf(field.value)))
    );
  };
  return [...members].some(needsRest) ? undefined : new Members(value, [...members]);
}

/** Names `isMainThread` or `threadId` of `node:worker_threads`, since a copy would be untrue in the other thread. */
function threadFact(name: string, value: unknown, place: Place): Named | undefined {
  if (name !== 'isMainThread' && name !== 'threadId') return undefined;
  if (value !== workerThreads[name] || !comesFromWorkerThreads(place, name)) return undefined;
  return new Named({}, addressOf({ kind: 'require', module: 'node:worker_threads', path: [name] }));
}

/** Something of a package's that a file of the program exports again, perhaps after it has configured it. */
function importedThroughFile(script: Script, name: string, value: object): Named | undefined {
  if (!passedOn.has(script)) passedOn.set(script, new Map());
  const known = passedOn.get(script)!;
  if (!known.has(name)) {
    const reference = types.isProxy(value) || isShared(value) ? undefined : throughDeclaredFile(script, name, value);
    known.set(name, reference && { value, named: new Named(value, reference) });
  }
  return known.get(name)?.value === value ? known.get(name)!.named : undefined;
}

function tooEarly(name: string): Refusal {
  const problem = 'its declaration has not run yet, so it has no value to send';
  return new Refusal(problem, 'Declare it before the call that sends the function', { path: ` → ${name}` });
}

/** The name of what a module-level variable imports from a package or a built-in module, if it does. */
function asImport(script: Script, name: string, value: object): Named | undefined {
  const throughFile = importedThroughFile(script, name, value);
  if (throughFile) return throughFile;
  if (knownAddress(value) !== undefined || isShared(value)) return undefined;
  const declared = findDeclaredImport(script, name, value);
  return declared && new Named(value, declared);
}

/** The value of one captured variable, or a `Named`, `Members` or `SiteValue` that stands for it. */
export function readCapture(fn: Function, name: string, use: Use, insides: Insides): unknown {
  const { place } = insides;
  noteSendingFrom(place?.script.path);
  if (name === META) return new SiteValue(SitePart.Meta, pathOf(place?.script));
  if (name === SUPER) return Object.getPrototypeOf(fn.prototype) === null ? null : Object.getPrototypeOf(fn);
  if (use.key) return computedKey(fn, use, readFunctionText(sourceOf(fn)).uses.values());
  const scope = scopeOf(name, insides)!;
  let value: unknown;
  try {
    value = scope.object[name];
  } catch {
    throw tooEarly(name);
  }
  if (value === undefined && isUninitialized(place!, name, scope.description)) throw tooEarly(name);
  const tooling = asSiteValue(name, value, pathOf(place?.script)) ?? threadFact(name, value, place!);
  if (tooling) return tooling;
  if (Object(value) !== value || isOwn(value) || constantPart(value as object)) return value;

  const object = value as object;
  const loader = asBundleLoader(fn, name, object, use.members, pathOf(place?.script));
  if (loader) return loader;
  const imported = scope.description === 'Module' ? asImport(place!.script, name, object) : undefined;
  if (imported) return imported;
  if (typeof value === 'function') return value;
  if (types.isProxy(value) && use.members && HELPERS.importedModule.test(name))
    return new Members(object, [...use.members]);
  const captured = asCaptured(value);
  return captured === value ? (pruned(object, use) ?? value) : captured;
}
