/** What an export reaches at module level. If that is a shared object, an import would give each thread its own. */
import { types } from 'node:util';
import { hasSharedData } from '../../core/memory/shareable.js';
import { unlessRefused } from '../common/refusal.js';
import { sourceOf } from '../common/source.js';
import { type Insides, lookInside } from '../program/engine/inspector.js';
import { isPackageFile } from '../program/engine/packages.js';
import { isOwn } from '../program/modules/references.js';
import { type FunctionText, readFunctionText, SUPER } from '../program/text/function-text.js';
import type { Use } from '../program/text/uses.js';
import { canChange, capturedNames, isShared, Members, Named, readCapture } from './captures.js';

/** How many objects a search looks at. Functions are not counted, since the program's text bounds them. */
export const enum Extent {
  Glance = 128,
  Near = 2048,
  All = 2 ** 31 - 1,
}

/** A collection with more parts is a table. Only a search of all looks at more than these. */
const SAMPLE = 64;

/** Stands for a shared object that a static #private field holds. */
const HIDDEN_SHARED = new SharedArrayBuffer(0);

export interface Variable {
  readonly name: string;
  readonly value: unknown;
  readonly use: Use;
}

/** A function of the program, with the variables that can be read. */
export interface Reached {
  readonly text: FunctionText;
  readonly insides: Insides;
  readonly variables: readonly Variable[];
}

/** The functions that are not the program's, and those whose variables keep their values. */
const settled = new WeakMap<Function, Reached | undefined>();
/** Those that have been read before. Only for them is it worth finding out whether their variables can change. */
const readBefore = new WeakSet<Function>();
/** The first keys of each object that has many, since to list even those takes as long as to list all. */
const sampledKeys = new WeakMap<object, PropertyKey[]>();
const authors = new WeakMap<Function, boolean>();

function isOfProgram({ place }: Insides): boolean {
  return place?.script.path !== undefined && !isPackageFile(place.script.path);
}

function isClassOfProgram(type: Function): boolean {
  if (!authors.has(type)) authors.set(type, isOfProgram(lookInside(type)));
  return authors.get(type)!;
}

function readFunction(fn: Function, insides: Insides): Reached | undefined {
  const text = isOfProgram(insides) ? unlessRefused(() => readFunctionText(sourceOf(fn))) : undefined;
  if (!text) return undefined;
  const read = (name: string): Variable | undefined => {
    const use = text.uses.get(name)!;
    return unlessRefused(() => ({ name, use, value: readCapture(fn, name, use, insides) }));
  };
  return { text, insides, variables: capturedNames(text, insides).flatMap((name) => read(name) ?? []) };
}

function isSettled({ insides, variables }: Reached): boolean {
  return !variables.some(({ name, value }) => canChange(insides.place!, name, value, 'quick'));
}

function hidesShared({ text, variables }: Reached): boolean {
  const makesShared = ({ name, use, value }: Variable): boolean => name !== SUPER && use.isEager && isOwn(value);
  return text.hiddenStatic?.isOnlyTarget === false && variables.some(makesShared);
}

function staticsOf(fn: Function): unknown[] {
  const statics = Object.values(Object.getOwnPropertyDescriptors(fn)).map((field) => field.value as unknown);
  if (!sourceOf(fn).startsWith('class')) return statics;
  return statics.filter((value) => typeof value === 'object' && value !== fn.prototype);
}

/** One search, nearest first. It stops at the first shared object. */
export class Reach {
  /** The variable that leads to a shared object, if the search found one. */
  shared: string | undefined;
  /** It left nothing out. */
  isComplete = true;
  /** No function captures anything through which it could come to reach more. */
  isFinal = true;
  readonly functions: Reached[] = [];
  /** Each value, with the nearest variable that leads to it. */
  readonly #seen = new Map<object, string>();
  /** How many functions have had each text. A table may hold any number of closures. */
  readonly #closures = new Map<string, number>();
  readonly #extent: Extent;
  #objects = 0;
  #variable = '';

  constructor(root: object, extent: Extent) {
    this.#extent = extent;
    this.#add(root);
    for (const [value, variable] of this.#seen) {
      this.#variable = variable;
      if (types.isProxy(value) || value instanceof Named) continue;
      if (isShared(value)) {
        this.shared = variable;
        return;
      }
      if (typeof value === 'function') this.#visitFunction(value);
      else this.#visitObject(value);
    }
  }

