/**
 * A task: one counted block in the heap. Its address stands for it, so that it costs no object in any thread, and these
 * functions are its methods. Import them as `tasks`.
 */
import { allocateIn, Block, isIn, release, retain, retainNew, Stable } from '../../core/memory/heap.js';
import { mem, mem64 } from '../../core/memory/memory.js';
import { alert, mySlot } from '../../core/memory/thread-table.js';
import { REPEATED } from '../../core/wait/stop.js';
import { wakeInbox } from '../../future/inbox-gate.js';
import { announceScopeNews } from '../../thread/scope-state.js';
import { tick } from './checklist.js';
import { Guard, GuardState } from './guard.js';
import { RUNNING_HERE, Status, trySwap, WorkKind } from './work.js';

const enum Word {
  // Blocks that it holds.
  Call = 2,
  /** The message of its result or error, or 0 if the result is in `Number`. Until it starts, its report, if it has one. */
  Outcome,
  /** Entries among the unread failures: the worker's, and the supervisor's. */
  Failure,
  SupervisorFailure,
  /** Only a stream holds this one. */
  Buffer,
  /** Only a task that may start out of turn holds this one. */
  Checklist,
  // Plain words.
  /** A double: the timeout until the task has started, and then a result that is a number. */
  Number = 8,
  /** The submitter's slot, and above that the task's kind. */
  Owner = 10,
  Stop,
  Guard,
  /** See `handover.ts`. */
  Handover,
  Watchers,
  Status,
  Size,
}

/** Who wants to hear of a task's end. */
const enum Watcher {
  Owner = 1,
  Scope = 2,
  /** Its index on the checklist lies above these bits. */
  Checklist = 4,
}

const WATCHER_BITS = 3;
const KIND_SHIFT = 16;

export function isTask(work: number): boolean {
  return isIn(work, Stable.Task);
}

/**
 * A pending task with two references: the submitter's, and the list's.
 * @param call Its message, whose reference the task takes over.
 * @param buffer For a stream, the block of its buffer, and otherwise 0.
 * @param hasChecklist Whether `putOnChecklist` follows.
 */
export function create(call: number, buffer: number, hasChecklist: boolean = false): number {
  const task = allocateIn(Stable.Task, (buffer === 0 && !hasChecklist ? Word.Buffer : Word.Number) - Block.Holds);
  for (let word = Word.Outcome; word < Word.Size; word++) mem[task + word] = 0;
  retainNew(task);
  mem[task + Word.Call] = call;
  mem[task + Word.Owner] = mySlot;
  if (buffer !== 0) {
    mem[task + Word.Buffer] = retain(buffer);
    mem[task + Word.Owner] |= WorkKind.Stream << KIND_SHIFT;
  }
  return task;
}

/** Makes a new task one that can be stopped. */
export function addGuard(task: number, timeout: number): void {
  mem[task + Word.Guard] = GuardState.Inside;
  mem64[(task + Word.Number) >> 1] = timeout;
}

/** Gives a new task a report, and takes over a reference to that. */
export function addReport(task: number, report: number): void {
  mem[task + Word.Outcome] = report;
}

/** For the worker that has claimed it, before anything else. Returns a reference, or 0. */
export function takeReport(task: number): number {
  return take(task, Word.Outcome);
}

export function guardOf(task: number): Guard | undefined {
  return mem[task + Word.Guard] === GuardState.None ? undefined : new Guard(task + Word.Guard);
}

/** Of a task that has a guard and no outcome yet. */
export function timeoutOf(task: number): number {
  return mem64[(task + Word.Number) >> 1];
}

/**
 * For a task that shares its worker: leaves the name of its function for the supervisor, in place of the timeout, whose
 * clock has started.
 */
export function setName(task: number, text: number): void {
  mem64[(task + Word.Number) >> 1] = -text;
}

/** That text, or 0. Of a task that is inside its guard. */
export function nameOf(task: number): number {
  return Math.max(0, -mem64[(task + Word.Number) >> 1]);
}

export function kindOf(task: number): WorkKind {
  return mem[task + Word.Owner] >> KIND_SHIFT;
}

/** The slot of the thread that submitted it. */
export function ownerOf(task: number): number {
  return mem[task + Word.Owner] & ((1 << KIND_SHIFT) - 1);
}

export function callOf(task: number): number {
  return mem[task + Word.Call];
}

/** Hands the task's reference to one of its blocks to the caller. */
function take(task: number, word: Word): number {
  const block = mem[task + word];
  mem[task + word] = 0;
  return block;
}

