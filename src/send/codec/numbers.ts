/**
 * The numbers that a message has given to its objects. They are in a list while they are few, since a small message
 * should not pay for a table. Then they are in a Set for as long as none comes again, which takes one look-up for each
 * object where a Map takes two.
 */
import { resourceLimits } from 'node:worker_threads';
import { collectNow } from '../../core/memory/collection.js';

const FEW = 16;
const KEPT = 1024;
/** From this size on, a table that overruns the heap's limit can abort the process, and not just end its thread. */
const LARGE = 2 ** 17;
/** What V8 allocates for each place of a table. A table doubles when it is full. */
const SET_BYTES = 20;
const MAP_BYTES = 28;

/** Thrown when the heap has no room for a table. */
export class NoRoom {}

function freeHeapBytes(): number {
  const heap = process.getBuiltinModule('node:v8').getHeapStatistics();
  return heap.heap_size_limit - (resourceLimits.maxYoungGenerationSizeMb ?? 0) * 2 ** 20 - heap.used_heap_size;
}

function checkRoom(bytes: number): void {
  if (freeHeapBytes() >= bytes) return;
  collectNow();
  if (freeHeapBytes() < bytes) throw new NoRoom();
}

function isLargeAndFull(size: number): boolean {
  return size >= LARGE && (size & (size - 1)) === 0;
}

export class Numbers {
  readonly #few: unknown[] = [];
  /** In the order of `#few`, or of `#set`. */
  #numbers = new Int32Array(KEPT);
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
    if (this.#count === this.#numbers.length) this.#grow();
    if (set !== undefined && set.add(object).size > this.#count) {
      this.#numbers[this.#count++] = number;
      return undefined;
    }
    const known = this.get(object);
    if (known !== undefined) return known;
    if (this.#map !== undefined) {
      if (isLargeAndFull(this.#map.size)) checkRoom(2 * this.#map.size * MAP_BYTES);
      this.#map.set(object, number);
      return undefined;
    }
    this.#few[this.#count] = object;
    this.#numbers[this.#count++] = number;
    if (this.#count === FEW) this.#set = new Set(this.#few.splice(0));
    return undefined;
  }

  #grow(): void {
    if (isLargeAndFull(this.#count)) checkRoom(2 * this.#count * SET_BYTES);
    const numbers = new Int32Array(2 * this.#count);
    numbers.set(this.#numbers);
    this.#numbers = numbers;
  }

  #useMap(): void {
    // The Map and the half of it that it outgrew lie beside the Set.
    if (this.#count >= LARGE) checkRoom(1.5 * this.#numbers.length * MAP_BYTES);
    const map = new Map<unknown, number>();
    for (const object of this.#set!) map.set(object, this.#numbers[map.size]);
    this.#map = map;
    this.#dropSet();
  }

  #dropSet(): void {
    this.#set = undefined;
    if (this.#numbers.length > KEPT) this.#numbers = new Int32Array(KEPT);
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
