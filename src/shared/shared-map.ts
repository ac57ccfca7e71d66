/** `SharedMap`, over `map-store.ts`. */
import { inspect } from 'node:util';
import { callSync, checkFunction, wrongType } from '../core/base/checks.js';
import type { DeepReadonly } from '../core/base/deep-readonly.js';
import { fitsInBox } from '../core/memory/box.js';
import { release } from '../core/memory/heap.js';
import { partsOf, Shareable, trapNewProperties } from '../core/memory/shareable.js';
import { warn } from '../core/process/warnings.js';
import { consume, encode, open, Readers } from '../send/message.js';
import { SHARED_MAP_VALUE } from '../send/codec/read-only.js';
import { ON_DEPOSIT } from '../send/common/registry.js';
import { addHandle, BODY, Contents, setContents, trackHandle } from './container.js';
import { ABSENT, isPresent, keyOf, type Stored } from './map-entry.js';
import type { SharedMapKey } from './map-key.js';
import { MAP_WORDS, MapStore } from './map-store.js';
import { describeNested, newValue } from './shared.js';

/** With primitives as the bound, `new SharedMap([['a', 1]])` would be inferred to take no key but `'a'`. */
// eslint-disable-next-line @typescript-eslint/no-wrapper-object-types
type KeyBound = String | Number | BigInt | Boolean;

const MOST_SHOWN = 100;

/** The seed of a map's hash. Loading `node:crypto` takes milliseconds, which a program with no map need not spend. */
function randomSeed(): Int32Array {
  return process.getBuiltinModule('node:crypto').randomFillSync(new Int32Array(2));
}

function warnOfProperty(key: string): void {
  const text = `map[${JSON.stringify(key)}] = … sets a property that no other thread sees. Write map.set(key, value), and read with map.get(key).`;
  warn('TREADLE_LOST_WRITE', 'SharedMap', text);
}

function toStored(value: unknown): Stored {
  return fitsInBox(value)
    ? { message: 0, number: value }
    : { message: encode(value, 'value', Readers.Many), number: 0 };
}

/** The value as `get` gives it. The caller keeps its reference. */
function readOnlyCopy(value: Stored): unknown {
  if (value.message !== 0) return open(value.message, Readers.Many).capturedValue(SHARED_MAP_VALUE);
  return isPresent(value) ? value.number : undefined;
}

function takeReadOnly(value: Stored): unknown {
  try {
    return readOnlyCopy(value);
  } finally {
    release(value.message);
  }
}

/**
 * A map that all threads share. Values are copied in and out, and keys compare as in `Map`. A change of a key takes
 * effect whole or not at all, even if its thread dies, and waits only for a function that computes the same key.
 * @example const counts = new SharedMap<string, number>(); counts.update('word', (n = 0) => n + 1);
 */
export class SharedMap<K extends KeyBound = SharedMapKey, V = unknown> extends Shareable {
  readonly #store: MapStore;

  static {
    trapNewProperties(this, warnOfProperty);
  }

  constructor(entries?: Iterable<readonly [K, V]> | null) {
    super(BODY + MAP_WORDS, [], (words) => {
      setContents(words, Contents.Map);
      new MapStore(words, BODY).seed(randomSeed());
    });
    const { words } = partsOf(this);
    this.#store = new MapStore(words, BODY);
    trackHandle(this, words);
    if (entries === undefined || entries === null) return;
    if (typeof entries[Symbol.iterator] !== 'function')
      throw wrongType('entries', 'an iterable of [key, value], such as Object.entries(object)', entries);
    for (const entry of entries) {
      if (Object(entry) !== entry) throw wrongType('Each entry', 'a [key, value]', entry);
      this.#store.write(entry[0], toStored(entry[1]));
    }
  }

  /** How many keys it has now. */
  get size(): number {
    return this.#store.size;
  }

