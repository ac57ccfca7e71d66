/** Gives each script its model, and follows imports from file to file. */
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { pathOfUrl } from '../engine/on-disk.js';
import type { Script } from '../engine/script.js';
import { knownScripts, loadedScripts } from '../engine/scripts.js';
import type { Declaration, Link, Outline } from './outline.js';
import { ProgramFile } from './program-file.js';
import { skimOutline } from './skim.js';

/** A longer chain of re-exports is taken for a cycle. */
const MAX_HOPS = 16;

/** Weak, since a tree is many times the size of its text. */
const parsed = new WeakMap<Script, WeakRef<ProgramFile>>();
/** The files that sends ask about again and again. */
const kept = new WeakMap<Script, ProgramFile | undefined>();
const skimmed = new WeakMap<Script, Outline>();
const directories = new WeakMap<readonly Script[], Map<string, Script>>();

export function isParsed(script: Script): boolean {
  return parsed.get(script)?.deref() !== undefined;
}

/** The parsed file, for as long as the caller holds it. Undefined if its syntax is newer than the parser. */
export function borrowFile(script: Script): ProgramFile | undefined {
  let file = parsed.get(script)?.deref();
  try {
    file ??= new ProgramFile(script);
  } catch {
    return undefined;
  }
  parsed.set(script, new WeakRef(file));
  return file;
}

/** The same, kept for the life of the script. It parses the whole text, so avoid it for one that `isLarge`. */
export function fileOf(script: Script): ProgramFile | undefined {
  if (!kept.has(script)) kept.set(script, borrowFile(script));
  return kept.get(script);
}

/** Undefined unless the script is an ES module that can be read. */
export function outlineOf(script: Script): Outline | undefined {
  if (!script.isModule) return undefined;
  if (!script.isLarge) return fileOf(script);
  if (!skimmed.has(script)) skimmed.set(script, skimOutline(script));
  return skimmed.get(script);
}

/** What an ES module's `import` statement binds to the name. */
export function importOf(script: Script, name: string): Link | undefined {
  const variable = outlineOf(script)?.variables.get(name);
  return variable?.isImport ? variable.link : undefined;
}

/** Whether the name is imported from a file that has itself imported it, as in `import { a } from …; export { a }`. */
export function isPassedOn(script: Script, name: string): boolean {
  const link = importOf(script, name);
  const source = link && importedScript(script, link.specifier);
  const outline = source && outlineOf(source);
  const exported = outline?.exports.get(link!.path[0]);
  return exported?.isImport === true && outline!.variables.get(exported.name) === exported;
}

export function withoutExtension(path: string): string {
  return path.replace(/\.[cm]?[jt]sx?$/, '');
}

/** The files by a module's URL, by path, and by path without the extension. The first to be loaded has a shared key. */
function directoryOf(scripts: readonly Script[]): Map<string, Script> {
  if (!directories.has(scripts)) {
    const files = scripts.filter(({ path }) => path !== undefined).reverse();
    const keyed = (keyOf: (file: Script) => string): [string, Script][] => files.map((file) => [keyOf(file), file]);
    const byStem = keyed(({ path }) => withoutExtension(path!));
    const byUrl = keyed(({ isModule, url, path }) => (isModule ? url : path!));
    directories.set(scripts, new Map([...byStem, ...keyed(({ path }) => path!), ...byUrl]));
  }
  return directories.get(scripts)!;
}

/** The file that an entry of `imports` in a package.json stands for, or an empty string. */
function pathOfAlias(specifier: string, from: string): string {
  try {
    return createRequire(from).resolve(specifier);
  } catch {
    return '';
  }
}

/**
 * The one among `scripts` that a relative, absolute or `#` specifier means, in the file at the path `from`. TypeScript
 * lets the extension differ, or be left out.
 */
export function scriptAmong(scripts: readonly Script[], specifier: string, from: string): Script | undefined {
  if (specifier.startsWith('#')) return directoryOf(scripts).get(pathOfAlias(specifier, from));
  const isUrl = specifier.startsWith('file:');
  if (!isUrl && !/^([./\\]|\w:[/\\])/.test(specifier)) return undefined;
  const directory = directoryOf(scripts);
  const url = isUrl || /^\.{0,2}\/(?!\/)/.test(specifier) ? new URL(specifier, pathToFileURL(from)).href : '';
  const path = isUrl ? (pathOfUrl(url) ?? '') : resolve(dirname(from), specifier);
  const keys = [url, path, withoutExtension(path), resolve(path, 'index')];
  return keys.map((key) => directory.get(key)).find((script) => script !== undefined);
}

/** The same among all loaded files. */
export function importedScript({ path }: Pick<Script, 'path'>, specifier: string): Script | undefined {
  if (path === undefined || !/^(\.{0,2}\/|file:|#)/.test(specifier)) return undefined;
  return scriptAmong(knownScripts(), specifier, path) ?? scriptAmong(loadedScripts(), specifier, path);
}

/** Where a link ends: at a declaration with the members that follow it, or at a module that was not opened. */
export type Resolved<D> =
  | { readonly script: Script; readonly declaration: D; readonly path: readonly string[] }
  | { readonly declaration?: undefined; readonly specifier: string; readonly path: readonly string[] };

export interface Reader<D extends Declaration> {
  /** The model of the file that a specifier means, in the file at the path `from`. */
  open(specifier: string, from: string): Outline<D> | undefined;
  /** Whether a variable that `require` or `import()` gave its first value stands for that, as an import does. */
  readonly followsCalls: boolean;
}

/** Follows a link through imports and re-exports. Undefined if a file on the way has no such export. */
export function resolveLink<D extends Declaration>(
  link: Link,
  from: string,
  reader: Reader<D>,
  hops: number = 0,
): Resolved<D> | undefined {
  const file = hops > MAX_HOPS ? undefined : reader.open(link.specifier, from);
  if (!file) return link;
  const { script, exports, stars } = file;
  const follow = (next: Link): Resolved<D> | undefined => resolveLink(next, script.path!, reader, hops + 1);
  const whole = script.isModule ? undefined : exports.get('default');
  // To `import`, a CommonJS file's exports are its default export.
  const members = !script.isModule && !whole && link.path[0] === 'default' ? link.path.slice(1) : link.path;
  const named = exports.get(members[0]);
  const declaration = named ?? whole;
  if (declaration) {
    const path = named ? members.slice(1) : members;
    const next = declaration.isImport || reader.followsCalls ? declaration.link : undefined;
    return next ? follow({ ...next, path: [...next.path, ...path] }) : { script, declaration, path };
  }
  for (const specifier of stars) {
    const found = follow({ specifier, path: link.path });
    if (found) return found;
  }
  return undefined;
}
