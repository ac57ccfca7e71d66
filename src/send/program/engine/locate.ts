/**
 * Which script a function was written in, found without the debugger. V8 gives only the script's number, and a line
 * and a column. A file is taken only if something ties it to that number, and its text has the function at that place.
 */
import type { Debugger } from 'node:inspector';
import { types } from 'node:util';
import { builtinTexts, loadedExports } from './module-cache.js';
import { holdsAt, pathOfUrl } from './on-disk.js';
import { LARGE, type Script } from './script.js';
import { framesOnStack, ownRequire, slotsOf } from './session.js';
import { sourceOf } from '../../common/source.js';

export type Location = Required<Debugger.Location>;

/** How many of a file's exports are asked for their script, and how many of an export's members are looked at. */
const MAX_ASKED = 16;
const MAX_MEMBERS = 1000;
/** To search more characters than this takes as long as a visit to the debugger. */
const MAX_SEARCHED = 64 * LARGE;
/** A shorter text could stand at the same place in one of Node's modules by chance. */
const DISTINCTIVE = 60;

export const isInstalled = (path: string): boolean => path.includes('node_modules');

function holds(text: string | undefined, fn: Function, { lineNumber, columnNumber }: Location): boolean {
  return text !== undefined && holdsAt(text, sourceOf(fn), lineNumber, columnNumber);
}

/** It runs no getter. */
function exportedFunctions(script: Script): Function[] {
  const exports: unknown = script.isModule ? loadedExports(script.url) : ownRequire.cache[script.path!]?.exports;
  if (Object(exports) !== exports || types.isProxy(exports) || ArrayBuffer.isView(exports)) return [];
  const keys = Array.isArray(exports) ? [] : Object.keys(exports as object).slice(0, MAX_MEMBERS);
  const members = keys.map((key): unknown => Object.getOwnPropertyDescriptor(exports, key)!.value);
  return [exports, ...members].filter((member): member is Function => typeof member === 'function');
}

/** A file that only passes on another's function does not have its text. */
function definesInScript(script: Script, text: string, scriptId: string): boolean {
  const asked = exportedFunctions(script).slice(0, MAX_ASKED);
  return asked.some((fn) => {
    if (types.isProxy(fn)) return false;
    const { location } = slotsOf(fn);
    return location?.scriptId === scriptId && holds(text, fn, location);
  });
}

function soleHolder(candidates: Script[], fn: Function, location: Location): Script | undefined {
  const holders = candidates.filter((file) => file.isAtHand && holds(file.source, fn, location));
  return holders.length === 1 ? holders[0] : undefined;
}

/** @param files Those whose number is not known. */
export function locateOnStack(files: Script[], fn: Function, location: Location): Script | undefined {
  const url = framesOnStack().find((frame) => frame.scriptId === location.scriptId)?.url;
  if (url === undefined) return undefined;
  const path = pathOfUrl(url);
  const candidates = files.filter((file) => (file.isModule ? file.url === url : file.path === path));
  return soleHolder(candidates, fn, location);
}

/** For a closure that was made by a function of another file. */
function amongProgram(files: Script[], fn: Function, location: Location): Script | undefined {
  let budget = MAX_SEARCHED;
  for (const file of files) {
    if (isInstalled(file.url) || file.length > budget) continue;
    budget -= file.length;
    const text = file.peek();
    if (holds(text, fn, location) && definesInScript(file, text!, location.scriptId)) return file;
  }
  return undefined;
}

/** It takes a step for each file. */
export function locateByExports(files: Script[], fn: Function, location: Location): Script | undefined {
  const exporters = files.filter((file) => exportedFunctions(file).includes(fn));
  return soleHolder(exporters, fn, location) ?? amongProgram(files, fn, location);
}

/** The URL and the text of the module of Node's own that has the function. */
export function locateBuiltin(fn: Function, location: Location): [url: string, text: string] | undefined {
  if (sourceOf(fn).length < DISTINCTIVE) return undefined;
  return builtinTexts().find(([, text]) => holds(text, fn, location));
}
