/** `--frozen-intrinsics` turns the members of built-in prototypes into accessors, so that heirs can still assign them. */
import { sourceOf } from './source.js';

/** All those getters have one text, which this member shows. It is data in any other program. */
const sample = Object.getOwnPropertyDescriptor(Object.prototype, 'constructor')?.get;

/** The value of an own data member, or of what was one before that. It runs no getter of the program's. */
export function ownValue(object: object, key: PropertyKey): unknown {
  const field = Object.getOwnPropertyDescriptor(object, key);
  if (sample === undefined || field?.get === undefined) return field?.value;
  return sourceOf(field.get) === sourceOf(sample) && Object.isFrozen(object) ? field.get() : undefined;
}
