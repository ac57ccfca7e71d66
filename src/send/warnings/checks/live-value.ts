/** Whether a module's variable still has the value that its declaration gave it, as the running program shows. */
import type { Literal } from 'estree';
import { type Scope, type Binding, isNative, lookInside, partsOf, sourceOf } from '../toolkit.js';
import { valueAt } from './callee.js';

const MOST_FUNCTIONS = 32;

/** Only a function of the variable's file can show it, so this searches from `functions` through those that they name. */
function scopeOf({ file, name }: Binding, functions: readonly Function[]): Scope | undefined {
  const seen = new Set(functions);
  for (const fn of seen) {
    const { place, scopes } = lookInside(fn);
    const top = scopes.findLast(({ description }) => /^(Module|Closure)/.test(description));
    if (!top) continue;
    if (place?.script === file.script && name in top.object) return top;
    for (const word of new Set(sourceOf(fn).match(/[\w$]+/g))) {
      const value: unknown = Object.getOwnPropertyDescriptor(top.object, word)?.value;
      if (typeof value === 'function' && !isNative(value) && seen.size < MOST_FUNCTIONS) seen.add(value);
    }
  }
  return undefined;
}

/** False if that cannot be told: the first value must be a literal, or none at all. */
export function hasLeftFirstValue(owner: Binding, path: readonly string[], functions: readonly Function[]): boolean {
  let first = owner.value;
  for (const key of path) first = partsOf(first)?.find(([name]) => name === key)?.[1];
  if (first ? first.type !== 'Literal' || 'regex' in first : path.length > 0) return false;
  const scope = scopeOf(owner, functions);
  const now = valueAt(scope && Object.getOwnPropertyDescriptor(scope.object, owner.name)?.value, path);
  return now !== undefined && now !== (first as Literal | undefined)?.value;
}
