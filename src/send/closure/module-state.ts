/** Whether an export reaches a shared object at module level. Importing it would give each thread its own. */
import { types } from 'node:util';
import { isPackageFile } from '../program/engine/packages.js';
import { capturedNames, isShared, Members, Named, readCapture } from './captures.js';
import { readFunctionText, SUPER } from '../program/text/function-text.js';
import { type Insides, lookInside } from '../program/engine/inspector.js';
import { isOwn } from '../program/modules/references.js';
import { unlessRefused } from '../common/refusal.js';
import { sourceOf } from '../common/source.js';

const MAX_VISITS = 100_000;

/** Stands for a shared object that a static #private field holds. */
const HIDDEN_SHARED = new SharedArrayBuffer(0);

/** The values of the variables that can be read. */
function variablesOf(fn: Function, insides: Insides): unknown[] {
  const text = unlessRefused(() => readFunctionText(sourceOf(fn)));
  if (!text) return [];
  const read = (name: string): unknown[] =>
    unlessRefused(() => [readCapture(fn, name, text.uses.get(name)!, insides)]) ?? [];
  const makesShared = (name: string): boolean =>
    name !== SUPER && text.uses.get(name)!.isEager && read(name).some(isOwn);
  const names = capturedNames(text, insides);
  return text.hiddenStatic?.isOnlyTarget === false && names.some(makesShared) ? [HIDDEN_SHARED] : names.flatMap(read);
}

function staticsOf(fn: Function): unknown[] {
  const statics = Object.values(Object.getOwnPropertyDescriptors(fn)).map((field) => field.value as unknown);
  if (!sourceOf(fn).startsWith('class')) return statics;
  return statics.filter((value) => typeof value === 'object' && value !== fn.prototype);
}

function capturesOf(fn: Function): unknown[] {
  const insides = lookInside(fn);
  if (insides.bound) return insides.bound;
  const path = insides.place?.script.path;
  if (path === undefined || isPackageFile(path)) return [];
  return [...variablesOf(fn, insides), ...staticsOf(fn)];
}

function isOfProgram(type: Function): boolean {
  const path = lookInside(type).place?.script.path;
  return path !== undefined && !isPackageFile(path);
}

function partsOf(value: object): Iterable<unknown> {
  if (typeof value === 'function') return isOwn(value) ? [] : capturesOf(value);
  if (value instanceof Members) return Object.values(value.read());
  if (value instanceof Named || ArrayBuffer.isView(value)) return [];
  if (types.isMap(value)) return [...value.keys(), ...value.values()];
  if (types.isSet(value) || Array.isArray(value)) return value as Iterable<unknown>;
  const type: unknown = Object.getOwnPropertyDescriptor(Object.getPrototypeOf(value) ?? {}, 'constructor')?.value;
  // What a package or a built-in keeps in its objects is its own affair, and leads all over the heap.
  if (typeof type === 'function' && type !== Object && !isOfProgram(type)) return [];
  return [type, ...Object.values(Object.getOwnPropertyDescriptors(value)).flatMap((f): unknown[] => [f.value, f.get])];
}

/** Searches from a value. `isFinal` is false if a function captures something through which it could come to reach one. */
export function reachesShared(root: object): { reaches: boolean; isFinal: boolean } {
  const seen = new Set<unknown>([root]);
  let isFinal = true;
  for (const value of seen as Set<object>) {
    if (types.isProxy(value)) continue;
    if (isShared(value)) return { reaches: true, isFinal: true };
    for (const part of partsOf(value)) {
      if (typeof value === 'function' && (part === undefined || (typeof part === 'object' && !(part instanceof Named))))
        isFinal = false;
      if (Object(part) === part && seen.size < MAX_VISITS) seen.add(part);
    }
  }
  return { reaches: false, isFinal };
}
