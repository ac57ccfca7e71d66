/**
 * The fast route to a function's script. V8 gives only the script's number, and a line and a column. A file is taken
 * if it has the function's text at that place, and if code that is known to be the file's has the same number: a
 * frame on the stack, or a function that the file exports. Node's own modules never change, so their text is enough.
 */
import type { Debugger } from 'node:inspector';
import { types } from 'node:util';
import { dataAt, exportedFunctions, exportsOf, MAX_MEMBERS, moduleLoader } from './loaded.js';
import { holdsAt, pathOfUrl } from './on-disk.js';
import { isPackageFile } from './packages.js';
import { LARGE, Script } from './script.js';
import { framesOnStack, slotsOf } from './session.js';
import { sourceOf } from '../../common/source.js';

export type Location = Required<Debugger.Location>;

/** To search more characters than this takes as long as a visit to the debugger. */
const MAX_SEARCHED = 64 * LARGE;

/** A shorter text could stand at the same place in one of Node's modules by chance. */
const DISTINCTIVE = 60;

function holds(text: string | undefined, fn: Function, { lineNumber, columnNumber }: Location): boolean {
  return text !== undefined && holdsAt(text, sourceOf(fn), lineNumber, columnNumber);
}

/** It runs no getter, not even a compiler's, since that may load a module. */
function isExportOf(file: Script, fn: Function): boolean {
  const exports = exportsOf(file);
  if (exports === fn) return true;
  if (!exports || types.isProxy(exports) || ArrayBuffer.isView(exports) || Array.isArray(exports)) return false;
  const keys = Object.getOwnPropertyNames(exports).slice(0, MAX_MEMBERS);
  return keys.some((key) => dataAt(exports, key) === fn);
}

/** A file that only passes on another's function does not have its text. */
function exportsOwnFunction(file: Script, text: string, scriptId: string): boolean {
  return exportedFunctions(file).some((fn) => {
    const { location } = slotsOf(fn);
    return location?.scriptId === scriptId && holds(text, fn, location);
  });
}

function amongFiles(files: Script[], fn: Function, location: Location): Script | undefined {
  let budget = MAX_SEARCHED;
  for (const file of files) {
    const isExporter = isExportOf(file, fn);
    if (!isExporter) {
      if (file.path === undefined || isPackageFile(file.path) || file.length > budget) continue;
      budget -= file.length;
    }
    const text = file.peek();
    if (holds(text, fn, location) && (isExporter || exportsOwnFunction(file, text!, location.scriptId))) return file;
  }
  return undefined;
}

function amongBuiltins(fn: Function, location: Location): Script | undefined {
  const texts = sourceOf(fn).length < DISTINCTIVE ? undefined : moduleLoader()?.builtinTexts;
  const [url, text] = texts?.find(([, each]) => holds(each, fn, location)) ?? [];
  return url === undefined ? undefined : new Script({ url }, () => text!, text);
}

/** @param files Those whose number is not known. */
export function locate(files: Script[], fn: Function, location: Location): Script | undefined {
  const frames = files.length > 0 ? framesOnStack() : [];
  const url = frames.find((frame) => frame.scriptId === location.scriptId)?.url;
  const path = url && pathOfUrl(url);
  const isRunning = (file: Script): boolean => (file.isModule ? file.url === url : file.path === path);
  const running = files.find((file) => isRunning(file) && holds(file.peek(), fn, location));
  return running ?? amongBuiltins(fn, location) ?? amongFiles(files, fn, location);
}
