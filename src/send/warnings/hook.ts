/**
 * The one way from a send to the warnings. A sender begins a call, notes each piece of code that the message holds, by
 * the address of its text or reference, and ends the call. Only a call that holds something new goes on to the checks.
 */
import { ThreadError } from '../../core/base/errors.js';
import { planFor } from '../closure/plan.js';
import { BoundedMap, weightOf } from '../common/bounded-map.js';
import { hasInspector } from '../program/engine/inspector.js';
import { stackFrames } from '../program/engine/place.js';
import { sourceOf } from '../common/source.js';
import { checkStorages, findStorages } from './contexts.js';
import { checks, type Comparison } from './load.js';

export { endTiming, startTiming, timed } from './slow.js';

const MOST_PER_CALL = 256;
const MOST_KNOWN = 2 ** 16;
/** How often a call is checked, and how often its place is looked up, while set-up further down has yet to run. */
const MOST_TRIES = 8;
const MOST_LOOKS = 1000;
const MAY_COMPARE = /[!=]=|\bcase\b|\.(includes|indexOf|lastIndexOf|has|get)\(/;

export const enum Purpose {
  Call,
  /** `everywhere` or an initializer. */
  SetUp,
  /** Its arguments travel apart. */
  Callee,
  /** An actor's class or factory. Any method of what it makes may be called. */
  Actor,
}

const checked = new Set<number>();
const early = new Map<number, { place: string; tries: number; looks: number }>();
/** The texts of the functions that have been checked with a map's item. */
const checkedWithItem = new BoundedMap<string, true>(2 ** 20);
/** The code that has been seen to compare a captured object by identity. Each call that holds it is checked. */
const comparing = new Set<number>();
/** For each function, its own comparisons. And for one whose arguments travel apart, those of all that went with it. */
const ownComparisons = new WeakMap<Function, Comparison[]>();
const calleeComparisons = new WeakMap<Function, Comparison[]>();
const addresses = new Int32Array(MOST_PER_CALL);
const functions = new Array<Function | undefined>(MOST_PER_CALL).fill(undefined);
/** -1 when no call is being written. */
let count = -1;
let lastChecked = 0;
let hasNew = false;
let purpose = Purpose.Call;

/** The function that is called has keys of its own, since only that one meets the arguments. */
function keyOfCalled(address: number): number {
  return -4 * address - purpose;
}

/** The address of the code of the function in the last call. */
export function calledCode(): number {
  return addresses[0];
}

export function beginCall(given: Purpose): void {
  purpose = given;
  addresses[0] = 0;
  count = 0;
  hasNew = false;
}

export function noteSent(address: number, fn: Function | undefined): void {
  if (count < 0 || count === MOST_PER_CALL || (count > 0 && addresses[count - 1] === address)) return;
  const key = count === 0 ? keyOfCalled(address) : address;
  addresses[count] = address;
  functions[count++] = fn;
  if (key === lastChecked) return;
  if (checked.has(key)) lastChecked = key;
  else hasNew = true;
}

export function dropCall(): void {
  while (count > 0) functions[--count] = undefined;
  count = -1;
}

/** A check reads code and values of any shape, and must never be why a send fails. */
function throwIfStrict(error: unknown): void {
  if (error instanceof ThreadError && error.code.startsWith('TREADLE_')) throw error;
}

function comparisonsOf(fn: Function | undefined, address: number): Comparison[] {
  if (!fn || !(comparing.has(address) || (hasNew && !checked.has(address)))) return [];
  if (!ownComparisons.has(fn)) {
    const mayCompare = MAY_COMPARE.test(sourceOf(fn)) && planFor(fn).how === 'value' && hasInspector();
    ownComparisons.set(fn, mayCompare ? checks().comparisonsIn(fn) : []);
  }
  if (ownComparisons.get(fn)!.length > 0) comparing.add(address);
  return ownComparisons.get(fn)!;
}

function checkComparisons(fn: Function, args: readonly unknown[]): void {
  if (!hasNew && !addresses.subarray(0, count).some((address) => comparing.has(address))) return;
  try {
    const comparisons = functions.slice(0, count).flatMap((each, i) => comparisonsOf(each, addresses[i]));
    if (comparisons.length === 0) return;
    if (purpose === Purpose.Callee) calleeComparisons.set(fn, comparisons);
    else checks().checkPassed(comparisons, args);
  } catch (error) {
    throwIfStrict(error);
  }
}

/** The check that each of a map's items needs, if any. Call it once the map's function has been sent. */
export function itemCheckFor(fn: Function): ((item: unknown) => void) | undefined {
  const comparisons = calleeComparisons.get(fn);
  if (!comparisons) return undefined;
  return (item) => {
    try {
      checks().checkPassed(comparisons, [item]);
    } catch (error) {
      throwIfStrict(error);
    }
  };
}

/** Checks a function that a map calls with one argument. */
export function checkMapped(fn: Function): void {
  try {
    if (fn.length >= 2 && hasInspector()) checks().checkIndex(fn);
  } catch (error) {
    throwIfStrict(error);
  }
}

/** Checks a map's function with the arguments that its first item makes. */
export function checkItem(fn: Function, args: readonly unknown[]): void {
  if (!args.some((arg) => typeof arg === 'object' && arg !== null) || !hasInspector()) return;
  let source: string | undefined;
  try {
    const plan = planFor(fn);
    source = sourceOf(plan.how === 'bound' ? plan.parts[0] : fn);
    if (checkedWithItem.get(source)) return;
    checks().checkCalled({ fn, args, isSetUp: false });
  } catch (error) {
    throwIfStrict(error);
  }
  if (source) checkedWithItem.set(source, true, weightOf(source));
}

/**
 * Runs the checks, and returns whether to do so again: a call that came before some set-up is checked once more when
 * it is sent from another place.
 */
function checkAgainLater(root: number, run: () => boolean): boolean {
  const placeNow = (): string =>
    stackFrames()
      .slice(2)
      .map((site) => `${site.getLineNumber()}:${site.getColumnNumber()}`)
      .join();
  const last = early.get(root);
  const place = last && placeNow();
  if (last && last.place === place) {
    last.looks++;
    return last.looks < MOST_LOOKS;
  }
  if (!run()) return false;
  const tries = (last?.tries ?? 0) + 1;
  early.set(root, { place: place ?? placeNow(), tries, looks: last?.looks ?? 0 });
  return tries < MOST_TRIES;
}

/** Ends a call, and returns whether it held new code. Under `TREADLE_STRICT`, it throws for each send that deserves a warning. */
export function checkCall(fn: Function, args: readonly unknown[]): boolean {
  if (count > 0 && (hasNew || comparing.size > 0)) checkComparisons(fn, args);
  const isNew = hasNew && count > 0;
  const root = keyOfCalled(addresses[0]);
  if (isNew) checkNewCall(fn, args);
  else dropCall();
  checkStorages(root);
  return isNew;
}

function checkNewCall(fn: Function, args: readonly unknown[]): void {
  const sent = new Map(Array.from(addresses.subarray(0, count), (address, i) => [address, functions[i]]));
  const root = keyOfCalled(addresses[0]);
  dropCall();
  const call = { fn, args, isSetUp: purpose === Purpose.SetUp, isActor: purpose === Purpose.Actor };
  try {
    if (hasInspector() && !call.isSetUp && !early.has(root)) findStorages(root, fn);
    if (hasInspector() && checkAgainLater(root, () => checks().checkSent(call, sent, checked))) return;
  } catch (error) {
    throwIfStrict(error);
  }
  early.delete(root);
  if (checked.size > MOST_KNOWN) checked.clear();
  for (const address of sent.keys()) checked.add(address);
  checked.add(root);
}
