/** The plan of a function that travels as its text, with copies of the variables that it captures. */
import { BoundedMap, weightOf } from '../common/bounded-map.js';
import { sourceOf } from '../common/source.js';
import { hasInspector, type Insides, lookInside, type Place } from '../program/engine/inspector.js';
import { dataAt, isObject } from '../program/engine/loaded.js';
import { type Names, namesOfPrimitive, noteNewCode, refreshNames } from '../program/modules/exported-objects.js';
import { importOf } from '../program/text/files.js';
import { type FunctionText, readFunctionText } from '../program/text/function-text.js';
import type { Reads, Use } from '../program/text/uses.js';
import { canChange, capturedNames, globalsOf, pathOf, readCapture, scopeOf } from './captures.js';
import { checkKeyVariables } from './class-keys.js';
import { sourceMapFor } from '../program/source-maps.js';
import { type Code, storeCode, type Stored } from './code.js';
import { checkNewMembers, checkOwnName, checkUse, reportHiddenStatic } from './lost-changes.js';

export interface ByValue {
  readonly how: 'value';
  readonly stored: Stored;
  readonly code: Pick<Code, 'names' | 'eager' | 'shape'>;
  /** What the text does with each variable. Absent for a function that was received, which has no more than it needs. */
  readonly reads?: readonly Reads[];
  /** For each variable that imports something other than an object from the program, the names of that export. */
  readonly imported?: readonly (Names | undefined)[];
  /** Set for an export that is copied because it reaches a shared object, through that variable. */
  readonly sharing?: { readonly names: Names; readonly variable: string };
  /** The captured variables as they are now. */
  read(): unknown[];
}

/** The characters of a file that can be searched in the time of one send. */
const SEARCHED_PER_SEND = 1024;
const LEAST_SENDS = 4;

const codes = new BoundedMap<string, Pick<ByValue, 'stored' | 'code'>>(2 ** 22);

function mustStayCopy({ looksMutated, mayChange, isCompared }: Use): boolean {
  return looksMutated || (mayChange && !isCompared);
}

function importedPrimitive(name: string, insides: Insides): Names | undefined {
  const scope = insides.place && scopeOf(name, insides);
  const value = scope?.description === 'Module' ? dataAt(scope.object, name) : {};
  if (isObject(value)) return undefined;
  refreshNames();
  const names = namesOfPrimitive(name, value);
  return names && importOf(insides.place!.script, name) ? names : undefined;
}

function codeOf(fn: Function, text: FunctionText, insides: Insides): Pick<ByValue, 'stored' | 'code'> {
  const { place } = insides;
  const name = String(Object.getOwnPropertyDescriptor(fn, 'name')?.value ?? '').slice(0, 200);
  const key = `${place?.key ?? text.source}:${name}`;
  const known = codes.get(key);
  if (known) return known;
  // New code may come from a CommonJS file, whose loading no count shows.
  noteNewCode();
  const names = capturedNames(text, insides);
  const globals = place ? globalsOf(text, insides) : [];
  const lead = sourceOf(fn)
    .slice(0, text.anchor)
    .split(/\r\n?|[\n\u2028\u2029]/);
  const code: Code = {
    source: text.source,
    shape: text.shape,
    name,
    names,
    eager: text.shape === 'class' ? names.filter((n) => text.uses.get(n)!.isEager).length : 0,
    suspects: names.filter((n) => text.uses.get(n)!.looksMutated),
    changed: names.filter((n) => mustStayCopy(text.uses.get(n)!)),
    expects: globals.length > 0 ? { globals } : undefined,
    self: text.replacesItself ? text.ownName : undefined,
    keepsNotes: place?.script.url === '' && text.ownName !== undefined,
    path: pathOf(place?.script),
    line: Math.max(0, (place?.line ?? 0) - (lead.length - 1)),
    column: lead.length > 1 ? 0 : Math.max(0, (place?.column ?? 0) - lead[0].length),
    sourceMap: sourceMapFor(place?.script),
  };
  return codes.set(key, { stored: storeCode(code), code }, weightOf(text.source));
}

/** @param isCopied Whether another function travels by value too. */
export function byValue(fn: Function, first: Insides, isCopied: (other: Function) => boolean): ByValue {
  const text = readFunctionText(sourceOf(fn));
  if (text.hiddenStatic) reportHiddenStatic(text.hiddenStatic, first.place);
  if (text.ownName !== undefined) checkOwnName(fn, text.ownName, first);
  const { stored, code } = codeOf(fn, text, first);
  const place = first.place as Place;
  if (text.shape === 'class') checkKeyVariables(text, code.names, first);
  let insides: Insides | undefined = first;
  let fixed: unknown[] | undefined = code.names.length === 0 ? [] : undefined;
  let sends = 0;
  // To learn that no variable can change takes a pass over the whole file, so it waits until the sends have cost as much.
  const sendsBeforeAsking = Math.max(LEAST_SENDS, Math.floor((first.place?.script.length ?? 0) / SEARCHED_PER_SEND));
  const read = (): unknown[] => {
    if (fixed) return fixed;
    const now = insides ?? (hasInspector() ? lookInside(fn) : first);
    insides = undefined;
    const values = code.names.map((name) => {
      const use = text.uses.get(name)!;
      const value = readCapture(fn, name, use, now);
      checkUse(name, use, value, place);
      if (typeof value === 'function' && use.assignedMembers.size > 0 && isCopied(value))
        checkNewMembers(name, use, value, place);
      return value;
    });
    sends++;
    if (sends !== sendsBeforeAsking) return values;
    if (!code.names.some((name, i) => canChange(place, name, values[i], 'quick'))) fixed = values;
    return values;
  };
  const reads = code.names.map((name) => text.uses.get(name)!.reads);
  const imported = code.names.map((name) => importedPrimitive(name, first));
  return { how: 'value', stored, code, read, reads, imported };
}
