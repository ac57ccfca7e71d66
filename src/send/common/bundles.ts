/** In a bundle, packages are code of the program and travel by value. Where that fails, the bundler has the remedy. */
import { readFileSync } from 'node:fs';
import { program } from '../../core/process/program.js';
import { isEmbedded } from '../../core/process/own-files.js';

/** What bundlers leave in their output: the paths of packages, their helpers, and Rollup's numbered names. */
const TRACES =
  /^\/\/ \S*node_modules\/|__webpack_require__|__nccwpck_require__|__commonJS|\b(var|let|const|function|class) \w+\$1\b/m;
/** Nobody writes a longer line or file by hand. */
const LONG_LINE = 2000;
const LONG_FILE = 2 ** 16;

const verdicts = new Map<string, boolean>();
let lastFile: string | undefined;

/** Notes the file of a function that is being sent. A bundle need not be the entry file. */
export function noteSendingFrom(path: string | undefined): void {
  lastFile = path;
}

function isBundle(path: string | undefined): boolean {
  if (path === undefined || /[/\\]node_modules[/\\]/.test(path)) return false;
  if (!verdicts.has(path)) {
    try {
      const text = readFileSync(path, 'utf8');
      const hasLongLine = (): boolean => text.split('\n').some((line) => line.length > LONG_LINE);
      verdicts.set(path, text.length > LONG_FILE || TRACES.test(text) || hasLongLine());
    } catch {
      verdicts.set(path, false);
    }
  }
  return verdicts.get(path)!;
}

/** A sentence to end an error with, or nothing if the program is no bundle. Minified code does not say whose it is. */
export function adviceForBundles(): string {
  if (!isEmbedded && !isBundle(lastFile) && !isBundle(program().entry)) return '';
  return (
    '. If this is code of a bundled package, mark that package external (`--external:name` for esbuild, `externals` ' +
    'for webpack, `serverExternalPackages` for Next.js), so that each thread loads its own'
  );
}
