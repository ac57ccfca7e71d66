/** The shapes that one message has defined. Objects of one class with the same keys name them only once. */

/** An object with more keys is likely a dictionary, whose keys do not come again. */
export const MAX_SHAPE_KEYS = 64;
/** Bounds the search when many shapes end in one key. */
const MAX_ALIKE = 16;
const MAX_LABEL = 32;

export interface Shape {
  readonly type: Function | undefined;
  readonly keys: readonly string[];
  readonly number: number;
  /** The first field of its first object, if that is a short string. The others often repeat it, as a node's `type`. */
  readonly label: string;
}

/** Whether `keys` are the first `count` of `list`, given that both end in the same key. */
export function areSameKeys(keys: readonly string[], list: readonly string[], count: number): boolean {
  if (keys.length !== count) return false;
  for (let i = count - 2; i >= 0; i--) if (keys[i] !== list[i]) return false;
  return true;
}

export class Shapes {
  /** By prototype, the classes that the reader has by now, and whose instances are nothing but their fields. */
  readonly classes = new Map<object, Function>();
  /** The classes of any kind of which the message has an instance. */
  readonly examined = new Set<Function>();
  /** Shapes often begin alike, as the nodes of a tree do. */
  readonly #byLastKey = new Map<string, Shape[]>();
  #count = 0;
  #last: Shape | undefined;
  #changes = 0;

  /**
   * The shape with the first `count` of `keys`, if the message has defined it. `count` must not be 0.
   * @param changes Is the same as in the last call only if `keys` is, as it is from row to row.
   */
  find(type: Function | undefined, keys: readonly string[], count: number, changes: number): Shape | undefined {
    const last = this.#last;
    if (last !== undefined && changes === this.#changes && last.type === type && last.keys.length === count)
      return last;
    this.#changes = changes;
    this.#last = this.#search(type, keys, count);
    return this.#last;
  }

  #search(type: Function | undefined, keys: readonly string[], count: number): Shape | undefined {
    const alike = this.#byLastKey.get(keys[count - 1]);
    if (alike === undefined) return undefined;
    for (let i = 0; i < alike.length; i++)
      if (alike[i].type === type && areSameKeys(alike[i].keys, keys, count)) return alike[i];
    return undefined;
  }

  add(type: Function | undefined, keys: readonly string[], firstField: unknown): Shape {
    const label = typeof firstField === 'string' && firstField.length <= MAX_LABEL ? firstField : '';
    const shape = { type, keys, number: this.#count++, label };
    const alike = this.#byLastKey.get(keys[keys.length - 1]);
    if (alike === undefined) this.#byLastKey.set(keys[keys.length - 1], [shape]);
    else if (alike.length < MAX_ALIKE) alike.push(shape);
    else alike[shape.number % MAX_ALIKE] = shape;
    return shape;
  }

  /** Forgets all shapes. That is safe in mid-message, since a later definition takes the place of an earlier one with its number. */
  forget(): void {
    if (this.classes.size > 0) this.classes.clear();
    if (this.examined.size > 0) this.examined.clear();
    if (this.#count > 0) this.#byLastKey.clear();
    this.#count = 0;
    this.#last = undefined;
  }
}
