/** What a function gets from the file that it was written in, such as `require` and `import.meta`, made anew in a thread. */
import { createRequire, isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';
import { runInFile } from '../../../core/internals/compile.js';
import { isEmbedded } from '../../../core/process/own-files.js';
import { Refusal } from '../../common/refusal.js';
import { sourceOf } from '../../common/source.js';
import { lookInside } from '../engine/inspector.js';
import { isObject } from '../engine/loaded.js';
import { noteCompiled } from '../engine/scripts.js';
import { importOf } from '../text/files.js';
import {
  asNamespace,
  bundleLoaderOver,
  type Externals,
  externalsUsed,
  HELPERS,
  isBundleLoader,
  originalSpecifier,
  prepareLoader,
} from '../toolchains.js';

export const enum SitePart {
  Require,
  Meta,
  Import,
  /** Swallows the counts of a coverage tool, which belong to the sender's thread. */
  Counter,
  /** `import()` as a test runner rewrites it. */
  RewrittenImport,
  /** What a compiler wraps around `require` in place of `import()`. */
  Namespace,
  /** In place of a path it has JSON of the path and the `Externals`. */
  BundleLoader,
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

/** Runs text as if it stood in the file, and returns the function that it returns. */
export function runAt(path: string, text: string): Function {
  if (/\bimport\s*\(/.test(text)) prepareLoader();
  const fn = runInFile(path, text) as Function;
  noteCompiled(fn, { url: path }, text);
  return fn;
}

type Load = (specifier: string) => unknown;

function makeBundleLoader(path: string, externals: Externals): object {
  return bundleLoaderOver((id) => {
    const { specifier, isImported } = externals[id];
    const load = siteValue(isImported ? SitePart.Import : SitePart.Require, path) as Load;
    return load(specifier);
  });
}

function makeCounter(): object {
  const sink: object = new Proxy(() => {}, {
    apply: () => sink,
    get: (_, key) => (key === Symbol.toPrimitive ? () => 0 : sink),
    set: () => true,
  });
  return sink;
}

function makeMeta(path: string): object {
  const url = pathToFileURL(path).href;
  const resolve = (specifier: string): string => {
    if (isBuiltin(specifier)) return specifier.replace(/^(node:)?/, 'node:');
    const isUrl = /^(\.{0,2}\/|[a-z]+:)/.test(specifier);
    return (isUrl ? new URL(specifier, url) : pathToFileURL(createRequire(path).resolve(specifier))).href;
  };
  return { url, filename: path, dirname: dirname(path), resolve };
}

function make(part: SitePart, path: string): object {
  switch (part) {
    case SitePart.Require:
      return createRequire(path);
    case SitePart.Meta:
      return makeMeta(path);
    case SitePart.Import:
      return runInFile(path, 'return (specifier) => import(specifier)') as object;
    case SitePart.Counter:
      return makeCounter();
    case SitePart.RewrittenImport:
      return (specifier: unknown) =>
        (siteValue(SitePart.Import, path) as Load)(originalSpecifier(String(specifier), path));
    case SitePart.Namespace:
      return asNamespace;
    case SitePart.BundleLoader:
      return makeBundleLoader(...(JSON.parse(path) as Parameters<typeof makeBundleLoader>));
  }
}

export function siteValue(part: SitePart, path: string): object {
  const key = `${part}${path}`;
  if (!made.has(key)) {
    const value = make(part, path);
    made.set(key, value);
    origins.set(value, new SiteValue(part, path));
  }
  return made.get(key)!;
}

/** The file's `require` or `import()`, as a function that can be sent. */
export function loaderAt(path: string, { isRequired }: { isRequired: boolean }): Function {
  return siteValue(isRequired ? SitePart.Require : SitePart.Import, path) as Function;
}

export function originOf(value: object): SiteValue | undefined {
  return origins.get(value);
}

/** Whether it is the `require` of a single executable, which has none of the usual members. */
function isEmbedders(fn: Function): boolean {
  return fn.name === 'embedderRequire' && sourceOf(fn).includes('ERR_UNKNOWN_BUILTIN_MODULE');
}

/** What stands for a captured variable, if Node.js or a tool has put that into the file at `path`. */
export function asSiteValue(name: string, value: unknown, path: string): SiteValue | undefined {
  if (!isObject(value)) return undefined;
  if (HELPERS.importMeta.test(name)) return new SiteValue(SitePart.Meta, path);
  if (typeof value !== 'function' || originOf(value)) return originOf(value);
  if (HELPERS.dynamicImport.test(name)) return new SiteValue(SitePart.RewrittenImport, path);
  if (HELPERS.makesNamespace.test(name)) return new SiteValue(SitePart.Namespace, '');
  if (HELPERS.countsCoverage.test(name)) return new SiteValue(SitePart.Counter, '');
  const isRequire = ['resolve', 'cache', 'extensions'].every((key) => Object.hasOwn(value, key));
  return isRequire || isEmbedders(value) ? new SiteValue(SitePart.Require, path) : undefined;
}

function findNamespace(fn: Function, name: string): string | undefined {
  const script = lookInside(fn).place?.script;
  const link = script && importOf(script, name);
  return link?.path.length === 0 ? link.specifier : undefined;
}

/**
 * If `loader` is a bundle's, one that loads in the thread the external modules that `fn` asks it for. The bundle's own
 * holds the whole program, so it does not travel.
 * @param members Those that `fn` reads, unless it also uses the loader whole.
 */
export function asBundleLoader(
  fn: Function,
  name: string,
  loader: object,
  members: ReadonlySet<string> | undefined,
  path: string,
): SiteValue | undefined {
  if (!isBundleLoader(loader)) return undefined;
  const externals = externalsUsed(fn, { name, loader, members }, findNamespace);
  if (externals) return new SiteValue(SitePart.BundleLoader, JSON.stringify([path, externals]));
  // A small bundle's loader can go by value, but not one that holds the library itself.
  if (!isEmbedded) return undefined;
  throw new Refusal(
    "it uses import() or require, which the bundler has turned into a call of the bundle's own loader",
    'Import the module at the top of the file, and use that name in the function',
  );
}
