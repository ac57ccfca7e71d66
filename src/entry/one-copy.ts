/**
 * Lets the bundles of one program share one library. Each carries its own text of it, and so does each route of a
 * framework, but a thread can have only one slot, and a lock only one class.
 */
import { defineHiddenGlobal } from '../core/internals/globals.js';

export interface Copy {
  readonly library: unknown;
  readonly isEmbedded: boolean;
}

// The build puts a hash of the library here, so that only the very same code is shared.
export const BUILD = 'treadle:BUILD_HASH';
const KEY = Symbol.for(BUILD);

export function firstCopy(): Copy | undefined {
  return (globalThis as { [KEY]?: Copy })[KEY];
}

export function offerCopy(copy: Copy): void {
  if (!firstCopy()) defineHiddenGlobal(BUILD, copy);
}
