/** Finds on a class what its computed keys came to. */
import type { Use } from '../source/function-text.js';
import { sourceOf } from '../source/syntax.js';

/** For a member that a later one has replaced. That one is in the text, or travels as an added member. */
const REPLACED = Symbol.for('treadle.replacedMember');

function hasText(holder: object, key: PropertyKey, text: string): boolean {
  const { value, get, set } = Object.getOwnPropertyDescriptor(holder, key)!;
  return [value, get, set].some((member) => typeof member === 'function' && sourceOf(member) === text);
}

/** `uses` are all of the class's, since methods with one text can only be told apart by their order. */
export function computedKey(type: Function, use: Use, uses: Iterable<Use>): PropertyKey {
  const { isStatic, method, otherFields } = use.key!;
  if (otherFields) {
    const keys = Reflect.ownKeys(Reflect.construct(type, []) as object);
    return keys.find((key) => !otherFields.includes(key as string)) ?? keys[0];
  }
  const holder = isStatic ? type : (type.prototype as object);
  const twins = [...uses].filter(({ key }) => key?.method === method && key!.isStatic === isStatic);
  return Reflect.ownKeys(holder).filter((key) => hasText(holder, key, method!))[twins.indexOf(use)] ?? REPLACED;
}
