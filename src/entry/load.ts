/**
 * Finds the library. This is all the code of it that a bundler sees: the rest comes along as strings, which no
 * minifier renames and from which workers can start. An installed package never reads those strings.
 */
import { runWithCodeCache } from '../core/process/code-cache.js';
import { embeddedPath, runText, type Texts } from '../core/process/from-text.js';
import { BUILD, firstCopy } from './one-copy.js';

/** The path of the library's file, if this one is still beside it. `Reflect` keeps bundlers from following it. */
function installedPath(): string | undefined {
  const ownPath: unknown = Reflect.get(module, 'filename');
  if (typeof ownPath !== 'string' || !/[/\\]load\.cjs$/.test(ownPath)) return undefined;
  const path = ownPath.replace(/load\.cjs$/, 'treadle.cjs');
  // A tool that copies only the files that it sees required leaves the library's behind.
  return process.getBuiltinModule('node:fs').existsSync(path) ? path : undefined;
}

/** Node's own loader is the better one where it keeps code on disk or counts coverage, and the only one under jest. */
function prefersRequire(): boolean {
  const Module = process.getBuiltinModule('node:module');
  const isNode = process.versions.bun === undefined && process.versions.deno === undefined;
  const keepsCode = (Module as { getCompileCacheDir?(): unknown }).getCompileCacheDir?.() !== undefined;
  return !isNode || !(module instanceof Module) || keepsCode || !!process.env.NODE_V8_COVERAGE;
}

function loadInstalled(path: string): unknown {
  const Module = process.getBuiltinModule('node:module');
  const { cache } = Module.createRequire(path);
  if (prefersRequire() || cache[path]) return Reflect.apply(Reflect.get(module, 'require'), module, [path]);
  const file = Object.assign(new Module(path), { filename: path, loaded: true });
  runWithCodeCache(file, BUILD);
  cache[path] = file;
  return file.exports;
}

function load(): unknown {
  const path = installedPath();
  const first = firstCopy();
  if (first && (first.isEmbedded || path === undefined)) return first.library;
  if (path !== undefined) return loadInstalled(path);
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- Bundlers follow it, and Node.js waits until now.
  const texts = require('./texts.cjs') as Texts;
  return runText(texts['treadle.cjs'], embeddedPath('treadle.cjs'), texts);
}

module.exports = load();
