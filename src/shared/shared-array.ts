/** Typed arrays on shared memory. */
import { checkInteger, wrongType } from '../core/base/checks.js';
import { countOwnBuffer } from '../core/memory/pressure.js';
import { countSharedObject } from '../core/memory/shareable.js';

/** A typed array's constructor, such as `Float64Array`. */
export interface TypedArrayType<A> {
  /** Gives the type of the array. */
  readonly prototype: A;
  /** The size of one element. */
  readonly BYTES_PER_ELEMENT: number;
}

type View = Record<number, unknown> & { set(values: ArrayLike<unknown>): void };

/** The values that were given, or `undefined` if a length was. */
function listIn(source: unknown): ArrayLike<unknown> | undefined {
  if (typeof source === 'number') return undefined;
  if (typeof source === 'object' && source !== null) {
    if ('length' in source) return source as ArrayLike<unknown>;
    if (Symbol.iterator in source) return [...(source as Iterable<unknown>)];
  }
  throw wrongType('lengthOrValues', 'a length or a list of values', source);
}

/**
 * A typed array on a `SharedArrayBuffer`: every thread that gets it sees the same elements.
 * @example const totals = sharedArray(Float64Array, 1000)
 */
export function sharedArray<A extends ArrayBufferView & Record<number, number | bigint>>(
  type: TypedArrayType<A>,
  lengthOrValues: number | Iterable<A[number]> | ArrayLike<A[number]>,
): A {
  if (typeof type !== 'function' || !(type as TypedArrayType<A>).BYTES_PER_ELEMENT) {
    throw wrongType('type', 'a typed array class, such as Float64Array', type);
  }
  const values = listIn(lengthOrValues);
  const length = checkInteger('length', values?.length ?? lengthOrValues, 0, Number.MAX_SAFE_INTEGER);
  const buffer = new SharedArrayBuffer(length * (type as TypedArrayType<A>).BYTES_PER_ELEMENT);
  const array = (type === (Buffer as unknown) ? Buffer.from(buffer) : Reflect.construct(type, [buffer])) as View;
  if (values) array.set(values);
  countSharedObject();
  countOwnBuffer(buffer);
  return array as unknown as A;
}
