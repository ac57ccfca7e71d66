/** Who wrote a class or a function: the program, a package, or the platform. */
import { types } from 'node:util';
import { chainOf, classOf } from '../codec/kinds.js';
import { isNative } from '../common/source.js';
import { hasInspector, lookInside, type Script } from '../program/engine/inspector.js';
import { findBuiltin } from '../program/modules/export-index.js';
import { isPackageFile } from '../program/engine/packages.js';
import { isOwn } from '../program/modules/references.js';

type Author = 'program' | 'package' | 'platform';

const authors = new WeakMap<object, Author>();
const platformClasses = new WeakMap<Function, boolean>();
const scripts = new WeakMap<object, Script | undefined>();

/** Whether the class belongs to the language, to Node.js or to an addon, and so may have state that cannot be seen. */
export function isPlatformClass(type: Function): boolean {
  if (isNative(type)) return true;
  if (isOwn(type)) return false;
  if (!hasInspector()) return findBuiltin(type) !== undefined;
  if (!platformClasses.has(type))
    platformClasses.set(type, lookInside(type).place?.script.url.startsWith('node:') ?? true);
  return platformClasses.get(type)!;
}

/** The class of a prototype, or else its first method. */
export function codeOf(prototype: object): Function | undefined {
  const members = Object.values(Object.getOwnPropertyDescriptors(prototype)).map(({ value }) => value as unknown);
  return classOf(prototype) ?? members.find((member): member is Function => typeof member === 'function');
}

/** Where the nearest code of a prototype chain was written. */
export function scriptOfClass(prototype: object): Script | undefined {
  if (!scripts.has(prototype)) {
    const code = chainOf(prototype).map(codeOf).find(Boolean);
    scripts.set(prototype, code && hasInspector() ? lookInside(code).place?.script : undefined);
  }
  return scripts.get(prototype);
}

export function authorOf(prototype: object): Author {
  if (!authors.has(prototype)) authors.set(prototype, findAuthor(prototype));
  return authors.get(prototype)!;
}

function findAuthor(prototype: object): Author {
  const type = classOf(prototype);
  if (type && (isOwn(type) || isPlatformClass(type))) return 'platform';
  const path = scriptOfClass(prototype)?.path;
  // The library's inner classes get the same advice wherever it is installed.
  return path !== undefined && isPackageFile(path) && path !== lookInside(authorOf).place?.script.path
    ? 'package'
    : 'program';
}

export function authorOfFunction(fn: Function): 'program' | 'package' | undefined {
  if (types.isProxy(fn) || !hasInspector()) return undefined;
  const script = lookInside(fn).place?.script;
  if (!script || /^(node|wasm):/.test(script.url)) return undefined;
  // Code with no file was generated, unless it came from the command line, as `[eval]`.
  return (script.path === undefined ? !script.url.startsWith('[') : isPackageFile(script.path)) ? 'package' : 'program';
}
