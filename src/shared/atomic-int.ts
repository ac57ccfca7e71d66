/** `AtomicInt`: one 64-bit cell. */
import { checkInteger } from '../core/base/checks.js';
import { partsOf, refuseGuesses, Shareable } from '../core/memory/shareable.js';

function checked(name: string, value: number): bigint {
  return BigInt(checkInteger(name, value, Number.MIN_SAFE_INTEGER, Number.MAX_SAFE_INTEGER));
}

/** An integer that all threads share. It holds any safe integer, and never wraps round. */
export class AtomicInt extends Shareable {
  readonly #cell = new BigInt64Array(partsOf(this).words.buffer);

  /** @param value Default: 0. */
  constructor(value: number = 0) {
    const initial = checked('value', value);
    super(2, [], (words) => new BigInt64Array(words.buffer).fill(initial));
  }

  /** The value now. */
  load(): number {
    return Number(Atomics.load(this.#cell, 0));
  }

  /** Sets the value. */
  store(value: number): void {
    Atomics.store(this.#cell, 0, checked('value', value));
  }

  /**
   * Adds `n`, and returns the previous value. A sum that is not a safe integer is a `RangeError`, and changes nothing.
   */
  add(n: number): number {
    const step = checked('n', n);
    let old = Atomics.load(this.#cell, 0);
    for (;;) {
      const previous = Number(old);
      if (!Number.isSafeInteger(previous + n)) throw new RangeError(`${previous} + ${n} is not a safe integer`);
      const seen = Atomics.compareExchange(this.#cell, 0, old, old + step);
      if (seen === old) return previous;
      old = seen;
    }
  }

  /** Sets the value to `next` if it is `expected`. Returns the previous value either way. */
  compareExchange(expected: number, next: number): number {
    return Number(Atomics.compareExchange(this.#cell, 0, checked('expected', expected), checked('next', next)));
  }

  /** @internal */
  protected describe(): string {
    return String(this.load());
  }
}

refuseGuesses(AtomicInt, 'Use load(), store() or add()');
