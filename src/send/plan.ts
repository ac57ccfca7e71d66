/** Decides how a function or class travels. */
import { promisify, types } from 'node:util';
import { sharedObjectCount } from '../core/shareable.js';
import { intern } from '../core/text.js';
import { canChange, capturedNames, checkUse, pathOf, type Place, readCapture } from './captures.js';
import { findBuiltin, findInPackages, isPackageFile } from './catalogue.js';
import { type Code, storeCode } from './code.js';
import { canLoadInThread, findExport, searchExports } from './exports.js';
import { type FunctionText, META, readFunctionText, SUPER } from './function-text.js';
import { hasInspector, type Insides, lookInside, whyNoInspector } from './inspector.js';
import { reachesShared } from './module-state.js';
import { addressOf, bind, knownAddress, type Reference, resolved } from './references.js';
import { Refusal } from './refusal.js';
import { originOf, type SiteValue } from './site.js';
import { isNative, sourceOf } from './syntax.js';

export interface ByValue {
  readonly how: 'value';
  readonly address: number;
  readonly code: Pick<Code, 'names' | 'eager' | 'shape'>;
  /** The captured variables as they are now. */
  read(): unknown[];
}

export type Plan =
  | ByValue
  | { readonly how: 'reference'; readonly address: number; isStale?(): boolean }
  | { readonly how: 'bound'; readonly parts: NonNullable<Insides['bound']> }
  | { readonly how: 'promisified'; readonly original: unknown }
  | { readonly how: 'site'; readonly value: SiteValue };

/** Globals that no program shadows. */
const STANDARD = /^(Math|Number|String|Array|Object|JSON|Map|Set|BigInt|Date|Atomics|Error|undefined|NaN|Infinity)$/;
const TRUSTED_AFTER = 16;

const plans = new WeakMap<Function, Plan>();
const codes = new Map<string, Pick<ByValue, 'address' | 'code'>>();
/**
 * A function written inside a loop is a new object each time round. Once a text that captures nothing has come from
 * the same place many times running, the inspector is no longer asked about it.
 */
const repeats = new Map<string, { key: string; count: number; plan: Plan }>();
const promisifiedSource = sourceOf(promisify(() => {}));

export function setPlan(fn: Function, plan: Plan): void {
  plans.set(fn, plan);
}

function codeOf(fn: Function, text: FunctionText, insides: Insides): Pick<ByValue, 'address' | 'code'> {
  const { place } = insides;
  const name = String(Object.getOwnPropertyDescriptor(fn, 'name')?.value ?? '').slice(0, 200);
  const key = `${place?.key ?? text.source}:${name}`;
  if (codes.has(key)) return codes.get(key)!;
  const names = capturedNames(text, insides);
  const lead = sourceOf(fn)
    .slice(0, text.anchor)
    .split(/\r\n?|[\n\u2028\u2029]/);
  const map = (process as { sourceMapsEnabled?: boolean }).sourceMapsEnabled && place?.script.sourceMap;
  const code: Code = {
    source: text.source,
    shape: text.shape,
    name,
    names,
    eager:
      text.shape === 'function' ? 0 : names.filter((n) => text.shape === 'method' || text.uses.get(n)!.isEager).length,
    suspects: names.filter((n) => text.uses.get(n)!.looksMutated),
    path: pathOf(place?.script),
    line: Math.max(0, (place?.line ?? 0) - (lead.length - 1)),
    column: lead.length > 1 ? 0 : Math.max(0, (place?.column ?? 0) - lead[0].length),
    sourceMap: map ? intern(map) : 0,
  };
  return codes.set(key, { address: storeCode(code), code }).get(key)!;
}

function byValue(fn: Function, first: Insides): ByValue {
  const text = readFunctionText(sourceOf(fn));
  const { address, code } = codeOf(fn, text, first);
  const place = first.place as Place;
  let insides: Insides | undefined = first;
  let fixed: unknown[] | undefined = code.names.length === 0 ? [] : undefined;
  let reads = 0;
  const read = (): unknown[] => {
    if (fixed) return fixed;
    const now = insides ?? (hasInspector() ? lookInside(fn) : first);
    insides = undefined;
    const values = code.names.map((name) => {
      const value = readCapture(fn, name, text.uses.get(name)!, now);
      checkUse(name, text.uses.get(name)!, value, place);
      return value;
    });
    // Finding out takes a parse of the whole file, which pays only for a function that is sent again and again.
    if (++reads === 4 && !code.names.some((name, i) => canChange(place, name, values[i]))) fixed = values;
    return values;
  };
  return { how: 'value', address, code, read };
}

