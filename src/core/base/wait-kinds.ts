/** The names of the things that a thread can wait for, and of the two ways to wait. */

export const WAIT_KINDS = [
  'Lock',
  'RLock',
  'RWLock',
  'Condition',
  'Semaphore',
  'Event',
  'Barrier',
  'Queue',
  'Shared',
  'join',
  'Future',
  'sleep',
  'idle',
  'select',
  'Actor',
  'callback',
] as const;

/** What a thread waits for. `'idle'` is a pool worker with no task. */
export type WaitKind = (typeof WAIT_KINDS)[number];

/** @internal The values of a parameter named `isAsync`. */
export const ASYNC = true;
/** @internal */
export const BLOCKING = false;
