/** `range`: evenly spaced integers, which take no memory. */
import { inspect } from 'node:util';
import { checkInteger } from '../core/base/checks.js';
import { registerHandle } from '../send/common/registry.js';
import { itemsOf, type Part, type Positions, SPLIT, type Split, type Splittable } from './splitting.js';

class Range implements Iterable<number>, Splittable, Positions {
  readonly #start: number;
  readonly #end: number;
  readonly #step: number;

  constructor(start: number, end: number, step: number) {
    this.#start = start;
    this.#end = end;
    this.#step = step;
  }

  static {
    registerHandle<Range>({
      name: 'range',
      matches: (value): value is Range => #step in value,
      pack: (range) => ({ data: [range.#start, range.#end, range.#step] }),
      unpack: (data) => new Range(...(data as [number, number, number])),
    });
  }

  get size(): number {
    return Math.max(0, Math.ceil((this.#end - this.#start) / this.#step));
  }

  partOf(from: number, to: number): Part {
    const start = this.#start;
    const step = this.#step;
    return { first: from, end: to, at: (index) => start + index * step };
  }

  [SPLIT](): Split {
    return { positions: this };
  }

  [Symbol.iterator](): Iterator<number> {
    return itemsOf(this.partOf(0, this.size));
  }

  [inspect.custom](): string {
    return `range(${this.#start}, ${this.#end}, ${this.#step})`;
  }
}

/** Returns 0 for -0. */
function checkBound(name: string, value: unknown): number {
  return checkInteger(name, value, -Number.MAX_SAFE_INTEGER, Number.MAX_SAFE_INTEGER) + 0;
}

/**
 * The integers from 0 up to `end`, which is left out. A pool's workers make them for themselves.
 * @example const total = await pool.mapReduce((n) => n * n, (a, b) => a + b, range(1e6));
 */
export function range(end: number): Iterable<number>;
/** The integers from `start` up to `end`, or down to it if `step` is negative. `end` is left out. */
export function range(start: number, end: number, step?: number): Iterable<number>;
export function range(...bounds: [number, number?, number?]): Iterable<number> {
  const [first, second, third = 1] = bounds.length > 1 ? bounds : [0, bounds[0]];
  const start = checkBound('start', first);
  const end = checkBound('end', second);
  const step = checkBound('step', third);
  if (step === 0) throw new RangeError('step must not be 0. Give a positive one to count up, or a negative one');
  if (!Number.isSafeInteger(end - start))
    throw new RangeError(`start and end must be less than 2 ** 53 apart, but are ${start} and ${end}`);
  return new Range(start, end, step);
}
