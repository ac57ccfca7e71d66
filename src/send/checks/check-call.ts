/**
 * Runs the checks on a call that has just been written. The encoder says what code the message holds, by the address
 * of each text or reference, and a call that holds nothing new costs only that.
 */
import { ThreadError } from '../../core/base/errors.js';
import { boot } from '../../core/memory/memory.js';
import { isWanted } from '../../core/process/warnings.js';
import { planFor } from '../closure/plan.js';
import { BoundedMap, weightOf } from '../common/bounded-map.js';
import { referenceAt } from '../modules/references.js';
import { hasInspector } from '../source/inspector.js';
import { callSites } from '../source/stack.js';
import { sourceOf } from '../source/syntax.js';
import { type Call, Callee, isObject } from './callee.js';
import { checkWrites, MAY_WRITE } from './lost-write.js';
import { checkModules } from './module-checks.js';
import { packageOf } from './program-graph.js';
import { checkLoops, MAY_LOOP } from './stale-loop.js';

const MOST_PER_CALL = 256;
const MOST_KNOWN = 2 ** 16;
/** How often a call is checked, and how often its place is looked up, while set-up further down has yet to run. */
const MOST_TRIES = 8;
const MOST_LOOKS = 1000;

export const enum Purpose {
  Call,
  /** `everywhere` or an initializer. */
  SetUp,
  /** Its arguments travel apart. */
  Callee,
}

const checked = new Set<number>();
const early = new Map<number, { place: string; tries: number; looks: number }>();
/** The texts of the functions that have been checked with a map's item. */
const checkedWithItem = new BoundedMap<string, true>(2 ** 20);
const addresses = new Int32Array(MOST_PER_CALL);
const functions = new Array<Function | undefined>(MOST_PER_CALL).fill(undefined);
/** -1 when no call is being written. */
let count = -1;
let lastChecked = 0;
let hasNew = false;
let purpose = Purpose.Call;

/** The function that is called has keys of its own, since only that one meets the arguments. */
function keyOfCalled(address: number): number {
  return -3 * address - purpose;
}

/** The address of the code of the function in the last call. */
export function calledCode(): number {
  return addresses[0];
}

export function beginCall(given: Purpose): void {
  purpose = given;
  addresses[0] = count = 0;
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

function checkFunction(fn: Function, call: Call): void {
  const source = sourceOf(fn);
  const mayWrite = call.args?.some(isObject) && MAY_WRITE.test(source);
  const mayLoop = !call.isSetUp && (MAY_LOOP.test(source) || /\.[\w$]+\(/.test(source));
  const callee = mayWrite || mayLoop ? Callee.of(fn, call) : undefined;
  if (callee && mayLoop) checkLoops(callee);
  if (callee && mayWrite) checkWrites(callee);
}

/** A check reads code and values of any shape, and must never be why a send fails. */
function throwIfStrict(error: unknown): void {
  if (error instanceof ThreadError && error.code.startsWith('TREADLE_')) throw error;
}

function checkCalled(root: Function, args: readonly unknown[], isSetUp: boolean): void {
  const plan = planFor(root);
  const [fn, self, leading] = plan.how === 'bound' ? plan.parts : [root, undefined, []];
  checkFunction(fn, {
    isImported: planFor(fn).how !== 'value',
    isSetUp,
    // Bound arguments are read-only copies, so a write to one is an error already.
    args: [...leading.map(() => undefined), ...args],
    self: isObject(self) ? { kind: 'captured', value: self } : undefined,
  });
}

/** Checks a map's function with the arguments that its first item makes. */
export function checkItem(fn: Function, args: readonly unknown[]): void {
  if (!args.some(isObject) || !hasInspector()) return;
  let source: string | undefined;
  try {
    const plan = planFor(fn);
    source = sourceOf(plan.how === 'bound' ? plan.parts[0] : fn);
    if (checkedWithItem.get(source)) return;
    checkCalled(fn, args, false);
  } catch (error) {
    throwIfStrict(error);
  }
  if (source) checkedWithItem.set(source, true, weightOf(source));
}

/** Returns whether to check again at a later send. */
function check(root: Function, args: readonly unknown[], sent: Map<number, Function | undefined>): boolean {
  const byValue: Function[] = [];
  const imported: Function[] = [];
  const references = [];
  const isSetUp = purpose === Purpose.SetUp;
  const plan = planFor(root);
  const called = plan.how === 'bound' ? plan.parts[0] : root;
  for (const [address, fn] of sent) {
    const isImported = !fn || planFor(fn).how !== 'value';
    const reference = isImported ? referenceAt(address) : undefined;
    if (reference && (reference.module === undefined || reference.module.startsWith('node:'))) continue;
    if (reference) references.push(reference);
    else byValue.push(fn!);
    if (!fn || (reference && packageOf(reference.module!))) continue;
    if (reference) imported.push(fn);
    if (fn === called) checkCalled(root, args, isSetUp);
    else if (!isSetUp && !checked.has(address)) checkFunction(fn, { isImported });
  }
  const usesModules = references.length > 0 || byValue.some((fn) => /\b(import|require)\(/.test(sourceOf(fn)));
  // Only the first thread has run the entry file.
  const needsModules = !boot && usesModules && (isWanted('TREADLE_SETUP') || isWanted('TREADLE_MODULE_STATE'));
  return needsModules && checkModules({ references, byValue, imported, isSetUp });
}

/** A call that came before some set-up is checked again when it is sent from another place. Returns whether that may still come. */
function checkAgainLater(root: number, run: () => boolean): boolean {
  const placeNow = (): string =>
    callSites()
      .slice(2)
      .map((site) => `${site.getLineNumber()}:${site.getColumnNumber()}`)
      .join();
  const last = early.get(root);
  const place = last && placeNow();
  if (last && last.place === place) return ++last.looks < MOST_LOOKS;
  if (!run()) return false;
  const tries = (last?.tries ?? 0) + 1;
  early.set(root, { place: place ?? placeNow(), tries, looks: last?.looks ?? 0 });
  return tries < MOST_TRIES;
}

/** Returns whether the call held new code. Under `TREADLE_STRICT`, it throws for each send that deserves a warning. */
export function checkCall(fn: Function, args: readonly unknown[]): boolean {
  if (!hasNew || count <= 0) return (dropCall(), false);
  const sent = new Map(Array.from(addresses.subarray(0, count), (address, i) => [address, functions[i]]));
  const root = keyOfCalled(addresses[0]);
  dropCall();
  try {
    if (hasInspector() && checkAgainLater(root, () => check(fn, args, sent))) return true;
  } catch (error) {
    throwIfStrict(error);
  }
  early.delete(root);
  if (checked.size > MOST_KNOWN) checked.clear();
  for (const address of sent.keys()) checked.add(address);
  checked.add(root);
  return true;
}
