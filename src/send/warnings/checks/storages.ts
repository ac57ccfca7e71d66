/** Finds the `AsyncLocalStorage`s that a call reads, and so would find empty in a thread. */
import { AsyncLocalStorage } from 'node:async_hooks';
import { types } from 'node:util';
import {
  isCompiledModule,
  isLibraryCode,
  isNative,
  knownAddress,
  isOwn,
  isShared,
  lookInside,
  sourceOf,
} from '../toolkit.js';
import type { ReadStorage } from '../load.js';
import { Callee, fieldOf } from './callee.js';

const MOST_FUNCTIONS = 256;
const MAY_USE_STORAGE = /\b(getStore|run|enterWith)\(/;

/** It runs no getter but those by which a compiler exports. */
function memberOf(holder: unknown, key: string): unknown {
  if (Object(holder) !== holder || types.isProxy(holder)) return undefined;
  try {
    const field = fieldOf(holder as object, key);
    return field?.get && isCompiledModule(holder as object) ? field.get.call(holder) : field?.value;
  } catch {
    // An export whose declaration has not run yet.
    return undefined;
  }
}

/** The program's functions that `root` names, directly or not, each with the object that it is a method of. */
function functionsFrom(root: Function): Map<Function, unknown> {
  // What has an address is not followed: the stubs of `imported` would lead into the library, and load the parser.
  const found = new Map<Function, unknown>(knownAddress(root) === undefined ? [[root, undefined]] : []);
  for (const [fn, self] of found) {
    // A callback runs in the thread that made it.
    if (isShared(fn)) continue;
    const insides = lookInside(fn);
    if (insides.bound && knownAddress(insides.bound[0]) === undefined) found.set(insides.bound[0], insides.bound[1]);
    if (isLibraryCode(insides)) continue;
    const scopes = insides.scopes.filter(({ description }) => description !== 'Global');
    for (const chain of new Set(sourceOf(fn).match(/[\w$]+(\??\.[\w$]+)*/g))) {
      const [name, ...keys] = chain.split(/\??\./);
      let holder: unknown;
      let value = name === 'this' ? self : memberOf(scopes.find(({ object }) => name in object)?.object, name);
      for (const key of keys) [holder, value] = [value, memberOf(value, key)];
      if (typeof value !== 'function' || types.isProxy(value) || isNative(value) || isOwn(value)) continue;
      if (knownAddress(value) === undefined && found.size < MOST_FUNCTIONS && !found.has(value))
        found.set(value, holder);
    }
  }
  return found;
}

/** A storage that the call itself enters is left out, since it may read only what it has put there. */
export function storagesReadBy(root: Function): ReadStorage[] {
  const read = new Map<object, ReadStorage>();
  const entered = new Set<object>();
  for (const [fn, self] of functionsFrom(root)) {
    if (!MAY_USE_STORAGE.test(sourceOf(fn))) continue;
    const callee = Callee.of(fn, { isImported: true, self: { kind: 'module', value: self } });
    for (const { value, uses } of callee?.subjects ?? []) {
      for (const { path, steps, whole } of uses) {
        const storage = path.slice(0, -1).reduce(memberOf, value);
        if (path.length === 0 || !(storage instanceof AsyncLocalStorage)) continue;
        if (path.at(-1) !== 'getStore') entered.add(storage);
        else read.set(storage, { storage, name: callee!.textOf(steps.at(-1)!.object), place: callee!.placeOf(whole) });
      }
    }
  }
  return [...read.values()].filter(({ storage }) => !entered.has(storage));
}
