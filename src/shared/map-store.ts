/**
 * The algorithm behind `SharedMap`. The hash picks a shard, whose latch guards all of its words and entries.
 *
 * While a function of the user's computes a key's value, no latch is held: the key's entry is locked instead.
 *
 *   Owner   0, or ident << 1, with WANTED if somebody may sleep at the gate for it. A dead owner counts as none
 *   Heir    0, or the ident of a starving waiter, who becomes the owner at the release
 *
 * Readers ignore the lock. `clear` removes locked entries too: their owners find them gone, and their changes count
 * as made just before it.
 */
import { STARVING_AFTER_MS } from '../core/base/budgets.js';
import { now } from '../core/base/deadline.js';
import { DeadlockError } from '../core/base/errors.js';
import { allocate, release, retain } from '../core/memory/heap.js';
import { latch, unlatch } from '../core/memory/latch.js';
import { mem, mem64 } from '../core/memory/memory.js';
import { hasDied, me } from '../core/memory/thread-table.js';
import { block } from '../core/wait/block.js';
import { Gate, GATE_WORDS } from '../core/wait/gate.js';
import { hashKey, keyWords, packKey, storeKey } from './map-key.js';
import { addEntry, Entry, everyEntry, findPlace, shrink, WAYS } from './map-table.js';

const enum Shard {
  Latch,
  Root,
  /** How many keys are present. It is `UNKNOWN` during a change, and so after a death in one. */
  Size,
  /** A cache line. */
  Words = 16,
}

const UNKNOWN = -1;
const WANTED = 1;
const SEED = WAYS * Shard.Words;
const GATE = SEED + 16;
export const MAP_WORDS: number = GATE + GATE_WORDS;

/** A value as an entry has it, with a reference to the message. */
export interface Stored {
  readonly message: number;
  readonly number: number;
}

export const ABSENT: Stored = { message: 0, number: NaN };

export function isPresent({ message, number }: Stored): boolean {
  return message !== 0 || number === number;
}

function hasValue(entry: number): boolean {
  return mem[entry + Entry.Message] !== 0 || !Number.isNaN(mem64[(entry + Entry.Number) >> 1]);
}

function valueOf(entry: number): Stored {
  const message = mem[entry + Entry.Message];
  return { message: message && retain(message), number: mem64[(entry + Entry.Number) >> 1] };
}

