/**
 * The index of exports: by what name another thread can get its own of a value. Each module is listed once, when a
 * question first needs it. Where a value has several names, this is their order:
 *
 *   1. a global or a built-in module                                                `findBuiltin`
 *   2. a file of the program that passes on something of a package's, since it may have configured that
 *                                                                                   `throughProgram`
 *   3. a CommonJS package, its main file first                                      `findInPackages`
 *   4. the file that a function was written in, which is asked directly             `findExport`, in `own-file.ts`
 *   5. any other file of the program that a thread can load, the deepest first      `findInProgram`
 *   6. a package's ES module, its main file first                                   `findInModules`
 */
import { isBuiltin } from 'node:module';
import { types } from 'node:util';
import { BuiltinLoads } from '../../../core/internals/loaded-modules.js';
import { isStdioStream } from '../../../core/internals/stdio.js';
import { program } from '../../../core/process/program.js';
import { lookInside, ownRequire, type Script } from '../engine/inspector.js';
import { exportsOf, hasRun, isObject, MAX_MEMBERS, memberOf, membersOf } from '../engine/loaded.js';
import { isPackageFile } from '../engine/packages.js';
import { knownScripts, loadedScripts } from '../engine/scripts.js';
import { importedScript, importOf } from '../text/files.js';
import { isSwappable } from '../text/variables.js';
import { wrappedModule } from '../toolchains.js';
import { namesOf, noteModules, refreshNames } from './exported-objects.js';
import { type Listing, Listings, Verdict } from './listings.js';
import { canLoadInThread } from './loadable.js';
import { addressOf, knownAddress, NAMESPACE, type Reference, referenceTo, sortOf } from './references.js';

export interface Export {
  readonly address: number;
  /** What it is a member of, unless it is an export itself. */
  readonly holder?: object | undefined;
  readonly isOfPackage: boolean;
  readonly script?: Script | undefined;
}

const NAMESPACES = 'globalThis Math JSON Reflect Atomics Intl WebAssembly console process performance'.split(' ');
const CONSTRUCTORS = (
  'Object Function Array Number Boolean String Symbol BigInt Date RegExp Promise Map Set WeakMap WeakSet Error ' +
  'ArrayBuffer Uint8Array Buffer URL'
).split(' ');

/** Exports, and their members. */
const DEPTH = 2;

/** The exports of the scripts whose path it covers. */
class ScriptListings extends Listings {
  readonly #covers: (path: string) => boolean;
  readonly #complete = new WeakSet<Script>();
  /** The program's exports of data, which `let` may give another value. */
  readonly #variables: { script: Script; exports: object; name: string; value: unknown }[] = [];
  #scripts: readonly Script[] | undefined;
  #pending: Script[] = [];

  constructor(covers: (path: string) => boolean) {
    super();
    this.#covers = covers;
  }

