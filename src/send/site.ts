/** Running text as if it stood in a file of the program, so that `import()` and `require` resolve from there. */
import Module, { createRequire, isBuiltin } from 'node:module';
import { dirname } from 'node:path';
import { pathToFileURL } from 'node:url';

export const enum SitePart {
  Require,
  Meta,
  Import,
  /** Swallows the counts of a coverage tool, which belong to the sender's thread. */
  Counter,
}

/** Something that a function captures from its file, and that the thread makes anew. */
export class SiteValue {
  readonly part: SitePart;
  readonly path: string;

  constructor(part: SitePart, path: string) {
    this.part = part;
    this.path = path;
  }
}

const made = new Map<string, object>();
const origins = new WeakMap<object, SiteValue>();

/** Returns what the text returns. This is the one way to give `import()` a referrer with no flag and no warning. */
export function runAt(path: string, text: string): unknown {
  const module = new Module(path) as Module & { _compile(text: string, path: string, format: string): unknown };
  module.filename = path;
  return module._compile(text, path, 'commonjs');
}

function make(part: SitePart, path: string): object {
  if (part === SitePart.Require) return createRequire(path);
  if (part === SitePart.Import) return runAt(path, 'return (specifier) => import(specifier)') as object;
  if (part === SitePart.Counter) {
    const sink: object = new Proxy(() => {}, {
      apply: () => sink,
      get: (_, key) => (key === Symbol.toPrimitive ? () => 0 : sink),
      set: () => true,
    });
    return sink;
  }
  const url = pathToFileURL(path).href;
  const resolve = (specifier: string): string => {
    if (isBuiltin(specifier)) return specifier.replace(/^(node:)?/, 'node:');
    const isUrl = /^(\.{0,2}\/|[a-z]+:)/.test(specifier);
    return (isUrl ? new URL(specifier, url) : pathToFileURL(createRequire(path).resolve(specifier))).href;
  };
  return { url, filename: path, dirname: dirname(path), resolve };
}

export function siteValue(part: SitePart, path: string): object {
  const key = `${part}${path}`;
  if (!made.has(key)) origins.set(made.set(key, make(part, path)).get(key)!, new SiteValue(part, path));
  return made.get(key)!;
}

export function originOf(value: object): SiteValue | undefined {
  return origins.get(value);
}