function ownerOf(entry: number): number {
  const owner = mem[entry + Entry.Owner] >> 1;
  return hasDied(owner) ? 0 : owner;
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

  /** For a new map. */
  seed(random: Int32Array): void {
    this.#words[this.#at + SEED] = random[0];
    this.#words[this.#at + SEED + 1] = random[1];
  }

  /** It leaves the key packed. */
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
    const value = place === 0 ? ABSENT : valueOf(mem[place]);
    this.#leave(hash);
    return value;
  }

  /** Takes over the reference in `value`, also if it throws. Returns whether the key was present. */
  write(key: unknown, value: Stored): boolean {
    let hash: number;
    try {
      hash = this.hash(key);
      const place = this.#enter(hash);
      try {
        if (place === 0 && isPresent(value)) this.#add(hash, value, 0);
        if (place === 0) return false;
        if (ownerOf(mem[place]) === 0 && mem[mem[place] + Entry.Heir] === 0) return this.#assign(hash, place, value);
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

  /** Under the latch. */
  #add(hash: number, value: Stored, owner: number): void {
    const entry = allocate(Entry.Key + keyWords(), 1);
    mem[entry + Entry.Message] = value.message;
    mem64[(entry + Entry.Number) >> 1] = value.number;
    mem[entry + Entry.Owner] = owner << 1;
    mem[entry + Entry.Heir] = 0;
    storeKey(entry + Entry.Key);
    const shard = this.#shardOf(hash);
    const size = this.#beginChange(shard);
    try {
      addEntry(this.#words, shard + Shard.Root, hash, entry);
    } catch (error) {
      mem[entry + Entry.Message] = 0;
      release(entry);
      throw error;
    }
    this.#endChange(shard, size, Number(isPresent(value)));
  }

  /** Under the latch. Returns whether the key was present. An absent key that nobody has locked loses its entry. */
  #assign(hash: number, place: number, value: Stored): boolean {
    const entry = mem[place];
    const shard = this.#shardOf(hash);
    const old = mem[entry + Entry.Message];
    const wasPresent = hasValue(entry);
    const size = this.#beginChange(shard);
    // The number is hidden while there is a message, so only one of these two stores changes the value.
    if (value.message === 0) mem64[(entry + Entry.Number) >> 1] = value.number;
    mem[entry + Entry.Message] = value.message;
    this.#endChange(shard, size, Number(isPresent(value)) - Number(wasPresent));
    release(old);
    if (!isPresent(value) && ownerOf(entry) === 0) this.#remove(hash, place);
    return wasPresent;
  }

  #remove(hash: number, place: number): void {
    const entry = mem[place];
    mem[place] = 0;
    shrink(this.#words, this.#shardOf(hash) + Shard.Root, hash);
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
  #tryLock(hash: number, isWaiting: boolean, isStarving: boolean = false): Stored | undefined {
    const place = this.#enter(hash);
    try {
      if (place === 0) return (this.#add(hash, ABSENT, me.ident), ABSENT);
      const entry = mem[place];
      const owner = ownerOf(entry);
      const heir = mem[entry + Entry.Heir];
      if (owner === me.ident && !isWaiting) throw changedInsideUpdate('change a key');
      if (owner === 0 || owner === me.ident) {
        if (heir === me.ident) mem[entry + Entry.Heir] = 0;
        mem[entry + Entry.Owner] = (me.ident << 1) | (mem[entry + Entry.Owner] & WANTED);
        return valueOf(entry);
      }
      if (isWaiting) mem[entry + Entry.Owner] |= WANTED;
      if (isStarving && (heir === 0 || hasDied(heir))) mem[entry + Entry.Heir] = me.ident;
      return undefined;
    } finally {
      this.#leave(hash);
    }
  }

  #lock(key: unknown, hash: number): Stored {
    return this.#tryLock(hash, false) ?? this.#lockSlowly(key, hash);
  }

  #lockSlowly(key: unknown, hash: number): Stored {
    let old: Stored | undefined;
    const starvesAt = now() + STARVING_AFTER_MS;
    const holder = (): number => {
      packKey(key);
      const place = this.#enter(hash);
      const owner = place && ownerOf(mem[place]);
      this.#leave(hash);
      return owner === me.ident ? 0 : owner;
    };
    const attempt = (): boolean => (packKey(key), (old = this.#tryLock(hash, true, now() >= starvesAt)) !== undefined);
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
    const entry = place && mem[place];
    const word = entry && mem[entry + Entry.Owner];
    if (entry !== 0 && mem[entry + Entry.Heir] === me.ident) mem[entry + Entry.Heir] = 0;
    if (word >> 1 !== me.ident) {
      this.#leave(hash);
      release(value?.message ?? 0);
      return false;
    }
    const wasPresent = value !== undefined && this.#assign(hash, place, value);
    const heir = mem[entry + Entry.Heir];
    mem[entry + Entry.Owner] = heir << 1;
    mem[entry + Entry.Heir] = 0;
    if (heir === 0 && !hasValue(entry)) this.#remove(hash, place);
    this.#leave(hash);
    if (word & WANTED) this.#gate.wakeAll();
    return wasPresent;
  }

  /** Shows `visit` each shard as it was at one moment: all are latched before the first is let go. */
  #atOneMoment(visit: (shard: number) => void): void {
    for (let i = 0; i < WAYS; i++) latch(this.#words, this.#shardOf(i) + Shard.Latch);
    let next = 0;
    try {
      for (; next < WAYS; this.#leave(next++)) visit(this.#shardOf(next));
    } finally {
      while (next < WAYS) this.#leave(next++);
    }
  }

  get size(): number {
    const words = this.#words;
    let total = 0;
    this.#atOneMoment((shard) => {
      if (words[shard + Shard.Size] === UNKNOWN) {
        let size = 0;
        everyEntry(words[shard + Shard.Root], (entry) => ((size += Number(hasValue(entry))), true));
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
