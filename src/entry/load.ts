/**
 * Finds the library. This is all the code of it that a bundler sees: the rest comes along as strings, which no
 * minifier renames and from which workers can start. An installed package never reads those strings.
 */
import { embeddedPath, runText, type Texts } from '../core/process/from-text.js';
import { firstCopy } from './one-copy.js';

/** The path of the library's file, if this one is still beside it. `Reflect` keeps bundlers from following it. */
function installedPath(): string | undefined {
  const ownPath: unknown = Reflect.get(module, 'filename');
  if (typeof ownPath !== 'string' || !/[/\\]load\.cjs$/.test(ownPath)) return undefined;
  const path = ownPath.replace(/load\.cjs$/, 'treadle.cjs');
  // A tool that copies only the files that it sees required leaves the library's behind.
  return process.getBuiltinModule('node:fs').existsSync(path) ? path : undefined;
}

function load(): unknown {
  const path = installedPath();
  const first = firstCopy();
  if (first && (first.isEmbedded || path === undefined)) return first.library;
  if (path !== undefined) return Reflect.apply(Reflect.get(module, 'require'), module, [path]);
  // eslint-disable-next-line @typescript-eslint/no-require-imports -- Bundlers follow it, and Node.js waits until now.
  const texts = require('./texts.cjs') as Texts;
  return runText(texts['treadle.cjs'], embeddedPath('treadle.cjs'), texts);
}

module.exports = load();
