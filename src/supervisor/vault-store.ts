/** The supervisor's side of `send/ports/vault.ts`. */
import { types } from 'node:util';
import { MessageChannel, MessagePort, type TransferListItem } from 'node:worker_threads';
import { VAULT_SWEEP_DELAY_MS } from '../core/base/budgets.js';
import { giveAllLists } from '../core/memory/free-lists.js';
import { free, refCount, tryDropLast } from '../core/memory/heap.js';
import { SUPERVISOR_SLOT } from '../core/memory/memory.js';
import { collectWhenIdle, countTowardsCollection } from '../core/memory/pressure.js';
import { hasDied } from '../core/memory/thread-table.js';
import {
  addVaultKiB,
  askForSweep,
  clearSweepRequest,
  isSweepWanted,
  sweeperWoken,
  vaultKiB,
  wakeSweeper,
} from '../core/memory/vault-words.js';
import { depositorOf, expire, isLost } from '../send/ports/ticket.js';
import type { VaultService } from '../send/ports/vault.js';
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
const earlyWithdrawals = new Map<number, (() => void)[]>();
/** Posting to a closed port frees buffers at once, and closes ports. */
let closedPort: MessagePort;
let sweepAtKib = SWEEP_KIB;
let cancelCollection: (() => void) | undefined;

function sizeOf(content: Deposit['content']): number {
  if (!Array.isArray(content)) return content?.byteLength ?? 0;
  return content.reduce((sum, thing) => sum + (types.isArrayBuffer(thing) ? thing.byteLength : 0), 0);
}

function setContent(deposit: Deposit, content: Deposit['content']): void {
  const kib = Math.ceil(sizeOf(content) / 1024);
  addVaultKiB(kib - deposit.kib);
  deposit.content = content;
  deposit.kib = kib;
}

/** The thing, ready to be moved. A port whose other end has closed cannot be, so one that is about to close stands in. */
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
    await sweeperWoken();
    if (!isSweepWanted()) continue;
    await new Promise((resume) => setTimeout(resume, VAULT_SWEEP_DELAY_MS));
    sweep();
  }
}

/** Frees the deposits whose tickets only the vault still holds. */
function sweep(): void {
  clearSweepRequest();
  let sharedBytes = 0;
  for (const [ticket, { content, isContainer, kib }] of deposits) {
    if (!tryDropLast(ticket)) continue;
    deposits.delete(ticket);
    addVaultKiB(-kib);
    expire(ticket);
    free(ticket);
    if (Array.isArray(content)) closedPort.postMessage(undefined, content.map(movable));
    else if (content) sharedBytes += content.byteLength;
    if (isContainer) dropHandle(new Int32Array(content as SharedArrayBuffer));
  }
  sweepAtKib = Math.max(vaultKiB() * 1.5, vaultKiB() + SWEEP_KIB);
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
  if (hasDied(depositorOf(ticket))) throw new Error('The thread that sent this value died before all of it had left');
  return new Promise((resume) => earlyWithdrawals.set(ticket, [...(earlyWithdrawals.get(ticket) ?? []), resume]));
}

/** Call it when a thread has died. That may have owed a deposit, or been half-way through asking for a sweep. */
export function recheckVault(): void {
  for (const waiting of earlyWithdrawals.values()) for (const resume of waiting) resume();
  earlyWithdrawals.clear();
  wakeSweeper();
}

export function openVault(): void {
  closedPort = new MessageChannel().port1;
  closedPort.close();
  void sweepWhenAsked();
  provide<VaultService>({
    deposit(ticket, content, isContainer = false) {
      const deposit: Deposit = { content, isContainer, kib: 0 };
      setContent(deposit, content);
      deposits.set(ticket, deposit);
      earlyWithdrawals.get(ticket)?.forEach((resume) => resume());
      earlyWithdrawals.delete(ticket);
      if (refCount(ticket) === 1) askForSweep();
      if (vaultKiB() > sweepAtKib) sweep();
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
