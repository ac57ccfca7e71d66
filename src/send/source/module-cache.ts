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

let table: Table | null | undefined;

function findTable(): Table | null {
  try {
    if (!hasInspector()) return null;
    // Any function of the CommonJS loader captures the `require` that reaches Node's own modules. Nobody wraps this one.
    const { scopes } = slotsOf((ownRequire('node:module') as { _initPaths: Function })._initPaths);
    const requireInternal = scopes.find(({ object }) => 'require' in object)!.object.require as (id: string) => Loader;
    const { loadCache } = requireInternal('internal/modules/esm/loader').getOrInitializeCascadedLoader();
    return types.isMap(loadCache) ? loadCache : null;
  } catch {
    return null;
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

/** Whether the module's top level has returned. It may still be waiting, if it has an `await`. */
export function hasRun(url: string): boolean {
  return moduleAt(url)?.getStatus() === EVALUATED;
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
