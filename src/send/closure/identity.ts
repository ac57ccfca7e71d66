/** A class that travels by value has a number, so that it is one class in each thread and its own when it returns. */
import { uniqueNumber } from '../../core/memory/thread-table.js';
import type { Closure } from './code.js';

const numbers = new WeakMap<Function, number>();
const classes = new Map<number, WeakRef<Function>>();
const closures = new WeakMap<Function, Closure>();
const forgetter = new FinalizationRegistry<number>((number) => classes.get(number)?.deref() ?? classes.delete(number));

export function register(type: Function, number: number, closure?: Closure): void {
  numbers.set(type, number);
  classes.set(number, new WeakRef(type));
  forgetter.register(type, number);
  if (closure) closures.set(type, closure);
}

export function numberOf(type: Function): number {
  if (!numbers.has(type)) register(type, uniqueNumber());
  return numbers.get(type)!;
}

export function classNumbered(number: number): Function | undefined {
  return classes.get(number)?.deref();
}

/** The closure of a class that was received. Undefined for one that was written in this thread. */
export function closureOf(type: Function): Closure | undefined {
  return closures.get(type);
}
