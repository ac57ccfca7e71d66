/**
 * The shared buffers that this thread has lately sent or received, so that the next one costs no request. Before a
 * collection the entries turn weak: they then still give the same object, but no longer keep it.
 */
import { LOOSEN_BUFFERS_AFTER_MS } from '../../core/base/budgets.js';
import { setTimeout } from '../../core/base/deadline.js';
import { boot } from '../../core/memory/memory.js';
import { keepers } from '../../core/memory/pressure.js';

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
const LARGE = 2 ** 20;

/** Both are by the serial of the ticket. */
const firm = new Map<number, Known>();
const loose = new Map<number, Loose>();
let isLoosenDue = false;

function add<T>(entries: Map<number, T>, serial: number, entry: T): T {
  entries.set(serial, entry);
  if (entries.size > MAX_KNOWN) entries.delete(entries.keys().next().value!);
  return entry;
}

function loosen(): void {
  for (const [serial, { buffer, handle }] of firm) {
    add(loose, serial, { buffer: new WeakRef(buffer), handle: handle && new WeakRef(handle) });
  }
  firm.clear();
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

export function findKnown(serial: number): Known | undefined {
  return firm.get(serial) ?? (loose.size === 0 ? undefined : makeFirm(serial));
}

function makeFirm(serial: number): Known | undefined {
  const entry = loose.get(serial);
  loose.delete(serial);
  const buffer = entry?.buffer.deref();
  return buffer && addKnown(serial, { buffer, handle: entry!.handle?.deref() });
}

/** Lets go of large buffers, when a worker has nothing to do. */
export function forgetLarge(): void {
  for (const [serial, { buffer }] of firm) if (buffer.byteLength >= LARGE) firm.delete(serial);
}
