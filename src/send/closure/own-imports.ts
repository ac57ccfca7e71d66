/** A function that sets a worker up gets the worker's own imports, where any other gets read-only copies. */
import { types } from 'node:util';
import { hasInspector, lookInside } from '../program/engine/inspector.js';
import { sourceOf } from '../common/source.js';
import { findDataInProgram } from '../program/modules/export-index.js';
import { addressOf } from '../program/modules/references.js';
import { looksLikeChange } from '../program/text/access.js';
import { treeOf } from '../program/text/function-tree.js';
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
    const uses = tree.outer.get(name) ?? [];
    if (ownImports === OwnImports.Changed && !uses.some(looksLikeChange)) return values[i];
    // An import would give each worker a lock or a counter of its own.
    const isOnlyAssigned = uses.every(({ action, path }) => action === 'merge' || (action === 'write' && !path[1]));
    if (!isOnlyAssigned && reachesShared(value)) return values[i];
    const reference = findDataInProgram(value);
    return reference ? new Named(value, addressOf({ ...reference, isData: true })) : values[i];
  });
}
