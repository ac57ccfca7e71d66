/** Code in sloppy mode ignores a write to a frozen object. So where a message brings such code, captures are watched. */
import { readFileSync } from 'node:fs';
import { createRequire, isBuiltin } from 'node:module';
import { join } from 'node:path';
import { types } from 'node:util';
import { currentRun } from '../../core/wait/stop.js';
import { received } from '../codec/received.js';
import type { Source } from '../codec/source.js';
import { FieldsWatch } from '../codec/watches.js';
import { ownValue } from '../common/frozen.js';
import { pathOfUrl } from '../program/engine/on-disk.js';
import { isPackageFile } from '../program/engine/packages.js';
import { ownRequire } from '../program/engine/session.js';
import { loadAhead } from '../program/modules/load.js';
import { referenceAt } from '../program/modules/references.js';
import { specifiersIn } from '../program/text/skim.js';

const MOST_FILES = 100;
const STRICT = /^\s*(['"])use strict\1|[{;]['"]use strict['"];/m;

/** By the address of a reference. */
const verdicts = new Map<number, boolean>();

/** V8 gives only a sloppy `function` this member. Newer versions give it to none. */
function exportsSloppyFunction(exports: unknown): boolean {
  if (Object(exports) !== exports || types.isProxy(exports)) return false;
  const members = Object.keys(exports as object).map((key) => ownValue(exports as object, key));
  return [exports, ...members].some(
    (fn) => typeof fn === 'function' && !types.isProxy(fn) && Object.hasOwn(fn, 'caller'),
  );
}

function fileOf(specifier: string, from: string = join(process.cwd(), 'index.js')): string[] {
  try {
    if (specifier.startsWith('file:')) return [pathOfUrl(specifier)!];
    return isBuiltin(specifier) ? [] : [createRequire(from).resolve(specifier)];
  } catch {
    return [];
  }
}

function textOf(file: string): string {
  try {
    return /\.(json|node)$/.test(file) ? '' : readFileSync(file, 'utf8');
  } catch {
    return '';
  }
}

/** Follows the imports of the program's own files, and stops at each package. */
function leadsToSloppyCode(address: number): boolean {
  const { module, from } = referenceAt(address);
  const files = new Set(module === undefined ? [] : fileOf(module, from));
  if (files.size > 0) loadAhead([address]);
  for (const file of files) {
    const exports: unknown = ownRequire.cache[file]?.exports;
    const isCommonJs = exports !== undefined && !types.isModuleNamespaceObject(exports);
    if (isCommonJs && exportsSloppyFunction(exports)) return true;
    const text = isCommonJs || !isPackageFile(file) ? textOf(file) : '';
    if (isCommonJs && /\bexports\b/.test(text) && !STRICT.test(text)) return true;
    if (isPackageFile(file) || files.size > MOST_FILES) continue;
    for (const specifier of specifiersIn(text)) for (const next of fileOf(specifier, file)) files.add(next);
  }
  return false;
}

function isSloppy(address: number): boolean {
  if (!verdicts.has(address)) verdicts.set(address, leadsToSloppyCode(address));
  return verdicts.get(address)!;
}

/**
 * Call it before a captured variable is read, and what it returns afterwards. It does not read the variable itself,
 * since closures may be nested as deep as the stack allows.
 * @param placeOf Gives the file and line of its function. Undefined if the variable is to be frozen in any case.
 */
export function beginWatch(
  source: Source,
  name: string,
  placeOf: (() => string) | undefined,
): (() => void) | undefined {
  const { references, tryWatch: outer } = source;
  if (references.length === 0 || source.isStored || !currentRun()) return undefined;
  let watch: FieldsWatch | undefined;
  source.tryWatch = (object) => {
    if (watch === undefined && placeOf && references.some(isSloppy)) watch = new FieldsWatch(name, placeOf());
    watch?.add(object);
    return watch !== undefined;
  };
  return () => {
    source.tryWatch = outer;
    if (watch) received().watch(watch);
  };
}
