/** Decides how a function or class travels. */
import { promisify, types } from 'node:util';
import { sharedObjectCount } from '../../core/memory/shareable.js';
import { intern } from '../../core/memory/text.js';
import { canChange, capturedNames, checkOwnName, checkUse, isLibraryCode, pathOf, readCapture } from './captures.js';
import { type Place, hasInspector, type Insides, lookInside, whyNoInspector } from '../program/engine/inspector.js';
import { checkKeyVariables } from './class-keys.js';
import {
  findBuiltin,
  findInPackages,
  findInModules,
  findInProgram,
  throughProgram,
} from '../program/modules/export-index.js';
import { type Code, storeCode, type Stored } from './code.js';
import { findCapturer, findExport } from '../program/modules/own-file.js';
import { canLoadInThread } from '../program/modules/loadable.js';
import { type FunctionText, isMadeUp, META, readFunctionText } from '../program/text/function-text.js';
import type { Use, Reads } from '../program/text/uses.js';
import { checkNotLoading } from '../program/modules/load.js';
import { reachesShared } from './module-state.js';
import {
  addressOf,
  bind,
  isOwn,
  knownAddress,
  type Reference,
  referenceAt,
  resolved,
  VARIABLE,
} from '../program/modules/references.js';
import { BoundedMap, weightOf } from '../common/bounded-map.js';
import { EXPORT_IT, Refusal, SHARE_IT } from '../common/refusal.js';
import { Repeats } from './repeats.js';
import { isSwappable } from '../program/text/variables.js';
import { originOf, type SiteValue } from '../program/modules/site.js';
import { isNative, sourceOf } from '../common/source.js';

export interface ByValue {
  readonly how: 'value';
  readonly stored: Stored;
  readonly code: Pick<Code, 'names' | 'eager' | 'shape'>;
  /** What the text does with each variable. Absent for a function that was received, which has no more than it needs. */
  readonly reads?: readonly Reads[];
  /** The captured variables as they are now. */
  read(): unknown[];
}

type Way =
  | ByValue
  | { readonly how: 'reference'; readonly address: number; isStale?(): boolean }
  | { readonly how: 'bound'; readonly parts: NonNullable<Insides['bound']> }
  | { readonly how: 'promisified'; readonly original: unknown }
  | { readonly how: 'site'; readonly value: SiteValue };

export type Plan = Way & {
  /** A package keeps it to itself. An export that holds it is better imported, so this way is for the second try. */
  readonly isFallback?: true;
};

const plans = new WeakMap<Function, Plan>();
const codes = new BoundedMap<string, Pick<ByValue, 'stored' | 'code'>>(2 ** 22);
const repeats = new Repeats<Plan>();
const promisifiedSource = sourceOf(promisify(() => {}));

export function setPlan(fn: Function, plan: Plan): void {
  plans.set(fn, plan);
}

function codeOf(fn: Function, text: FunctionText, insides: Insides): Pick<ByValue, 'stored' | 'code'> {
  const { place } = insides;
  const name = String(Object.getOwnPropertyDescriptor(fn, 'name')?.value ?? '').slice(0, 200);
  const key = `${place?.key ?? text.source}:${name}`;
  const known = codes.get(key);
  if (known) return known;
  const names = capturedNames(text, insides);
  const lead = sourceOf(fn)
    .slice(0, text.anchor)
    .split(/\r\n?|[\n\u2028\u2029]/);
  const map =
    (process as { sourceMapsEnabled?: boolean }).sourceMapsEnabled && place?.script.path && place.script.sourceMap;
  const code: Code = {
    source: text.source,
    shape: text.shape,
    name,
    names,
    eager: text.shape === 'class' ? names.filter((n) => text.uses.get(n)!.isEager).length : 0,
    suspects: names.filter((n) => text.uses.get(n)!.looksMutated),
    keepsNotes: place?.script.url === '' && text.ownName !== undefined,
    path: pathOf(place?.script),
    line: Math.max(0, (place?.line ?? 0) - (lead.length - 1)),
    column: lead.length > 1 ? 0 : Math.max(0, (place?.column ?? 0) - lead[0].length),
    sourceMap: map ? intern(map) : 0,
  };
  return codes.set(key, { stored: storeCode(code), code }, weightOf(text.source));
}

