/** Members that the decoder adds to a copy, to say what is wrong when they are used. They are no part of the value. */
import { loadText } from '../../core/memory/text.js';
import { warn } from '../../core/process/warnings.js';
import { classOf } from './kinds.js';

const guards = new WeakSet<object>();
/** By its getter, the data that a guarding accessor stands for. */
const guarded = new WeakMap<object, unknown>();
/** For a prototype, the address of a list of names that it has been seen to have. */
const complete = new WeakMap<object, number>();

export function markGuard<F extends Function>(fn: F): F {
  guards.add(fn);
  return fn;
}

export function isGuard(field: PropertyDescriptor): boolean {
  return guards.has((field.get ?? field.value) as object);
}

/** The field as it was before `guardData`. */
export function unguarded(field: PropertyDescriptor): PropertyDescriptor {
  if (field.get === undefined || !guarded.has(field.get)) return field;
  return { value: guarded.get(field.get), enumerable: field.enumerable! };
}

/** An accessor that reads as the data field does, and calls `refuse` for a write that would change it. */
export function guardData({ value, enumerable }: PropertyDescriptor, refuse: () => never): PropertyDescriptor {
  const get = (): unknown => value;
  guarded.set(get, value);
  const set = (next: unknown): void => {
    if (!Object.is(next, value)) refuse();
  };
  return { get, set, enumerable: enumerable!, configurable: true };
}

export function warnOfHollow(className: string, problem: string): void {
  const hooks = `sendable(${className || 'Class'}, { encode, decode })`;
  const text = `${problem}. Say how an instance crosses with ${hooks}, or send the data that it is made from.`;
  warn('TREADLE_HOLLOW', `class ${className || 'with no name'}`, text);
}

/** A hidden accessor for a member that a copy lacks. It acts as if it were not there, but warns when a read finds nothing. */
export function guardGap(key: PropertyKey, className: string, problem: string): PropertyDescriptor {
  function get(this: object): unknown {
    const prototype = Object.getPrototypeOf(this) as object;
    if (!(key in prototype)) warnOfHollow(className, problem);
    return Reflect.get(prototype, key, this);
  }
  function set(this: object, value: unknown): void {
    delete (this as Record<PropertyKey, unknown>)[key];
    (this as Record<PropertyKey, unknown>)[key] = value;
  }
  return { get: markGuard(get), set, configurable: true };
}

/** Which of the names in the list at `address` the prototype lacks. */
export function missingNames(prototype: object, address: number): string[] {
  if (complete.get(prototype) === address) return [];
  const missing = (JSON.parse(loadText(address)) as string[]).filter((name) => !(name in prototype));
  if (missing.length === 0) complete.set(prototype, address);
  return missing;
}

/** Guards for those names, unless there are none. */
export function gapsIn(prototype: object, address: number): PropertyDescriptorMap | undefined {
  const missing = missingNames(prototype, address);
  if (missing.length === 0) return undefined;
  const className = classOf(prototype)?.name ?? '';
  const guard = (name: string): [string, PropertyDescriptor] => {
    const problem =
      `An instance came without .${name}, which its class got in the sender after its module had loaded. ` +
      'If that was set-up, repeat it with everywhere()';
    return [name, guardGap(name, className, problem)];
  };
  return Object.fromEntries(missing.map(guard));
}
