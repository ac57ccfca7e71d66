/**
 * The short way for moved buffers, when the sender knows which thread will read them: a port from one worker to another.
 * Its far end waits in the vault under a ticket of its own, with whatever was posted, until the reader first needs it.
 * Only the reader and unread messages hold that ticket, so a direct port that nobody opens is swept like any deposit.
 */
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import { ThreadError } from '../../core/base/errors.js';
import { defineFinalizer, Finalizer, release, retain, setFinalizer } from '../../core/memory/heap.js';
import { hold, releaseHolding } from '../../core/memory/holdings.js';
import { Global, mem, ROOT_SLOT } from '../../core/memory/memory.js';
import { mySlot, slotAt } from '../../core/memory/thread-table.js';
import { addPostedKiB } from '../../core/memory/vault-words.js';
import {
  directPortOf,
  newTicket,
  serialOf,
  setDirectPort,
  setUnreadKiB,
  takeUnreadKiB,
  tryRetainTicket,
} from './ticket.js';
import { depositMoved, withdraw } from './vault.js';

interface DirectPort {
  readonly port: MessagePort;
  readonly ticket: number;
  readonly serial: number;
}

type Posting = [ticket: number, serial: number, moved: ArrayBuffer[]];

/** By slot, with Node's id of the worker that the direct port leads to. */
const outbound = new Map<number, DirectPort & { readonly worker: number }>();
/** By ticket. */
const inbound = new Map<number, MessagePort>();
/** What came ahead of the message that was being read, by serial. */
const arrived = new Map<number, Posting>();
let dropsSeen = 0;
/** Posting to a closed port frees buffers at once. */
let closedPort: MessagePort | undefined;

/** Takes a posting off the count of what waits on ports. Returns whether it was unread until now. */
function tryUncount(ticket: number): boolean {
  const kib = takeUnreadKiB(ticket);
  addPostedKiB(-kib);
  return kib !== 0;
}

// Only its reader can take a posting off the port, so all readers are told to look.
defineFinalizer(Finalizer.Posting, (ticket) => {
  if (!tryUncount(ticket)) return;
  Atomics.add(mem, Global.DroppedPostings, 1);
  Atomics.notify(mem, Global.DroppedPostings);
});

/** Returns a direct port with one more reference to its ticket. */
function portTo(slot: number, worker: number): DirectPort {
  const old = outbound.get(slot);
  if (old?.worker === worker && tryRetainTicket(old.ticket, old.serial)) return old;
  old?.port.close();
  const ticket = newTicket();
  const { port1: port, port2 } = new MessageChannel();
  depositMoved(ticket, [port2]);
  const direct = { port, ticket, serial: serialOf(ticket), worker };
  outbound.set(slot, direct);
  return direct;
}

/** Moves buffers to the thread in a slot. Returns false, and moves nothing, if there can be no direct port to it. */
export function tryPostMoved(ticket: number, moved: ArrayBuffer[], slot: number): boolean {
  const worker = slotAt(slot).threadId;
  if (slot === mySlot || (worker === 0 && slot !== ROOT_SLOT)) return false;
  const direct = portTo(slot, worker);
  setDirectPort(ticket, direct.ticket);
  const kib = 1 + Math.floor(moved.reduce((sum, { byteLength }) => sum + byteLength, 0) / 1024);
  direct.port.postMessage([ticket, serialOf(ticket), moved] satisfies Posting, moved);
  setUnreadKiB(ticket, kib);
  addPostedKiB(kib);
  setFinalizer(ticket, Finalizer.Posting);
  return true;
}

/** Reads up to the posting with this serial, and keeps the earlier ones. */
function readUpTo(port: MessagePort, serial: number): Posting | undefined {
  for (;;) {
    const posting = receiveMessageOnPort(port)?.message as Posting | undefined;
    if (posting === undefined || posting[1] === serial) return posting;
    arrived.set(posting[1], posting);
  }
}

function openPort(ticket: number): MessagePort {
  // A port closes only when all that it holds has been read.
  for (const port of inbound.values()) readUpTo(port, 0);
  const [[port]] = withdraw([ticket]) as MessagePort[][];
  const holding = hold(retain(ticket));
  inbound.set(ticket, port);
  if (closedPort === undefined) void followDrops();
  // It may hold postings that were dropped before now.
  dropsSeen = -1;
  return port.once('close', () => inbound.delete(ticket) && releaseHolding(holding));
}

function isWanted([ticket, serial]: Posting): boolean {
  if (!tryRetainTicket(ticket, serial)) return false;
  release(ticket);
  return true;
}

function forgetUnwanted(): void {
  dropsSeen = Atomics.load(mem, Global.DroppedPostings);
  for (const port of inbound.values()) readUpTo(port, 0);
  for (const posting of arrived.values()) {
    if (isWanted(posting)) continue;
    arrived.delete(posting[1]);
    closedPort!.postMessage(undefined, posting[2]);
  }
}

/** Frees dropped postings, without keeping the event loop alive. A blocked thread looks when it next receives. */
async function followDrops(): Promise<never> {
  closedPort = new MessageChannel().port1;
  closedPort.close();
  for (;;) {
    await Atomics.waitAsync(mem, Global.DroppedPostings, dropsSeen).value;
    forgetUnwanted();
  }
}

/** The things that were posted under the ticket. They were posted before this thread could see their message. */
export function receiveMoved(ticket: number): ArrayBuffer[] {
  const direct = directPortOf(ticket);
  const serial = serialOf(ticket);
  const posting = arrived.get(serial) ?? readUpTo(inbound.get(direct) ?? openPort(direct), serial);
  if (arrived.size > 0) arrived.delete(serial);
  if (!posting) throw new ThreadError('What transfer() marked has already been moved to another thread');
  tryUncount(ticket);
  if (mem[Global.DroppedPostings] !== dropsSeen) forgetUnwanted();
  return posting[2];
}
