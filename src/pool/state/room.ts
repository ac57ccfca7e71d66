/** How much more work a pool takes. */
import { FullError } from '../../core/base/errors.js';
import type { PoolState } from './pool-state.js';

/** How many more tasks or items may wait. An answer above half of `maxPending` may be too low. */
export function roomIn({ list, maxPending }: PoolState): number {
  if (maxPending === Infinity) return Infinity;
  return Math.max(0, maxPending - list.backlog(maxPending / 2));
}

/** Whether more than `spokenFor` tasks would fit. */
export function hasRoom({ list, maxPending }: PoolState, spokenFor: number = 0): boolean {
  const limit = maxPending - spokenFor;
  return maxPending === Infinity || list.backlog(limit) < limit;
}

export function fullError({ maxPending, isActor, prefix }: PoolState): FullError {
  if (isActor) {
    return new FullError(
      `The actor "${prefix}" already has as many waiting calls as its maxPending of ${maxPending} allows. ` +
        'Wait for an earlier call, or turn the work away',
    );
  }
  return new FullError(
    `The pool already has as many waiting tasks as its maxPending of ${maxPending} allows. ` +
      'Call waitForRoom() or waitForRoomAsync() before you submit, or turn the work away',
  );
}
