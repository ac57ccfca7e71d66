/** Looks for a private member of Node.js or V8 once, and has the program warned if it is missing. */
import { upcalls } from '../base/upcalls.js';

export interface Probe<T> {
  /** The member as its owner spells it, such as `process._exiting`. */
  readonly name: string;
  /** Returns the member, or something made of it. It is missing if this returns `undefined` or throws. */
  readonly find: () => T | undefined;
  /** For the warning: what will not work without it, and what to do instead. Leave it out if a fallback does the job. */
  readonly loss?: string;
}

/** Warns, once in the process, that a member is missing. `loss` says what will not work, and what to do instead. */
export function reportMissing(name: string, loss: string): void {
  upcalls.memberMissing(name, loss);
}

function search<T>({ name, find, loss }: Probe<T>): T | undefined {
  let member: T | undefined;
  try {
    member = find();
  } catch {
    // A member that has changed its shape is as good as missing.
  }
  if (member === undefined && loss !== undefined) reportMissing(name, loss);
  return member;
}

/**
 * Returns a function that gives the member, or `undefined`. Its first call in a thread does the search, so a member
 * that the program never needs costs nothing and causes no warning.
 */
export function probe<T>(description: Probe<T>): () => T | undefined {
  let hasSearched = false;
  let member: T | undefined;
  return () => {
    if (hasSearched) return member;
    hasSearched = true;
    member = search(description);
    return member;
  };
}
