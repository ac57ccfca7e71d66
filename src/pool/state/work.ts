/**
 * The kinds of work that a pool runs, and the states that they pass through.
 *
 *   task     one call of a function                   `task.ts`
 *   stream   a task that fills a buffer               `task.ts`, `stream-buffer.ts`
 *   map      one call for each item, in pages         `map-state.ts`, `page.ts`
 *   fold     a map whose workers combine results      the same, and `fold.ts`
 *
 * The work list holds tasks and pages. A task and an item have the same states:
 *
 *   Pending -> Running + slot -> Value | Error            by the worker that has claimed it
 *                             -> Died | TimedOut          by the supervisor
 *                             -> Dropped                  by the submitter, which no longer wants it
 *   Pending -> Cancelled | Broken | Dropped | Died
 *
 * Every step is a compare-and-swap, so exactly one party decides each outcome.
 */
import { mem } from '../../core/memory/memory.js';
import { mySlot } from '../../core/memory/thread-table.js';

export const enum WorkKind {
  Task,
  Stream,
  Map,
  Fold,
}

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

/** The slot of the worker that runs work with this status, if one does. */
export function runnerOf(status: Status): number | undefined {
  return status >= Status.Running ? status - Status.Running : undefined;
}

export function trySwap(address: number, from: number, to: number): boolean {
  return Atomics.compareExchange(mem, address, from, to) === from;
}
