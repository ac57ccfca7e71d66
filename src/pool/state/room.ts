/** How much more work a pool takes. */
import { FullError } from '../../core/base/errors.js';
import { latched } from '../../core/memory/latch.js';
import { mem } from '../../core/memory/memory.js';
import type { PoolState } from './pool-state.js';

/** How many more tasks or items may wait. An answer above half of `maxPending` may be too low. */
export function roomIn({ backlog, list, maxPending }: PoolState): number {
  if (backlog === undefined) return Infinity;
  return Math.max(0, maxPending - latched(mem, list.putLatch, () => backlog.count(maxPending / 2)));
}

/** Whether more than `spokenFor` tasks would fit. */
export function hasRoom({ backlog, list, maxPending }: PoolState, spokenFor: number = 0): boolean {
  const limit = maxPending - spokenFor;
  return backlog === undefined || latched(mem, list.putLatch, () => backlog.count(limit)) < limit;
}

export function fullError({ maxPending }: PoolState): FullError {
  return new FullError(
    `The pool already has as many waiting tasks as its maxPending of ${maxPending} allows. ` +
      'Call waitForRoom() or waitForRoomAsync() before you submit, or turn the work away',
  );
}
