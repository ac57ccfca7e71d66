/**
 * A checklist: a block with a bit for each of a submitter's tasks that may start out of turn. Whoever ends such a task
 * ticks it, so that the submitter finds the outcome without a look at all the tasks that wait.
 */
import { allocate, cleared } from '../../core/memory/heap.js';
import { mem } from '../../core/memory/memory.js';
import { lowestBit } from '../../core/wait/gate.js';

const enum Word {
  /** A bit for each row that has ticks. */
  Summary = 2,
  Rows,
  Size = Rows + 32,
}

export const CHECKLIST_CAPACITY = 1024;

export function createChecklist(): number {
  return cleared(allocate(Word.Size, 0), Word.Size);
}

export function tick(checklist: number, index: number): void {
  Atomics.or(mem, checklist + Word.Rows + (index >> 5), 1 << (index & 31));
  Atomics.or(mem, checklist + Word.Summary, 1 << (index >> 5));
}

export function hasTicks(checklist: number): boolean {
  return Atomics.load(mem, checklist + Word.Summary) !== 0;
}

/** Returns the indexes that were ticked, and clears them. */
export function takeTicks(checklist: number): number[] {
  const indexes: number[] = [];
  for (let rows = Atomics.exchange(mem, checklist + Word.Summary, 0); rows !== 0; rows &= rows - 1) {
    const row = lowestBit(rows);
    for (let bits = Atomics.exchange(mem, checklist + Word.Rows + row, 0); bits !== 0; bits &= bits - 1)
      indexes.push(32 * row + lowestBit(bits));
  }
  return indexes;
}
