/**
 * All that sending knows about tools by name: what compilers, bundlers, loaders and test runners do to a program.
 * The rest of `send/` asks its questions here, and names no tool.
 */
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { types } from 'node:util';
import { boot } from '../../core/memory/memory.js';
import { program } from '../../core/process/program.js';
import { lookInside, ownRequire } from './engine/inspector.js';
import { isObject } from './engine/loaded.js';
import { sourceOf } from '../common/source.js';

// Compilers: tsc, Babel, esbuild, Vite and Istanbul.

/** The names that compilers give to their helpers, by what each does. */
export const HELPERS = {
  /** It is passed the `this` of an async arrow function, whether that uses it or not. */
  runsAsync: /^__(awaiter|async|asyncGenerator|generator)$/,
  /** It makes what `require` returns look like an import. */
  wrapsRequire: /^(__toESM|__importDefault|__importStar|_interopRequire(Default|Wildcard))$/,
  /** It does so for `import()` too. It assigns to itself, so it cannot travel. */
  makesNamespace: /^(__importStar|_interopRequireWildcard)$/,
  /** It returns its first argument. */
  namesFunction: /^__name$/,
  /** Its second argument has a getter for each export. */
  listsExports: /^__export$/,
  /** It applies the decorators in its first argument to the class or the prototype in its second. */
  decorates: /^(__decorate(Class)?|_ts_decorate)\d*$/,
  importMeta: /^__vite_ssr_import_meta__$/,
  dynamicImport: /^__vite_ssr_dynamic_import__$/,
  /** An imported module, which is a Proxy if it is a mock or a CommonJS package. */
  importedModule: /^__vi(te_ssr)?_import_\d+__$/,
  countsCoverage: /^cov_[0-9a-z]{6,}$/,
} as const;

/** What a compiler makes of a CommonJS module, when it turns an `import` of it into `require`. */
export function asNamespace(exports: unknown): unknown {
  const members = Object(exports) as Record<string, unknown>;
  if (members.__esModule) return exports;
  const namespace = { default: exports };
  // Getters, because reading a member of a built-in module can load another, or print a warning.
  for (const key of Object.keys(members)) {
    if (key !== 'default') Object.defineProperty(namespace, key, { enumerable: true, get: () => members[key] });
  }
  return namespace;
}

/** The reverse: the `default` of an object that adds nothing of its own to it, if that passes `isModule`. */
export function wrappedModule(value: object, isModule: (exports: object) => boolean): object | undefined {
  const exports: unknown = Object.getOwnPropertyDescriptor(value, 'default')?.value;
  if (!isObject(exports) || !isModule(exports)) return undefined;
  const isForwarded = ([key, field]: [string, PropertyDescriptor]): boolean =>
    key === 'default' || (key in exports && (!('value' in field) || Object.is(field.value, Reflect.get(exports, key))));
  return Object.entries(Object.getOwnPropertyDescriptors(value)).every(isForwarded) ? exports : undefined;
}

/** A file's text without the function that tsx puts around CommonJS code. Every character keeps its place. */
export function withoutWrapper(source: string): string {
  return source.replace(/^(__filename=".*";)\(\(\)=>\{(\n[^]*\n)\}\)\(\)/, '$1      $2    ');
}

