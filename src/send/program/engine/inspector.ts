/** What only V8 knows about a function: where it was written and what it captures. */
import { type Script, scriptOf } from './scripts.js';
import { type Slots, slotsOf } from './session.js';

export { loadedScripts, type Script } from './scripts.js';
export { hasInspector, ownRequire, requireInspector, type Scope, whyNoInspector } from './session.js';

export interface Insides extends Pick<Slots, 'scopes' | 'bound'> {
  /** Absent for a native or bound function. */
  readonly place?: { script: Script; line: number; column: number; key: string };
}

/** Call only if `hasInspector()`. */
export function lookInside(fn: Function): Insides {
  const slots = slotsOf(fn);
  if (!slots.location) return slots;
  const { scriptId, lineNumber: line, columnNumber: column } = slots.location;
  const place = { script: scriptOf(fn, slots.location), line, column, key: `${scriptId}:${line}:${column}` };
  return { place, scopes: slots.scopes };
}
