/** What the loaded modules export, read without loading anything and without running a getter of the program's. */
import { types } from 'node:util';
import { type ModuleLoader, probeModuleLoader } from '../../../core/internals/module-loader.js';
import { ownValue } from '../../common/frozen.js';
import type { Script } from './script.js';
import { hasInspector, ownRequire, slotsOf } from './session.js';

/** An object with more members is a table of data, and is not searched. */
export const MAX_MEMBERS = 1000;
/** How many of a file's functions are put to the inspector. They nearly always give the same answer. */
const MAX_ASKED = 16;

const findLoader = probeModuleLoader(() => ownRequire('node:module') as object, slotsOf);

/** Without it, no ES module's exports can be read. */
export function moduleLoader(): ModuleLoader | undefined {
  return hasInspector() ? findLoader() : undefined;
}

export function isObject(value: unknown): value is object {
  return Object(value) === value;
}

/** A module's namespace, or a CommonJS file's `module.exports`, once the file has begun to run. */
export function exportsOf({ isModule, url, path }: Script): object | undefined {
  const exports: unknown = isModule ? moduleLoader()?.namespaceAt(url) : path && ownRequire.cache[path]?.exports;
  return isObject(exports) ? exports : undefined;
}

/** Whether the file's top level has returned, so that it has all its exports. */
export function hasRun({ isModule, url, path }: Script): boolean {
  return isModule ? moduleLoader()?.hasRun(url) === true : ownRequire.cache[path!]?.loaded !== false;
}

/** Whether these CommonJS exports were an ES module's, by the mark that all compilers agree on. */
export function isCompiledModule(exports: object): boolean {
  return Object.hasOwn(exports, '__esModule');
}

/** An own data member. An export whose declaration has not run has no value yet. */
export function dataAt(holder: object, key: string): unknown {
  try {
    return ownValue(holder, key);
  } catch {
    return undefined;
  }
}

/** An own member. A getter is read only where a compiler has made it, to stand for an export. */
export function memberOf(holder: object, key: string): unknown {
  try {
    const { get } = Object.getOwnPropertyDescriptor(holder, key)!;
    return get && isCompiledModule(holder) ? get.call(holder) : ownValue(holder, key);
  } catch {
    return undefined;
  }
}

/** The own members, but none of a Proxy, of bytes or of an array with items. */
export function membersOf(holder: object): [key: string, value: unknown][] {
  if (types.isProxy(holder) || ArrayBuffer.isView(holder) || (Array.isArray(holder) && holder.length > 0)) return [];
  return Object.getOwnPropertyNames(holder).map((key) => [key, memberOf(holder, key)]);
}

/** The first few functions that a file exports. */
export function exportedFunctions(script: Script): Function[] {
  const exports = exportsOf(script);
  return (exports ? [exports, ...membersOf(exports).map(([, value]) => value)] : [])
    .filter((value): value is Function => typeof value === 'function' && !types.isProxy(value))
    .slice(0, MAX_ASKED);
}

/** Whether some loaded ES module exports `value` under this name. True if that cannot be told. */
export function isExportedAs(value: unknown, name: string): boolean {
  const loader = moduleLoader();
  return !loader || loader.urls.some((url) => memberOf(loader.namespaceAt(url) ?? {}, name) === value);
}
