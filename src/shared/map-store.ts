/**
 * The algorithm behind `SharedMap`. The hash picks a shard, whose latch guards all of its words and entries.
 *
 * While a function of the user's computes a key's value, no latch is held: the key's entry is locked instead.
 * Readers ignore the lock. `clear` removes locked entries too: their owners find them gone, and their changes count
 * as made just before it.
 */
import { STARVING_AFTER_MS } from '../core/base/budgets.js';
import { now } from '../core/base/deadline.js';
import { DeadlockError } from '../core/base/errors.js';
import { release, retain } from '../core/memory/heap.js';
import { latch, unlatch } from '../core/memory/latch.js';
import { hasDied, me } from '../core/memory/thread-table.js';
import { block } from '../core/wait/block.js';
import { Gate, GATE_WORDS } from '../core/wait/gate.js';
import {
  ABSENT,
  createEntry,
  discardEntry,
  hasValue,
  heirOf,
  isPresent,
  isWanted,
  lockerOf,
  markWanted,
  ownerOf,
  passToHeir,
  replaceValue,
  setHeir,
  setOwner,
  type Stored,
  valueOf,
} from './map-entry.js';
import { hashKey, packKey } from './map-key.js';
import { addEntry, entryIn, everyEntry, findPlace, removeEntry, WAYS } from './map-table.js';

const enum Shard {
  Latch,
  Root,
  /** How many keys are present. It is `UNKNOWN` during a change, and so after a death in one. */
  Size,
  /** A cache line. */
  Words = 16,
}

const UNKNOWN = -1;
const SEED = WAYS * Shard.Words;
const GATE = SEED + 16;
export const MAP_WORDS: number = GATE + GATE_WORDS;

/** How long a thread has tried to lock a key. */
const enum Try {
  First,
  Waiting,
  Starving,
}

function changedInsideUpdate(what: string): DeadlockError {
  return new DeadlockError(
    `A SharedMap cannot ${what} inside the function that computes that key. Return the new value, or do it afterwards`,
  );
}

/** The stores in which this thread has a key locked, the innermost last. */
const changing: MapStore[] = [];

export class MapStore {
  readonly #words: Int32Array;
  readonly #at: number;
  readonly #gate: Gate;

  constructor(words: Int32Array, at: number) {
    this.#words = words;
    this.#at = at;
    this.#gate = new Gate(words, at + GATE);
  }

  /** Gives a new map the seed of its hash. */
  seed(random: Int32Array): void {
    this.#words[this.#at + SEED] = random[0];
    this.#words[this.#at + SEED + 1] = random[1];
  }

  /** The key's hash. It leaves the key packed. */
  hash(key: unknown): number {
    packKey(key);
    return hashKey(this.#words[this.#at + SEED], this.#words[this.#at + SEED + 1]);
  }

  #shardOf(hash: number): number {
    return this.#at + (hash & (WAYS - 1)) * Shard.Words;
  }

  /** Latches the key's shard, and returns its place or 0. The caller unlatches. */
  #enter(hash: number): number {
    const shard = this.#shardOf(hash);
    latch(this.#words, shard + Shard.Latch);
    return findPlace(this.#words[shard + Shard.Root], hash);
  }

  #leave(hash: number): void {
    unlatch(this.#words, this.#shardOf(hash) + Shard.Latch);
  }

  read(key: unknown): Stored {
    const hash = this.hash(key);
    const place = this.#enter(hash);
    const value = place === 0 ? ABSENT : valueOf(entryIn(place));
    this.#leave(hash);
    return value;
  }

  /**
   * Sets or deletes the key. It takes over the reference in `value`, also if it throws. Returns whether the key was
   * present.
   */
  write(key: unknown, value: Stored): boolean {
    let hash: number;
    try {
      hash = this.hash(key);
      const place = this.#enter(hash);
      try {
        if (place === 0) {
          if (isPresent(value)) this.#add(hash, value, 0);
          return false;
        }
        const entry = entryIn(place);
        if (ownerOf(entry) === 0 && heirOf(entry) === 0) return this.#assign(hash, place, value);
      } finally {
        this.#leave(hash);
      }
      release(this.#lock(key, hash).message);
    } catch (error) {
      release(value.message);
      throw error;
    }
    return this.#unlock(key, hash, value);
  }

  /** Calls `compute` with the key locked, and stores what it returns, if anything. It must release what it is given. */
  change(key: unknown, compute: (old: Stored) => Stored | undefined): void {
    const hash = this.hash(key);
    const old = this.#lock(key, hash);
    let value: Stored | undefined;
    changing.push(this);
    try {
      value = compute(old);
    } finally {
      changing.pop();
      this.#unlock(key, hash, value);
    }
  }

  /** Under the latch: adds an entry for the packed key. */
  #add(hash: number, value: Stored, owner: number): void {
    const entry = createEntry(value, owner);
    const shard = this.#shardOf(hash);
    const size = this.#beginChange(shard);
    try {
      addEntry(this.#words, shard + Shard.Root, hash, entry);
    } catch (error) {
      discardEntry(entry);
      throw error;
    }
    this.#endChange(shard, size, Number(isPresent(value)));
  }

  /**
   * Under the latch: stores the value, and returns whether there was one. An absent key that nobody has locked loses
   * its entry.
   */
  #assign(hash: number, place: number, value: Stored): boolean {
    const entry = entryIn(place);
    const shard = this.#shardOf(hash);
    const wasPresent = hasValue(entry);
    const size = this.#beginChange(shard);
    const old = replaceValue(entry, value);
    this.#endChange(shard, size, Number(isPresent(value)) - Number(wasPresent));
    release(old);
    if (!isPresent(value) && ownerOf(entry) === 0) this.#remove(hash, place);
    return wasPresent;
  }

  #remove(hash: number, place: number): void {
    const entry = entryIn(place);
    removeEntry(this.#words, this.#shardOf(hash) + Shard.Root, hash, place);
    release(entry);
  }

  #beginChange(shard: number): number {
    const size = this.#words[shard + Shard.Size];
    this.#words[shard + Shard.Size] = UNKNOWN;
    return size;
  }