/** The copy of a function has read-only members, but nothing stops it from getting new ones. */
function checkNewMembers(name: string, { assignedMembers }: Use, fn: Function): void {
  if (assignedMembers.size === 0 || planFor(fn).how !== 'value') return;
  const key = [...assignedMembers].find((member) => !Object.hasOwn(fn, member));
  if (key === undefined) return;
  throw new Refusal(
    `it adds .${key} to the captured variable \`${name}\`, and only the thread's copy would change`,
    SHARE_IT,
  );
}

function byValue(fn: Function, first: Insides): ByValue {
  const text = readFunctionText(sourceOf(fn));
  if (text.hiddenStatic !== undefined) {
    throw new Refusal(
      `its static #${text.hiddenStatic} is not a plain constant, and each thread would start its own`,
      'Keep it in a variable outside the class, or in a public static field',
    );
  }
  if (text.ownName !== undefined) checkOwnName(fn, text.ownName, first);
  const { stored, code } = codeOf(fn, text, first);
  const place = first.place as Place;
  if (text.shape === 'class') checkKeyVariables(text, code.names, first);
  let insides: Insides | undefined = first;
  let fixed: unknown[] | undefined = code.names.length === 0 ? [] : undefined;
  let sends = 0;
  const read = (): unknown[] => {
    if (fixed) return fixed;
    const now = insides ?? (hasInspector() ? lookInside(fn) : first);
    insides = undefined;
    const values = code.names.map((name) => {
      const value = readCapture(fn, name, text.uses.get(name)!, now);
      checkUse(name, text.uses.get(name)!, value, place);
      if (typeof value === 'function') checkNewMembers(name, text.uses.get(name)!, value);
      return value;
    });
    // Finding out takes a pass over the whole file, so it waits until the sends have cost as much.
    const isWorthAsking = ++sends === Math.max(4, (first.place?.script.length ?? 0) >> 10);
    if (isWorthAsking && !code.names.some((name, i) => canChange(place, name, values[i], 'quick'))) fixed = values;
    return values;
  };
  return { how: 'value', stored, code, read, reads: code.names.map((name) => text.uses.get(name)!.reads) };
}

function byReference(fn: Function, reference: Reference): Plan {
  return { how: 'reference', address: bind(fn, addressOf(reference)) };
}

function withoutInspector(fn: Function): Plan {
  const reference = findBuiltin(fn) ?? findInPackages(fn);
  if (reference) return byReference(fn, reference);
  const names = isNative(fn) ? ['what it is bound to'] : [...readFunctionText(sourceOf(fn)).uses.keys()];
  const outer = names.filter((name) => name === META || (!isMadeUp(name) && !(name in globalThis)));
  if (outer.length === 0) return byValue(fn, { scopes: [] });
  throw new Refusal(
    `it captures ${outer.join(', ')}, and ${whyNoInspector()} to read that`,
    'Pass what it needs as arguments, or export it from a module and use imported(url, name)',
  );
}

/** The last resort, for a function that one file made and another exports. */
function searchExports(fn: Function): Reference | undefined {
  return findInProgram(fn) ?? findInModules(fn);
}

function asInnerClass(fn: Function, insides: Insides): Plan | undefined {
  const found = findCapturer(fn, insides);
  const outer = found && planFor(found.capturer);
  if (outer?.how !== 'reference') return undefined;
  const reference = referenceAt(outer.address);
  return byReference(fn, { ...reference, path: [...reference.path, VARIABLE + found!.variable], sort: 'function' });
}

function ofLibrary(fn: Function, insides: Insides): Plan {
  const { place, scopes } = insides;
  if (sourceOf(fn) === promisifiedSource) {
    return { how: 'promisified', original: scopes.find(({ object }) => 'original' in object)!.object.original };
  }
  const reference =
    (place?.script.path === undefined ? findBuiltin(fn) : undefined) ??
    throughProgram(fn) ??
    findInPackages(fn) ??
    (place && findExport(fn, place.script, scopes)) ??
    searchExports(fn);
  if (reference) return byReference(fn, reference);
  if (place?.script.path !== undefined)
    return { ...(asInnerClass(fn, insides) ?? byValue(fn, insides)), isFallback: true };
  throw new Refusal(`it was made by ${place?.script.url ?? 'native code'}, which does not export it`, EXPORT_IT);
}

