/** Reading an object's own fields without running a getter. */
import { inspect, type InspectOptions } from 'node:util';

/** Finds a getter without making a descriptor. It misses a setter with no getter, which reads as undefined. */
const getterOf = Reflect.get(Object.prototype, '__lookupGetter__') as (key: string) => unknown;
const { hasOwnProperty } = Object.prototype;

/** Up to these lengths, it is quicker to list an array's keys, or its values, than to ask `inspect`. */
const FEW_KEYS = 4;
const FEW_VALUES = 1024;
/** Makes `inspect` show a list's named fields, one on each line, and none of its items. */
const ONLY_FIELDS: InspectOptions = {
  maxArrayLength: 0,
  maxStringLength: 0,
  depth: 0,
  compact: false,
  showHidden: true,
  customInspect: false,
  getters: false,
  colors: false,
  sorted: false,
};

export function isIndex(key: PropertyKey): boolean {
  return typeof key === 'string' && /^(0|[1-9]\d*)$/.test(key) && Number(key) < 2 ** 32 - 1;
}

export function isEnumerable(object: object, key: PropertyKey): boolean {
  return Object.prototype.propertyIsEnumerable.call(object, key);
}

export function enumerableKeys(object: object): PropertyKey[] {
  return Reflect.ownKeys(object).filter((key) => isEnumerable(object, key));
}

/** Only `inspect` can list a list's names without its indexes. Undefined if it shows one in a form that is not known. */
function inspectedNames(list: object): string[] | undefined {
  const names = new Set<string>();
  for (const line of inspect(list, ONLY_FIELDS).split('\n')) {
    if (!/^ {2}[^ .}\]]/.test(line) || /^ {2}\[?Symbol\(/.test(line)) continue;
    const name = /^ {2}\[?'?([\w$]+)'?\]?: /.exec(line)?.[1];
    if (name === undefined) return undefined;
    if (Object.hasOwn(list, name)) names.add(name);
  }
  return [...names];
}

/** The own keys of an array or a typed array, other than its indexes and its length. */
export function namedKeys(list: object): PropertyKey[] {
  const isShort = Array.isArray(list) && list.length <= FEW_KEYS;
  const names = (isShort ? undefined : inspectedNames(list)) ?? Object.getOwnPropertyNames(list);
  return [...names.filter((name) => name !== 'length' && !isIndex(name)), ...Object.getOwnPropertySymbols(list)];
}

/** A quick test of an array that has no holes: if it is false, no enumerable key is a name. */
export function mayHaveNamedKeys(array: unknown[]): boolean {
  const { length } = array;
  if (length > FEW_VALUES || Object.getOwnPropertySymbols(array).length > 0) return true;
  return (length <= FEW_KEYS ? Object.keys(array) : Object.values(array)).length !== length;
}

/** The values under the object's string `keys`, unless one is hidden or an accessor. */
export function dataOf(object: object, keys: string[]): unknown[] | undefined {
  const values = new Array<unknown>(keys.length);
  for (let i = 0; i < keys.length; i++) {
    const field = Object.getOwnPropertyDescriptor(object, keys[i])!;
    if (field.writable === undefined || !field.enumerable) return undefined;
    values[i] = field.value;
  }
  return values;
}

export function hasSymbolKeys(object: object): boolean {
  return Object.getOwnPropertySymbols(object).length > 0;
}

/** Whether it has more keys than its `count` enumerable strings. */
export function hasHiddenKeys(object: object, count: number): boolean {
  return hasSymbolKeys(object) || Object.getOwnPropertyNames(object).length !== count;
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
