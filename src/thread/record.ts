/** What every thread can know about a thread: one counted block in the heap. */
import { processClock } from '../core/base/deadline.js';
import { allocateIn, Block, cleared, release, retain, Stable } from '../core/memory/heap.js';
import { latched } from '../core/memory/latch.js';
import { MAX_SLOTS, mem, mem64 } from '../core/memory/memory.js';
import { alert, mySlot, slotCount } from '../core/memory/thread-table.js';
import { loadText, storeText } from '../core/memory/text.js';
import { wakeInbox } from '../future/inbox-gate.js';

export const enum Field {
  // Blocks that the record holds.
  Name = 2,
  /** The message that says what to run; for a pool's worker, the pool. */
  Start,
  Job = Start,
  Outcome,
  /** A subclass's own fields, on their way back. */
  Fields,
  Reason,
  Profile,
  Failure,
  TraceHook,
  ProfileHook,
  // Plain words.
  State,
  Kind,
  Ident,
  Slot,
  IsDaemon,
  /** 0 until the thread runs; -1 where the system does not tell. */
  NativeId,
  Stop,
  End,
  NameLatch,
  HasExpired,
  WantsProfile,
  /** A thread other than its maker may read the outcome, so reading must not move anything. */
  IsShared,
  TraceVersion,
  ProfileVersion,
  /** For a pool's worker: its seat, and the ident of the thread that keeps the seat for it. */
  Seat,
  Starter,
  /** For a pool's worker: it gave up, since its initializer's modules could not be read for lack of descriptors. */
  LostModule,
  /** It takes the place of one that met a shortage which had passed by then. */
  IsRetry,
  // Doubles.
  StartClock = 32,
  EndClock = 34,
  StartDate = 36,
  /** A bit for each slot that wants to hear of a change. */
  Watchers = 48,
}

export const enum State {
  New,
  Running,
  Finished,
  Failed,
  Cancelled,
  Died,
}

export const enum Kind {
  Thread,
  Timer,
  TaskThread,
  FunctionThread,
  ExpiringTaskThread,
  DaemonThread,
  EventLoopThread,
  PoolWorker,
  Main,
  /** A `Worker` that the library did not start. */
  Foreign,
}

/** Odd values are requests. Only the first change counts. */
export const enum Stop {
  None,
  Asked,
  TooLate,
  Expired,
}

/** Settles the race between a thread's own end and `terminate()`. */
export const enum End {
  Open,
  Own,
  Terminating,
}

export function createRecord(kind: Kind, name: string, isDaemon: boolean): number {
  const text = storeText(name);
  const record = cleared(allocateIn(Stable.Thread, Field.State - Block.Holds), Field.Watchers + MAX_SLOTS / 32);
  mem[record + Field.Name] = text;
  mem[record + Field.Kind] = kind;
  mem[record + Field.IsDaemon] = Number(isDaemon);
  return record;
}

export function stateOf(record: number): State {
  return Atomics.load(mem, record + Field.State);
}

export function kindOf(record: number): Kind {
  return mem[record + Field.Kind];
}

/** Whether it is `TaskThread` or one of its subclasses. */
export function isTaskThread(kind: Kind): boolean {
  return kind >= Kind.TaskThread && kind <= Kind.ExpiringTaskThread;
}

/** Whether it is `DaemonThread` or its subclass. */
export function isDaemonLoop(kind: Kind): boolean {
  return kind === Kind.DaemonThread || kind === Kind.EventLoopThread;
}

/** 0 until the thread has started. */
export function identOf(record: number): number {
  return Atomics.load(mem, record + Field.Ident);
}

/** The slot in which a started thread runs, or ran. */
export function slotOf(record: number): number {
  return mem[record + Field.Slot];
}

/** The system's id of the thread: 0 until it runs, and -1 where the system does not tell. */
export function nativeIdOf(record: number): number {
  return Atomics.load(mem, record + Field.NativeId);
}

export function setNativeId(record: number, id: number): void {
  Atomics.store(mem, record + Field.NativeId, id);
}

/** The message that says what the thread is to run. The record keeps its reference. */
export function startMessageOf(record: number): number {
  return mem[record + Field.Start];
}

/** Hands that reference to the caller. */
export function takeStartMessage(record: number): number {
  return Atomics.exchange(mem, record + Field.Start, 0);
}

/** Takes over a reference to the message of the thread's result or error, and drops any earlier one. */
export function setOutcome(record: number, message: number): void {
  release(Atomics.exchange(mem, record + Field.Outcome, message));
}

/** Takes over a reference to the thread's entry among the unread failures, and drops any earlier one. */
export function setFailure(record: number, entry: number): void {
  release(Atomics.exchange(mem, record + Field.Failure, entry));
}