  #add(value: unknown, variable: string = this.#variable): void {
    if (Object(value) === value && !this.#seen.has(value as object)) this.#seen.set(value as object, variable);
  }

  #visitFunction(fn: Function): void {
    if (isOwn(fn)) return;
    const source = sourceOf(fn);
    const count = (this.#closures.get(source) ?? 0) + 1;
    this.#closures.set(source, count);
    if (count > SAMPLE && this.#extent !== Extent.All) {
      this.isComplete = false;
      return;
    }
    const reached = settled.has(fn) ? settled.get(fn) : this.#read(fn);
    if (!reached) return;
    this.functions.push(reached);
    if (hidesShared(reached)) this.#add(HIDDEN_SHARED, `${fn.name}.#${reached.text.hiddenStatic!.name}`);
    for (const { name, value } of reached.variables) this.#addCaptured(value, name);
    for (const value of staticsOf(fn)) if (value !== undefined) this.#addCaptured(value, fn.name);
  }

  #read(fn: Function): Reached | undefined {
    const insides = lookInside(fn);
    for (const part of insides.bound ?? []) this.#addCaptured(part, this.#variable);
    const reached = readFunction(fn, insides);
    if (reached ? readBefore.has(fn) && isSettled(reached) : !insides.bound) settled.set(fn, reached);
    readBefore.add(fn);
    return reached;
  }

  #addCaptured(value: unknown, variable: string): void {
    if (value === undefined || (typeof value === 'object' && !(value instanceof Named))) this.isFinal = false;
    this.#add(value, variable);
  }

  #visitObject(object: object): void {
    if (ArrayBuffer.isView(object)) return;
    this.#objects++;
    if (this.#objects > (this.#extent as number)) this.isComplete = false;
    else if (object instanceof Members) this.#addAll(Object.values(object.read()));
    else if (types.isMap(object)) {
      this.#addAll(Map.prototype.keys.call(object));
      this.#addAll(Map.prototype.values.call(object));
    } else if (types.isSet(object)) this.#addAll(Set.prototype.values.call(object));
    else if (Array.isArray(object)) this.#addAll(this.#extent === Extent.All ? Object.values(object) : object);
    else this.#visitFields(object);
  }

  #addAll(parts: Iterable<unknown>): void {
    let left = this.#extent === Extent.All ? Infinity : SAMPLE;
    for (const part of parts) {
      if (left === 0) {
        this.isComplete = false;
        return;
      }
      left--;
      this.#add(part);
    }
  }

  #visitFields(object: object): void {
    const type: unknown = Object.getOwnPropertyDescriptor(Object.getPrototypeOf(object) ?? {}, 'constructor')?.value;
    if (typeof type === 'function' && type !== Object) {
      // What a package or a built-in keeps in its objects is its own affair, and leads all over the heap.
      if (!isClassOfProgram(type)) return;
      this.#add(type);
    }
    for (const key of this.#keysOf(object)) {
      const field = Object.getOwnPropertyDescriptor(object, key);
      this.#add(field?.get ?? field?.value);
    }
  }

  #keysOf(object: object): PropertyKey[] {
    if (this.#extent === Extent.All) return Reflect.ownKeys(object);
    const keys = sampledKeys.get(object) ?? Reflect.ownKeys(object);
    if (keys.length < SAMPLE) return keys;
    this.isComplete = false;
    sampledKeys.set(object, keys.slice(0, SAMPLE));
    return sampledKeys.get(object)!;
  }
}

/** Whether a table could hold a shared object at all. The library counts its own, but not a bare buffer. */
function mayHoldShared({ functions }: Reach): boolean {
  const scripts = new Set(functions.map(({ insides }) => insides.place!.script));
  return hasSharedData() || [...scripts].some((script) => script.source.includes('SharedArrayBuffer'));
}

/** Searches as far as it takes to be sure. Tables are searched only in a thread that has made or got shared data. */
export function reachOf(root: object): Reach {
  const near = new Reach(root, Extent.Near);
  const isSure = near.shared !== undefined || near.isComplete || !mayHoldShared(near);
  return isSure ? near : new Reach(root, Extent.All);
}

export function reachesShared(root: object): boolean {
  return reachOf(root).shared !== undefined;
}
