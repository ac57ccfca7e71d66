/** A cache that forgets its oldest entries, for what a program can make without end. */

export class BoundedMap<K, V> {
  readonly #entries = new Map<K, { value: V; weight: number }>();
  #room: number;

  /** The weights of the entries add up to no more than `capacity`, except that the newest always stays. */
  constructor(capacity: number) {
    this.#room = capacity;
  }

  get size(): number {
    return this.#entries.size;
  }

  get(key: K): V | undefined {
    return this.#entries.get(key)?.value;
  }

  /** Returns the value. */
  set(key: K, value: V, weight: number): V {
    this.#delete(key);
    while (this.#room < weight && this.#entries.size > 0) this.#delete(this.#entries.keys().next().value as K);
    this.#entries.set(key, { value, weight });
    this.#room -= weight;
    return value;
  }

  /** Empties the map, and returns what it held. */
  drain(): V[] {
    const values = Array.from(this.#entries.values(), ({ value }) => value);
    for (const key of this.#entries.keys()) this.#delete(key);
    return values;
  }

  #delete(key: K): void {
    this.#room += this.#entries.get(key)?.weight ?? 0;
    this.#entries.delete(key);
  }
}

/** The weight, in characters, of an entry that is made from `text`: a short one still costs its bookkeeping. */
export function weightOf(text: string): number {
  return 1024 + text.length;
}
