/**
 * The two things on a pool's list: a task, and a page of a map's items. A task and an item have the same states:
 *
 *   Pending -> Running + slot -> Value | Error            by the worker
 *                             -> Died | TimedOut          by the supervisor
 *                             -> Dropped                  by the submitter, which no longer wants it
 *   Pending -> Cancelled | Broken | Dropped
 *
 * Every step is a compare-and-swap, so exactly one party decides each outcome.
 */
import { blockIn } from '../../core/memory/box.js';
import { allocate, allocateIn, Block, cleared, isIn, release, Stable } from '../../core/memory/heap.js';
import { mem, mem64 } from '../../core/memory/memory.js';
import { mySlot } from '../../core/memory/thread-table.js';
import { wakeInbox } from '../../future/inbox-gate.js';

export const enum Status {
  Pending,
  Value,
  Error,
  Cancelled,
  Broken,
  Died,
  TimedOut,
  Dropped,
  Running = 16,
}

export const RUNNING_HERE: number = Status.Running + mySlot;

export const enum Task {
  // Blocks that it holds.
  Call = 2,
  /** 0 if the result is in `Number`. */
  Result,
  /** Unread failures: the worker's, and the supervisor's. */
  Failure,
  SupervisorFailure,
  // Plain words.
  Status,
  IsWatched,
  Number = 8,
  Owner = 10,
  Stop,
  Guard,
  /** See `handover.ts`. */
  Handover,
  Timeout = 14,
}

/** For a task with a timeout or a signal. The supervisor may kill a worker only while it is inside that very task. */
export const enum Guard {
  None,
  Inside,
  Left,
  Terminating,
  /** Inside, but still loading the task's modules. `Overdue`, once that has outlasted the pool's `stopGrace`. */
  Loading,
  Overdue,
}

/** What the pages of one map share. */
export const enum Job {
  Call = 2,
  /** 0 unless it is a `mapReduce`. See `fold.ts`, also for `Stop`. */
  Guards,
  Id,
  Owner,
  /** 0 to choose by `Cost`. */
  ChunkSize,
  IsSpread,
  /** The owner wants to hear of the next item, and not only of the next chunk. */
  IsEager,
  Stop,
  /** Nanoseconds an item, as last measured; 0 before that. */
  Cost = 16,
  /** Counts the times that there was news for the owner. */
  Epoch,
  Completed,
  Words = 32,
}

export const enum Page {
  Job = 2,
  Count,
  /** The first item that no worker has been given. */
  Cursor,
  Items = 8,
  Capacity = 1022,
}

export const enum Item {
  /** The input, and then the result. */
  Box = 0,
  Status = 2,
  Failure = 3,
  Words = 4,
}

export function isTask(work: number): boolean {
  return isIn(work, Stable.Task);
}

/** It has two references: the submitter's, and the list's. */
export function createTask(timeout: number, isGuarded: boolean): number {
  const task = allocateIn(Stable.Task, Task.Status - Block.Holds);
  for (let field = Task.Call; field < Task.Timeout; field++) mem[task + field] = 0;
  mem[task + Block.Refs] = 2;
  mem[task + Task.Owner] = mySlot;
  if (!isGuarded) return task;
  mem[task + Task.Guard] = Guard.Inside;
  mem64[(task + Task.Timeout) >> 1] = timeout;
  return task;
}

export function swapStatus(at: number, from: number, to: number): boolean {
  return Atomics.compareExchange(mem, at, from, to) === from;
}

export function endTask(task: number, from: number, to: Status): boolean {
  if (!swapStatus(task + Task.Status, from, to)) return false;
  if (Atomics.load(mem, task + Task.IsWatched) !== 0) wakeInbox(mem[task + Task.Owner]);
  return true;
}

export function itemAt(page: number, index: number): number {
  return page + Page.Items + index * Item.Words;
}

export function announce(job: number): void {
  Atomics.add(mem, job + Job.Epoch, 1);
  wakeInbox(mem[job + Job.Owner]);
}

/** Ends the item if it has not started. */
export function endPendingItem(item: number, status: Status): boolean {
  const input = blockIn(item + Item.Box);
  if (!swapStatus(item + Item.Status, Status.Pending, status)) return false;
  release(input);
  return true;
}

/** Long enough that waking the reader for each chunk costs about one part in a hundred, even where waking is slow. */
const CHUNK_NANOSECONDS = 8e6;

export function chunkSizeOf(job: number): number {
  const cost = mem[job + Job.Cost];
  return mem[job + Job.ChunkSize] || (cost === 0 ? 1 : Math.max(1, Math.floor(CHUNK_NANOSECONDS / cost)));
}

/** It holds a guard for each seat, which the seat's worker makes. */
export function createGuards(seats: number): number {
  return cleared(allocate(Block.Holds + seats, seats), Block.Holds + seats);
}
