/** Reading an object's own fields without running a getter. */

/** Finds a getter without making a descriptor. It misses a setter with no getter, which reads as undefined. */
const getterOf = Reflect.get(Object.prototype, '__lookupGetter__') as (key: string) => unknown;
const { hasOwnProperty } = Object.prototype;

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

/** Whether it has more to send than its `count` enumerable string keys. An instance of `type` also sends hidden ones. */
export function hasHiddenKeys(object: object, count: number, type: Function | undefined): boolean {
  if (Object.getOwnPropertySymbols(object).length > 0) return true;
  return type !== undefined && Object.getOwnPropertyNames(object).length !== count;
}

/** The fields of the objects that are being written. A large message that made lists for each would tire the collector. */
export class FieldStack {
  /** Of the object that was pushed last. Those beyond its count are stale. */
  keys: string[] = [];
  /** Counts the changes of `keys`. */
  changes = 0;
  values: unknown[] = [];
  top = 0;

  /** Pushes the values of the object's enumerable string keys, and returns their count, or -1 if one is an accessor. */
  push(object: object): number {
    const { keys, values, top } = this;
    let count = 0;
    // In this loop V8 reads by position. Reading by key is slow where each object has a hidden class of its own, as
    // after `{ ...row, more }`. Inherited keys come last.
    for (const key in object) {
      if (!hasOwnProperty.call(object, key)) break;
      if (getterOf.call(object, key) !== undefined) return -1;
      const value = (object as Record<string, unknown>)[key];
      if (value === undefined && !('value' in Object.getOwnPropertyDescriptor(object, key)!)) return -1;
      values[top + count] = value;
      if (count === keys.length || keys[count] !== key) {
        keys[count] = key;
        this.changes++;
      }
      count++;
    }
    this.top = top + count;
    return count;
  }

  clear(): void {
    if (this.values.length === 0) return;
    this.keys = [];
    this.values = [];
    this.top = 0;
    this.changes = 0;
  }
}
