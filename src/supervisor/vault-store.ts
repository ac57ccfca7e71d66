/** The supervisor's side of `send/ports/vault.ts`. */
import { types } from 'node:util';
import { MessageChannel, MessagePort, type TransferListItem } from 'node:worker_threads';
import { VAULT_SWEEP_DELAY_MS } from '../core/base/budgets.js';
import { giveAllLists } from '../core/memory/free-lists.js';
import { askForSweep, Block, free } from '../core/memory/heap.js';
import { Global, mem, mem64, SUPERVISOR_SLOT } from '../core/memory/memory.js';
import { collectWhenIdle, countTowardsCollection } from '../core/memory/pressure.js';
import { hasDied } from '../core/memory/thread-table.js';
import { isLost, Ticket, type VaultService } from '../send/ports/vault.js';
import { dropHandle } from '../shared/container.js';
import { movedWith, provide } from './server.js';

interface Deposit {
  content: SharedArrayBuffer | TransferListItem[] | undefined;
  readonly isContainer: boolean;
  /** The size of its content. */
  kib: number;
}

/** A sweep does not wait for its delay once the vault has grown by this much, and by half. */
const SWEEP_KIB = 16384;

const deposits = new Map<number, Deposit>();
/** A withdrawal can overtake its deposit, since the two come by different ports. */
const early = new Map<number, (() => void)[]>();
let bin: MessagePort;
let sweepAtKib = SWEEP_KIB;
let cancelCollection: (() => void) | undefined;

function sizeOf(content: Deposit['content']): number {
  if (!Array.isArray(content)) return content?.byteLength ?? 0;
  return content.reduce((sum, thing) => sum + (types.isArrayBuffer(thing) ? thing.byteLength : 0), 0);
}

function setContent(deposit: Deposit, content: Deposit['content']): void {
  const kib = Math.ceil(sizeOf(content) / 1024);
  mem[Global.VaultKiB] += kib - deposit.kib;
  Object.assign(deposit, { content, kib });
}

/** A port closes itself here if its other end closes, and can then not be moved. One that is about to close stands in. */
function movable(thing: TransferListItem): TransferListItem {
  if (!(thing instanceof MessagePort)) return thing;
  try {
    return structuredClone(thing, { transfer: [thing] });
  } catch {
    const { port1, port2 } = new MessageChannel();
    port1.close();
    return port2;
  }
}

async function sweepWhenAsked(): Promise<never> {
  for (;;) {
    await Atomics.waitAsync(mem, Global.SweepWanted, 0).value;
    if (Atomics.load(mem, Global.SweepWanted) === 0) continue;
    await new Promise((resume) => setTimeout(resume, VAULT_SWEEP_DELAY_MS));
    sweep();
  }
}

function sweep(): void {
  Atomics.store(mem, Global.SweepWanted, 0);
  let sharedBytes = 0;
  for (const [ticket, { content, isContainer, kib }] of deposits) {
    if (Atomics.compareExchange(mem, ticket + Block.Refs, 1, 0) !== 1) continue;
    deposits.delete(ticket);
    mem[Global.VaultKiB] -= kib;
    mem64[(ticket + Ticket.Serial) >> 1] = 0;
    // Threads that keep a constant wait for this.
    Atomics.notify(mem, ticket + Ticket.Serial);
    free(ticket);
    // Posting to a closed port frees buffers now, and closes ports.
    if (Array.isArray(content)) bin.postMessage(undefined, content.map(movable));
    else if (content) sharedBytes += content.byteLength;
    if (isContainer) dropHandle(new Int32Array(content as SharedArrayBuffer));
  }
  sweepAtKib = Math.max(mem[Global.VaultKiB] * 1.5, mem[Global.VaultKiB] + SWEEP_KIB);
  giveAllLists(SUPERVISOR_SLOT);
  if (sharedBytes === 0) return;
  countTowardsCollection(sharedBytes);
  cancelCollection?.();
  cancelCollection = collectWhenIdle();
}

function take(deposit: Deposit, keep: boolean, moved: TransferListItem[]): unknown {
  const { content } = deposit;
  if (content === undefined) throw new Error('What transfer() marked has already been moved to another thread');
  if (!Array.isArray(content)) return content;
  if (keep && content.every(types.isArrayBuffer)) return content;
  setContent(deposit, undefined);
  const things = content.map(movable);
  moved.push(...things);
  return things;
}

function arrivalOf(ticket: number): Promise<void> {
  if (isLost(ticket)) throw new Error("This value was lost with treadle's supervisor, which kept it. Send it again");
  // All that a dead thread had sent is served before its death is known.
  if (hasDied(mem[ticket + Ticket.Depositor]))
    throw new Error('The thread that sent this value died before all of it had left');
  return new Promise((resume) => early.set(ticket, [...(early.get(ticket) ?? []), resume]));
}

/** A thread has died. It may have owed a deposit, or been half-way through asking for a sweep. */
export function recheckVault(): void {
  for (const waiting of early.values()) for (const resume of waiting) resume();
  early.clear();
  Atomics.notify(mem, Global.SweepWanted);
}

export function openVault(): void {
  bin = new MessageChannel().port1;
  bin.close();
  void sweepWhenAsked();
  provide<VaultService>({
    deposit(ticket, content, isContainer) {
      const deposit: Deposit = { content, isContainer, kib: 0 };
      setContent(deposit, content);
      deposits.set(ticket, deposit);
      early.get(ticket)?.forEach((resume) => resume());
      early.delete(ticket);
      if (Atomics.load(mem, ticket + Block.Refs) === 1) askForSweep();
      if (mem[Global.VaultKiB] > sweepAtKib) sweep();
    },
    async withdraw(tickets, keep) {
      for (const ticket of tickets) while (!deposits.has(ticket)) await arrivalOf(ticket);
      const moved: TransferListItem[] = [];
      const contents = tickets.map((ticket) => take(deposits.get(ticket)!, keep, moved));
      movedWith.set(contents, moved);
      return contents;
    },
  });
}
