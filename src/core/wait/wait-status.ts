/**
 * What a thread shows of its waits, in its row of the thread table. Wakers and diagnostics read it. Only the thread
 * itself writes it, and the supervisor clears it after a death.
 */
import { WAIT_KINDS, type WaitKind } from '../base/wait-kinds.js';
import { mem } from '../memory/memory.js';
import { Area } from '../memory/slot.js';
import { mySlot, slotAt } from '../memory/thread-table.js';

const enum Status {
  /** The id of the gate at which the thread is blocked. */
  Gate,
  /** A kind is one more than its index in `WAIT_KINDS`, and 0 for no wait. */
  Kind,
  Holder,
  /** Counts blocking waits, and the looks taken in them. */
  Serial,
  Looks,
  AsyncKind,
  AsyncHolder,
  /** 1 while the blocking wait watches further gates. */
  IsWatching,
}

/** One wait, as other threads see it. `holder` is the ident of the thread in the way, or 0. */
export interface ShownWait {
  readonly kind: WaitKind;
  readonly holder: number;
}

function statusOf(slot: number): number {
  return slotAt(slot).addressOf(Area.Waits);
}

const mine = statusOf(mySlot);

export function showGate(id: number): void {
  Atomics.store(mem, mine + Status.Gate, id);
}

export function gateOf(slot: number): number {
  return Atomics.load(mem, statusOf(slot) + Status.Gate);
}

/** From now on, what wakes this thread's async waiters wakes its blocking wait too. */
export function startWatching(): void {
  Atomics.store(mem, mine + Status.IsWatching, 1);
}

export function stopWatching(): void {
  Atomics.store(mem, mine + Status.IsWatching, 0);
}

export function isWatching(slot: number): boolean {
  return Atomics.load(mem, statusOf(slot) + Status.IsWatching) !== 0;
}

export function beginBlockingWait(): void {
  Atomics.add(mem, mine + Status.Serial, 1);
}

/** The blocking wait has looked in vain, and is about to sleep. */
export function showFailedLook(kind: WaitKind, holder: number): void {
  mem[mine + Status.Kind] = WAIT_KINDS.indexOf(kind) + 1;
  mem[mine + Status.Holder] = holder;
  Atomics.add(mem, mine + Status.Looks, 1);
}

export function endBlockingWait(): void {
  mem[mine + Status.Kind] = 0;
}

export function showAsyncWait(kind: WaitKind | undefined, holder: number): void {
  mem[mine + Status.AsyncKind] = kind === undefined ? 0 : WAIT_KINDS.indexOf(kind) + 1;
  mem[mine + Status.AsyncHolder] = holder;
}

function shownAt(kindAt: number, holderAt: number): ShownWait | undefined {
  const kind = Atomics.load(mem, kindAt);
  return kind === 0 ? undefined : { kind: WAIT_KINDS[kind - 1], holder: mem[holderAt] };
}

export function blockingWaitOf(slot: number): ShownWait | undefined {
  return shownAt(statusOf(slot) + Status.Kind, statusOf(slot) + Status.Holder);
}

/** One of the thread's async waits. */
export function asyncWaitOf(slot: number): ShownWait | undefined {
  return shownAt(statusOf(slot) + Status.AsyncKind, statusOf(slot) + Status.AsyncHolder);
}

/** It stays the same for as long as the thread stays in one blocking wait. */
export function waitSerialOf(slot: number): number {
  return Atomics.load(mem, statusOf(slot) + Status.Serial);
}

export function lookCountOf(slot: number): number {
  return Atomics.load(mem, statusOf(slot) + Status.Looks);
}
