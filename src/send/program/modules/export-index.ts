/** Which loaded module exports a value, so that a thread can import its own. Each module is listed once. */
import { types } from 'node:util';
import { program } from '../../../core/process/program.js';
import { loadedScripts, lookInside, ownRequire, type Script } from '../engine/inspector.js';
import { hasRun, loadedExports, namespaceAt } from '../engine/module-cache.js';
import { isSwappable, outlineOf } from '../text/script-text.js';
import { findInPackages, isPackageFile, memberOf, membersOf } from './catalogue.js';
import { canLoadInThread, importedScript } from './exports.js';
import { addressOf, knownAddress, type Reference, sortOf } from './references.js';

export interface Export {
  readonly address: number;
  /** What it is a member of, unless it is an export itself. */
  readonly holder?: object | undefined;
  readonly isOfPackage: boolean;
  readonly script?: Script;
}

interface Listing {
  readonly script: Script;
  readonly path: readonly string[];
  /** The export that it is a member of. */
  readonly holder?: object;
  found?: Export;
}

/** An export of data, which `let` may give another value. */
interface Binding {
  readonly script: Script;
  readonly exports: object;
  readonly name: string;
  value: unknown;
}

/** An export with more members is a table of data. */
const MAX_MEMBERS = 1000;

const isObject = (value: unknown): value is object => Object(value) === value;

class Index {
  readonly #listings = new WeakMap<object, Listing[]>();
  readonly #listed = new WeakSet<Script>();
  readonly #covers: (path: string) => boolean;
  readonly #bindings: Binding[] = [];
  #scripts: readonly Script[] | undefined;
  #unlisted: Script[] = [];

  constructor(covers: (path: string) => boolean) {
    this.#covers = covers;
  }

  refresh(scripts: readonly Script[]): void {
    if (scripts !== this.#scripts)
      this.#unlisted = scripts.filter(
        (script) => !this.#listed.has(script) && script.path && this.#covers(script.path),
      );
    this.#scripts = scripts;
    if (this.#unlisted.length > 0) this.#unlisted = this.#unlisted.filter((script) => !this.#list(script));
  }

  /** Catches up with the exports that have been assigned since they were listed. */
  followBindings(): void {
    for (const binding of this.#bindings) {
      const { script, exports, name, value } = binding;
      binding.value = memberOf(exports, name);
      if (binding.value === value) continue;
      if (isObject(value))
        this.#listings.set(
          value,
          this.listingsOf(value).filter((old) => old.script !== script),
        );
      this.add(binding.value, { script, path: [name] });
    }
  }

  /** Exports come before members. Then a file comes before those that import it, since it loads less. */
  listingsOf(value: object): Listing[] {
    return this.#listings.get(value) ?? [];
  }

  add(value: unknown, listing: Listing): void {
    if (!isObject(value)) return;
    const old = this.listingsOf(value);
    if (old.some(({ script }) => script === listing.script)) return;
    this.#listings.set(
      value,
      [listing, ...old].sort((a, b) => Number(!!a.holder) - Number(!!b.holder)),
    );
  }

  /** Returns false if the file may yet export more. */
  #list(script: Script): boolean {
    const module = script.isModule ? undefined : ownRequire.cache[script.path!];
    const exports: unknown = script.isModule ? loadedExports(script.url) : module?.exports;
    if (!isObject(exports)) return !script.isModule && module?.loaded !== false;
    if (module) this.add(exports, { script, path: [] });
    const members = membersOf(exports);
    for (const [name, value] of members) this.add(value, { script, path: [name] });
    for (const [name, holder] of members) {
      if (!isObject(holder) || types.isProxy(holder) || Array.isArray(holder) || ArrayBuffer.isView(holder)) continue;
      if (Object.getOwnPropertyNames(holder).length > MAX_MEMBERS) continue;
      for (const [key, value] of membersOf(holder)) this.add(value, { script, path: [name, key], holder });
    }
    const isComplete = module ? module.loaded : hasRun(script.url);
    if (!isComplete) return false;
    this.#listed.add(script);
    if (isPackageFile(script.path!) || members.length > MAX_MEMBERS) return true;
    const live = module ? exports : namespaceAt(script.url);
    for (const [name, value] of members)
      if (typeof value !== 'function') this.#bindings.push({ script, exports: live, name, value });
    return true;
  }
}

