/** Running text as if it stood in a file of the program, so that `import()` and `require` resolve from there. */
import { existsSync } from 'node:fs';
import Module, { createRequire, isBuiltin } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compileFunction, constants } from 'node:vm';
import { isBun } from '../../../core/process/runtime.js';
import { noteCompiled } from '../engine/scripts.js';
import { prepareLoader } from './loader.js';
import { asNamespace } from './namespace.js';

export const enum SitePart {
  Require,
  Meta,
  Import,
  /** Swallows the counts of a coverage tool, which belong to the sender's thread. */
  Counter,
  /** `import()` as vitest rewrites it. */
  ViteImport,
  /** What tsc and Babel wrap around `require` in place of `import()`. Theirs assigns to itself, so cannot travel. */
  Namespace,
  /** webpack's loader. In place of a path it has JSON of the path and the `External` of each module's number. */
  BundleLoader,
}

/** A module that a bundle loads from outside itself. */
export interface External {
  readonly specifier: string;
  readonly isImported: boolean;
}

/** Something that a function captures from its file, and that the thread makes anew. */
export class SiteValue {
  readonly part: SitePart;
  readonly path: string;

  constructor(part: SitePart, path: string) {
    this.part = part;
    this.path = path;
  }
}

const made = new Map<string, object>();
const origins = new WeakMap<object, SiteValue>();

/** This is the one way to give `import()` a referrer with no flag and no warning. */
function evaluate(path: string, text: string): unknown {
  // Bun's `_compile` returns nothing, and rewrites the text.
  if (isBun) {
    const importModuleDynamically = constants.USE_MAIN_CONTEXT_DEFAULT_LOADER;
    return compileFunction(text, [], { filename: path, importModuleDynamically } as object)();
  }
  const module = new Module(path) as Module & { _compile(text: string, path: string, format: string): unknown };
  module.filename = path;
  return module._compile(text, path, 'commonjs');
}

/** Returns the function that the text returns. */
export function runAt(path: string, text: string): Function {
  if (/\bimport\s*\(/.test(text)) prepareLoader();
  const fn = evaluate(path, text) as Function;
  noteCompiled(fn, { url: path }, text);
  return fn;
}

/** Vite names a file by its path from the project's root, which is some folder above the importer, or by `/@fs`. */
function fromViteSpecifier(specifier: string, importer: string): string {
  const onDrive = process.platform === 'win32' && /^(?:\/@fs)?\/?([a-z]:[/\\].*)/is.exec(specifier);
  if (onDrive) return pathToFileURL(onDrive[1]).href;
  if (!specifier.startsWith('/')) return specifier;
  if (specifier.startsWith('/@id/')) return specifier.slice('/@id/'.length);
  if (specifier.startsWith('/@fs/')) return pathToFileURL(specifier.slice('/@fs'.length)).href;
  const roots = [dirname(importer)];
  while (dirname(roots[0]) !== roots[0]) roots.unshift(dirname(roots[0]));
  const likeliestFirst = roots.includes(process.cwd()) ? [process.cwd(), ...roots.reverse()] : roots.reverse();
  const file = likeliestFirst.map((root) => join(root, specifier)).find((candidate) => existsSync(candidate));
  return pathToFileURL(file ?? specifier).href;
}

function makeBundleLoader(path: string, externals: Record<string, External>): object {
  const load = (id: string): unknown => {
    const { specifier, isImported } = externals[id];
    return (siteValue(isImported ? SitePart.Import : SitePart.Require, path) as (name: string) => unknown)(specifier);
  };
  return Object.assign(load, { t: (id: string) => asNamespace(load(id)), g: globalThis });
}

function make(part: SitePart, path: string): object {
  if (part === SitePart.BundleLoader)
    return makeBundleLoader(...(JSON.parse(path) as Parameters<typeof makeBundleLoader>));
  if (part === SitePart.Require) return createRequire(path);
  if (part === SitePart.Import) return evaluate(path, 'return (specifier) => import(specifier)') as object;
  if (part === SitePart.Namespace) return asNamespace;
  if (part === SitePart.ViteImport) {
    const load = siteValue(SitePart.Import, path) as (specifier: string) => Promise<unknown>;
    return (specifier: unknown) => load(fromViteSpecifier(String(specifier), path));
  }
  if (part === SitePart.Counter) {
    const sink: object = new Proxy(() => {}, {
      apply: () => sink,
      get: (_, key) => (key === Symbol.toPrimitive ? () => 0 : sink),
      set: () => true,
    });
    return sink;
  }
  const url = pathToFileURL(path).href;
  const resolve = (specifier: string): string => {
    if (isBuiltin(specifier)) return specifier.replace(/^(node:)?/, 'node:');
    const isUrl = /^(\.{0,2}\/|[a-z]+:)/.test(specifier);
    return (isUrl ? new URL(specifier, url) : pathToFileURL(createRequire(path).resolve(specifier))).href;
  };
  return { url, filename: path, dirname: dirname(path), resolve };
}

export function siteValue(part: SitePart, path: string): object {
  const key = `${part}${path}`;
  if (!made.has(key)) origins.set(made.set(key, make(part, path)).get(key)!, new SiteValue(part, path));
  return made.get(key)!;
}

export function originOf(value: object): SiteValue | undefined {
  return origins.get(value);
}
