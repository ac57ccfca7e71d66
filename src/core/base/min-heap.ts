/** A binary heap of one thread's own objects. */

export class MinHeap<T> {
  readonly #items: T[] = [];
  readonly #precedes: (a: T, b: T) => boolean;

  constructor(precedes: (a: T, b: T) => boolean) {
    this.#precedes = precedes;
  }

  get first(): T | undefined {
    return this.#items.at(0);
  }

  add(item: T): void {
    const items = this.#items;
    let hole = items.length;
    while (hole > 0 && this.#precedes(item, items[(hole - 1) >> 1])) {
      items[hole] = items[(hole - 1) >> 1];
      hole = (hole - 1) >> 1;
    }
    items[hole] = item;
  }

  removeFirst(): void {
    const items = this.#items;
    const last = items.pop()!;
    if (items.length === 0) return;
    let hole = 0;
    for (let child = 1; child < items.length; child = 2 * hole + 1) {
      if (child + 1 < items.length && this.#precedes(items[child + 1], items[child])) child++;
      if (!this.#precedes(items[child], last)) break;
      items[hole] = items[child];
      hole = child;
    }
    items[hole] = last;
  }
}
