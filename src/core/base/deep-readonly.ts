/** The type of a read-only copy. It names only types that every TypeScript `lib` has. */

type Primitive = string | number | bigint | boolean | symbol | null | undefined;

/** A view may be a shared array, and the others have no read-only type that functions accept. */
type Kept = Primitive | Function | Date | RegExp | ArrayBufferLike | ArrayBufferView;

/** A mapped type loses private members, which every shared object has, and would no longer pass for its class. */
type Members<T> = { [K in keyof T]: T[K] } extends T ? { readonly [K in keyof T]: DeepReadonly<T[K]> } : T;

/** An array type is resolved lazily and a mapped one is not, which matters to a recursive type such as JSON's. */
type Items<T, Item> = Item[] extends T ? readonly DeepReadonly<Item>[] : Members<T>;

/**
 * `T`, read-only at every depth. Shared objects, functions, dates, binary data and instances with private members
 * keep their types.
 */
export type DeepReadonly<T> = T extends Kept
  ? T
  : T extends readonly (infer Item)[]
    ? Items<T, Item>
    : T extends ReadonlyMap<infer K, infer V>
      ? Map<K, V> extends T
        ? ReadonlyMap<DeepReadonly<K>, DeepReadonly<V>>
        : Members<T>
      : T extends ReadonlySet<infer Item>
        ? Set<Item> extends T
          ? ReadonlySet<DeepReadonly<Item>>
          : Members<T>
        : T extends object
          ? Members<T>
          : T;