/** Takes over a reference to the message of a subclass's own fields, on their way back. */
export function setFields(record: number, message: number): void {
  mem[record + Field.Fields] = message;
}

/** Gives a thread that replaces another the trace and profile hooks that the other started with. */
export function copyHooks(from: number, to: number): void {
  for (const field of [Field.TraceHook, Field.ProfileHook]) {
    const hook = mem[from + field];
    mem[to + field] = hook === 0 ? 0 : retain(hook);
  }
}

/** Makes it the record of a pool's worker. It takes over a reference to the pool. */
export function assignToPool(record: number, pool: number, seat: number, starter: number): void {
  mem[record + Field.Start] = pool;
  mem[record + Field.Seat] = seat;
  mem[record + Field.Starter] = starter;
}

/** The pool whose worker the thread is, or 0. */
export function poolOf(record: number): number {
  return kindOf(record) === Kind.PoolWorker ? mem[record + Field.Start] : 0;
}

/** The seat of a pool's worker, or 0 once it has retired. */
export function seatOf(record: number): number {
  return mem[record + Field.Seat];
}

/** Returns the seat, and leaves 0. */
export function takeSeat(record: number): number {
  return Atomics.exchange(mem, record + Field.Seat, 0);
}

/** The ident of the thread that keeps the seat for a pool's worker while it starts. */
export function starterOf(record: number): number {
  return mem[record + Field.Starter];
}

/** Whether a pool's worker gave up, since its initializer's modules could not be read for lack of descriptors. */
export function hasLostModule(record: number): boolean {
  return mem[record + Field.LostModule] !== 0;
}

export function markLostModule(record: number): void {
  mem[record + Field.LostModule] = 1;
}

/** Whether a pool's worker takes the place of one that met a shortage which had passed by then. */
export function isRetry(record: number): boolean {
  return mem[record + Field.IsRetry] !== 0;
}

export function markRetry(record: number): void {
  mem[record + Field.IsRetry] = 1;
}

/** The address of the word that is odd once the thread was asked to stop. */
export function stopAddressOf(record: number): number {
  return record + Field.Stop;
}

export function stopOf(record: number): Stop {
  return Atomics.load(mem, record + Field.Stop);
}

export function timeOf(record: number, field: Field): number {
  return mem64[(record + field) >> 1];
}

export function setTime(record: number, field: Field, time: number): void {
  mem64[(record + field) >> 1] = time;
}

export function nameOf(record: number): string {
  return latched(mem, record + Field.NameLatch, () => peekName(record));
}

/** For the supervisor, which takes no latch. A rename at the same moment can garble the result. */
export function peekName(record: number): string {
  return loadText(Atomics.load(mem, record + Field.Name));
}

export function rename(record: number, name: string): void {
  const text = storeText(name);
  release(latched(mem, record + Field.NameLatch, () => Atomics.exchange(mem, record + Field.Name, text)));
}

export function beginRecord(record: number, ident: number, slot: number): void {
  mem[record + Field.Ident] = ident;
  mem[record + Field.Slot] = slot;
  setTime(record, Field.StartClock, processClock());
  setTime(record, Field.StartDate, Date.now());
  Atomics.store(mem, record + Field.State, State.Running);
}

export function endRecord(record: number, state: State): void {
  setTime(record, Field.EndClock, processClock());
  Atomics.store(mem, record + Field.State, state);
  wakeWatchers(record);
}

/** Call this before the look at the record that may be the last before a sleep. */
export function watchRecord(record: number): void {
  Atomics.or(mem, record + Field.Watchers + (mySlot >> 5), 1 << mySlot);
}

export function wakeWatchers(record: number): void {
  for (let group = (slotCount() - 1) >> 5; group >= 0; group--) {
    for (let bits = Atomics.load(mem, record + Field.Watchers + group); bits !== 0; bits &= bits - 1) {
      wakeInbox(group * 32 + 31 - Math.clz32(bits & -bits));
    }
  }
}

/** Returns false if an earlier request, or the thread itself, got there first. */
export function requestStop(record: number, request: Stop): boolean {
  if (Atomics.compareExchange(mem, record + Field.Stop, Stop.None, request) !== Stop.None) return false;
  if (stateOf(record) === State.Running) alert(mem[record + Field.Slot]);
  return true;
}

export function isStopping(record: number): boolean {
  return (Atomics.load(mem, record + Field.Stop) & 1) === 1 || isTerminating(record);
}

export function isTerminating(record: number): boolean {
  return Atomics.load(mem, record + Field.End) === End.Terminating;
}

/** Decides who ends the thread. Returns false if the other side has. */
export function tryDecideEnd(record: number, end: End): boolean {
  return Atomics.compareExchange(mem, record + Field.End, End.Open, end) === End.Open;
}

export { tryDecideEnd as claimEnd };
