/** Turns a reference back into a value, loading its module if need be. */
import { createRequire } from 'node:module';
import { isAbsolute, join } from 'node:path';
import { fileURLToPath, pathToFileURL } from 'node:url';
import { promisify, types } from 'node:util';
import { checkOptional, wrongType } from '../../../core/base/checks.js';
import { SendError, ThreadError } from '../../../core/base/errors.js';
import { program } from '../../../core/process/program.js';
import { ownRequire, requireInspector, slotsOf } from '../engine/session.js';
import { dataAt, moduleLoader } from '../engine/loaded.js';
import { pathOfUrl } from '../engine/on-disk.js';
import { isPackageFile } from '../engine/packages.js';
import { addHint, checkExpectations } from './expectations.js';
import { noteModules } from './exported-objects.js';
import { preloadFlags, prepareLoader, asNamespace } from '../toolchains.js';
import {
  NAMESPACE,
  addressOf,
  bind,
  ownValues,
  PROMISIFY,
  type Reference,
  referenceAt,
  resolved,
  sortOf,
  standIn,
  VARIABLE,
} from './references.js';
import { SitePart, siteValue } from './site.js';

const NEEDS_SET_UP =
  'The sending thread could load this module. If that took a polyfill, a global or a loader hook, install it in ' +
  'everywhere(() => { … }), or with --import';

/** The modules that this thread is loading for a message. */
const loading = new Set<string>();
/** The exports that hold each value that could not be copied. `everywhere` may put another value there. */
const holders = new Map<number, unknown>();
const failures = new Map<number, unknown>();
/** The references to the program's functions that this thread has loaded. */
export const importedFunctions: Set<number> = new Set();

/** Stops a chain of threads, each of which would load a module that starts the next. */
export function checkNotLoading(address: number): void {
  if (loading.size === 0) return;
  const { module } = referenceAt(address);
  if (module === undefined || !loading.has(module)) return;
  throw new ThreadError(
    `${module} is being imported to run one of its exports, and its top level sends that work to a thread again. ` +
      'Move the call that starts the thread to the entry file, or into a function',
  );
}

function follow(root: unknown, reference: Reference): unknown {
  const { module, path, sort } = reference;
  let value = root;
  for (const key of path) {
    if (key === PROMISIFY) value = promisify(value as () => void);
    else if (key === NAMESPACE) value = asNamespace(value);
    else if (key.startsWith(VARIABLE)) value = variableOf(value as Function, key.slice(VARIABLE.length));
    else if (key in Object(value)) value = (value as Record<string, unknown>)[key];
    // A CommonJS file's exports are its default export when it is imported, and not when it is required.
    else if (key in Object((value as { default?: unknown } | undefined)?.default)) {
      value = (value as { default: Record<string, unknown> }).default[key];
    } else if (key !== 'default' || types.isModuleNamespaceObject(value)) {
      throw new SendError(
        `${module ?? 'This thread'} has no ${module ? 'export' : 'global'} named "${path.join('.')}"`,
      );
    }
  }
  if (sort === undefined || sortOf(value) === sort) return value;
  throw new SendError(
    `"${path.join('.')}" of ${module} cannot be copied, so this thread imported its own, which is ${sortOf(value)} ` +
      `and not ${sort}. Give it its value at the top level of that file, or in everywhere()`,
  );
}

function enter(exports: unknown, reference: Reference): unknown {
  const path = pathOfUrl(reference.module!);
  if (path !== undefined && !isPackageFile(path))
    noteModules({ mayUseExports: reference.expects?.mayUseExports ?? true });
  if (reference.expects) {
    checkExpectations(reference.expects);
    importedFunctions.add(addressOf(reference));
  }
  if (reference.sort !== undefined && reference.sort !== 'function') holders.set(addressOf(reference), exports);
  return follow(exports, reference);
}

/** Adds the likely cause to the error of a module that the sender has loaded, and this thread could not. */
function explained(error: unknown, { expects, from, kind }: Reference): unknown {
  const isLoadedInSender = expects !== undefined || from !== undefined || kind === 'require';
  const isOfFiles = /^E[A-Z]+$/.test(String((error as NodeJS.ErrnoException | undefined)?.code));
  if (!isLoadedInSender || !(error instanceof Error) || error instanceof ThreadError || isOfFiles) return error;
  addHint(error, NEEDS_SET_UP);
  return error;
}

function variableOf(fn: Function, name: string): unknown {
  requireInspector('Receiving a class that its package does not export');
  return slotsOf(fn).scopes.find(({ object }) => name in object)?.object[name];
}

