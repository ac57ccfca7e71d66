/**
 * The ES modules that this thread has loaded. Node.js has no public way to reach one without waiting, so this reads
 * its loader's own table. Every caller has another way to go if a version of Node.js keeps that elsewhere.
 */
import { types } from 'node:util';
import { hasInspector, ownRequire, slotsOf } from './session.js';

type Module = { getStatus(): number; getNamespace(): object };
type Table = Map<string, { javascript?: { module?: Module } }>;
type Loader = { getOrInitializeCascadedLoader(): { loadCache: Table } };

const EVALUATING = 3;
const EVALUATED = 4;

/** What a transpiler replaces to change the text of CommonJS files. Nobody wraps `_initPaths`. */
type CommonLoader = {
  _initPaths: Function;
  _extensions: Record<string, Function>;
  prototype: { _compile: Function };
  wrap: Function;
};

let table: Table | null | undefined;
let internals: { require(id: string): unknown; scriptId: string } | undefined;
const isNodesOwn = new WeakMap<Function, boolean>();

const commonLoader = (): CommonLoader => ownRequire('node:module') as CommonLoader;

/** What Node.js has loaded of itself, in order. */
export function builtinLog(): readonly string[] {
  return (process as { moduleLoadList?: string[] }).moduleLoadList ?? [];
}

function findTable(): Table | null {
  try {
    if (!hasInspector()) return null;
    // Any function of the CommonJS loader captures the `require` that reaches Node's own modules.
    const { scopes, location } = slotsOf(commonLoader()._initPaths);
    const require = scopes.find(({ object }) => 'require' in object)!.object.require as (id: string) => unknown;
    const { loadCache } = (require('internal/modules/esm/loader') as Loader).getOrInitializeCascadedLoader();
    internals = { require, scriptId: location!.scriptId };
    return types.isMap(loadCache) ? loadCache : null;
  } catch {
    return null;
  }
}

function isOfCommonLoader(fn: Function): boolean {
  if (!isNodesOwn.has(fn)) isNodesOwn.set(fn, slotsOf(fn).location?.scriptId === internals!.scriptId);
  return isNodesOwn.get(fn)!;
}

/** Whether the tables hold all files, and no hook can have changed a file's text on its way to V8. */
export function loadsPlainly(): boolean {
  if (moduleTable() === null || types.isProxy(ownRequire.cache)) return false;
  const hasLoaded = (id: string): boolean => builtinLog().includes(`NativeModule ${id}`);
  if (hasLoaded('internal/modules/esm/hooks')) return false;
  const inThread = 'internal/modules/customization_hooks';
  if (hasLoaded(inThread) && (internals!.require(inThread) as { loadHooks?: [] }).loadHooks?.length !== 0) return false;
  const { _extensions, prototype, wrap } = commonLoader();
  const steps = [_extensions['.js'], _extensions['.cjs'] ?? _extensions['.js'], prototype._compile, wrap];
  return steps.every((step) => typeof step === 'function' && isOfCommonLoader(step));
}

/** The URLs and texts of Node's own loaded modules. */
export function builtinTexts(): [url: string, text: string][] {
  try {
    if (moduleTable() === null) return [];
    type Binder = { internalBinding(name: string): { natives: Record<string, string | undefined> } };
    const { natives } = (internals!.require('internal/bootstrap/realm') as Binder).internalBinding('builtins');
    const ids = builtinLog().flatMap((entry) => /^NativeModule (.*)/.exec(entry)?.[1] ?? []);
    return ids.map((id) => [`node:${id}`, natives[id] ?? '']);
  } catch {
    return [];
  }
}

function moduleTable(): Table | null {
  return table === undefined ? (table = findTable()) : table;
}

/** It grows whenever a module is imported. `NaN`, which equals no earlier count, if it cannot be told. */
export function moduleCount(): number {
  return moduleTable()?.size ?? NaN;
}

export function moduleUrls(): string[] {
  return [...Map.prototype.keys.call(moduleTable() ?? new Map())] as string[];
}

function moduleAt(url: string): Module | undefined {
  const modules = moduleTable();
  return modules ? (Map.prototype.get.call(modules, url) as ReturnType<Table['get']>)?.javascript?.module : undefined;
}

/** False for what only stands for a CommonJS file or for data, and undefined for one that is still being read. */
export function hasOwnText(url: string): boolean | undefined {
  const module = moduleAt(url);
  return module && Object.hasOwn(module, 'sourceMapURL');
}

/** Whether the module's top level has returned. It may still be waiting, if it has an `await`. */
export function hasRun(url: string): boolean {
  return moduleAt(url)?.getStatus() === EVALUATED;
}

/** The namespace of a module that has run. Unlike `loadedExports`, it shows later assignments. */
export function namespaceAt(url: string): object {
  return moduleAt(url)!.getNamespace();
}

/** The exports of a module that has begun to run, without those whose declarations have not run yet. */
export function loadedExports(url: string): Record<string, unknown> | undefined {
  const module = moduleAt(url);
  const status = module?.getStatus();
  if (status !== EVALUATING && status !== EVALUATED) return undefined;
  const namespace = module!.getNamespace() as Record<string, unknown>;
  const exports = Object.create(null) as Record<string, unknown>;
  for (const name of Object.getOwnPropertyNames(namespace)) {
    try {
      exports[name] = namespace[name];
    } catch {
      continue;
    }
  }
  return exports;
}

/** Whether some loaded module exports `value` under this name. True if that cannot be told. */
export function isExportedAs(value: unknown, name: string): boolean {
  return moduleTable() === null || moduleUrls().some((url) => loadedExports(url)?.[name] === value);
}
