/** Whether a thread may, and can, load a file of the program. */
import { existsSync } from 'node:fs';
import { basename } from 'node:path';
import { program } from '../../../core/process/program.js';
import { ownRequire, type Script } from '../engine/inspector.js';
import { exportsOf, isCompiledModule } from '../engine/loaded.js';
import { isPackageFile } from '../engine/packages.js';
import { loadedScripts } from '../engine/scripts.js';
import { importedScript, outlineOf, withoutExtension } from '../text/files.js';
import { hasPrivateCompiler, hasPrivateLoader, preloadFlags } from '../toolchains.js';

const answers = new WeakMap<Script, boolean>();

/** `start`, and all that `next` leads to from there. */
function reachedFrom<T>(start: T, next: (item: T) => T[]): T[] {
  const seen = new Set([start]);
  for (const item of seen) for (const other of next(item)) seen.add(other);
  return [...seen];
}

/** Whether loading the file would run the entry file again. */
function loadsEntry(script: Script): boolean {
  const { entry } = program();
  if (entry === undefined) return false;
  if (!script.isModule) {
    const module = ownRequire.cache[script.path!];
    return !module || reachedFrom(module, ({ children }) => children).some(({ filename }) => filename === entry);
  }
  const name = withoutExtension(basename(entry));
  const mentionsEntry = (other: Script): boolean =>
    other.isModule && !!other.path && other.path !== entry && !isPackageFile(other.path) && other.source.includes(name);
  // That spares parsing the files.
  if (!loadedScripts().some(mentionsEntry)) return false;
  const importsOf = (from: Script): Script[] =>
    from.path === entry ? [] : (outlineOf(from)?.specifiers ?? []).flatMap((each) => importedScript(from, each) ?? []);
  return reachedFrom(script, importsOf).some(({ path }) => path === entry);
}

function isLoadable(script: Script): boolean {
  const { path } = script;
  if (path === undefined || path === program().entry || !existsSync(path) || hasPrivateCompiler(path)) return false;
  const isJavaScript = /\.[cm]?js$/.test(path);
  if (hasPrivateLoader()) {
    // Only JavaScript that was not compiled from another module format is the same file to Node.js.
    if (!isJavaScript || (!script.isModule && isCompiledModule(exportsOf(script) ?? {}))) return false;
  }
  const stripsTypes = Boolean((process.features as { typescript?: unknown }).typescript) && /\.[cm]?ts$/.test(path);
  return (isJavaScript || stripsTypes || preloadFlags() !== '') && !loadsEntry(script);
}

export function canLoadInThread(script: Script): boolean {
  if (answers.has(script)) return answers.get(script)!;
  const answer = isLoadable(script);
  // A CommonJS file can still go on to require the entry file while its top level runs.
  if (script.isModule || !answer || ownRequire.cache[script.path!]?.loaded) answers.set(script, answer);
  return answer;
}
