/** The names that one file gives a value: as an export, as an import, or as a variable that an export captures. */
import { existsSync, realpathSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { join } from 'node:path';
import { types } from 'node:util';
import { type Insides, lookInside, type Scope, type Script } from '../engine/inspector.js';
import { dataAt, exportedFunctions, exportsOf, isExportedAs, membersOf } from '../engine/loaded.js';
import { isPackageFile } from '../engine/packages.js';
import { sourceOf } from '../../common/source.js';
import { fileOf, importOf, outlineOf } from '../text/files.js';
import { textOf } from '../text/syntax.js';
import { isReassigned, variableAt } from '../text/variables.js';
import { hasPrivateLoader } from '../toolchains.js';
import { type Reference, referenceTo } from './references.js';

/** For a module whose namespace is out of reach. */
function nameInText(fn: Function, script: Script, scopes: Scope[]): string | undefined {
  const variables = scopes.find(({ description }) => description === 'Module')?.object ?? {};
  for (const [exported, { name }] of outlineOf(script)?.exports ?? [])
    if (dataAt(variables, name) === fn) return exported;
  const unnamed = script.isLarge ? undefined : fileOf(script)?.exports.get('default');
  const isDefault = unnamed?.name === 'default' && textOf(unnamed.value!, unnamed.file) === sourceOf(fn);
  return isDefault ? 'default' : undefined;
}

function nameAmong(exports: object, fn: Function): string | undefined {
  const names = membersOf(exports).flatMap(([name, member]) => (member === fn ? name : []));
  return names.find((name) => name === fn.name) ?? names.at(0);
}

/** The export of `script` itself that is `fn`. */
export function findExport(fn: Function, script: Script, scopes: Scope[]): Reference | undefined {
  if (script.path === undefined) return undefined;
  const exports = script.isModule && hasPrivateLoader() ? undefined : exportsOf(script);
  if (exports === fn) return referenceTo(script, []);
  if (!exports && !script.isModule) return undefined;
  const name = exports ? nameAmong(exports, fn) : nameInText(fn, script, scopes);
  return name === undefined ? undefined : referenceTo(script, [name]);
}

/** How `script` got a module-level name, if it imported it from a package or a built-in module. */
export function findDeclaredImport(script: Script, name: string, value: object): Reference | undefined {
  const from = script.path;
  const link = from === undefined ? undefined : importOf(script, name);
  if (!link) return undefined;
  const { specifier: module, path } = link;
  // The outline of a large file can hold a line that only looks like an import.
  const isReal = (): boolean =>
    path.length === 0 ? types.isModuleNamespaceObject(value) : isExportedAs(value, path[0]);
  if (script.isLarge && !isReal()) return undefined;
  if (isBuiltin(module)) return { kind: 'require', module, path: path[0] === 'default' ? [] : path };
  // A bare specifier can also be an alias, or a link to files of the program.
  const packageName = /^(@[^/]+\/)?[^./#@][^/:]*(?=\/|$)/.exec(module)?.[0];
  const folders = (packageName && createRequire(from!).resolve.paths(packageName)) || [];
  const manifest = folders.map((folder) => join(folder, packageName!, 'package.json')).find((file) => existsSync(file));
  return manifest && isPackageFile(realpathSync(manifest)) ? { kind: 'import', module, from, path } : undefined;
}

function isClass(fn: Function): boolean {
  return /^class\b/.test(sourceOf(fn)) || Reflect.ownKeys(Object(dataAt(fn, 'prototype')) as object).length > 1;
}

function variableHolding(fn: Function, scopes: Scope[]): string | undefined {
  for (const { description, object } of scopes) {
    if (description === 'Global') continue;
    const name = Object.keys(object).find((key) => dataAt(object, key) === fn);
    if (name !== undefined && scopes.find((scope) => name in scope.object)!.object === object) return name;
  }
  return undefined;
}

/**
 * For a class that its package does not export: an export of its file that captures it, and the variable that holds
 * it. By those a thread finds its own. A copy would be a second class, cut off from the package's caches and settings.
 */
export function findCapturer(fn: Function, { place }: Insides): { capturer: Function; variable: string } | undefined {
  if (!isClass(fn)) return undefined;
  const { script } = place!;
  for (const capturer of exportedFunctions(script)) {
    const insides = lookInside(capturer);
    const variable = insides.place?.script === script ? variableHolding(fn, insides.scopes) : undefined;
    if (variable === undefined) continue;
    // One that is made on demand would not be there yet in another thread.
    const heads = [`class ${variable} `, `class ${variable}{`, `function ${variable}(`];
    const isDeclared = heads.some((head) => sourceOf(fn).startsWith(head));
    const { line, column } = insides.place!;
    const declaration = isDeclared ? undefined : variableAt(script, script.offsetOf(line, column), variable);
    if (!declaration || !isReassigned(declaration)) return { capturer, variable };
  }
  return undefined;
}
