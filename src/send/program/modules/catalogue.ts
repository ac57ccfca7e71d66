/** Finds the name of a value among the globals, the built-in modules and the loaded CommonJS packages. */
import { isBuiltin } from 'node:module';
import { sep } from 'node:path';
import { promisify, types } from 'node:util';
import { program } from '../../../core/process/program.js';
import { ownRequire } from '../engine/inspector.js';
import { ownValue } from '../../common/frozen.js';
import { NAMESPACE, wrappedModule } from './namespace.js';
import { PROMISIFY, type Reference } from './references.js';

const NAMESPACES = 'globalThis Math JSON Reflect Atomics Intl WebAssembly console process performance'.split(' ');
const CONSTRUCTORS = (
  'Object Function Array Number Boolean String Symbol BigInt Date RegExp Promise Map Set WeakMap WeakSet Error ' +
  'ArrayBuffer Uint8Array Buffer URL'
).split(' ');

const builtins = new WeakMap<object, Reference>();
const packages = new WeakMap<object, Reference>();
const listed = new Set<string>();
let builtinsSeen = -1;

const isObject = (value: unknown): value is Record<string, unknown> => Object(value) === value;

export function isPackageFile(path: string): boolean {
  const marker = `${sep}node_modules${sep}`;
  const at = path.lastIndexOf(marker);
  if (at < 0) return false;
  // An installed command's own files are the program.
  const [first, second] = path.slice(at + marker.length).split(sep);
  const root = path.slice(0, at + marker.length) + (first.startsWith('@') ? first + sep + second : first) + sep;
  return !program().entry?.startsWith(root);
}

/** The members of a module's exports. Getters are read only where a compiler made them. */
export function membersOf(exports: object): [string, unknown][] {
  if (types.isProxy(exports)) return [];
  return Object.getOwnPropertyNames(exports).map((key) => [key, memberOf(exports, key)]);
}

export function memberOf(exports: object, key: string): unknown {
  try {
    const { get } = Object.getOwnPropertyDescriptor(exports, key)!;
    return get && Object.hasOwn(exports, '__esModule') ? get.call(exports) : ownValue(exports, key);
  } catch {
    return undefined;
  }
}

/** Lists the members of `value`, breadth first, so that each gets its shortest name. */
function list(index: WeakMap<object, Reference>, root: unknown, reference: Reference, depth: number): void {
  let level: [unknown, readonly string[]][] = [[root, reference.path]];
  for (let left = depth; left >= 0; left--) {
    const next: typeof level = [];
    for (const [value, path] of level) {
      if (!isObject(value) || index.has(value) || (index === packages && builtins.has(value))) continue;
      // Data deep inside a module may be the program's own, put there after loading.
      if (
        typeof value === 'function' ||
        left === depth ||
        path.at(-1) === 'prototype' ||
        (left === depth - 1 && reference.module)
      ) {
        index.set(value, { ...reference, path });
      }
      if (
        index === builtins &&
        typeof value === 'function' &&
        Object.hasOwn(value, promisify.custom) &&
        reference.module
      ) {
        next.push([promisify(value), [...path, PROMISIFY]]);
      }
      if (left === 0 || ArrayBuffer.isView(value) || (Array.isArray(value) && value.length > 0)) continue;
      for (const [key, member] of membersOf(value)) if (isObject(member)) next.push([member, [...path, key]]);
    }
    level = next;
  }
}

function listBuiltins(): void {
  const globals = globalThis as unknown as Record<string, unknown>;
  if (builtinsSeen < 0) {
    builtins.set(globalThis, { kind: 'global', path: [] });
    builtins.set(process.env, { kind: 'global', path: ['process', 'env'] });
    for (const name of NAMESPACES) list(builtins, globals[name], { kind: 'global', path: [name] }, 1);
    for (const name of CONSTRUCTORS) list(builtins, globals[name], { kind: 'global', path: [name] }, 2);
  }
  const { moduleLoadList } = process as unknown as { moduleLoadList: string[] };
  for (const entry of moduleLoadList.slice(Math.max(0, builtinsSeen))) {
    const module = entry.replace('NativeModule ', 'node:');
    if (isBuiltin(module)) list(builtins, ownRequire(module), { kind: 'require', module, path: [] }, 2);
  }
  builtinsSeen = moduleLoadList.length;
}

/** Call it only for objects, and for functions that the program did not write: it may have patched a built-in. */
export function findBuiltin(value: object): Reference | undefined {
  const name = typeof value === 'function' ? value.name : '';
  if (name && (globalThis as Record<string, unknown>)[name] === value) return { kind: 'global', path: [name] };
  listBuiltins();
  const stream = Object.hasOwn(value, '_isStdio') && (['stdout', 'stderr'] as const).find((s) => process[s] === value);
  return stream ? { kind: 'global', path: ['process', stream] } : builtins.get(value);
}

function moduleReference(exports: object): Reference | undefined {
  if (exports === process) return builtins.get(exports);
  const reference = builtins.get(exports) ?? packages.get(exports);
  // A package's exports may be known by a member of another package, as those of `ms` are by `debug.humanize`.
  return reference?.kind === 'require' ? reference : undefined;
}

/** What `import * as fs from 'node:fs'` has become in a file that was compiled to CommonJS. */
function findNamespace(value: object): Reference | undefined {
  const exports = types.isProxy(value) ? undefined : wrappedModule(value, (inner) => !!moduleReference(inner));
  const reference = exports && moduleReference(exports);
  return reference && { ...reference, path: [...reference.path, NAMESPACE] };
}

/** The cache is in order of loading, so a package's main file gets to name what it re-exports. */
export function findInPackages(value: object): Reference | undefined {
  if (packages.has(value)) return packages.get(value);
  listBuiltins();
  for (const module in ownRequire.cache) {
    if (listed.has(module) || !ownRequire.cache[module]?.loaded) continue;
    listed.add(module);
    if (isPackageFile(module))
      list(packages, ownRequire.cache[module].exports, { kind: 'require', module, path: [] }, 2);
  }
  return packages.get(value) ?? findNamespace(value);
}