export function takeCall(task: number): number {
  return take(task, Word.Call);
}

export function takeBuffer(task: number): number {
  return take(task, Word.Buffer);
}

export function statusOf(task: number): Status {
  return Atomics.load(mem, task + Word.Status);
}

/** Changes the status, and tells nobody. */
export function tryMove(task: number, from: Status, to: Status): boolean {
  return trySwap(task + Word.Status, from, to);
}

export function tryClaim(task: number): boolean {
  return tryMove(task, Status.Pending, RUNNING_HERE);
}

/** Gives the task its outcome, and wakes its owner if that has asked for it. */
export function tryEnd(task: number, from: Status, to: Status): boolean {
  if (!tryMove(task, from, to)) return false;
  const watchers = Atomics.load(mem, task + Word.Watchers);
  if (watchers & Watcher.Checklist) tick(mem[task + Word.Checklist], watchers >> WATCHER_BITS);
  if (watchers & Watcher.Owner) wakeInbox(ownerOf(task));
  if (watchers & Watcher.Scope && to !== Status.Value) announceScopeNews();
  return true;
}

/** Ends the task if it has not started. `failure` is its entry among the unread failures, or 0. */
export function tryEndPending(task: number, status: Status, failure: number): boolean {
  if (failure === 0) return tryEnd(task, Status.Pending, status);
  if (statusOf(task) !== Status.Pending) return false;
  setSupervisorFailure(task, retain(failure));
  if (tryEnd(task, Status.Pending, status)) return true;
  release(take(task, Word.SupervisorFailure));
  return false;
}

/** Asks for the owner's inbox to be woken at the task's end. Look at its status once more after this. */
export function watch(task: number): void {
  Atomics.or(mem, task + Word.Watchers, Watcher.Owner);
}

/** Has the supervisor told if a new task, which is the child of a scope, fails. */
export function watchForScope(task: number): void {
  mem[task + Word.Watchers] |= Watcher.Scope;
}

/** Has a new task ticked on the checklist at its end. */
export function putOnChecklist(task: number, checklist: number, index: number): void {
  mem[task + Word.Checklist] = retain(checklist);
  mem[task + Word.Watchers] |= Watcher.Checklist | (index << WATCHER_BITS);
}

/** Whether its owner has asked to hear of its end. */
export function isWatched(task: number): boolean {
  return (Atomics.load(mem, task + Word.Watchers) & Watcher.Owner) !== 0;
}

export function stopAddressOf(task: number): number {
  return task + Word.Stop;
}

/** @param runner The slot of the worker that runs it, if one does. */
export function askToStop(task: number, runner: number | undefined): void {
  Atomics.or(mem, task + Word.Stop, 1);
  if (runner !== undefined) alert(runner);
}

/** Makes the request once more, so that it breaks another wait. */
export function askAgain(task: number, runner: number | undefined): void {
  Atomics.add(mem, task + Word.Stop, REPEATED);
  askToStop(task, runner);
}

/** Stores `message`, or `number` if that is 0. */
export function setResult(task: number, message: number, number: number): void {
  if (message === 0) mem64[(task + Word.Number) >> 1] = number;
  else mem[task + Word.Outcome] = message;
}

export function setError(task: number, message: number, failure: number): void {
  mem[task + Word.Outcome] = message;
  mem[task + Word.Failure] = failure;
}

export function setSupervisorFailure(task: number, failure: number): void {
  mem[task + Word.SupervisorFailure] = failure;
}

export function hasOutcomeMessage(task: number): boolean {
  return mem[task + Word.Outcome] !== 0;
}

export function takeOutcomeMessage(task: number): number {
  return take(task, Word.Outcome);
}

export function numberOf(task: number): number {
  return mem64[(task + Word.Number) >> 1];
}

/** The entry among the unread failures that goes with this status, or 0. The task keeps its reference. */
export function failureOf(task: number, status: Status): number {
  if (status === Status.Value) return 0;
  return mem[task + (status === Status.Error ? Word.Failure : Word.SupervisorFailure)];
}

export function handoverOf(task: number): number {
  return Atomics.load(mem, task + Word.Handover);
}

export function setHandover(task: number, state: number): void {
  Atomics.store(mem, task + Word.Handover, state);
}

/** Sleeps until the worker that claims the task calls `announceClaim`, or for `timeout` milliseconds. */
export function waitForClaim(task: number, timeout: number): void {
  Atomics.wait(mem, task + Word.Status, Status.Pending, timeout);
}

export function announceClaim(task: number): void {
  Atomics.notify(mem, task + Word.Status);
}
