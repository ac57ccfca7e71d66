/** A pin: a block that binds a task to one seat, for a key or a broadcast. It lies in that seat's list of pins. */
import { allocate } from '../../core/memory/heap.js';
import { mem, mem64 } from '../../core/memory/memory.js';
import type { Seat } from './seat.js';

const enum Word {
  /** The one block that it holds. */
  Task = 2,
  Turn,
  Generation,
  IsNested,
  // Doubles.
  Key = 6,
  Priority = 8,
  Size = 10,
}

/** The key of a broadcast. No hash is negative. */
export const NO_KEY = -1;

/** When and where a task runs. With no route, it has priority 0 and any worker may take it. */
export interface Route {
  readonly priority: number;
  readonly pin?: PinRoute | undefined;
}

export interface PinRoute {
  readonly seat: Seat;
  /** The hash of its key, or `NO_KEY` for a broadcast, which only the seat's present worker runs. */
  readonly key: number;
  /** A worker of the same pool has submitted it, and may wait for it. */
  readonly isNested: boolean;
}

export interface Pin {
  readonly task: number;
  readonly key: number;
  readonly priority: number;
  /** Its place among the shared work of that priority. See `Line#nextTurn`. */
  readonly turn: number;
  readonly generation: number;
  readonly isNested: boolean;
}

/** A pin with no task yet. */
export function createPin({ seat, key, isNested }: PinRoute, priority: number, turn: number): number {
  const pin = allocate(Word.Size, 1);
  mem[pin + Word.Task] = 0;
  mem[pin + Word.Turn] = turn;
  mem[pin + Word.Generation] = seat.generation;
  mem[pin + Word.IsNested] = Number(isNested);
  mem64[(pin + Word.Key) >> 1] = key;
  mem64[(pin + Word.Priority) >> 1] = priority;
  return pin;
}

/** The pin takes over a reference to the task. */
export function setTaskOfPin(pin: number, task: number): void {
  mem[pin + Word.Task] = task;
}

export function taskOfPin(pin: number): number {
  return mem[pin + Word.Task];
}

export function readPin(pin: number): Pin {
  return {
    task: taskOfPin(pin),
    key: mem64[(pin + Word.Key) >> 1],
    priority: mem64[(pin + Word.Priority) >> 1],
    turn: mem[pin + Word.Turn],
    generation: mem[pin + Word.Generation],
    isNested: mem[pin + Word.IsNested] !== 0,
  };
}