  #endChange(shard: number, size: number, added: number): void {
    if (size !== UNKNOWN) this.#words[shard + Shard.Size] = size + added;
  }

  /** Locks the packed key and returns its value. If it cannot, the release will wake the gate. */
  #tryLock(hash: number, attempt: Try): Stored | undefined {
    const place = this.#enter(hash);
    try {
      if (place === 0) {
        this.#add(hash, ABSENT, me.ident);
        return ABSENT;
      }
      const entry = entryIn(place);
      const owner = ownerOf(entry);
      const heir = heirOf(entry);
      if (owner === me.ident && attempt === Try.First) throw changedInsideUpdate('change a key');
      if (owner === 0 || owner === me.ident) {
        if (heir === me.ident) setHeir(entry, 0);
        setOwner(entry, me.ident);
        return valueOf(entry);
      }
      if (attempt !== Try.First) markWanted(entry);
      if (attempt === Try.Starving && (heir === 0 || hasDied(heir))) setHeir(entry, me.ident);
      return undefined;
    } finally {
      this.#leave(hash);
    }
  }

  #lock(key: unknown, hash: number): Stored {
    return this.#tryLock(hash, Try.First) ?? this.#lockSlowly(key, hash);
  }

  #lockSlowly(key: unknown, hash: number): Stored {
    let old: Stored | undefined;
    const starvesAt = now() + STARVING_AFTER_MS;
    const holder = (): number => {
      packKey(key);
      const place = this.#enter(hash);
      const owner = place === 0 ? 0 : ownerOf(entryIn(place));
      this.#leave(hash);
      return owner === me.ident ? 0 : owner;
    };
    const attempt = (): boolean => {
      packKey(key);
      old = this.#tryLock(hash, now() >= starvesAt ? Try.Starving : Try.Waiting);
      return old !== undefined;
    };
    try {
      block({ kind: 'Shared', gate: this.#gate, attempt, holder, ready: () => holder() === 0 }, Infinity);
    } catch (error) {
      // It may be the heir, or have just inherited.
      this.#unlock(key, hash, undefined);
      throw error;
    }
    return old!;
  }

  /** Stores `value`, if there is one, and passes the key on. Returns whether the key was present. */
  #unlock(key: unknown, hash: number, value: Stored | undefined): boolean {
    packKey(key);
    const place = this.#enter(hash);
    const entry = place === 0 ? 0 : entryIn(place);
    if (entry !== 0 && heirOf(entry) === me.ident) setHeir(entry, 0);
    if (entry === 0 || lockerOf(entry) !== me.ident) {
      this.#leave(hash);
      release(value?.message ?? 0);
      return false;
    }
    const wasPresent = value !== undefined && this.#assign(hash, place, value);
    const hasWaiters = isWanted(entry);
    const heir = passToHeir(entry);
    if (heir === 0 && !hasValue(entry)) this.#remove(hash, place);
    this.#leave(hash);
    if (hasWaiters) this.#gate.wakeAll();
    return wasPresent;
  }

  /** Shows `visit` each shard as it was at one moment: all are latched before the first is let go. */
  #atOneMoment(visit: (shard: number) => void): void {
    for (let i = 0; i < WAYS; i++) latch(this.#words, this.#shardOf(i) + Shard.Latch);
    let next = 0;
    try {
      for (; next < WAYS; next++) {
        visit(this.#shardOf(next));
        this.#leave(next);
      }
    } finally {
      for (; next < WAYS; next++) this.#leave(next);
    }
  }

  get size(): number {
    const words = this.#words;
    let total = 0;
    this.#atOneMoment((shard) => {
      if (words[shard + Shard.Size] === UNKNOWN) {
        let size = 0;
        everyEntry(words[shard + Shard.Root], (entry) => {
          if (hasValue(entry)) size++;
          return true;
        });
        words[shard + Shard.Size] = size;
      }
      total += words[shard + Shard.Size];
    });
    return total;
  }

  /** Up to `limit` of the entries that are present, with a reference to each, and their values. */
  snapshot(limit: number): { entries: number[]; values: Stored[] } {
    const entries: number[] = [];
    const values: Stored[] = [];
    const take = (entry: number): boolean => {
      if (entries.length === limit) return false;
      if (!hasValue(entry)) return true;
      entries.push(retain(entry));
      values.push(valueOf(entry));
      return true;
    };
    this.#atOneMoment((shard) => everyEntry(this.#words[shard + Shard.Root], take));
    return { entries, values };
  }

  clear(): void {
    if (changing.some((store) => store.#gate.key === this.#gate.key)) throw changedInsideUpdate('clear a key');
    const words = this.#words;
    const roots: number[] = [];
    this.#atOneMoment((shard) => {
      this.#beginChange(shard);
      roots.push(words[shard + Shard.Root]);
      words[shard + Shard.Root] = 0;
      words[shard + Shard.Size] = 0;
    });
    this.#gate.wakeAll();
    for (const root of roots) release(root);
  }

  /** Frees everything. Nobody else may be able to reach the map. */
  dispose(): void {
    for (let i = 0; i < WAYS; i++) release(this.#words[this.#shardOf(i) + Shard.Root]);
  }
}