/** Undoes Vite's name for a file: its path from the project's root, some folder above the importer, or `/@fs`. */
export function originalSpecifier(specifier: string, importer: string): string {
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

// Loaders: preloads, tsx, ts-node and Jest.

let isLoaderPrepared = false;

/** The flags that load code before the program. Workers get them too. */
export function preloadFlags(): string {
  const flags = `${program().execArgv.join(' ')} ${process.env.NODE_OPTIONS ?? ''}`;
  return /(^| )(-r|--require|--import|--loader|--experimental-loader)\b/.test(flags) ? flags : '';
}

/** Whether this thread's modules come from a loader that no worker has. Jest's shows by its cache, a Proxy. */
export function hasPrivateLoader(): boolean {
  return types.isProxy(ownRequire.cache);
}

/** Whether the program has set up a compiler for the file by itself, as `ts-node` does. No worker has that one. */
export function hasPrivateCompiler(path: string): boolean {
  if (!/\.[cm]?tsx?$/.test(path)) return false;
  if (Symbol.for('ts-node.register.instance') in process) return !preloadFlags().includes('ts-node');
  // Some versions of Node.js list their own type stripping here.
  const handler = ownRequire.extensions?.['.ts'];
  return handler !== undefined && !/^load[CM]?TS$/.test(handler.name) && preloadFlags() === '';
}

/** Makes a worker ready to import a file of the program. On Node.js 20, tsx does not hook into one by itself. */
export function prepareLoader(): void {
  if (isLoaderPrepared || !boot || Number.parseInt(process.versions.node) > 20) return;
  const found = /(file:\S*\/tsx\/dist\/loader\.mjs)|[ =]tsx(\/esm)?( |$)/.exec(preloadFlags());
  if (found) {
    const require = createRequire(found[1] ?? join(process.cwd(), 'index.js'));
    // The CommonJS build of this API, which `tsx/esm/api` resolves to here, looks for its hooks in the wrong folder.
    const api = join(dirname(require.resolve('tsx/package.json')), 'dist/esm/api/index.mjs');
    (require(api) as { register(): void }).register();
  }
  isLoaderPrepared = true;
}

let stackMapper: { hook: unknown; isOne: boolean } = { hook: undefined, isOne: false };

/** Whether source-map-support, or a fork of it, maps this thread's stacks. A test runner's copy serves its own loader. */
export function hasStackMapper(): boolean {
  const hook: unknown = Reflect.get(Error, 'prepareStackTrace');
  if (hook !== stackMapper.hook) {
    const isRunners = hasPrivateLoader() || '__vitest_worker__' in globalThis;
    stackMapper = { hook, isOne: typeof hook === 'function' && sourceOf(hook).includes('nextPosition') && !isRunners };
  }
  return stackMapper.isOne;
}

// Bundlers: webpack, ncc and Turbopack turn `import()` and `require` into a call of the bundle's own loader.

/** A module that a bundle loads from outside itself. */
export interface External {
  readonly specifier: string;
  readonly isImported: boolean;
}

/** By the bundle's number for each. */
export type Externals = Record<string, External>;

/** Gives the specifier of the module whose namespace `name` is, in the file of `fn`. */
type FindNamespace = (fn: Function, name: string) => string | undefined;

const COMMENT = /\/\*[^]*?\*\//g;
/** The loader makes a module's record, and calls its factory from a table. */
const LOADER = /^function\b[^]*\bexports:\s*\{\}[^]*?([\w$]+)\[[\w$]+\](?:\.call)?\([^]*\.exports\b/;
const LONGEST_LOADER = 2000;
/** The whole factory of a module that was left out of the bundle. */
const EXTERNAL = /^[^{]*\{\s*(?:"use strict";)?\s*[\w$]+\.exports\s*=\s*([^"`;{}]*)\(["`]([^"`]+)["`]\);*\s*\}$/;
/** The same in an ES module, whose first lines import it. */
const HOISTED = /^[^{]*\{\s*[\w$]+\.exports\s*=\s*([\w$]+);?\s*\}$/;
/** What stands before the call that an `import()` has become. */
const THEN = /\.then\((?:\(\)\s*=>\s*\(?)?$/;

const factoryTables = new WeakMap<object, object | undefined>();

function factoriesOf(loader: object): object | undefined {
  if (typeof loader !== 'function') return undefined;
  if (!factoryTables.has(loader)) {
    const text = loader.length === 1 ? sourceOf(loader) : '';
    const name = text.length < LONGEST_LOADER ? LOADER.exec(text.replace(COMMENT, ''))?.[1] : undefined;
    const table = name && lookInside(loader).scopes.find(({ object }) => name in object)?.object[name];
    factoryTables.set(loader, isObject(table) ? table : undefined);
  }
  return factoryTables.get(loader);
}

export function isBundleLoader(value: object): boolean {
  if (types.isProxy(value)) return false;
  if (factoriesOf(value)) return true;
  // Turbopack's is an object, with a method for each way to load.
  const prototype = Object.getPrototypeOf(value) as object | null;
  const isPlain = prototype !== null && !types.isProxy(prototype);
  return isPlain && Object.hasOwn(value, 'm') && ['A', 'M', 'i', 'r'].every((key) => Object.hasOwn(prototype, key));
}

/** @param lead The code before the call of the loader. */
function externalOf(factory: unknown, lead: string, findNamespace: FindNamespace): External | undefined {
  if (typeof factory !== 'function') return undefined;
  const text = sourceOf(factory).replace(COMMENT, '');
  const found = EXTERNAL.exec(text);
  if (found) return { specifier: found[2], isImported: found[1] === 'import' };
  const name = THEN.test(lead) ? HOISTED.exec(text)?.[1] : undefined;
  const specifier = name && findNamespace(factory, name);
  return specifier ? { specifier, isImported: true } : undefined;
}

/**
 * The modules that `fn` asks a bundle's loader for, which it knows as `name`. Undefined unless all are external.
 * @param members Those of the loader that `fn` reads, unless it also uses it whole.
 */
export function externalsUsed(
  fn: Function,
  { name, loader, members }: { name: string; loader: object; members: ReadonlySet<string> | undefined },
  findNamespace: FindNamespace,
): Externals | undefined {
  // `g` is the global object.
  if (members?.size === 1 && members.has('g')) return {};
  const factories = factoriesOf(loader);
  if (!factories) return undefined;
  const word = `(?<![\\w$.])${name.replaceAll('$', '\\$')}`;
  const calls = new RegExp(`${word}(?:\\.t)?(?:\\.bind\\(${word},|\\()\\s*(?:(\\d[\\de]*)|["\`]([^"\`]+)["\`])`, 'g');
  const externals: Externals = {};
  const code = sourceOf(fn).replace(COMMENT, '');
  for (const { 1: number, 2: string, index } of code.matchAll(calls)) {
    const id = string ?? Number(number);
    const external = externalOf(Reflect.get(factories, id), code.slice(0, index), findNamespace);
    if (!external) return undefined;
    externals[id] = external;
  }
  return Object.keys(externals).length > 0 ? externals : undefined;
}

/** A stand-in for a bundle's loader, which loads each module by `load`. */
export function bundleLoaderOver(load: (id: string) => unknown): object {
  return Object.assign(load, { t: (id: string) => asNamespace(load(id)), g: globalThis });
}
