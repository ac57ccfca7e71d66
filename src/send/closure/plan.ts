/** Finds out once for each function or class whether it can be imported, or must go as its text. */
import { promisify, types } from 'node:util';
import { hasSharedData, sharedObjectCount } from '../../core/memory/shareable.js';
import { EXPORT_IT, Refusal, unlessRefused } from '../common/refusal.js';
import type { HandleCodec } from '../common/registry.js';
import { isNative, sourceOf } from '../common/source.js';
import { hasInspector, type Insides, lookInside, whyNoInspector } from '../program/engine/inspector.js';
import {
  findBuiltin,
  findInModules,
  findInPackages,
  findInProgram,
  throughProgram,
} from '../program/modules/export-index.js';
import { expectedFile, type Expectations, GLOBAL_OBJECT } from '../program/modules/expectations.js';
import { exportsObjects, Names, noteNewCode } from '../program/modules/exported-objects.js';
import { checkNotLoading } from '../program/modules/load.js';
import { canLoadInThread } from '../program/modules/loadable.js';
import { findCapturer, findExport } from '../program/modules/own-file.js';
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
import { originOf, type SiteValue } from '../program/modules/site.js';
import { isMadeUp, META, readFunctionText } from '../program/text/function-text.js';
import { isSwappable } from '../program/text/variables.js';
import { byValue, type ByValue } from './by-value.js';
import { globalsOf, isLibraryCode } from './captures.js';
import { MAY_LOAD } from './code.js';
import { Extent, Reach, reachesShared, reachOf } from './module-state.js';
import { Repeats } from './repeats.js';

type Route =
  | ByValue
  | { readonly how: 'reference'; readonly address: number; isStale?(): boolean }
  | { readonly how: 'bound'; readonly parts: NonNullable<Insides['bound']> }
  | { readonly how: 'promisified'; readonly original: unknown }
  | { readonly how: 'handle'; readonly codec: HandleCodec }
  | { readonly how: 'site'; readonly value: SiteValue };

export type Plan = Route & {
  /** A package keeps it to itself. An export that holds it is better imported, so an exact copy does not take it. */
  readonly isInner?: true;
};

const FIRST_SENDS = 32;

const plans = new WeakMap<Function, Plan>();
const repeats = new Repeats<Plan>();
const promisifiedSource = sourceOf(promisify(() => {}));

export function setPlan(fn: Function, plan: Plan): void {
  plans.set(fn, plan);
}

/** The plan of a function that travels by value and has one already, as each that was received has. */
export function receivedPlan(fn: Function): ByValue | undefined {
  const plan = plans.get(fn);
  return plan?.how === 'value' ? plan : undefined;
}

function isCopied(fn: Function): boolean {
  return planFor(fn).how === 'value';
}

function byReference(fn: Function, reference: Reference): Plan {
  return { how: 'reference', address: bind(fn, addressOf(reference)) };
}

function withoutInspector(fn: Function): Plan {
  const reference = findBuiltin(fn) ?? findInPackages(fn);
  if (reference) return byReference(fn, reference);
  const names = isNative(fn) ? ['what it is bound to'] : [...readFunctionText(sourceOf(fn)).uses.keys()];
  const outer = names.filter((name) => name === META || (!isMadeUp(name) && !(name in globalThis)));
  if (outer.length === 0) return byValue(fn, { scopes: [] }, isCopied);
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
    return { ...(asInnerClass(fn, insides) ?? byValue(fn, insides, isCopied)), isInner: true };
  throw new Refusal(`it was made by ${place?.script.url ?? 'native code'}, which does not export it`, EXPORT_IT);
}

function isPowerOfTwo(count: number): boolean {
  return (count & (count - 1)) === 0;
}

/**
 * A shared object may be put at module level later. So each send after a new one has been made takes a glance, as the
 * first sends do. All is searched again ever more rarely.
 */
function watchForShared(fn: Function): () => boolean {
  let count = sharedObjectCount();
  let changes = 0;
  let sends = 0;
  return () => {
    sends++;
    const isNew = count !== sharedObjectCount();
    if (!isNew && (!hasSharedData() || (sends > FIRST_SENDS && !isPowerOfTwo(sends)))) return false;
    count = sharedObjectCount();
    if (isNew) changes++;
    return isNew && isPowerOfTwo(changes) ? reachesShared(fn) : new Reach(fn, Extent.Glance).shared !== undefined;
  };
}

function expectationsOf({ functions, isFinal }: Reach): Expectations {
  const scripts = new Set(functions.map(({ insides }) => insides.place!.script));
  // A global that one of the functions sets, each thread makes for itself.
  const holders = functions.flatMap(({ text }) => GLOBAL_OBJECT.flatMap((name) => text.uses.get(name) ?? []));
  const named = functions.flatMap(({ text, insides }) => globalsOf(text, insides));
  const globals = named.filter(([[name]]) => !holders.some(({ assignedMembers }) => assignedMembers.has(name)));
  const mayUseExports = functions.some(({ text }) => MAY_LOAD.test(text.source)) || (!isFinal && exportsObjects());
  return { globals, files: [...scripts].flatMap(expectedFile), mayUseExports };
}

/** The plan to import an export of the program's that reaches no shared object. */
function byImport(fn: Function, reference: Reference, reach: Reach): Plan {
  noteNewCode();
  const address = addressOf({ ...reference, expects: expectationsOf(reach) });
  // An import that this check fails must not leave the export behind as if it had loaded.
  checkNotLoading(address);
  if (!resolved.has(address)) resolved.set(address, fn);
  return reach.isFinal ? { how: 'reference', address } : { how: 'reference', address, isStale: watchForShared(fn) };
}

function ofProgram(fn: Function, insides: Insides): Plan {
  const { script } = insides.place!;
  // Generated code, such as a compiled validator, has no file of its own.
  const generated = script.url === '' ? searchExports(fn) : undefined;
  const reference = generated ?? (canLoadInThread(script) ? findExport(fn, script, insides.scopes) : undefined);
  if (!reference || (script.isModule && isSwappable(script, reference.path[0]))) return byValue(fn, insides, isCopied);
  const reach = reachOf(fn);
  if (reach.shared === undefined) return byImport(fn, reference, reach);
  // The shared object must stay one.
  const names = new Names([{ module: reference.module!, path: reference.path }]);
  return { ...byValue(fn, insides, isCopied), sharing: { names, variable: reach.shared } };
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
  return unlessRefused(() => !planFor(fn).isInner) ?? false;
}

/** Looks for a bound function first where its target was written, since it has no place of its own. */
function ofBound(fn: Function, parts: NonNullable<Insides['bound']>): Plan {
  const named = findBuiltin(fn) ?? throughProgram(fn) ?? findInPackages(fn);
  if (named) return byReference(fn, named);
  const [target] = parts;
  const home = isOwn(target) || isNative(target) ? undefined : lookInside(target);
  const isLoadable = home?.place && (isLibraryCode(home) || canLoadInThread(home.place.script));
  const reference =
    (isLoadable ? findExport(fn, home.place!.script, home.scopes) : undefined) ??
    (canTravel(target) ? undefined : searchExports(fn));
  const reach = reference && reachOf(fn);
  return reach && reach.shared === undefined ? byImport(fn, reference, reach) : { how: 'bound', parts };
}

function newPlan(fn: Function): Plan {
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
  const known = plans.get(fn);
  if (known !== undefined && !(known.how === 'reference' && known.isStale?.())) return known;
  const repeated = repeats.planFor(fn);
  if (repeated !== undefined) return repeated;
  const plan = newPlan(fn);
  plans.set(fn, plan);
  return plan;
}