  /** Lists the scripts that are new, or whose top level was still running. */
  refresh(scripts: readonly Script[] = loadedScripts()): void {
    if (scripts !== this.#scripts)
      this.#pending = scripts.filter((each) => !this.#complete.has(each) && each.path && this.#covers(each.path));
    this.#scripts = scripts;
    if (this.#pending.length === 0) return;
    for (const script of this.#pending) this.#list(script);
    this.#pending = this.#pending.filter((script) => !this.#complete.has(script));
  }

  /** Catches up with the exports that have been assigned since they were listed. */
  followVariables(): void {
    for (const variable of this.#variables) {
      const { script, exports, name, value } = variable;
      variable.value = memberOf(exports, name);
      if (variable.value === value) continue;
      this.remove(value, script);
      this.add(variable.value, { reference: referenceTo(script, [name]), script });
    }
  }

  #list(script: Script): void {
    const exports = exportsOf(script);
    // A namespace is no export of its module.
    const judge = (_: object, steps: string[]): Verdict =>
      script.isModule && steps.length === 0 ? Verdict.OnlyMembers : Verdict.List;
    this.addAll(exports, { reference: referenceTo(script, []), script }, DEPTH, judge);
    if (!hasRun(script)) return;
    this.#complete.add(script);
    const members = exports && !isPackageFile(script.path!) ? membersOf(exports) : [];
    for (const [name, value] of members.length > MAX_MEMBERS ? [] : members)
      if (typeof value !== 'function') this.#variables.push({ script, exports: exports!, name, value });
  }
}

const builtins = new Listings();
const commonPackages = new Listings();
const ofProgram = new ScriptListings((path) => path !== program().entry && !isPackageFile(path));
const modulePackages = new ScriptListings((path) => isPackageFile(path) && !ownRequire.cache[path]);

const builtinLoads = new BuiltinLoads();
/** The built-in modules and CommonJS files that have been looked at. */
const seenModules = new Set<string>();
const exportsByListing = new WeakMap<Listing, Export>();
let hasListedGlobals = false;

/** Lists the values of a built-in or a CommonJS package that have no name yet. */
function listLibrary(table: Listings, root: unknown, reference: Reference, depth: number): void {
  table.addAll(root, { reference }, depth, (value, steps) => {
    if (table.of(value).length > 0 || builtins.of(value).length > 0) return Verdict.Skip;
    const isExport = steps.length <= (reference.module ? 1 : 0);
    // Data deep inside a module may be the program's own, put there after loading.
    const isListed = isExport || typeof value === 'function' || steps.at(-1) === 'prototype';
    return isListed ? Verdict.List : Verdict.OnlyMembers;
  });
}

function listGlobals(): void {
  const globals = globalThis as unknown as Record<string, unknown>;
  builtins.add(globalThis, { reference: { kind: 'global', path: [] } });
  builtins.add(process.env, { reference: { kind: 'global', path: ['process', 'env'] } });
  for (const name of NAMESPACES) listLibrary(builtins, globals[name], { kind: 'global', path: [name] }, 1);
  for (const name of CONSTRUCTORS) listLibrary(builtins, globals[name], { kind: 'global', path: [name] }, DEPTH);
  hasListedGlobals = true;
}

function listBuiltins(): void {
  if (!hasListedGlobals) listGlobals();
  // Where Node.js does not tell what it has loaded, the debugger has.
  const names = builtinLoads.takeNew() ?? knownScripts().flatMap(({ url }) => /^node:(.*)/.exec(url)?.[1] ?? []);
  for (const name of names) {
    const module = `node:${name}`;
    if (seenModules.has(module) || !isBuiltin(module)) continue;
    seenModules.add(module);
    listLibrary(builtins, ownRequire(module), { kind: 'require', module, path: [] }, DEPTH);
  }
}

/** The cache is in order of loading, so a package's main file gets to name what it re-exports. */
function listCommonPackages(): void {
  listBuiltins();
  for (const module in ownRequire.cache) {
    if (seenModules.has(module) || !ownRequire.cache[module]?.loaded) continue;
    seenModules.add(module);
    if (isPackageFile(module))
      listLibrary(commonPackages, ownRequire.cache[module].exports, { kind: 'require', module, path: [] }, DEPTH);
  }
}

/** Call it only for objects, and for functions that the program did not write: it may have patched a built-in. */
export function findBuiltin(value: object): Reference | undefined {
  const name = typeof value === 'function' ? value.name : '';
  if (name && (globalThis as Record<string, unknown>)[name] === value) return { kind: 'global', path: [name] };
  listBuiltins();
  const stream = isStdioStream(value) && (['stdout', 'stderr'] as const).find((s) => process[s] === value);
  return stream ? { kind: 'global', path: ['process', stream] } : builtins.of(value)[0]?.reference;
}

function requiredModule(exports: object): Reference | undefined {
  const reference = (builtins.of(exports)[0] ?? commonPackages.of(exports)[0])?.reference;
  // A package's exports may be known by a member of another package, as those of `ms` are by `debug.humanize`.
  return reference?.kind === 'require' || exports === process ? reference : undefined;
}

/** What `import * as fs from 'node:fs'` has become in a file that was compiled to CommonJS. */
function findNamespace(value: object): Reference | undefined {
  const exports = types.isProxy(value) ? undefined : wrappedModule(value, (inner) => !!requiredModule(inner));
  const reference = exports && requiredModule(exports);
  return reference && { ...reference, path: [...reference.path, NAMESPACE] };
}

export function findInPackages(value: object): Reference | undefined {
  if (commonPackages.of(value).length === 0) listCommonPackages();
  return commonPackages.of(value)[0]?.reference ?? findNamespace(value);
}

export function findInModules(value: object): Reference | undefined {
  modulePackages.refresh();
  return modulePackages.of(value).findLast(({ holder }) => !holder)?.reference;
}

function usableListing(value: object): Listing | undefined {
  // The worker's own would be the function that the export held at first.
  const isSwapped = ({ script, reference }: Listing): boolean =>
    typeof value === 'function' && isSwappable(script!, reference.path[0]);
  return ofProgram.of(value).find((listing) => canLoadInThread(listing.script!) && !isSwapped(listing));
}

export function findInProgram(fn: Function): Reference | undefined {
  ofProgram.refresh();
  const listing = usableListing(fn);
  return listing && !listing.holder ? { ...listing.reference, sort: sortOf(fn) } : undefined;
}

/** The same for an object, which may also be a whole module of the program, or the content of a JSON file. */
export function findDataInProgram(value: object): Reference | undefined {
  refreshExports();
  const isExport = ({ script, holder }: Listing): boolean => !holder && canLoadInThread(script!);
  const listing = ofProgram.of(value).findLast(isExport);
  if (listing) return listing.reference;
  const exports = wrappedModule(value, () => true);
  const wrapped = exports && ofProgram.of(exports).find((each) => isExport(each) && each.reference.path.length === 0);
  if (wrapped) return { ...wrapped.reference, path: [NAMESPACE] };
  const module = knownScripts().find((script) => script.isModule && exportsOf(script) === value);
  if (module?.path && !isPackageFile(module.path) && canLoadInThread(module)) return referenceTo(module, []);
  const { cache } = ownRequire;
  const json = Object.keys(cache).find((file) => file.endsWith('.json') && cache[file]?.exports === value);
  return json === undefined ? undefined : { kind: 'require', module: json, path: [] };
}

/** The same for a symbol, of which there can be no copy. */
export function findSymbol(symbol: symbol): Reference | undefined {
  noteModules({ mayUseExports: true });
  refreshNames();
  for (const { module, path } of namesOf(symbol)?.list ?? []) {
    const script = loadedScripts().find((each) => (each.isModule ? each.url : each.path) === module);
    if (script && canLoadInThread(script)) return { ...referenceTo(script, path), sort: 'symbol' };
  }
  return undefined;
}

/** Brings the index up to date for `exportOf`. Call it once for each send. */
export function refreshExports(): void {
  const scripts = loadedScripts();
  ofProgram.refresh(scripts);
  ofProgram.followVariables();
  modulePackages.refresh(scripts);
}

/** The export that `value` is, or is a member of: the program's, a package's ES module's, or one that was sent before. */
export function exportOf(value: object): Export | undefined {
  const own = usableListing(value);
  const listing = own ?? modulePackages.of(value).at(0);
  if (!listing) {
    const address = typeof value === 'function' ? undefined : knownAddress(value);
    return address === undefined ? undefined : { address, isOfPackage: false };
  }
  if (!exportsByListing.has(listing)) {
    const { reference, holder, script } = listing;
    const sort = sortOf(value);
    let address: number | undefined;
    exportsByListing.set(listing, {
      // A reference is stored for good, and most values that are asked about are copied after all.
      get address() {
        address ??= addressOf({ ...reference, sort });
        return address;
      },
      holder,
      script,
      isOfPackage: !own,
    });
  }
  return exportsByListing.get(listing);
}

function extended(reference: Reference, steps: readonly string[]): Reference {
  return { ...reference, path: [...reference.path, ...steps] };
}

/** Lists a member of something that is listed: what lies in an export can be imported too, however deep. */
export function noteMember(holder: object, key: PropertyKey, value: unknown): void {
  const listing = typeof key === 'string' && isObject(value) ? usableListing(holder) : undefined;
  if (listing) ofProgram.add(value, { ...listing, reference: extended(listing.reference, [key as string]), holder });
}

function belongsToPackage(value: object): boolean {
  // Listing the packages is spared for a function that the program wrote.
  const path = typeof value === 'function' && !types.isProxy(value) ? lookInside(value).place?.script.path : undefined;
  if (path !== undefined && !isPackageFile(path)) return false;
  return (findInPackages(value) ?? findInModules(value)) !== undefined;
}

/** The files of the program that pass on something of a package's. */
function passingOn(value: object): Listing[] {
  ofProgram.refresh();
  return ofProgram.of(value).filter(({ script, holder }) => {
    const owner = !holder || types.isModuleNamespaceObject(holder) ? value : holder;
    return belongsToPackage(owner) && canLoadInThread(script!);
  });
}

/** It also finds what lies inside such a value, as the class of a date does in the function that makes dates. */
export function throughProgram(value: object): Reference | undefined {
  const [direct] = passingOn(value);
  if (direct) return direct.reference;
  const inPackage = findInPackages(value);
  if (inPackage?.kind !== 'require') return undefined;
  let holder: unknown = ownRequire.cache[inPackage.module!]?.exports;
  for (const [i, key] of inPackage.path.entries()) {
    if (!isObject(holder)) break;
    const [listing] = passingOn(holder);
    if (listing) return extended(listing.reference, inPackage.path.slice(i));
    holder = memberOf(holder, key);
  }
  return undefined;
}

/** The same for the value itself. Of several such files, it takes the one from which `script` imported it as `name`. */
export function throughDeclaredFile(script: Script, name: string, value: object): Reference | undefined {
  const listings = passingOn(value);
  const link = listings.length > 0 ? importOf(script, name) : undefined;
  const file = link && importedScript(script, link.specifier);
  return (listings.find((other) => other.script === file) ?? listings.at(0))?.reference;
}
