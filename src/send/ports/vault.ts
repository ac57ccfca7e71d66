/**
 * The side route. A `SharedArrayBuffer`, a moved buffer or a port can only cross by a port, and the sender does not
 * know which thread will read its message. So it leaves them with the supervisor, and the message holds a ticket.
 * A ticket is a counted heap block; the vault holds one reference, and drops what only it still refers to.
 */
import type { TransferListItem } from 'node:worker_threads';
import { allocateIn, release, retain, Stable, tryRetain } from '../../core/memory/heap.js';
import { client } from '../../core/process/link.js';
import { supervisorEra } from '../../core/process/lifeline.js';
import { mem, mem64 } from '../../core/memory/memory.js';
import { countTowardsCollection } from '../../core/memory/pressure.js';
import { countSharedObject } from '../../core/memory/shareable.js';
import { me, uniqueNumber } from '../../core/memory/thread-table.js';
import { addKnown, findKnown, forgetLarge, type Known } from './known.js';

export { forgetLarge, type Known };

export const enum Ticket {
  /** It holds the ticket of the direct port by which its things travel, or 0 if they are in the vault. */
  Port = 2,
  /** How many supervisors had been lost when it was made. */
  Era = 3,
  /** A double that tells this use of the block from all earlier ones. */
  Serial = 4,
  IsShared = 6,
  Depositor = 7,
  /** In its place on a direct port: the size of the things, rounded up, until they are read. */
  UnreadKiB = Depositor,
}

export type VaultService = {
  deposit(ticket: number, content: SharedArrayBuffer | TransferListItem[], isContainer: boolean): void;
  /** With `keep`, moved buffers are copied, since another thread may want them too. */
  withdraw(tickets: number[], keep: boolean): Promise<unknown[]>;
};

const vault = client<VaultService>();
const tickets = new WeakMap<SharedArrayBuffer, { ticket: number; serial: number }>();

export function serialOf(ticket: number): number {
  return mem64[(ticket + Ticket.Serial) >> 1];
}

/** Whether its things were with a supervisor that has died. */
export function isLost(ticket: number): boolean {
  return mem[ticket + Ticket.Era] !== supervisorEra();
}

export function newTicket(isShared: boolean): number {
  const ticket = allocateIn(Stable.Ticket, 1);
  mem[ticket + Ticket.Port] = 0;
  mem[ticket + Ticket.Era] = supervisorEra();
  mem64[(ticket + Ticket.Serial) >> 1] = uniqueNumber();
  mem[ticket + Ticket.IsShared] = Number(isShared);
  mem[ticket + Ticket.Depositor] = me.ident;
  return ticket;
}

export function depositMoved(ticket: number, moved: TransferListItem[]): void {
  retain(ticket);
  try {
    vault.post('deposit', [ticket, moved, false], moved);
  } catch (error) {
    release(ticket);
    throw error;
  }
}

/** Adds a reference to a ticket, unless it has been freed since it had that serial. */
export function retainIfSame(ticket: number, serial: number): boolean {
  if (!tryRetain(ticket, Stable.Ticket)) return false;
  if (serialOf(ticket) === serial && !isLost(ticket)) return true;
  release(ticket);
  return false;
}

/** A reference to the buffer's ticket. Only the first send in a while costs a message. */
export function ticketFor(buffer: SharedArrayBuffer, handle?: object, onDeposit?: () => void): number {
  const old = tickets.get(buffer);
  if (old && retainIfSame(old.ticket, old.serial)) return old.ticket;
  const ticket = retain(newTicket(true));
  onDeposit?.();
  vault.post('deposit', [ticket, buffer, onDeposit !== undefined]);
  remember(ticket, { buffer, handle });
  return ticket;
}

function remember(ticket: number, entry: Known): Known {
  const serial = serialOf(ticket);
  tickets.set(entry.buffer, { ticket, serial });
  countTowardsCollection(entry.buffer.byteLength);
  return addKnown(serial, entry);
}

/** What each ticket stands for: a `Known`, or a list of moved things. It takes one request at most. */
export function withdraw(wanted: number[], keep: boolean): unknown[] {
  const found: unknown[] = wanted.map((ticket) => findKnown(serialOf(ticket)));
  if (!found.includes(undefined)) return found;
  const missing = wanted.filter((_, i) => found[i] === undefined);
  const contents = vault.call('withdraw', [missing, keep]).reverse();
  countSharedObject();
  return wanted.map((ticket, i) => {
    if (found[i] !== undefined) return found[i];
    const content = contents.pop();
    return mem[ticket + Ticket.IsShared] ? remember(ticket, { buffer: content as SharedArrayBuffer }) : content;
  });
}
