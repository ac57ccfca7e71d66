/**
 * The shared buffers that this thread has lately sent or received, so that the next one costs no request. Before a
 * collection the entries turn weak: they then still give the same object, but no longer keep it.
 */
import { LOOSEN_BUFFERS_AFTER_MS } from '../../core/base/budgets.js';
import { setTimeout } from '../../core/base/deadline.js';
import { boot } from '../../core/memory/memory.js';
import { keepers, LARGE_BUFFER } from '../../core/memory/pressure.js';
import { expiryOf, serialOf } from './ticket.js';

/** A shared buffer, and the object that this thread made of it. */
export interface Known {
  readonly buffer: SharedArrayBuffer;
  handle?: object | undefined;
}

interface Loose {
  readonly buffer: WeakRef<SharedArrayBuffer>;
  readonly handle: WeakRef<object> | undefined;
}

const MAX_KNOWN = 256;

/** All are by the serial of the ticket. */
const firm = new Map<number, Known>();
const loose = new Map<number, Loose>();
/** Large buffers on their first trip. They never turn weak, since only a full collection frees a `WeakRef`'s target. */
const young = new Map<number, { ticket: number; entry: Known }>();
let isLoosenDue = false;

function add<T>(entries: Map<number, T>, serial: number, entry: T): T {
  entries.set(serial, entry);
  if (entries.size > MAX_KNOWN) entries.delete(entries.keys().next().value!);
  return entry;
}

function makeLoose(serial: number, { buffer, handle }: Known): void {
  add(loose, serial, { buffer: new WeakRef(buffer), handle: handle && new WeakRef(handle) });
  firm.delete(serial);
}

function loosen(): void {
  dropExpired();
  for (const [serial, entry] of firm) makeLoose(serial, entry);
}

function dropExpired(): void {
  for (const [serial, { ticket }] of young) if (serialOf(ticket) !== serial) young.delete(serial);
}

function loosenWhenDue(): void {
  isLoosenDue = false;
  loosen();
}

keepers.push({ loosen });

export function addKnown(serial: number, entry: Known): Known {
  // A worker knows when it is idle. The first thread does not.
  if (!boot && !isLoosenDue) {
    isLoosenDue = true;
    setTimeout(loosenWhenDue, LOOSEN_BUFFERS_AFTER_MS).unref();
  }
  return add(firm, serial, entry);
}

/** Knows a buffer for as long as its ticket lasts. The caller must hold a reference to that. */
export function addYoung(ticket: number, entry: Known): void {
  dropExpired();
  young.set(serialOf(ticket), { ticket, entry });
  void expiryOf(ticket).then(dropExpired);
}

export function findKnown(serial: number): Known | undefined {
  return firm.get(serial) ?? young.get(serial)?.entry ?? (loose.size === 0 ? undefined : makeFirm(serial));
}

function makeFirm(serial: number): Known | undefined {
  const entry = loose.get(serial);
  loose.delete(serial);
  const buffer = entry?.buffer.deref();
  return buffer && addKnown(serial, { buffer, handle: entry!.handle?.deref() });
}

/** Stops keeping large buffers alive, when a worker has nothing to do. */
export function forgetLarge(): void {
  dropExpired();
  for (const [serial, entry] of firm) if (entry.buffer.byteLength >= LARGE_BUFFER) makeLoose(serial, entry);
}
