/**
 * One key of a `SharedMap`, with its value and its lock: a block of the heap. Its shard's latch guards all of it.
 *
 *   Owner   0, or ident << 1, with WANTED if somebody may sleep at the gate for it. A dead owner counts as none
 *   Heir    0, or the ident of a starving waiter, who becomes the owner at the release
 */
import { allocate, release, retain } from '../core/memory/heap.js';
import { mem, mem64 } from '../core/memory/memory.js';
import { hasDied } from '../core/memory/thread-table.js';
import { isKeyAt, keyWords, loadKey, type SharedMapKey, storeKey } from './map-key.js';

const enum Entry {
  /** The value, or 0 if that is in `Number`. With a NaN there too, the key is absent, and only locked. */
  Message = 2,
  Owner = 3,
  Number = 4,
  Heir = 6,
  Key = 7,
}

const WANTED = 1;

/** A value as an entry has it, with a reference to the message. */
export interface Stored {
  readonly message: number;
  readonly number: number;
}

export const ABSENT: Stored = { message: 0, number: NaN };

export function isPresent({ message, number }: Stored): boolean {
  return message !== 0 || !Number.isNaN(number);
}

/** An entry for the packed key. It takes over the reference in `value`, unless it throws. */
export function createEntry(value: Stored, owner: number): number {
  const entry = allocate(Entry.Key + keyWords(), 1);
  mem[entry + Entry.Message] = value.message;
  mem64[(entry + Entry.Number) >> 1] = value.number;
  mem[entry + Entry.Owner] = owner << 1;
  mem[entry + Entry.Heir] = 0;
  storeKey(entry + Entry.Key);
  return entry;
}

/** Frees an entry that never got into a table. The reference to its value goes back to the caller. */
export function discardEntry(entry: number): void {
  mem[entry + Entry.Message] = 0;
  release(entry);
}

export function hasPackedKey(entry: number): boolean {
  return isKeyAt(entry + Entry.Key);
}

export function keyOf(entry: number): SharedMapKey {
  return loadKey(entry + Entry.Key);
}

export function hasValue(entry: number): boolean {
  return mem[entry + Entry.Message] !== 0 || !Number.isNaN(mem64[(entry + Entry.Number) >> 1]);
}

/** The value, with a new reference to its message. */
export function valueOf(entry: number): Stored {
  const message = mem[entry + Entry.Message];
  return { message: message && retain(message), number: mem64[(entry + Entry.Number) >> 1] };
}

/** Takes over the reference in `value`, and hands back the one to the old message, or 0. */
export function replaceValue(entry: number, value: Stored): number {
  const old = mem[entry + Entry.Message];
  // The number is hidden while there is a message, so only one of these two stores changes the value.
  if (value.message === 0) mem64[(entry + Entry.Number) >> 1] = value.number;
  mem[entry + Entry.Message] = value.message;
  return old;
}

/** The ident of the thread that locked the key, dead or alive, or 0. */
export function lockerOf(entry: number): number {
  return mem[entry + Entry.Owner] >> 1;
}

/** The ident of the living thread that has the key locked, or 0. */
export function ownerOf(entry: number): number {
  const owner = lockerOf(entry);
  return hasDied(owner) ? 0 : owner;
}

export function setOwner(entry: number, ident: number): void {
  mem[entry + Entry.Owner] = (ident << 1) | (mem[entry + Entry.Owner] & WANTED);
}

/** Asks the release to wake the gate. */
export function markWanted(entry: number): void {
  mem[entry + Entry.Owner] |= WANTED;
}

export function isWanted(entry: number): boolean {
  return (mem[entry + Entry.Owner] & WANTED) !== 0;
}

export function heirOf(entry: number): number {
  return mem[entry + Entry.Heir];
}

export function setHeir(entry: number, ident: number): void {
  mem[entry + Entry.Heir] = ident;
}

/** Makes the heir the owner, or else unlocks the key. Returns the heir, or 0. */
export function passToHeir(entry: number): number {
  const heir = heirOf(entry);
  mem[entry + Entry.Owner] = heir << 1;
  setHeir(entry, 0);
  return heir;
}
