/** The thread table: one slot per worker, with the words on which it sleeps. */
import { isMainThread } from 'node:worker_threads';
import { ThreadError } from '../base/errors.js';
import { boot, Global, mainMem, mem, ROOT_SLOT } from './memory.js';
import { Area, SlotRow } from './slot.js';

const enum Wake {
  /** Counts unparks. A blocked thread sleeps until it changes. */
  Park,
  /** One bit per bucket of gates that async waiters should look at again. */
  Mail,
}

/** The mail that makes all of a thread's async waits look again. */
export const ALL_MAIL = -1;
export const MAIN_IDENT = 1;
const IDENT_MASK = (1 << 29) - 1;
/** The dead have a bit each, by the low bits of their idents. No new thread gets the bit of a dead or a running one. */
const DEAD_MASK = (1 << 25) - 1;

const rows: SlotRow[] = [];

export function slotAt(slot: number): SlotRow {
  rows[slot] ??= new SlotRow(slot);
  return rows[slot];
}

/** One more than the highest slot ever used. */
export function slotCount(): number {
  return Math.max(2, Atomics.load(mem, Global.SlotCount));
}

/** Makes scans of the table reach the slot. Call it before the slot is first used. */
export function extendTableTo(slot: number): void {
  let count = Atomics.load(mem, Global.SlotCount);
  while (count <= slot) {
    Atomics.compareExchange(mem, Global.SlotCount, count, slot + 1);
    count = Atomics.load(mem, Global.SlotCount);
  }
}

/**
 * The ident for a new thread. It fits in a lock word beside two flags, so the numbers come round after 2^29 threads.
 */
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
    if ((slotAt(slot).ident & DEAD_MASK) === bit) return false;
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
export const ownSlot: SlotRow = slotAt(mySlot);
const myWakeWords = ownSlot.addressOf(Area.Wake);
/** The thread that runs here. Its ident changes when a worker is reused. */
export const me: { ident: number } = { ident: isMainThread ? MAIN_IDENT : nextIdent() };
if (!boot) ownSlot.ident = me.ident;

let idPrefix = 0;
let idCount = 0;

/** A number that is unique in the process, with no shared write in the common case. */
export function uniqueNumber(): number {
  if (idCount % 2 ** 20 === 0) idPrefix = ((Atomics.add(mem, Global.NextPrefix, 1) >>> 0) + 1) * 2 ** 20;
  const number = idPrefix + (idCount % 2 ** 20);
  idCount++;
  return number;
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
  slotAt(slot).clearWaits();
  Atomics.or(mem, Global.Dead + ((ident & DEAD_MASK) >> 5), 1 << ident);
  Atomics.add(mem, Global.Deaths, 1);
  alertAll();
}

/**
 * How often this thread was unparked. Read it before testing a condition, and pass it to `park`: an unpark in between
 * is then not lost.
 */
export function unparkCount(): number {
  return Atomics.load(mem, myWakeWords + Wake.Park);
}

/** What the first thread checks when a sleep has lasted `every` milliseconds. See `core/process/lifeline.ts`. */
export const watchdog: { every: number; look(): void } = { every: Infinity, look() {} };

/** Sleeps until this thread's count of unparks differs from `unparks`, or the timeout passes. It may return early. */
export function park(unparks: number, timeout: number): void {
  const outcome = Atomics.wait(mem, myWakeWords + Wake.Park, unparks, Math.min(timeout, watchdog.every));
  if (outcome === 'timed-out') watchdog.look();
}

/** Makes a thread's blocking wait look again. */
export function unpark(slot: number, words: Int32Array = mem): void {
  const at = slotAt(slot).addressOf(Area.Wake) + Wake.Park;
  Atomics.add(words, at, 1);
  Atomics.notify(words, at);
}

/** Makes a thread's async waits in the given buckets look again. */
export function mail(slot: number, buckets: number): void {
  const at = slotAt(slot).addressOf(Area.Wake) + Wake.Mail;
  if (Atomics.or(mem, at, buckets) === 0) Atomics.notify(mem, at);
}

/** Empties this thread's mail, and returns it. */
export function takeMail(): number {
  return Atomics.exchange(mem, myWakeWords + Wake.Mail, 0);
}

/** A promise for this thread's next mail, or `undefined` if it has some now. */
export function nextMail(): Promise<unknown> | undefined {
  const wait = Atomics.waitAsync(mem, myWakeWords + Wake.Mail, 0);
  return wait.async ? wait.value : undefined;
}

/** Makes all of a thread's waits look again. It always notifies, in case a sender of mail died before it could. */
export function alert(slot: number, words: Int32Array = mem): void {
  const at = slotAt(slot).addressOf(Area.Wake) + Wake.Mail;
  Atomics.store(words, at, ALL_MAIL);
  Atomics.notify(words, at);
  unpark(slot, words);
}

export function alertAll(): void {
  for (let slot = slotCount() - 1; slot >= 0; slot--) alert(slot);
}
