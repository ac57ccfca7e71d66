/**
 * What webpack, ncc and Turbopack put in place of an `import()` or a `require` inside a function: a call of the
 * bundle's own loader, with a number. That loader holds the whole program, so it does not travel.
 */
import { types } from 'node:util';
import { isEmbedded } from '../../../core/process/own-files.js';
import { Refusal } from '../../common/refusal.js';
import { lookInside } from '../engine/inspector.js';
import { outlineOf } from '../text/script-text.js';
import { sourceOf } from '../../common/source.js';
import { type External, SitePart, SiteValue } from './site.js';

const COMMENT = /\/\*[^]*?\*\//g;
/** The loader makes a module's record, and calls its factory from a table. */
const LOADER = /^function\b[^]*\bexports:\s*\{\}[^]*?([\w$]+)\[[\w$]+\](?:\.call)?\([^]*\.exports\b/;
/** The whole factory of a module that was left out of the bundle. */
const EXTERNAL = /^[^{]*\{\s*(?:"use strict";)?\s*[\w$]+\.exports\s*=\s*([^"`;{}]*)\(["`]([^"`]+)["`]\);*\s*\}$/;
/** The same in an ES module, whose first lines import it. */
const HOISTED = /^[^{]*\{\s*[\w$]+\.exports\s*=\s*([\w$]+);?\s*\}$/;
/** What stands before the call that an `import()` has become. */
const THEN = /\.then\((?:\(\)\s*=>\s*\(?)?$/;

const tables = new WeakMap<object, Record<string, Function> | undefined>();

function factoriesOf(loader: Function): Record<string, Function> | undefined {
  if (!tables.has(loader)) {
    const text = loader.length === 1 ? sourceOf(loader) : '';
    const name = text.length < 2000 ? LOADER.exec(text.replace(COMMENT, ''))?.[1] : undefined;
    const table = name && lookInside(loader).scopes.find(({ object }) => name in object)?.object[name];
    tables.set(loader, Object(table) === table ? (table as Record<string, Function>) : undefined);
  }
  return tables.get(loader);
}

/** @param isAwaited Whether the loader's caller takes a promise for the module. */
function externalOf(factory: unknown, isAwaited: boolean): External | undefined {
  if (typeof factory !== 'function') return undefined;
  const text = sourceOf(factory).replace(COMMENT, '');
  const found = EXTERNAL.exec(text);
  if (found) return { specifier: found[2], isImported: found[1] === 'import' };
  const name = isAwaited && HOISTED.exec(text)?.[1];
  const script = name && lookInside(factory).place?.script;
  const declared = script && outlineOf(script).imports.get(name);
  return declared && !declared.exported ? { specifier: declared.specifier, isImported: true } : undefined;
}

/** By number, the modules that `text` loads through the loader `name`. Undefined if it uses it for anything else. */
function externalsUsed(text: string, name: string, factories: object): Record<string, External> | undefined {
  const loader = `(?<![\\w$.])${name.replaceAll('$', '\\$')}`;
  const calls = new RegExp(
    `${loader}(?:\\.t)?(?:\\.bind\\(${loader},|\\()\\s*(?:(\\d[\\de]*)|["\`]([^"\`]+)["\`])`,
    'g',
  );
  const externals: Record<string, External> = {};
  const code = text.replace(COMMENT, '');
  for (const { 1: number, 2: string, index } of code.matchAll(calls)) {
    const id = string ?? Number(number);
    const external = externalOf(Reflect.get(factories, id), THEN.test(code.slice(0, index)));
    if (!external) return undefined;
    externals[id] = external;
  }
  return Object.keys(externals).length > 0 ? externals : undefined;
}

function isTurbopackLoader(value: object): boolean {
  const prototype = Object.getPrototypeOf(value) as object | null;
  const isPlain = prototype !== null && !types.isProxy(prototype);
  return isPlain && Object.hasOwn(value, 'm') && ['A', 'M', 'i', 'r'].every((key) => Object.hasOwn(prototype, key));
}

/**
 * If `value` is a bundle's loader, one that loads in the thread the external modules that `fn` asks it for.
 * @param members Those that `fn` reads, unless it also uses the value whole.
 */
export function asBundleLoader(
  fn: Function,
  name: string,
  value: object,
  members: ReadonlySet<string> | undefined,
  path: string,
): SiteValue | undefined {
  if (types.isProxy(value)) return undefined;
  const factories = typeof value === 'function' ? factoriesOf(value) : undefined;
  if (!factories && !isTurbopackLoader(value)) return undefined;
  // `g` is the global object.
  const externals =
    members?.size === 1 && members.has('g') ? {} : factories && externalsUsed(sourceOf(fn), name, factories);
  if (externals) return new SiteValue(SitePart.BundleLoader, JSON.stringify([path, externals]));
  // A small bundle's loader can go by value, but not one that holds the library itself.
  if (!isEmbedded) return undefined;
  throw new Refusal(
    "it uses import() or require, which the bundler has turned into a call of the bundle's own loader",
    'Import the module at the top of the file, and use that name in the function',
  );
}
