/** The base of every object whose state all threads share. */
import { inspect } from 'node:util';

let incoming: Int32Array | undefined;
let made = 0;
let pools = 0;

/** The state behind a shared object, and the constructor arguments of a second handle to it. */
export interface Parts {
  readonly words: Int32Array;
  readonly args: readonly unknown[];
  /** A function that each handle carries. It may capture the object, so it cannot be an argument. */
  callback?: (() => void) | undefined;
}

export let partsOf: (object: Shareable) => Parts;

/** An object whose state is a buffer of its own, which the garbage collector frees with its last handle. */
export abstract class Shareable {
  readonly #parts: Parts;

  /** @internal `initialize` runs for new state only, and not for a second handle. */
  protected constructor(size: number, args: readonly unknown[] = [], initialize?: (words: Int32Array) => void) {
    const adopted = incoming;
    incoming = undefined;
    made++;
    this.#parts = { words: adopted ?? new Int32Array(new SharedArrayBuffer(size * 4)), args };
    if (!adopted) initialize?.(this.#parts.words);
  }

  static {
    partsOf = (object) => object.#parts;
  }

  /** @internal What `console.log` shows between the braces. */
  protected abstract describe(): string;

  /** @internal */
  [inspect.custom](): string {
    return `${this.constructor.name} { ${this.describe()} }`;
  }
}

/** Makes a handle to existing state. Only the constructor of `base` runs, not that of a subclass of the user's. */
export function adopt(base: Function, buffer: SharedArrayBuffer, args: readonly unknown[]): Shareable {
  incoming = new Int32Array(buffer);
  try {
    return Reflect.construct(base, args) as Shareable;
  } finally {
    incoming = undefined;
  }
}

/** Changes whenever this thread gets a new shared object. */
export function sharedObjectCount(): number {
  return made + pools;
}

/** Whether this thread has had a shared object of a kind that a table of data may hold, which a pool is not. */
export function hasSharedData(): boolean {
  return made > 0;
}

export function countPool(): void {
  pools++;
}

export function countSharedObject(): void {
  made++;
}

/**
 * Makes `.value` and `valueOf` throw. `counter.value++` and `counter > 0` are natural guesses. They must not pass for a
 * write or a read.
 */
export function refuseGuesses(type: Function, remedy: string): void {
  const refuse = (): never => {
    throw new TypeError(`${type.name} has no .value, and is not a number itself. ${remedy}`);
  };
  Object.defineProperties(type.prototype, {
    value: { get: refuse, set: refuse },
    valueOf: { value: refuse, writable: true },
  });
}

/**
 * Calls `onAdd` before a property is added to an instance of exactly this class, which no other thread would see. Only
 * a key that the class lacks gets as far as the trap, so its own members cost nothing more.
 */
export function trapNewProperties(type: Function, onAdd: (key: string) => void): void {
  const base = Object.create(Object.getPrototypeOf(type.prototype) as object) as object;
  const set = (target: object, key: string | symbol, value: unknown, receiver: object): boolean => {
    if (typeof key === 'string' && Object.getPrototypeOf(receiver) === type.prototype) onAdd(key);
    return Reflect.set(target, key, value, receiver);
  };
  Object.setPrototypeOf(type.prototype, new Proxy(base, { set }));
}
