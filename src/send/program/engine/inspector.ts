/** What only V8 knows about a function: where it was written and what it captures. */
import type { Slots } from '../../../core/internals/function-slots.js';
import type { Script } from './script.js';
import { scriptOf } from './scripts.js';
import { slotsOf } from './session.js';

export type { Scope } from '../../../core/internals/function-slots.js';
export type { Script } from './script.js';
export { hasInspector, ownRequire, requireInspector, whyNoInspector } from './session.js';

/** Where V8 says that a function was written. The line and the column count from 0. */
export interface Place {
  readonly script: Script;
  readonly line: number;
  readonly column: number;
  /** The same for all functions that were made from one piece of text. */
  readonly key: string;
}

export interface Insides extends Pick<Slots, 'scopes' | 'bound'> {
  /** Absent for a native or bound function. */
  readonly place?: Place;
}

/** Reads a function's place and scopes. Call only if `hasInspector()`. */
export function lookInside(fn: Function): Insides {
  const slots = slotsOf(fn);
  if (!slots.location) return slots;
  const { scriptId, lineNumber: line, columnNumber: column } = slots.location;
  const place = { script: scriptOf(fn, slots.location), line, column, key: `${scriptId}:${line}:${column}` };
  return { place, scopes: slots.scopes };
}
