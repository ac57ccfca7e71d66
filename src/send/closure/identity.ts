/** A class that travels by value has a number, so that it is one class in each thread and its own when it returns. */
import { processClock } from '../../core/base/deadline.js';
import { uniqueNumber } from '../../core/memory/thread-table.js';
import { currentRun } from '../../core/wait/stop.js';
import type { Closure } from './code.js';

/** A class that was received. */
interface Received {
  readonly closure: Closure;
  /** When the thread that wrote the class read the captures that it has now. */
  time: number;
}

const numbers = new WeakMap<Function, number>();
const classes = new Map<number, WeakRef<Function>>();
const received = new WeakMap<Function, Received>();
/** The classes that each run has been given. */
const classesOfRuns = new WeakMap<object, Set<Function>>();
const forgetter = new FinalizationRegistry<number>((number) => classes.get(number)?.deref() ?? classes.delete(number));

function classesOfRun(): Set<Function> {
  const run = currentRun();
  if (!run) return new Set();
  if (!classesOfRuns.has(run)) classesOfRuns.set(run, new Set());
  return classesOfRuns.get(run)!;
}

export function register(type: Function, number: number, copy?: Received): void {
  numbers.set(type, number);
  classes.set(number, new WeakRef(type));
  forgetter.register(type, number);
  if (!copy) return;
  received.set(type, copy);
  classesOfRun().add(type);
}

export function numberOf(type: Function): number {
  if (!numbers.has(type)) register(type, uniqueNumber());
  return numbers.get(type)!;
}

export function classNumbered(number: number): Function | undefined {
  return classes.get(number)?.deref();
}

export function timeOfCaptures(type: Function): number {
  return received.get(type)?.time ?? processClock();
}

/**
 * The closure that is to take the captures of a message from that time. Undefined for a class that was written in this
 * thread, and for a run that has newer ones already: to read an old instance must not turn the class back.
 */
export function closureToUpdate(type: Function, time: number): Closure | undefined {
  const copy = received.get(type);
  if (!copy) return undefined;
  const classes = classesOfRun();
  if (classes.has(type) && time < copy.time) return undefined;
  classes.add(type);
  copy.time = time;
  return copy.closure;
}
