/**
 * The side route. A `SharedArrayBuffer`, a moved buffer or a port can only cross by a port, and the sender does not
 * know which thread will read its message. So it leaves them with the supervisor, and the message holds a ticket.
 * The vault holds one reference to each ticket, and drops what only it still refers to.
 */
import type { TransferListItem } from 'node:worker_threads';
import { release, retain } from '../../core/memory/heap.js';
import { client } from '../../core/process/link.js';
import { countOwnBuffer, countTowardsCollection, LARGE_BUFFER } from '../../core/memory/pressure.js';
import { countSharedObject } from '../../core/memory/shareable.js';
import { keepFor } from '../../core/memory/ties.js';
import { addKnown, addYoung, findKnown, forgetLarge, type Known } from './known.js';
import { Content, contentOf, newTicket, serialOf, tryRetainTicket } from './ticket.js';

export { forgetLarge, type Known };

export type VaultService = {
  deposit(ticket: number, content: SharedArrayBuffer | TransferListItem[], isContainer?: boolean): void;
  /** With `keep`, moved buffers are copied, since another thread may want them too. */
  withdraw(tickets: number[], keep: boolean): Promise<unknown[]>;
};

const vault = client<VaultService>();
const tickets = new WeakMap<SharedArrayBuffer, { ticket: number; serial: number }>();

export function depositMoved(ticket: number, moved: TransferListItem[]): void {
  retain(ticket);
  try {
    vault.post('deposit', [ticket, moved], moved);
  } catch (error) {
    release(ticket);
    throw error;
  }
}

/**
 * A reference to the buffer's ticket. Only the first send in a while costs a message. A large buffer that outlives its
 * ticket keeps the next one for life, since each new ticket makes every thread count its bytes again.
 */
export function ticketFor(buffer: SharedArrayBuffer, handle?: object, onDeposit?: () => void): number {
  const old = tickets.get(buffer);
  if (old && tryRetainTicket(old.ticket, old.serial)) return old.ticket;
  const ticket = retain(newTicket(Content.Shared));
  onDeposit?.();
  vault.post('deposit', [ticket, buffer, onDeposit !== undefined]);
  const serial = serialOf(ticket);
  const isLarge = buffer.byteLength >= LARGE_BUFFER;
  tickets.set(buffer, { ticket, serial });
  if (isLarge && !old) addYoung(ticket, { buffer, handle });
  else addKnown(serial, { buffer, handle });
  if (isLarge && old) keepFor(buffer, retain(ticket));
  else countOwnBuffer(buffer);
  return ticket;
}

function remember(ticket: number, entry: Known): Known {
  const serial = serialOf(ticket);
  tickets.set(entry.buffer, { ticket, serial });
  countTowardsCollection(entry.buffer.byteLength);
  return addKnown(serial, entry);
}

/** What each ticket stands for: a `Known`, or a list of moved things. It takes one request at most. */
export function withdraw(wanted: number[], { keep = false } = {}): unknown[] {
  const found: unknown[] = wanted.map((ticket) => findKnown(serialOf(ticket)));
  if (!found.includes(undefined)) return found;
  const missing = wanted.filter((_, i) => found[i] === undefined);
  const contents = vault.call('withdraw', [missing, keep]).reverse();
  countSharedObject();
  return wanted.map((ticket, i) => {
    if (found[i] !== undefined) return found[i];
    const content = contents.pop();
    return contentOf(ticket) === Content.Shared ? remember(ticket, { buffer: content as SharedArrayBuffer }) : content;
  });
}
