/**
 * What a function expects of the thread that runs it: the globals that it names, and the text of the files that it
 * comes from, as its sender has them. The receiver compares them with its own, once it has loaded the function.
 */
import { basename } from 'node:path';
import { warn } from '../../../core/process/warnings.js';
import { ownValue } from '../../common/frozen.js';
import { isNative, sourceOf } from '../../common/source.js';
import { hasInspector, lookInside, type Place, type Script } from '../engine/inspector.js';
import { isObject, moduleLoader } from '../engine/loaded.js';
import { readText, sizeIfUnchanged } from '../engine/on-disk.js';
import { LARGE } from '../engine/script.js';
import { placeAfter } from '../engine/place.js';
import type { Use } from '../text/uses.js';

/** `hash` is that of a function's text, and 0 for any other value. */
export type ExpectedGlobal = readonly [path: readonly string[], hash: number, place: string];
type File = readonly [path: string, hash: number];

export interface Expectations {
  readonly globals?: readonly ExpectedGlobal[];
  readonly files?: readonly File[];
  /** False if it cannot come by an object that a module exports. */
  readonly mayUseExports?: boolean;
}

export const GLOBAL_OBJECT: readonly string[] = ['globalThis', 'global'];

/** Each thread has its own of these, on purpose. */
const OWN_TO_THREAD = /^(console|process|require|module|exports)$/;

/** For each file, the hash of the text that this thread has loaded. */
const loadedTexts = new Map<string, number>();
const fileHashes = new WeakMap<Script, number | undefined>();
const missingGlobals = new Set<string>();

function hashOf(text: string): number {
  let hash = text.length;
  for (let i = 0; i < text.length; i++) hash = (Math.imul(hash, 31) + text.charCodeAt(i)) | 0;
  return hash;
}

function hashOfFile(text: string): number {
  return hashOf(text.replace(/^\ufeff/, ''));
}

/** Whether the program may have put it there. The language's own data is not enumerable, and its functions are native. */
function mayBeAdded(holder: object, key: string): boolean {
  const { value, enumerable } = Object.getOwnPropertyDescriptor(holder, key) ?? {};
  return typeof value === 'function' ? !isNative(value as Function) : value !== undefined && enumerable === true;
}

function globalsNamed(name: string, { reads, assignedMembers }: Use, place: Place): ExpectedGlobal[] {
  const holder = GLOBAL_OBJECT.includes(name) ? globalThis : ownValue(globalThis, name);
  const isWhole = holder !== globalThis && mayBeAdded(globalThis, name);
  const expect = (path: string[], value: unknown): ExpectedGlobal[] => {
    if (OWN_TO_THREAD.test(path[0]) || value === globalThis) return [];
    const hash = typeof value === 'function' ? hashOf(sourceOf(value)) : 0;
    return [[path, hash, placeAfter(place.script, '', place.line, place.column)]];
  };
  if (isWhole) return expect([name], holder);
  if (!isObject(holder) || OWN_TO_THREAD.test(name)) return [];
  const keys = [...reads.byKey.keys()].filter((key) => !assignedMembers.has(key) && mayBeAdded(holder, key));
  return keys.flatMap((key) => expect(holder === globalThis ? [key] : [name, key], ownValue(holder, key)));
}

/** @param uses Those of the names that are no variables of the program. */
export function expectedGlobals(uses: Iterable<[string, Use]>, place: Place): ExpectedGlobal[] {
  return [...uses].flatMap(([name, use]) => (use.isAssigned ? [] : globalsNamed(name, use, place)));
}

/** The text that the script had on disk when it was loaded, if that can still be told. */
function textAsLoaded(script: Script): string | undefined {
  const size = sizeIfUnchanged(script.path!);
  if (size !== undefined) return size > LARGE ? undefined : readText(script.path!);
  const isAsOnDisk = /\.[cm]?js$/.test(script.path!) && moduleLoader()?.hasHooks === false;
  return isAsOnDisk && !script.isLarge ? script.source : undefined;
}

export function expectedFile(script: Script): File[] {
  if (!fileHashes.has(script)) {
    const text = textAsLoaded(script);
    fileHashes.set(script, text ? hashOfFile(text) : undefined);
  }
  const hash = fileHashes.get(script);
  return hash === undefined ? [] : [[script.path!, hash]];
}

function isOfPlatform(fn: Function): boolean {
  return isNative(fn) || (hasInspector() && lookInside(fn).place?.script.url.startsWith('node:') === true);
}

function checkGlobal([path, hash, place]: ExpectedGlobal): void {
  const name = path.join('.');
  const holder = path.length === 1 ? globalThis : ownValue(globalThis, path[0]);
  if (!isObject(holder)) return;
  const own = ownValue(holder, path.at(-1)!);
  const isMissing = !(path.at(-1)! in holder);
  const isOther = hash !== 0 && typeof own === 'function' && hashOf(sourceOf(own)) !== hash && isOfPlatform(own);
  if (!isMissing && !isOther) return;
  if (isMissing) missingGlobals.add(name);
  const problem = isMissing
    ? `This uses the global \`${name}\`, which the sending thread has and this thread lacks.`
    : `This uses \`${name}\`, which the sending thread has replaced. This thread has the original.`;
  warn('TREADLE_SETUP', place, `${problem} Move the code that sets it into everywhere(() => { … }).`);
}

function checkFile([path, hash]: File): void {
  if (!loadedTexts.has(path)) {
    const text = sizeIfUnchanged(path) === undefined ? readText(path) : undefined;
    loadedTexts.set(path, text === undefined ? hash : hashOfFile(text));
  }
  if (loadedTexts.get(path) === hash) return;
  warn(
    'TREADLE_SETUP',
    `${path}:1`,
    `${basename(path)} has changed on disk, and this thread has loaded another version of it than the sending ` +
      'thread. Restart the program, or load the file again and send its exports to a new pool.',
  );
}

export function checkExpectations({ globals = [], files = [] }: Expectations): void {
  for (const global of globals) checkGlobal(global);
  for (const file of files) checkFile(file);
}

/** Adds the cause and the remedy to V8's error for a global that only the sender has. */
export function explainMissingGlobal(error: unknown): void {
  if (missingGlobals.size === 0 || !(error instanceof ReferenceError)) return;
  if (!missingGlobals.has(error.message.replace(/ is not defined$/, ''))) return;
  addHint(error, 'Only the sending thread has this global. Set it in everywhere(() => { … })');
}

export function addHint(error: Error, hint: string): void {
  if (error.message.includes(hint)) return;
  const message = `${error.message.replace(/\.?\s*$/, '')}. ${hint}`;
  const stack = error.stack?.replace(error.message, () => message);
  Reflect.set(error, 'stack', stack);
  Reflect.set(error, 'message', message);
}