const ofProgram = new Index((path) => path !== program().entry && !isPackageFile(path));
/** `catalogue.ts` has the CommonJS packages. */
const ofPackages = new Index((path) => isPackageFile(path) && !ownRequire.cache[path]);

function referenceTo({ script, path }: Listing): Reference {
  return script.isModule
    ? { kind: 'import', module: script.url, path }
    : { kind: 'require', module: script.path!, path };
}

/** Call it before `exportOf`, once for each send. */
export function refreshExports(): void {
  const scripts = loadedScripts();
  ofProgram.refresh(scripts);
  ofProgram.followBindings();
  ofPackages.refresh(scripts);
}

function usableListing(value: object): Listing | undefined {
  // The worker's own would be the function that the export held at first.
  const isSwapped = ({ script, path }: Listing): boolean =>
    typeof value === 'function' && script.isModule && isSwappable(script, path[0]);
  return ofProgram.listingsOf(value).find((listing) => canLoadInThread(listing.script) && !isSwapped(listing));
}

export function exportOf(value: object): Export | undefined {
  const own = usableListing(value);
  const listing = own ?? ofPackages.listingsOf(value)[0];
  if (listing) {
    return (listing.found ??= {
      address: addressOf({ ...referenceTo(listing), sort: sortOf(value) }),
      holder: listing.holder,
      isOfPackage: !own,
      script: listing.script,
    });
  }
  const address = typeof value === 'function' ? undefined : knownAddress(value);
  return address === undefined ? undefined : { address, isOfPackage: false };
}

/** What lies in an export can be imported too, however deep. */
export function noteMember(holder: object, key: PropertyKey, value: unknown): void {
  const listing = typeof key === 'string' && isObject(value) ? usableListing(holder) : undefined;
  if (listing) ofProgram.add(value, { script: listing.script, path: [...listing.path, key as string], holder });
}

/** The export of a package's ES module that is `value`. Its main file comes first, since that may set the rest up. */
export function findInModules(value: object): Reference | undefined {
  ofPackages.refresh(loadedScripts());
  const listing = ofPackages.listingsOf(value).findLast(({ holder }) => !holder);
  return listing && referenceTo(listing);
}

function belongsToPackage(value: object): boolean {
  // Listing the packages is spared for a function that the program wrote.
  const path = typeof value === 'function' && !types.isProxy(value) ? lookInside(value).place?.script.path : undefined;
  if (path !== undefined && !isPackageFile(path)) return false;
  return (findInPackages(value) ?? findInModules(value)) !== undefined;
}

/** The files of the program that pass on something of a package's, and so may have configured it. */
function passingOn(value: object): Listing[] {
  ofProgram.refresh(loadedScripts());
  return ofProgram.listingsOf(value).filter(({ script, holder }) => {
    const isOfPackage =
      holder && types.isModuleNamespaceObject(holder) ? belongsToPackage(value) : belongsToPackage(holder ?? value);
    return isOfPackage && canLoadInThread(script);
  });
}

export function throughProgram(value: object): Reference | undefined {
  const [listing] = passingOn(value);
  return listing ? referenceTo(listing) : throughHolder(value);
}

/** The same for what lies inside such a value, as the class of a date does in the function that makes dates. */
function throughHolder(value: object): Reference | undefined {
  const { kind, module, path } = findInPackages(value) ?? {};
  if (kind !== 'require') return undefined;
  let holder: unknown = ownRequire.cache[module!]?.exports;
  for (let i = 0; i < path!.length && isObject(holder); holder = memberOf(holder, path![i++])) {
    const [listing] = passingOn(holder);
    if (listing) return { ...referenceTo(listing), path: [...listing.path, ...path!.slice(i)] };
  }
  return undefined;
}

/** The same, if `script` imported the value as `name` from such a file. */
export function throughDeclaredFile(script: Script, name: string, value: object): Reference | undefined {
  const listings = passingOn(value);
  const declared = listings.length > 0 ? outlineOf(script).imports.get(name) : undefined;
  const file = declared && importedScript(script, declared.specifier);
  const listing = listings.find((other) => other.script === file) ?? listings[0];
  return listing && referenceTo(listing);
}

/** Any file of the program that exports `fn` itself. */
export function findInProgram(fn: Function): Reference | undefined {
  ofProgram.refresh(loadedScripts());
  const listing = usableListing(fn);
  return listing && !listing.holder ? { ...referenceTo(listing), sort: sortOf(fn) } : undefined;
}
