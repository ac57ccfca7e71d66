/** Finds out whether, and by what name, a file exports a function. */
import { existsSync, realpathSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { basename, join } from 'node:path';
import { types } from 'node:util';
import { program } from '../../../core/process/program.js';
import { isPackageFile, membersOf } from './catalogue.js';
import { loadedScripts, ownRequire, type Scope, type Script } from '../engine/inspector.js';
import { hasPrivateCompiler, hasPrivateLoader, preloadFlags } from './loader.js';
import { isExportedAs, loadedExports } from '../engine/module-cache.js';
import type { Reference } from './references.js';
import { knownScripts } from '../engine/scripts.js';
import { outlineOf } from '../text/script-text.js';
import { sourceOf } from '../../common/source.js';

const loadable = new WeakMap<Script, boolean>();

/** The export of `script` itself that is `fn`. */
export function findExport(fn: Function, script: Script, scopes: Scope[]): Reference | undefined {
  if (script.path === undefined) return undefined;
  if (!script.isModule) {
    const exports: unknown = ownRequire.cache[script.path]?.exports;
    if (Object(exports) !== exports) return undefined;
    const path =
      exports === fn
        ? []
        : membersOf(exports as object)
            .find(([, member]) => member === fn)
            ?.slice(0, 1);
    return path && { kind: 'require', module: script.path, path: path as string[] };
  }
  const exports = hasPrivateLoader() ? undefined : loadedExports(script.url);
  const name = exports ? nameAmong(exports, fn) : nameInText(fn, script, scopes);
  return name === undefined ? undefined : { kind: 'import', module: script.url, path: [name] };
}

function nameAmong(exports: Record<string, unknown>, fn: Function): string | undefined {
  const names = Object.keys(exports).filter((name) => exports[name] === fn);
  return names.find((name) => name === fn.name) ?? names[0];
}

function nameInText(fn: Function, script: Script, scopes: Scope[]): string | undefined {
  const outline = outlineOf(script);
  const variables = scopes.find(({ description }) => description === 'Module')?.object ?? {};
  const holdsIt = (local: string): boolean => {
    try {
      return variables[local] === fn;
    } catch {
      return false;
    }
  };
  const name = [...outline.exports].find(([, local]) => holdsIt(local))?.[0];
  return name ?? (outline.defaultText === sourceOf(fn) ? 'default' : undefined);
}

/** How `script` got a module-level name, if it imported it from a package or a built-in module. */
export function findDeclaredImport(script: Script, name: string, value: object): Reference | undefined {
  if (!script.isModule || script.path === undefined) return undefined;
  const declared = outlineOf(script).imports.get(name);
  if (!declared) return undefined;
  const { specifier: module, exported } = declared;
  // The outline of a large file can hold a line that only looks like an import.
  if (
    script.isLarge &&
    !(exported === undefined ? types.isModuleNamespaceObject(value) : isExportedAs(value, exported))
  )
    return undefined;
  const path = exported === undefined ? [] : [exported];
  if (isBuiltin(module)) return { kind: 'require', module, path: exported === 'default' ? [] : path };
  // A bare specifier can also be an alias, or a link to files of the program.
  const packageName = /^(@[^/]+\/)?[^./#@][^/:]*(?=\/|$)/.exec(module)?.[0];
  const folders = (packageName && createRequire(script.path).resolve.paths(packageName)) || [];
  const manifest = folders.map((folder) => join(folder, packageName!, 'package.json')).find((file) => existsSync(file));
  return manifest && isPackageFile(realpathSync(manifest))
    ? { kind: 'import', module, from: script.path, path }
    : undefined;
}

const withoutExtension = (path: string): string => path.replace(/\.[cm]?[jt]sx?$/, '');

/** The loaded module that a relative import means. TypeScript lets the extension differ, or be left out. */
export function importedScript(from: Script, specifier: string): Script | undefined {
  if (!/^(\.{0,2}\/|file:)/.test(specifier) || !from.url.startsWith('file:')) return undefined;
  const { href } = new URL(specifier, from.url);
  const stems = [withoutExtension(href), `${href}/index`];
  const among = (scripts: readonly Script[]): Script | undefined =>
    scripts.find(({ isModule, url }) => isModule && url === href) ??
    scripts.find(({ isModule, url }) => isModule && stems.includes(withoutExtension(url)));
  return among(knownScripts()) ?? among(loadedScripts());
}

function reaches<T>(start: T, next: (item: T) => T[], isGoal: (item: T) => boolean): boolean {
  const seen = new Set([start]);
  for (const item of seen) {
    if (isGoal(item)) return true;
    for (const other of next(item)) seen.add(other);
  }
  return false;
}

/** Whether loading the file would run the entry file again. */
function loadsEntry(script: Script): boolean {
  const { entry } = program();
  if (entry === undefined) return false;
  if (!script.isModule) {
    const module = ownRequire.cache[script.path!];
    return (
      !module ||
      reaches(
        module,
        ({ children }) => children,
        ({ filename }) => filename === entry,
      )
    );
  }
  const mentions = (other: Script): boolean =>
    other.isModule &&
    !!other.path &&
    other.path !== entry &&
    !isPackageFile(other.path) &&
    other.source.includes(withoutExtension(basename(entry)));
  if (script.path !== entry && !loadedScripts().some(mentions)) return false;
  const imports = (from: Script): Script[] => outlineOf(from).specifiers.flatMap((s) => importedScript(from, s) ?? []);
  return reaches(script, imports, ({ path }) => path === entry);
}

/** Whether a thread may, and can, load this file of the program. */
export function canLoadInThread(script: Script): boolean {
  if (loadable.has(script)) return loadable.get(script)!;
  const answer = isLoadable(script);
  // A CommonJS file can still go on to require the entry file while its top level runs.
  if (script.isModule || !answer || ownRequire.cache[script.path!]?.loaded) loadable.set(script, answer);
  return answer;
}

function isLoadable(script: Script): boolean {
  const { path } = script;
  if (path === undefined || path === program().entry || !existsSync(path) || hasPrivateCompiler(path)) return false;
  if (hasPrivateLoader()) {
    // Only JavaScript that was not compiled from another module format is the same file to Node.js.
    const isCompiled = !script.isModule && Object.hasOwn(Object(ownRequire.cache[path]?.exports), '__esModule');
    if (isCompiled || !/\.[cm]?js$/.test(path)) return false;
  }
  const stripsTypes = Boolean((process.features as { typescript?: unknown }).typescript) && /\.[cm]?ts$/.test(path);
  return (/\.[cm]?js$/.test(path) || stripsTypes || preloadFlags() !== '') && !loadsEntry(script);
}
