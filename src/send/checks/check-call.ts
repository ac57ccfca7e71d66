/**
 * Runs the checks on a call that has just been written. The encoder says what code the message holds, by the address
 * of each text or reference, and a call that holds nothing new costs only that.
 */
import { ThreadError } from '../../core/base/errors.js';
import { boot } from '../../core/memory/memory.js';
import { isWanted } from '../../core/process/warnings.js';
import { planFor } from '../closure/plan.js';
import { referenceAt } from '../modules/references.js';
import { hasInspector } from '../source/inspector.js';
import { sourceOf } from '../source/syntax.js';
import { type Call, Callee, isObject } from './callee.js';
import { checkWrites, MAY_WRITE } from './lost-write.js';
import { checkModules } from './module-checks.js';
import { packageOf } from './program-graph.js';
import { checkLoops, MAY_LOOP } from './stale-loop.js';

const MOST_PER_CALL = 256;
const MOST_KNOWN = 2 ** 16;
const MOST_TRIES = 8;

const checked = new Set<number>();
const tries = new Map<number, number>();
const addresses = new Int32Array(MOST_PER_CALL);
const functions = new Array<Function | undefined>(MOST_PER_CALL).fill(undefined);
/** -1 when no call is being written. */
let count = -1;
let lastChecked = 0;
let hasNew = false;
let isSetUp = false;

/** The function that is called has a key of its own, since only that one meets the arguments. No address is odd. */
function keyOfCalled(address: number): number {
  return isSetUp ? -address - 1 : -address;
}

/** The address of the code of the function in the last call. */
export function calledCode(): number {
  return addresses[0];
}

export function beginCall(isForSetUp: boolean): void {
  isSetUp = isForSetUp;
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
  const mayLoop = MAY_LOOP.test(source) || /\.[\w$]+\(/.test(source);
  const callee = mayWrite || mayLoop ? Callee.of(fn, call) : undefined;
  if (callee && mayLoop) checkLoops(callee);
  if (callee && mayWrite) checkWrites(callee);
}

/** Returns whether to check again at a later send. */
function check(root: Function, args: readonly unknown[], sent: Map<number, Function | undefined>): boolean {
  const byValue: Function[] = [];
  const references = [];
  const plan = planFor(root);
  const [called, self, leading] = plan.how === 'bound' ? plan.parts : [root, undefined, []];
  for (const [address, fn] of sent) {
    const isImported = !fn || planFor(fn).how !== 'value';
    const reference = isImported ? referenceAt(address) : undefined;
    if (reference && (reference.module === undefined || reference.module.startsWith('node:'))) continue;
    if (reference) references.push(reference);
    else byValue.push(fn!);
    if (!fn || isSetUp || (reference && packageOf(reference.module!))) continue;
    if (fn !== called && !checked.has(address)) checkFunction(fn, { isImported });
    else if (fn === called) {
      // Bound arguments are read-only copies, so a write to one is an error already.
      const given = [...leading.map(() => undefined), ...args];
      checkFunction(fn, {
        isImported,
        args: given,
        self: isObject(self) ? { kind: 'captured', value: self } : undefined,
      });
    }
  }
  // Only the first thread has run the entry file.
  const needsModules =
    !boot && references.length > 0 && (isWanted('TREADLE_SETUP') || isWanted('TREADLE_MODULE_STATE'));
  return needsModules && checkModules({ references, byValue, isSetUp });
}

/** Returns whether the call held new code. Under `TREADLE_STRICT`, it throws for each send that deserves a warning. */
export function checkCall(fn: Function, args: readonly unknown[]): boolean {
  if (!hasNew || count <= 0) return (dropCall(), false);
  const sent = new Map(Array.from(addresses.subarray(0, count), (address, i) => [address, functions[i]]));
  const root = keyOfCalled(addresses[0]);
  dropCall();
  try {
    const isEarly = hasInspector() && check(fn, args, sent);
    if (isEarly && tries.set(root, (tries.get(root) ?? 0) + 1).get(root)! < MOST_TRIES) return true;
  } catch (error) {
    // A check reads code and values of any shape, and must never be why a send fails.
    if (error instanceof ThreadError && error.code.startsWith('TREADLE_')) throw error;
  }
  if (checked.size > MOST_KNOWN) [checked, tries].forEach((known) => known.clear());
  for (const address of sent.keys()) checked.add(address);
  checked.add(root);
  return true;
}
