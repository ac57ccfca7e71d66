/**
 * What every thread can know about a thread: one counted block in the heap. Its starter writes it first, and then its
 * worker, or the supervisor after a death. All that a thread leaves is written before the state that says it has ended.
 */
import { processClock } from '../core/base/deadline.js';
import { lowestBit } from '../core/wait/gate.js';
import { allocateIn, Block, cleared, release, retain, Stable } from '../core/memory/heap.js';
import { latched } from '../core/memory/latch.js';
import { MAX_SLOTS, mem, mem64 } from '../core/memory/memory.js';
import { alert, mySlot, slotCount } from '../core/memory/thread-table.js';
import { loadText, storeText } from '../core/memory/text.js';
import { REPEATED } from '../core/wait/stop.js';
import { wakeInbox } from '../future/inbox-gate.js';
import { announceScopeNews, ScopeState } from './scope-state.js';

const enum Field {
  // Blocks that the record holds.
  Name = 2,
  /** The message that says what to run; for a pool's worker, the pool. */
  Start,
  Outcome,
  Fields,
  Reason,
  Profile,
  Failure,
  TraceHook,
  ProfileHook,
  Scope,
  // Plain words.
  State,
  Kind,
  Ident,
  /** 0 until the thread is started, and `NEVER_STARTS` once it was cancelled before that. */
  Slot,
  IsDaemon,
  NativeId,
  Stop,
  End,
  NameLatch,
  HasExpired,
  WantsProfile,
  OwnsScope,
  IsShared,
  TraceVersion,
  ProfileVersion,
  // For a pool's worker.
  Seat,
  Starter,
  LostModule,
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

const NEVER_STARTS = -1;

/** The facts about a thread that outlive its record, and that are known before it has one. */
export class Summary {
  name: string;
  state: State = State.New;
  ident = 0;
  nativeId = 0;
  isDaemon = false;
  hasExpired = false;
  /** On the clock that all threads share. */
  startClock = 0;
  endClock = 0;
  startDate = 0;

  constructor(name: string) {
    this.name = name;
  }
}

export function createRecord(kind: Kind, name: string, daemon: boolean): number {
  const text = storeText(name);
  const record = cleared(allocateIn(Stable.Thread, Field.State - Block.Holds), Field.Watchers + MAX_SLOTS / 32);
  mem[record + Field.Name] = text;
  mem[record + Field.Kind] = kind;
  mem[record + Field.IsDaemon] = Number(daemon);
  return record;
}

/** A new record that says what the summary does. */
export function recordFrom(kind: Kind, summary: Summary): number {
  const record = createRecord(kind, summary.name, summary.isDaemon);
  mem[record + Field.State] = summary.state;
  mem[record + Field.Ident] = summary.ident;
  mem[record + Field.NativeId] = summary.nativeId;
  mem[record + Field.HasExpired] = Number(summary.hasExpired);
  setTime(record, Field.StartClock, summary.startClock);
  setTime(record, Field.EndClock, summary.endClock);
  setTime(record, Field.StartDate, summary.startDate);
  return record;
}

export function summaryOf(record: number): Summary {
  const summary = new Summary(nameOf(record));
  summary.state = stateOf(record);
  summary.ident = identOf(record);
  summary.nativeId = nativeIdOf(record);
  summary.isDaemon = isDaemon(record);
  summary.hasExpired = hasExpired(record);
  summary.startClock = startClockOf(record);
  summary.endClock = timeOf(record, Field.EndClock);
  summary.startDate = startDateOf(record);
  return summary;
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

export function isDaemon(record: number): boolean {
  return Atomics.load(mem, record + Field.IsDaemon) !== 0;
}

export function setDaemon(record: number, daemon: boolean): void {
  Atomics.store(mem, record + Field.IsDaemon, Number(daemon));
}

/** Whether the thread noticed its expiry, and stopped for it. */
export function hasExpired(record: number): boolean {
  return Atomics.load(mem, record + Field.HasExpired) !== 0;
}

export function markExpired(record: number): void {
  Atomics.store(mem, record + Field.HasExpired, 1);
}

/** Whether a thread other than its maker may read the outcome, so that reading must not move anything. */
export function isShared(record: number): boolean {
  return Atomics.load(mem, record + Field.IsShared) !== 0;
}

export function markShared(record: number): void {
  Atomics.store(mem, record + Field.IsShared, 1);
}

export function wantsProfile(record: number): boolean {
  return mem[record + Field.WantsProfile] !== 0;
}

export function askForProfile(record: number): void {
  mem[record + Field.WantsProfile] = 1;
}

/** The system's id of the thread: 0 until it runs, and -1 where the system does not tell. */
export function nativeIdOf(record: number): number {
  return Atomics.load(mem, record + Field.NativeId);
}

export function setNativeId(record: number, id: number): void {
  Atomics.store(mem, record + Field.NativeId, id);
}

// The blocks that a record holds. A setter takes over the caller's reference, `take` hands the record's to the caller,
// and a getter gives none. 0 is no block.

/** The message that says what the thread is to run. */
export function startMessageOf(record: number): number {
  return mem[record + Field.Start];
}

export function setStartMessage(record: number, message: number): void {
  mem[record + Field.Start] = message;
}

export function takeStartMessage(record: number): number {
  return Atomics.exchange(mem, record + Field.Start, 0);
}

/** The message of the thread's result or error. */
export function outcomeOf(record: number): number {
  return mem[record + Field.Outcome];
}

export function setOutcome(record: number, message: number): void {
  release(Atomics.exchange(mem, record + Field.Outcome, message));
}

/** The thread's entry among the unread failures. */
export function failureOf(record: number): number {
  return mem[record + Field.Failure];
}

export function setFailure(record: number, entry: number): void {
  release(Atomics.exchange(mem, record + Field.Failure, entry));
}

/** Sets the message of a subclass's own fields, on their way back. */
export function setFields(record: number, message: number): void {
  mem[record + Field.Fields] = message;
}

export function takeFields(record: number): number {
  return Atomics.exchange(mem, record + Field.Fields, 0);
}

/** The message of the thread's CPU profile. */
export function profileOf(record: number): number {
  return mem[record + Field.Profile];
}

export function setProfileMessage(record: number, message: number): void {
  mem[record + Field.Profile] = message;
}

/** The message of the reason for which the thread was asked to stop. */
export function reasonOf(record: number): number {
  return Atomics.load(mem, record + Field.Reason);
}

/** Sets the reason, unless there is one: the first counts. */
export function offerReason(record: number, message: number): void {
  if (Atomics.compareExchange(mem, record + Field.Reason, 0, message) !== 0) release(message);
}

/**
 * The message of the trace (0) or profile (1) hook that the thread started with, and its version for all threads then.
 */
export function startingHookOf(record: number, hook: number): { message: number; version: number } {
  return { message: mem[record + Field.TraceHook + hook], version: mem[record + Field.TraceVersion + hook] };
}

export function setStartingHook(record: number, hook: number, message: number, version: number): void {
  mem[record + Field.TraceHook + hook] = message;
  mem[record + Field.TraceVersion + hook] = version;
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
  return Atomics.load(mem, record + Field.Stop) & (REPEATED - 1);
}

/** A number that changes with each request to stop the thread. */
export function requestsOf(record: number): number {
  const word = Atomics.load(mem, record + Field.Stop);
  return word & 1 ? word : 0;
}

/** The scope whose child the thread is. */
export function scopeOf(record: number): ScopeState | undefined {
  const at = mem[record + Field.Scope];
  return at === 0 ? undefined : new ScopeState(at);
}

/** Takes over a reference to the state of the scope whose child the thread is. */
export function setScope(record: number, scope: number): void {
  mem[record + Field.Scope] = scope;
}

/** Has the supervisor told of the thread's end, and of later requests to stop it. Returns `requestsOf` so far. */
export function markScopeOwner(record: number): number {
  Atomics.store(mem, record + Field.OwnsScope, 1);
  return requestsOf(record);
}

function tellOwnScopes(record: number): void {
  if (Atomics.load(mem, record + Field.OwnsScope) !== 0) announceScopeNews();
}

export function startClockOf(record: number): number {
  return timeOf(record, Field.StartClock);
}

export function startDateOf(record: number): number {
  return timeOf(record, Field.StartDate);
}

/** Moves the thread's start earlier, for one that ran before it had a record. */
export function backdateStart(record: number, ms: number): void {
  for (const field of [Field.StartClock, Field.StartDate]) setTime(record, field, timeOf(record, field) - ms);
}

function timeOf(record: number, field: Field): number {
  return mem64[(record + field) >> 1];
}

function setTime(record: number, field: Field, time: number): void {
  mem64[(record + field) >> 1] = time;
}

export function nameOf(record: number): string {
  return latched(mem, record + Field.NameLatch, () => peekName(record));
}

/** The name, for the supervisor, which takes no latch. A rename at the same moment can garble the result. */
export function peekName(record: number): string {
  return loadText(Atomics.load(mem, record + Field.Name));
}

export function rename(record: number, name: string): void {
  const text = storeText(name);
  const old = latched(mem, record + Field.NameLatch, () => Atomics.exchange(mem, record + Field.Name, text));
  release(old);
}

/** Gives the thread its slot, unless another thread has cancelled it first. */
export function tryAssignSlot(record: number, slot: number): boolean {
  return Atomics.compareExchange(mem, record + Field.Slot, 0, slot) === 0;
}

/** Ends a thread as cancelled, unless it has been given a slot. */
export function cancelIfUnstarted(record: number): void {
  if (tryAssignSlot(record, NEVER_STARTS)) endRecord(record, State.Cancelled);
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
  // The scope is cancelled first, so that whoever sees the failure finds it so.
  if (state === State.Failed || state === State.Died) scopeOf(record)?.cancel(record);
  Atomics.store(mem, record + Field.State, state);
  wakeWatchers(record);
  tellOwnScopes(record);
}

/** Has changes of the record wake this thread's inbox. Call it before the last look that precedes a sleep. */
export function watchRecord(record: number): void {
  Atomics.or(mem, record + Field.Watchers + (mySlot >> 5), 1 << mySlot);
}

export function wakeWatchers(record: number): void {
  for (let group = (slotCount() - 1) >> 5; group >= 0; group--) {
    for (let bits = Atomics.load(mem, record + Field.Watchers + group); bits !== 0; bits &= bits - 1) {
      wakeInbox(group * 32 + lowestBit(bits));
    }
  }
}

/** Asks the thread to stop. Returns false if an earlier request, or the thread itself, got there first. */
export function requestStop(record: number, request: Stop): boolean {
  if (Atomics.compareExchange(mem, record + Field.Stop, Stop.None, request) !== Stop.None) return false;
  announceRequest(record);
  return true;
}

/** Makes a request that was made before once more, so that it breaks another wait. */
export function repeatRequest(record: number): void {
  Atomics.add(mem, record + Field.Stop, REPEATED);
  announceRequest(record);
}

function announceRequest(record: number): void {
  if (stateOf(record) === State.Running) alert(slotOf(record));
  tellOwnScopes(record);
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
