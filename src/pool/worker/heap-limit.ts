/** Whether a worker has outgrown its pool's `maxHeapMbPerWorker`. Garbage does not count. */
import { collectNow } from '../../core/memory/collection.js';

/** A heap that is just below the limit must grow by this share of it before it is collected again. */
const LEAST_GROWTH = 1 / 8;

function heapBytes(): number {
  return process.getBuiltinModule('node:v8').getHeapStatistics().used_heap_size;
}

export class HeapLimit {
  readonly #limit: number;
  #collectAbove: number;
  #isExceeded = false;

  constructor(megabytes: number) {
    this.#limit = megabytes * 2 ** 20;
    this.#collectAbove = this.#limit;
  }

  /** Measures the heap, so ask between tasks. Once it is true, it stays so. */
  isExceeded(): boolean {
    if (this.#isExceeded || heapBytes() <= this.#collectAbove) return this.#isExceeded;
    collectNow();
    const live = heapBytes();
    this.#collectAbove = Math.max(this.#limit, live + this.#limit * LEAST_GROWTH);
    this.#isExceeded = live > this.#limit;
    return this.#isExceeded;
  }
}
