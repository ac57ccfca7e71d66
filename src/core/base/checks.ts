/** Checks of arguments, and the errors that they give. */
import { inspect } from 'node:util';
import { KEEP_ONE_COPY, otherCopyProblem } from './copies.js';

/** A short rendering of a bad argument, for an error message. */
export function show(value: unknown): string {
  return inspect(value, { depth: 0, maxStringLength: 40, maxArrayLength: 4, breakLength: Infinity });
}

export function wrongType(name: string, expected: string, value: unknown): TypeError {
  const foreign = otherCopyProblem(value);
  if (foreign) return new TypeError(`${name} must be ${expected}, but ${foreign}. ${KEEP_ONE_COPY}`);
  return new TypeError(`${name} must be ${expected}, but is ${show(value)}`);
}

export function checkFunction(name: string, value: unknown): void {
  if (typeof value !== 'function') throw wrongType(name, 'a function', value);
}

export function checkArray(name: string, value: unknown): void {
  if (!Array.isArray(value)) throw wrongType(name, 'an array', value);
}

export function checkOptional(name: string, value: unknown, type: 'function' | 'string' | 'boolean'): void {
  if (value !== undefined && typeof value !== type) throw wrongType(name, `a ${type}`, value);
}

export function checkNumber(name: string, value: unknown): number {
  if (typeof value !== 'number') throw wrongType(name, 'a number', value);
  if (Number.isNaN(value)) throw new RangeError(`${name} must be a number, but is NaN`);
  return value;
}

export function checkInteger(name: string, value: unknown, min: number, max: number = 0x7fffffff): number {
  const number = checkNumber(name, value);
  if (!Number.isInteger(number) || number < min || number > max) {
    throw new RangeError(`${name} must be an integer from ${min} to ${max}, but is ${number}`);
  }
  return number;
}

/** Refuses a bare value where options belong, and misspelt keys: `wait(500)` must not wait forever. */
export function checkOptions(options: unknown, known: readonly string[]): void {
  if (options === undefined) return;
  if (typeof options !== 'object' || options === null || Array.isArray(options)) {
    throw wrongType('options', `an object such as { ${known.join(', ')} }`, options);
  }
  for (const key in options) {
    if (!known.includes(key) && (options as Record<string, unknown>)[key] !== undefined) {
      throw new TypeError(`Unknown option "${key}": this call takes { ${known.join(', ')} }`);
    }
  }
}

export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof value === 'object' && value !== null && typeof (value as PromiseLike<unknown>).then === 'function';
}

/** Whether it was declared `async`. */
export function isAsyncFunction(fn: Function): boolean {
  return (fn as { [Symbol.toStringTag]?: string })[Symbol.toStringTag] === 'AsyncFunction';
}

/** Calls a function that has to finish before it returns. One declared `async` is refused before it runs. */
export function callSync<A extends unknown[], R>(refusal: string, fn: (...args: A) => R, ...args: A): R {
  if (isAsyncFunction(fn)) throw new TypeError(refusal);
  const result = fn(...args);
  if (isThenable(result)) throw new TypeError(refusal);
  return result;
}