export function importFrom(path: string, specifier: string): Promise<unknown> {
  return (siteValue(SitePart.Import, path) as (specifier: string) => Promise<unknown>)(specifier);
}

/** Whether `load` would have to use `require` on what is better imported. */
export function needsImport(address: number): boolean {
  return !resolved.has(address) && referenceAt(address).kind === 'import';
}

/** Imports ahead of `load`. A failure is kept for `load` to throw, where it is known whether it matters. */
export async function importAhead(address: number): Promise<void> {
  const reference = referenceAt(address);
  const { module, from = program().entry ?? join(process.cwd(), 'index.js') } = reference;
  loading.add(module!);
  try {
    if (!/\/node_modules\//.test(module!) && module!.startsWith('file:')) prepareLoader();
    bind(enter(await importFrom(from, module!), reference), address);
  } catch (error) {
    failures.set(address, explained(error, reference));
  } finally {
    loading.delete(module!);
  }
}

/** Finds an export of a module that is loaded already, where `require` would fail or make a second copy. */
function findLoaded(reference: Reference): unknown {
  const exports = moduleLoader()?.namespaceAt(reference.module!);
  return exports && dataAt(exports, reference.path[0]) !== undefined ? enter(exports, reference) : undefined;
}

function loadNow(reference: Reference): unknown {
  const { kind, module = '', from } = reference;
  if (kind === 'own') return follow(ownValues, reference);
  if (kind === 'global') return follow(globalThis, reference);
  if (kind === 'require') return enter(ownRequire(module), reference);
  const found = (preloadFlags() !== '' || module.includes('?')) && findLoaded(reference);
  if (found) return found;
  try {
    const require = createRequire(from ?? program().entry ?? join(process.cwd(), 'index.js'));
    return enter(require(module.startsWith('file:') ? fileURLToPath(module) : module), reference);
  } catch (cause) {
    if (!/^ERR_REQUIRE_/.test((cause as NodeJS.ErrnoException).code ?? '')) throw cause;
    const loaded = findLoaded(reference);
    if (loaded) return loaded;
    const remedy = 'Import it in this thread before you receive its values';
    throw new SendError(`A message needs ${module}, which cannot be loaded without waiting. ${remedy}`, { cause });
  }
}

function reload(address: number): unknown {
  const value = follow(holders.get(address), referenceAt(address));
  bind(value, address);
  return value;
}

export function load(address: number): unknown {
  if (holders.size !== 0 && holders.has(address)) return reload(address);
  const value = resolved.get(address);
  if (value !== undefined || resolved.has(address)) return value;
  const failure = failures.get(address);
  if (failures.delete(address)) throw failure;
  const reference = referenceAt(address);
  loading.add(reference.module ?? '');
  try {
    bind(loadNow(reference), address);
  } catch (error) {
    throw explained(error, reference);
  } finally {
    loading.delete(reference.module ?? '');
  }
  return resolved.get(address);
}

/** Loads a message's modules before their turn. A failure is kept for `load` to throw. */
export function loadAhead(references: readonly number[]): void {
  for (const address of references) {
    if (resolved.has(address) || failures.has(address)) continue;
    try {
      load(address);
    } catch (error) {
      failures.set(address, error);
    }
  }
}

/**
 * Names an exported function without loading its module in this thread. Needs no inspector.
 * @param url A `URL`, an absolute path or the name of a package.
 * @param exportName Default: `'default'`.
 * @example spawn(imported<typeof import('./work.js').work>(new URL('./work.js', import.meta.url), 'work'), 42)
 */
export function imported<F extends (...args: never[]) => unknown = (...args: unknown[]) => unknown>(
  url: string | URL,
  exportName: string = 'default',
): NoInfer<F> {
  if (typeof url !== 'string' && !(url instanceof URL)) throw wrongType('url', 'a URL or a string', url);
  checkOptional('exportName', exportName, 'string');
  if (/^\.\.?([/\\]|$)/.test(String(url))) {
    throw new RangeError(`"${url}" is relative to nothing. Write new URL('${url}', import.meta.url)`);
  }
  const module = typeof url === 'string' && isAbsolute(url) ? pathToFileURL(url).href : String(url);
  const { entry } = program();
  if (entry !== undefined && module === pathToFileURL(entry).href) {
    throw new RangeError(
      'A thread never runs the entry file again. Pass the function itself, or move it to another file',
    );
  }
  const address = addressOf({ kind: 'import', module, path: [exportName] });
  const stub = (...args: unknown[]): unknown => (load(address) as (...args: unknown[]) => unknown)(...args);
  standIn(Object.defineProperty(stub, 'name', { value: exportName }), address);
  return stub as unknown as F;
}
