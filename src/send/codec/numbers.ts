/**
 * The numbers that a message has given to its objects. They are in a list while they are few, since a small message
 * should not pay for a table. Then they are in a Set for as long as none comes again, which takes one look-up for each
 * object where a Map takes two.
 */

const FEW = 16;

export class Numbers {
  readonly #few: unknown[] = [];
  /** In the order of `#few`, or of `#set`. */
  #numbers: number[] = [];
  #count = 0;
  #set: Set<unknown> | undefined;
  #map: Map<unknown, number> | undefined;

  get(object: unknown): number | undefined {
    if (this.#set?.has(object)) this.#useMap();
    if (this.#map !== undefined) return this.#map.get(object);
    if (this.#set !== undefined) return undefined;
    for (let i = 0; i < this.#count; i++) if (this.#few[i] === object) return this.#numbers[i];
    return undefined;
  }

  /** Returns the number that the object has. If it has none, it gets `number`, which must be the highest so far. */
  meet(object: unknown, number: number): number | undefined {
    const set = this.#set;
    if (set !== undefined && set.add(object).size > this.#count) {
      this.#numbers[this.#count++] = number;
      return undefined;
    }
    const known = this.get(object);
    if (known !== undefined) return known;
    if (this.#map !== undefined) {
      this.#map.set(object, number);
      return undefined;
    }
    this.#few[this.#count] = object;
    this.#numbers[this.#count++] = number;
    if (this.#count === FEW) this.#set = new Set(this.#few.splice(0));
    return undefined;
  }

  #useMap(): void {
    const map = new Map<unknown, number>();
    for (const object of this.#set!) map.set(object, this.#numbers[map.size]);
    this.#map = map;
    this.#dropSet();
  }

  #dropSet(): void {
    this.#set = undefined;
    this.#numbers = [];
    this.#count = 0;
  }

  /** Forgets the objects numbered `from` and up. */
  forget(from: number): void {
    if (this.#set !== undefined) {
      if (from === 0) this.#dropSet();
      else if (this.#numbers[this.#count - 1] >= from) this.#useMap();
    }
    while (this.#count > 0 && this.#numbers[this.#count - 1] >= from) this.#few[--this.#count] = undefined;
    if (from === 0) this.#map = undefined;
    if (this.#map === undefined) return;
    for (const [object, number] of this.#map) {
      if (number >= from) this.#map.delete(object);
    }
  }
}
