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
import { sourceOf } from './syntax.js';

export type Location = Required<Debugger.Location>;

/** How many of a file's exports are asked for their script, and how many of an export's members are looked at. */
const MAX_ASKED = 8;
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
  const own = exportedFunctions(script).filter((fn) => !types.isProxy(fn) && text.includes(sourceOf(fn)));
  return own.slice(0, MAX_ASKED).some((fn) => {
    const { location } = slotsOf(fn);
    return location?.scriptId === scriptId && holds(text, fn, location);
  });
}

function onStack(files: Script[], { scriptId }: Location): Script[] | undefined {
  const url = framesOnStack().find((frame) => frame.scriptId === scriptId)?.url;
  if (url === undefined) return undefined;
  return files.filter((file) => (file.isModule ? file.url === url : file.path === pathOfUrl(url)));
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

/** @param files Those whose number is not known. */
export function locateFile(files: Script[], fn: Function, location: Location): Script | undefined {
  const running = onStack(files, location);
  const candidates = running ?? files.filter((file) => exportedFunctions(file).includes(fn));
  const holders = candidates.filter((file) => file.isAtHand && holds(file.source, fn, location));
  if (holders.length > 0 || running) return holders.length === 1 ? holders[0] : undefined;
  return amongProgram(files, fn, location);
}

/** The URL and the text of the module of Node's own that has the function. */
export function locateBuiltin(fn: Function, location: Location): [url: string, text: string] | undefined {
  if (sourceOf(fn).length < DISTINCTIVE) return undefined;
  return builtinTexts().find(([, text]) => holds(text, fn, location));
}
