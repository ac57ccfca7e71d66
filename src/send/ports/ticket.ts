/**
 * A ticket is a counted heap block that stands, in a message, for something that travels by a port. Its address is
 * used again once it is freed, so what outlives a reference to it also keeps its serial.
 */
import { allocateIn, release, Stable, tryRetain } from '../../core/memory/heap.js';
import { mem, mem64 } from '../../core/memory/memory.js';
import { me, uniqueNumber } from '../../core/memory/thread-table.js';
import { supervisorEra } from '../../core/process/lifeline.js';

const enum Ticket {
  /** It holds the ticket of the direct port by which its things travel, or 0 if they are in the vault. */
  Port = 2,
  /** How many supervisors had been lost when it was made. */
  Era = 3,
  /** A double that tells this use of the block from all earlier ones. */
  Serial = 4,
  Content = 6,
  Depositor = 7,
  /** In its place on a direct port: the size of the things, rounded up, until they are read. */
  UnreadKiB = Depositor,
}

export const enum Content {
  /** A list of things, which one thread takes. */
  Moved,
  /** A buffer, which any number of threads may ask for. */
  Shared,
}

export function newTicket(content: Content = Content.Moved): number {
  const ticket = allocateIn(Stable.Ticket, 1);
  mem[ticket + Ticket.Port] = 0;
  mem[ticket + Ticket.Era] = supervisorEra();
  mem64[(ticket + Ticket.Serial) >> 1] = uniqueNumber();
  mem[ticket + Ticket.Content] = content;
  mem[ticket + Ticket.Depositor] = me.ident;
  return ticket;
}

export function contentOf(ticket: number): Content {
  return mem[ticket + Ticket.Content];
}

export function depositorOf(ticket: number): number {
  return mem[ticket + Ticket.Depositor];
}

export function serialOf(ticket: number): number {
  return mem64[(ticket + Ticket.Serial) >> 1];
}

/** Whether its things were with a supervisor that has died. */
export function isLost(ticket: number): boolean {
  return mem[ticket + Ticket.Era] !== supervisorEra();
}

/** Adds a reference to a ticket, unless it has been freed since it had that serial. */
export function tryRetainTicket(ticket: number, serial: number): boolean {
  if (!tryRetain(ticket, Stable.Ticket)) return false;
  if (serialOf(ticket) === serial && !isLost(ticket)) return true;
  release(ticket);
  return false;
}

/** Ends this use of the ticket, just before the vault frees it. */
export function expire(ticket: number): void {
  mem64[(ticket + Ticket.Serial) >> 1] = 0;
  Atomics.notify(mem, ticket + Ticket.Serial);
}

/** Settles when the ticket expires. The caller must hold a reference during the call. */
export function expiryOf(ticket: number): Promise<unknown> {
  return Atomics.waitAsync(mem, ticket + Ticket.Serial, mem[ticket + Ticket.Serial]).value as Promise<unknown>;
}

/** The ticket of the direct port by which its things travel, or 0. */
export function directPortOf(ticket: number): number {
  return mem[ticket + Ticket.Port];
}

/** Takes over a reference to the ticket of the port. */
export function setDirectPort(ticket: number, port: number): void {
  mem[ticket + Ticket.Port] = port;
}

export function setUnreadKiB(ticket: number, kib: number): void {
  mem[ticket + Ticket.UnreadKiB] = kib;
}

/** Only the first caller gets more than 0. */
export function takeUnreadKiB(ticket: number): number {
  return Atomics.exchange(mem, ticket + Ticket.UnreadKiB, 0);
}
