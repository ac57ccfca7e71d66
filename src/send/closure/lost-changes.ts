/** Refuses, or warns of, the uses of a captured variable that would go wrong in silence, because the thread has only a copy. */
import { types } from 'node:util';
import { warn, type WarningCode } from '../../core/process/warnings.js';
import { Refusal, SHARE_IT, unlessRefused } from '../common/refusal.js';
import { isNative, sourceOf } from '../common/source.js';
import { type Insides, lookInside, type Place } from '../program/engine/inspector.js';
import { knownAddress } from '../program/modules/references.js';
import { readFunctionText } from '../program/text/function-text.js';
import { placeAfter } from '../program/engine/place.js';
import { isPassedOn } from '../program/text/files.js';
import type { HiddenStatic } from '../program/text/private-statics.js';
import type { Use } from '../program/text/uses.js';
import { declaresOwnName, natureOf } from '../program/text/variables.js';
import { canChange, capturedNames, isLibraryCode, readCapture, scopeOf } from './captures.js';

interface Flag {
  readonly name: string;
  /** Of the function that reads it. */
  readonly place: Place;
}

/** For the forms of a fault that programs may rely on being sent. */
function warnOf(code: WarningCode, place: Place | undefined, problem: string, remedy: string): void {
  const where = place ? placeAfter(place.script, '', place.line, place.column) : '[eval]';
  warn(code, where, `This is sent to a thread, but ${problem}. ${remedy}.`);
}

/** Whether the variable is one that other code sets to end a loop. */
function isFlag(name: string, use: Use, value: unknown, place: Place): boolean {
  const isUnset = use.isLoopFlag && (value === undefined || value === null);
  if (!isUnset) return typeof value === 'boolean' && canChange(place, name, value, 'exact');
  return natureOf(place.script, name, 'exact', place) === 'variable';
}

/** The flag that a helper such as `() => running` reads. */
function flagBehind(fn: Function): Flag | undefined {
  if (knownAddress(fn) !== undefined || types.isProxy(fn) || isNative(fn) || fn.length > 0) return undefined;
  const insides = lookInside(fn);
  if (isLibraryCode(insides)) return undefined;
  // Sending the helper gives the same refusal, with its path.
  return unlessRefused(() => {
    const text = readFunctionText(sourceOf(fn));
    if (!text.isAccessor) return undefined;
    const flag = capturedNames(text, insides).find((name) => {
      const use = text.uses.get(name)!;
      return isFlag(name, use, readCapture(fn, name, use, insides), insides.place!);
    });
    return flag === undefined ? undefined : { name: flag, place: insides.place! };
  });
}

/** Refuses `function f() { f() }` once the declared `f` holds something else, since the copy would call itself. */
export function checkOwnName(fn: Function, name: string, insides: Insides): void {
  const scope = scopeOf(name, insides);
  if (!scope || Object.getOwnPropertyDescriptor(scope.object, name)?.value === fn) return;
  if (!declaresOwnName(insides.place!, name)) return;
  throw new Refusal(
    `it calls itself as \`${name}\`, and that name now holds another function`,
    `Write it as \`let ${name} = function () {}\`, or give the other function its own name`,
  );
}

export function checkUse(name: string, use: Use, value: unknown, place: Place): void {
  if (use.isAssigned) {
    throw new Refusal(
      `it assigns to the captured variable \`${name}\`, and only the thread's copy would change`,
      `${SHARE_IT}. To have it run in this thread, wrap the function that assigns in callback()`,
    );
  }
  if (!use.steersLoop) return;
  const ownFlag = isFlag(name, use, value, place) ? { name, place } : undefined;
  const flag = typeof value === 'function' ? flagBehind(value) : ownFlag;
  if (!flag) return;
  const problem = `it loops on the captured variable \`${flag.name}\`, and would never see other code change it`;
  if (!isPassedOn(flag.place.script, flag.name)) throw new Refusal(problem, SHARE_IT);
  warnOf('TREADLE_STALE_LOOP', place, problem, SHARE_IT);
}

/** The copy of a captured function has read-only members, but nothing stops it from getting more. */
export function checkNewMembers(name: string, { assignedMembers }: Use, fn: Function, place: Place): void {
  for (const [key, isByOperator] of assignedMembers) {
    if (Object.hasOwn(fn, key)) continue;
    const problem = `it adds .${key} to the captured variable \`${name}\`, and only the thread's copy would change`;
    if (isByOperator) throw new Refusal(problem, SHARE_IT);
    warnOf('TREADLE_LOST_WRITE', place, problem, SHARE_IT);
  }
}

export function reportHiddenStatic({ name, isOnlyTarget }: HiddenStatic, place: Place | undefined): void {
  const problem = `its static #${name} is not a plain constant, and each thread would start its own`;
  const remedy = 'Keep it in a variable outside the class, or in a public static field';
  if (!isOnlyTarget) throw new Refusal(problem, remedy);
  warnOf('TREADLE_LOST_WRITE', place, problem, remedy);
}
