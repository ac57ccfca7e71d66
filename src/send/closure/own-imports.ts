/** A function that sets a worker up gets the worker's own imports, where any other gets read-only copies. */
import { types } from 'node:util';
import { isPackageFile, membersOf } from '../program/modules/catalogue.js';
import { canLoadInThread } from '../program/modules/exports.js';
import { NAMESPACE, wrappedModule } from '../program/modules/namespace.js';
import { addressOf, type Reference } from '../program/modules/references.js';
import { accessOf, looksLikeChange } from '../program/text/access.js';
import { treeOf } from '../program/text/function-tree.js';
import { hasInspector, loadedScripts, lookInside, ownRequire } from '../program/engine/inspector.js';
import { loadedExports } from '../program/engine/module-cache.js';
import { sourceOf } from '../common/source.js';
import { isShared, Named } from './captures.js';
import { reachesShared } from './module-state.js';

export const enum OwnImports {
  None,
  /** For an initializer, which goes on reading the sender's values of the others. */
  Changed,
  All,
}

/** What applies to the function that is being written. */
export let ownImports = OwnImports.None;

export function withOwnImports(which: OwnImports, write: () => void): void {
  const outer = ownImports;
  ownImports = which;
  try {
    write();
  } finally {
    ownImports = outer;
  }
}

function pathIn(exports: object, value: object, isModule: boolean): string[] | undefined {
  if (exports === value) return [];
  const members = membersOf(exports);
  const name = members.find(([, member]) => member === value)?.[0];
  if (name !== undefined) return [name];
  if (!isModule) return wrappedModule(value, (inner) => inner === exports) && [NAMESPACE];
  const isNamespace =
    types.isModuleNamespaceObject(value) &&
    members.length === Object.getOwnPropertyNames(value).length &&
    members.every(([key, member]) => key in value && Object.is(Reflect.get(value, key), member));
  return isNamespace ? [] : undefined;
}

/** The name under which a file of the program, that a thread can load, exports the object. */
function findInProgram(value: object): Reference | undefined {
  for (const script of loadedScripts()) {
    const { path: file, isModule, url } = script;
    if (file === undefined || isPackageFile(file)) continue;
    const exports: unknown = isModule ? loadedExports(url) : ownRequire.cache[file]?.exports;
    const path = Object(exports) === exports ? pathIn(exports as object, value, isModule) : undefined;
    if (path && canLoadInThread(script))
      return isModule ? { kind: 'import', module: url, path } : { kind: 'require', module: file, path };
  }
  const json = Object.keys(ownRequire.cache).find(
    (file) => file.endsWith('.json') && ownRequire.cache[file]?.exports === value,
  );
  return json === undefined ? undefined : { kind: 'require', module: json, path: [] };
}

/** The captured values of a function, with a stand-in for each that the worker is to import. */
export function withImports(fn: Function, names: readonly string[], values: unknown[]): unknown[] {
  if (names.length === 0 || !hasInspector()) return values;
  const { scopes } = lookInside(fn);
  const tree = treeOf(sourceOf(fn));
  if (!tree) return values;
  return names.map((name, i) => {
    const value = scopes.find(({ object }) => name in object)?.object[name];
    if (typeof value !== 'object' || value === null || values[i] instanceof Named) return values[i];
    if (types.isProxy(value) || isShared(value)) return values[i];
    const uses = tree.outer.get(name)?.map((use) => accessOf(use, tree)) ?? [];
    if (ownImports === OwnImports.Changed && !uses.some(looksLikeChange)) return values[i];
    // An import would give each worker a lock or a counter of its own.
    const isOnlyAssigned = uses.every(({ action, path }) => action === 'merge' || (action === 'write' && !path[1]));
    if (!isOnlyAssigned && reachesShared(value as Function).reaches) return values[i];
    const reference = findInProgram(value);
    return reference ? new Named(value, addressOf({ ...reference, isData: true })) : values[i];
  });
}