/** Undefined if the export reaches a shared object, and so must not be imported. */
function byImport(fn: Function, reference: Reference): Plan | undefined {
  const reach = reachesShared(fn);
  if (reach.reaches) return undefined;
  const address = addressOf(reference);
  // An import that this check fails must not leave the export behind as if it had loaded.
  checkNotLoading(address);
  if (!resolved.has(address)) resolved.set(address, fn);
  if (reach.isFinal) return { how: 'reference', address };
  // A shared object may be put at module level later. Look again when one has been made, ever more rarely.
  let count = sharedObjectCount();
  let changes = 0;
  const isStale = (): boolean => {
    if (count === sharedObjectCount()) return false;
    count = sharedObjectCount();
    return (++changes < 32 || (changes & (changes - 1)) === 0) && reachesShared(fn).reaches;
  };
  return { how: 'reference', address, isStale };
}

function ofProgram(fn: Function, insides: Insides): Plan {
  const { script } = insides.place!;
  // Generated code, such as a compiled validator, has no file of its own.
  const generated = script.url === '' ? searchExports(fn) : undefined;
  const reference = generated ?? (canLoadInThread(script) ? findExport(fn, script, insides.scopes) : undefined);
  if (!reference || (script.isModule && isSwappable(script, reference.path[0]))) return byValue(fn, insides);
  return byImport(fn, reference) ?? byValue(fn, insides);
}

function ofWebAssembly(fn: Function): Plan {
  const reference = searchExports(fn);
  if (reference) return byReference(fn, reference);
  throw new Refusal(
    'it is a function of a WebAssembly instance',
    'Send the WebAssembly.Module, and instantiate it in the thread',
  );
}

function canTravel(fn: Function): boolean {
  try {
    return !planFor(fn).isFallback;
  } catch (error) {
    if (error instanceof Refusal) return false;
    throw error;
  }
}

/** A bound function has no place of its own. It is looked for where its target was written, before all other files. */
function ofBound(fn: Function, parts: NonNullable<Insides['bound']>): Plan {
  const named = findBuiltin(fn) ?? throughProgram(fn) ?? findInPackages(fn);
  if (named) return byReference(fn, named);
  const [target] = parts;
  const home = isOwn(target) || isNative(target) ? undefined : lookInside(target);
  const isLoadable = home?.place && (isLibraryCode(home) || canLoadInThread(home.place.script));
  const reference =
    (isLoadable ? findExport(fn, home.place!.script, home.scopes) : undefined) ??
    (canTravel(target) ? undefined : searchExports(fn));
  return (reference && byImport(fn, reference)) ?? { how: 'bound', parts };
}

function decide(fn: Function): Plan {
  const value = originOf(fn);
  if (value) return { how: 'site', value };
  const address = knownAddress(fn);
  if (address !== undefined) return { how: 'reference', address };
  if (types.isProxy(fn)) throw new Refusal('it is a Proxy', 'Send the function behind it');
  if (!hasInspector()) return withoutInspector(fn);
  const insides = lookInside(fn);
  if (insides.bound) return ofBound(fn, insides.bound);
  if (isLibraryCode(insides)) return ofLibrary(fn, insides);
  if (isNative(fn)) return ofWebAssembly(fn);
  const plan = ofProgram(fn, insides);
  if (plan.how === 'value' && plan.code.names.length === 0) repeats.note(fn, insides.place!.key, plan);
  return plan;
}

export function planFor(fn: Function): Plan {
  let plan = plans.get(fn);
  if (plan !== undefined && !(plan.how === 'reference' && plan.isStale?.())) return plan;
  plan = repeats.planFor(fn);
  if (plan !== undefined) return plan;
  plans.set(fn, (plan = decide(fn)));
  return plan;
}