function byReference(fn: Function, reference: Reference): Plan {
  return { how: 'reference', address: bind(fn, addressOf(reference)) };
}

function withoutInspector(fn: Function): Plan {
  const reference = findBuiltin(fn) ?? findInPackages(fn);
  if (reference) return byReference(fn, reference);
  const names = isNative(fn) ? ['what it is bound to'] : [...readFunctionText(sourceOf(fn)).uses.keys()];
  const outer = names.filter((name) => name === META || (name !== SUPER && !(name in globalThis)));
  if (outer.length === 0) return byValue(fn, { scopes: [] });
  throw new Refusal(
    `it captures ${outer.join(', ')}, and ${whyNoInspector()} to read that`,
    'Pass what it needs as arguments, or export it from a module and use imported(url, name)',
  );
}

function ofLibrary(fn: Function, { place, scopes }: Insides): Plan {
  if (sourceOf(fn) === promisifiedSource) {
    return { how: 'promisified', original: scopes.find(({ object }) => 'original' in object)!.object.original };
  }
  const reference =
    (place?.script.path === undefined ? findBuiltin(fn) : undefined) ??
    findInPackages(fn) ??
    (place && findExport(fn, place.script, scopes)) ??
    searchExports(fn);
  if (reference) return byReference(fn, reference);
  throw new Refusal(
    `it was made by ${place?.script.path ?? place?.script.url ?? 'native code'}, which does not export it`,
    'Make it inside the thread, or export it from a file of your own',
  );
}

export function isLibraryCode({ place }: Insides): boolean {
  if (place === undefined) return true;
  return place.script.path === undefined ? place.script.url.startsWith('node:') : isPackageFile(place.script.path);
}

function ofProgram(fn: Function, insides: Insides): Plan {
  const { script } = insides.place!;
  const reference = canLoadInThread(script) ? findExport(fn, script, insides.scopes) : undefined;
  const reach = reference && reachesShared(fn);
  if (!reference || reach!.reaches) return byValue(fn, insides);
  const address = addressOf(reference);
  if (!resolved.has(address)) resolved.set(address, fn);
  if (reach!.isFinal) return { how: 'reference', address };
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

function decide(fn: Function): Plan {
  const value = originOf(fn);
  if (value) return { how: 'site', value };
  const address = knownAddress(fn);
  if (address !== undefined) return { how: 'reference', address };
  if (types.isProxy(fn)) throw new Refusal('it is a Proxy', 'Send the function behind it');
  if (!hasInspector()) return withoutInspector(fn);
  const insides = lookInside(fn);
  if (insides.bound) return { how: 'bound', parts: insides.bound };
  if (isLibraryCode(insides)) return ofLibrary(fn, insides);
  const plan = ofProgram(fn, insides);
  if (plan.how === 'value' && plan.code.names.length === 0) noteRepeat(sourceOf(fn), insides.place!.key, plan);
  return plan;
}

function noteRepeat(source: string, key: string, plan: Plan): void {
  if (![...readFunctionText(source).uses.keys()].every((name) => STANDARD.test(name))) return;
  if (repeats.size > 10_000) repeats.clear();
  const last = repeats.get(source);
  repeats.set(source, { key, plan, count: last?.key === key ? last.count + 1 : 1 });
}

export function planFor(fn: Function): Plan {
  let plan = plans.get(fn);
  if (plan !== undefined && !(plan.how === 'reference' && plan.isStale?.())) return plan;
  const repeat = repeats.size > 0 ? repeats.get(sourceOf(fn)) : undefined;
  if (repeat && repeat.count >= TRUSTED_AFTER && !Object.hasOwn(fn, 'prototype')) return repeat.plan;
  plans.set(fn, (plan = decide(fn)));
  return plan;
}