  /** A read-only copy of the key's value, or `undefined`. It never waits for an update. */
  get(key: K): DeepReadonly<V> | undefined {
    return takeReadOnly(this.#store.read(key)) as DeepReadonly<V> | undefined;
  }

  /** Whether the key has a value. */
  has(key: K): boolean {
    const value = this.#store.read(key);
    release(value.message);
    return isPresent(value);
  }

  /** Gives the key a copy of `value`. */
  set(key: K, value: V): this {
    this.#store.write(key, toStored(value));
    return this;
  }

  /** Removes the key, and returns whether it was there. */
  delete(key: K): boolean {
    return this.#store.write(key, ABSENT);
  }

  /** Removes all keys. An update that is under way counts as made before it. */
  clear(): void {
    this.#store.clear();
  }

  /**
   * Replaces the key's value with what `fn` makes of a copy of it, or of `undefined`, with no other change of that key
   * in between. Returns the new value.
   */
  update(key: K, fn: (value: V | undefined) => V): V {
    checkFunction('fn', fn);
    let value: V | undefined;
    this.#store.change(key, (old) => {
      const copy = old.message === 0 ? readOnlyCopy(old) : consume(old.message, Readers.Many);
      value = newValue(fn, copy as V | undefined);
      return toStored(value);
    });
    return value!;
  }

  /**
   * As `get`, but an absent key first gets the value `fn(key)`. Of several callers, one runs `fn` and the others wait.
   */
  getOrInsertComputed(key: K, fn: (key: K) => V): DeepReadonly<V> {
    checkFunction('fn', fn);
    const known = this.#store.read(key);
    if (isPresent(known)) return takeReadOnly(known) as DeepReadonly<V>;
    let copy: unknown;
    this.#store.change(key, (old) => {
      if (isPresent(old)) {
        copy = takeReadOnly(old);
        return undefined;
      }
      const value = toStored(callSync('getOrInsertComputed() cannot wait for a promise. Await it first', fn, key));
      try {
        copy = readOnlyCopy(value);
      } catch (error) {
        release(value.message);
        throw error;
      }
      return value;
    });
    return copy as DeepReadonly<V>;
  }

  /** The keys at the moment of the call, in no promised order. */
  keys(): IterableIterator<K> {
    return this.#snapshot((entry) => keyOf(entry) as unknown as K).values();
  }

  /** Read-only copies of the values at the moment of the call, in no promised order. */
  values(): IterableIterator<DeepReadonly<V>> {
    return this.#snapshot((_, value) => readOnlyCopy(value) as DeepReadonly<V>).values();
  }

  /** The keys with read-only copies of their values, at the moment of the call, in no promised order. */
  entries(): IterableIterator<[K, DeepReadonly<V>]> {
    return this.#pairs().values();
  }

  /** As `entries`. */
  [Symbol.iterator](): IterableIterator<[K, DeepReadonly<V>]> {
    return this.#pairs().values();
  }

  #pairs(limit?: number): [K, DeepReadonly<V>][] {
    return this.#snapshot(
      (entry, value) => [keyOf(entry) as unknown as K, readOnlyCopy(value) as DeepReadonly<V>],
      limit,
    );
  }

  /**
   * Calls `read` for each entry. All are read at once, so that a loop that is never finished holds no shared memory.
   */
  #snapshot<T>(read: (entry: number, value: Stored) => T, limit: number = Infinity): T[] {
    const { entries, values } = this.#store.snapshot(limit);
    try {
      return entries.map((entry, i) => read(entry, values[i]));
    } finally {
      for (const entry of entries) release(entry);
      for (const { message } of values) release(message);
    }
  }

  /** @internal */
  [ON_DEPOSIT](): void {
    addHandle(partsOf(this).words);
  }

  /** @internal */
  protected describe(): string {
    return describeNested('[SharedMap]', () => {
      const { size } = this;
      const shown = this.#pairs(MOST_SHOWN).map(([key, value]) => `${inspect(key)} => ${inspect(value)}`);
      return [`size: ${size}`, ...shown, ...(size > MOST_SHOWN ? ['…'] : [])].join(', ');
    });
  }
}
