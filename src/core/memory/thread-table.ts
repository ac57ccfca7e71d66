/** The thread table: one slot per worker, with the words on which it sleeps. */
import { isMainThread } from 'node:worker_threads';
import { ThreadError } from '../base/errors.js';
import { boot, Global, mainMem, mem, ROOT_SLOT, SLOT_WORDS } from './memory.js';

export const enum Slot {
  /** Counts unparks. A blocked thread sleeps until it changes. */
  Park = 0,
  /** One bit per bucket of gates that async waiters should look at again. */
  Mail = 1,
  /** Counts the supervisor's replies. */
  Reply = 2,
  /** The id of the gate at which the thread is blocked. */
  Gate = 3,
  WantsLatch = 4,
  WaitKind = 5,
  WaitHolder = 6,
  /** Counts blocking waits, and the looks taken in them. */
  WaitSerial = 7,
  Looks = 8,
  AsyncKind = 9,
  AsyncHolder = 10,
  State = 16,
  Record = 17,
  KeepsAlive = 18,
  /** The address of the worker's resource limits, as text: it is reused only for the same ones. */
  Limits = 19,
  /** For a pool's worker, the address of the pool's task list: it keeps the process alive while that has work. */
  Backlog = 20,
  /** Node's id of the worker. */
  ThreadId = 21,
  /** Set while a worker that is already on offer again still winds up its last thread. */
  IsWindingUp = 22,
  /** The address of the pool for which the thread is starting a worker. */
  StartsFor = 23,
  /** How many async tasks or items a pool's worker has begun for a task that waited for them. */
  Helps = 24,
  /** The pool task that the worker has taken. */
  Task = 32,
  /** The block that the thread is trying to retain. */
  Probe = 44,
  /** The first of the references that the supervisor drops when the worker exits. */
  Holdings = 45,
  /** The ident of the slot's latest thread. */
  Ident = 46,
  /** The heap's free lists, two words a bin. They pass to the slot's next worker, so a death leaks none. */
  Caches = 48,
}

export const MAIN_IDENT = 1;
const IDENT_MASK = (1 << 29) - 1;
/** The dead have a bit each, by the low bits of their idents. No new thread gets the bit of a dead or a running one. */
const DEAD_MASK = (1 << 25) - 1;

export function slotBase(slot: number): number {
  return Global.Slots + slot * SLOT_WORDS;
}

export function slotCount(): number {
  return Math.max(2, Atomics.load(mem, Global.SlotCount));
}

/** An ident fits in a lock word beside two flags, so the numbers come round after 2^29 threads. */
export function nextIdent(): number {
  for (let tries = 0; tries <= DEAD_MASK; tries++) {
    const count = Atomics.add(mainMem, Global.NextIdent, 1) + 2;
    // It stays above the idents of the first round, which alone need no check.
    if (count > IDENT_MASK) Atomics.compareExchange(mainMem, Global.NextIdent, count - 1, DEAD_MASK);
    else if (count <= DEAD_MASK || isVacantBit(count & DEAD_MASK)) return count;
  }
  throw new ThreadError('Over 33 million threads have been killed, and no ident is left. Restart the process');
}

function isVacantBit(bit: number): boolean {
  if (bit <= MAIN_IDENT || hasDied(bit)) return false;
  for (let slot = slotCount() - 1; slot >= 0; slot--) {
    if ((mem[slotBase(slot) + Slot.Ident] & DEAD_MASK) === bit) return false;
  }
  return true;
}

/** A number other than 0 that differs from the last 2^32 given out. */
export function nextId(): number {
  const id = (Atomics.add(mem, Global.NextId, 1) + 1) | 0;
  if (id !== 0) return id;
  Atomics.add(mem, Global.IdLaps, 1);
  return nextId();
}

/** How often the numbers of `nextId` have come round. */
export function idLaps(): number {
  return Atomics.load(mem, Global.IdLaps);
}

export const mySlot: number = boot?.slot ?? ROOT_SLOT;
export const myBase: number = slotBase(mySlot);
/** The ident changes when a worker is reused. */
export const me: { ident: number } = { ident: isMainThread ? MAIN_IDENT : nextIdent() };
if (!boot) mem[myBase + Slot.Ident] = me.ident;

let idPrefix = 0;
let idCount = 0;

/** A number that is unique in the process, with no shared write in the common case. */
export function uniqueNumber(): number {
  if (idCount % 2 ** 20 === 0) idPrefix = ((Atomics.add(mem, Global.NextPrefix, 1) >>> 0) + 1) * 2 ** 20;
  return idPrefix + (idCount++ % 2 ** 20);
}

export function deathCount(): number {
  return Atomics.load(mem, Global.Deaths);
}

export function hasDied(ident: number): boolean {
  return ident !== 0 && (Atomics.load(mem, Global.Dead + ((ident & DEAD_MASK) >> 5)) & (1 << ident)) !== 0;
}

/**
 * Records that a thread will never run another instruction. It may have been about to wake somebody, or have
 * been given a wake-up, so every waiter looks again.
 */
export function markDied(slot: number, ident: number): void {
  for (let word = Slot.Gate; word <= Slot.AsyncHolder; word++) Atomics.store(mem, slotBase(slot) + word, 0);
  Atomics.or(mem, Global.Dead + ((ident & DEAD_MASK) >> 5), 1 << ident);
  Atomics.add(mem, Global.Deaths, 1);
  alertAll();
}

/** Read this before testing a condition, and pass it to `park`: an unpark in between is then not lost. */
export function unparkCount(): number {
  return Atomics.load(mem, myBase + Slot.Park);
}

/** What the first thread checks when a sleep has lasted `every` milliseconds. See `core/process/lifeline.ts`. */
export const vigil: { every: number; look(): void } = { every: Infinity, look() {} };

/** It may return early. */
export function park(unparks: number, timeout: number): void {
  if (Atomics.wait(mem, myBase + Slot.Park, unparks, Math.min(timeout, vigil.every)) === 'timed-out') vigil.look();
}

/** Makes a thread's blocking wait look again. */
export function unpark(slot: number, words: Int32Array = mem): void {
  const at = slotBase(slot) + Slot.Park;
  Atomics.add(words, at, 1);
  Atomics.notify(words, at);
}

/** Makes a thread's async waits in the given buckets look again. */
export function mail(slot: number, buckets: number): void {
  const at = slotBase(slot) + Slot.Mail;
  if (Atomics.or(mem, at, buckets) === 0) Atomics.notify(mem, at);
}

/** Makes all of a thread's waits look again. It always notifies, in case a sender of mail died before it could. */
export function alert(slot: number, words: Int32Array = mem): void {
  const at = slotBase(slot) + Slot.Mail;
  Atomics.store(words, at, -1);
  Atomics.notify(words, at);
  unpark(slot, words);
}

export function alertAll(): void {
  for (let slot = slotCount() - 1; slot >= 0; slot--) alert(slot);
}
