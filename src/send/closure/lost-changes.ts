/** Refuses the uses of a captured variable that would go wrong in silence, because the thread has only a copy. */
import { types } from 'node:util';
import { Refusal, SHARE_IT, unlessRefused } from '../common/refusal.js';
import { isNative, sourceOf } from '../common/source.js';
import { type Insides, lookInside, type Place } from '../program/engine/inspector.js';
import { knownAddress } from '../program/modules/references.js';
import { readFunctionText } from '../program/text/function-text.js';
import type { Use } from '../program/text/uses.js';
import { declaresOwnName, natureOf } from '../program/text/variables.js';
import { canChange, capturedNames, isLibraryCode, readCapture, scopeOf } from './captures.js';

/** Whether the variable is one that other code sets to end a loop. */
function isFlag(name: string, use: Use, value: unknown, place: Place): boolean {
  const isUnset = use.isLoopFlag && (value === undefined || value === null);
  if (!isUnset) return typeof value === 'boolean' && canChange(place, name, value, 'exact');
  return natureOf(place.script, name, 'exact', place) === 'variable';
}

/** The flag that a helper such as `() => running` reads. */
function flagBehind(fn: Function): string | undefined {
  if (knownAddress(fn) !== undefined || types.isProxy(fn) || isNative(fn) || fn.length > 0) return undefined;
  const insides = lookInside(fn);
  if (isLibraryCode(insides)) return undefined;
  // Sending the helper gives the same refusal, with its path.
  return unlessRefused(() => {
    const text = readFunctionText(sourceOf(fn));
    if (!text.isAccessor) return undefined;
    return capturedNames(text, insides).find((name) => {
      const use = text.uses.get(name)!;
      return isFlag(name, use, readCapture(fn, name, use, insides), insides.place!);
    });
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
      SHARE_IT,
    );
  }
  if (!use.steersLoop) return;
  const ownFlag = isFlag(name, use, value, place) ? name : undefined;
  const flag = typeof value === 'function' ? flagBehind(value) : ownFlag;
  if (flag !== undefined) {
    const problem = `it loops on the captured variable \`${flag}\`, and would never see other code change it`;
    throw new Refusal(problem, SHARE_IT);
  }
}
