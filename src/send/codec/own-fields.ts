/** Reading an object's own fields without running a getter. */

/** Unlike a descriptor, its answer leaves no garbage. It misses a setter with no getter, which reads as undefined. */
const getterOf = Reflect.get(Object.prototype, '__lookupGetter__') as (key: string) => unknown;

export function enumerableKeys(object: object): PropertyKey[] {
  return Reflect.ownKeys(object).filter((key) => Object.prototype.propertyIsEnumerable.call(object, key));
}

/** The values under the object's enumerable string `keys`, unless one is an accessor. */
export function dataOf(object: object, keys: string[]): unknown[] | undefined {
  const values = new Array<unknown>(keys.length);
  for (let i = 0; i < keys.length; i++) {
    const field = Object.getOwnPropertyDescriptor(object, keys[i])!;
    if (field.writable === undefined) return undefined;
    values[i] = field.value;
  }
  return values;
}

/** The same, for `count` keys. It is a little slower, and pays in a large value by sparing the collector. */
export function leanDataOf(object: object, count: number): unknown[] | undefined {
  const values = new Array<unknown>(count);
  let i = 0;
  // In this loop V8 reads by position. Reading by key is slow where each object has a hidden class of its own, as
  // after `{ ...row, more }`. Inherited keys come last.
  for (const key in object) {
    if (i === count) break;
    if (getterOf.call(object, key) !== undefined) return undefined;
    const value = (values[i++] = (object as Record<string, unknown>)[key]);
    if (value === undefined && !('value' in Object.getOwnPropertyDescriptor(object, key)!)) return undefined;
  }
  return values;
}
