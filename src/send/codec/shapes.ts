/** The shapes that one message has defined. Objects of one class with the same keys name them only once. */

/** An object with more keys is likely a dictionary, whose keys do not come again. */
export const MAX_SHAPE_KEYS = 64;
/** Bounds the search when many shapes end in one key. */
const MAX_ALIKE = 16;

interface Shape {
  readonly type: Function | undefined;
  readonly keys: readonly string[];
  readonly number: number;
}

/** For lists that end in the same key. */
export function areSameKeys(a: readonly string[], b: readonly string[]): boolean {
  if (a.length !== b.length) return false;
  for (let i = a.length - 2; i >= 0; i--) if (a[i] !== b[i]) return false;
  return true;
}

export class Shapes {
  /** By prototype, the classes that the reader has by now, and whose instances are nothing but their fields. */
  readonly classes = new Map<object, Function>();
  /** Shapes often begin alike, as the nodes of a tree do. */
  readonly #byLastKey = new Map<string, Shape[]>();
  #count = 0;

  /** The number of the shape, or -1 if the message has not defined it. `keys` must not be empty. */
  find(type: Function | undefined, keys: readonly string[]): number {
    const alike = this.#byLastKey.get(keys[keys.length - 1]);
    if (alike === undefined) return -1;
    for (let i = 0; i < alike.length; i++)
      if (alike[i].type === type && areSameKeys(alike[i].keys, keys)) return alike[i].number;
    return -1;
  }

  add(type: Function | undefined, keys: readonly string[]): number {
    const shape = { type, keys, number: this.#count++ };
    const alike = this.#byLastKey.get(keys[keys.length - 1]);
    if (alike === undefined) this.#byLastKey.set(keys[keys.length - 1], [shape]);
    else if (alike.length < MAX_ALIKE) alike.push(shape);
    else alike[shape.number % MAX_ALIKE] = shape;
    return shape.number;
  }

  /** It is safe at any point of a message: a later definition takes the place of an earlier one with its number. */
  forget(): void {
    if (this.classes.size > 0) this.classes.clear();
    if (this.#count > 0) this.#byLastKey.clear();
    this.#count = 0;
  }
}
