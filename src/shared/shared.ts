/** `Shared`: one message in the heap, which each change replaces. */
import { inspect } from 'node:util';
import { callSync, checkFunction } from '../core/base/checks.js';
import type { DeepReadonly } from '../core/base/deep-readonly.js';
import { DeadlockError } from '../core/base/errors.js';
import { release, retain } from '../core/memory/heap.js';
import { latched } from '../core/memory/latch.js';
import { partsOf, refuseGuesses, Shareable } from '../core/memory/shareable.js';
import { me } from '../core/memory/thread-table.js';
import { encode, open, Readers } from '../send/message.js';
import { SHARED_VALUE, unfrozenCount } from '../send/codec/read-only.js';
import { ON_DEPOSIT } from '../send/common/registry.js';
import { Mutex, MUTEX_WORDS } from '../sync/mutex.js';
import { addHandle, BODY, Contents, setContents, trackHandle } from './container.js';

const VALUE = BODY;
const LATCH = VALUE + 1;
/** Raised under the latch before each change. */
const VERSION = VALUE + 2;
const WRITERS = VALUE + 3;

const MAX_NESTING = 2;
/** How many values are being described, one inside the other. */
let nesting = 0;

/**
 * @internal Calls `describe`, or gives `stub` when deep inside other calls. A value may hold the very object that holds
 * it, and reading makes copies in which `inspect` sees no cycle.
 */
export function describeNested(stub: string, describe: () => string): string {
  if (nesting === MAX_NESTING) return stub;
  nesting++;
  try {
    return describe();
  } finally {
    nesting--;
  }
}

/** @internal Calls the function given to an `update`. */
export function newValue<Old, New>(fn: (value: Old) => New, old: Old): New {
  const value = callSync('update() cannot wait for a promise. Await first, then update', fn, old);
  if (value === undefined)
    throw new TypeError('The function given to update() returned undefined. Return the new value');
  return value;
}

function readOnlyCopy(message: number): unknown {
  return open(message, Readers.Many).capturedValue(SHARED_VALUE);
}

function writableCopy(message: number): unknown {
  return open(message, Readers.Many).value();
}

/**
 * A value that all threads share, of any type that can be sent. A change takes effect whole or not at all, even if
 * its thread dies, and a reader never waits for a writer's function.
 */
export class Shared<T> extends Shareable {
  readonly #words = partsOf(this).words;
  readonly #writers = new Mutex('Shared', this.#words, WRITERS, { heals: true });
  #lastRead: { version: number; value: unknown } | undefined;

  constructor(value: T) {
    super(WRITERS + MUTEX_WORDS, [], (words) => {
      setContents(words, Contents.Value);
      words[VALUE] = encode(value, 'value', Readers.Many);
    });
    trackHandle(this, this.#words);
  }

  // A return type of `DeepReadonly<T>` would keep a `Shared<number>` from passing for a `Shared<unknown>`.
  /** A read-only copy of the value. Until the value changes, it is the same copy. */
  get<V = T>(this: Shared<V>): DeepReadonly<V> {
    const version = Atomics.load(this.#words, VERSION);
    if (this.#lastRead?.version === version) return this.#lastRead.value as DeepReadonly<V>;
    const unfrozen = unfrozenCount();
    // This waits out a change that has raised the version. It may see a later one too, which the next call then finds.
    const value = this.#read(readOnlyCopy);
    // What one caller does to a part that cannot be frozen must not show to the next.
    this.#lastRead = unfrozenCount() === unfrozen ? { version, value } : undefined;
    return value as DeepReadonly<V>;
  }

  /** Replaces the value with a copy of `value`. */
  set(value: T): void {
    this.#exclusively(() => this.#write(value));
  }

  /**
   * Replaces the value with what `fn` makes of a copy of it, with no other change in between. Returns the new value.
   */
  update(fn: (value: T) => T): T {
    checkFunction('fn', fn);
    return this.#exclusively(() => {
      const value = newValue(fn, this.#read(writableCopy));
      this.#write(value);
      return value;
    });
  }

  #read(copy: (message: number) => unknown): T {
    const message = latched(this.#words, LATCH, () => retain(this.#words[VALUE]));
    try {
      return copy(message) as T;
    } finally {
      release(message);
    }
  }

  #write(value: T): void {
    const message = encode(value, 'value', Readers.Many);
    const old = latched(this.#words, LATCH, () => {
      Atomics.add(this.#words, VERSION, 1);
      return Atomics.exchange(this.#words, VALUE, message);
    });
    release(old);
    this.#lastRead = undefined;
  }

  #exclusively<R>(change: () => R): R {
    if (this.#writers.holder() === me.ident) {
      throw new DeadlockError('A Shared cannot be changed inside its own update(). Return the new value instead');
    }
    this.#writers.lock(Infinity);
    try {
      return change();
    } finally {
      this.#writers.unlock();
    }
  }

  /** @internal */
  [ON_DEPOSIT](): void {
    addHandle(this.#words);
  }

  /** @internal */
  protected describe(): string {
    return describeNested('[Shared]', () => inspect(this.get()));
  }
}

refuseGuesses(Shared, 'Use get(), set() or update()');
