/** What the sides of a fold (`mapReduce`) share. Unlike a map's, its running items can be stopped, by force if need be. */
import { retain } from '../../core/memory/heap.js';
import { alert } from '../../core/memory/thread-table.js';
import { type ClockService, clockService, GuardState } from './guard.js';
import type { MapState } from './map-state.js';
import type { PoolState } from './pool-state.js';

export type Combine = (a: unknown, b: unknown) => unknown;

export const COMBINE_IS_ASYNC = 'combine must return its result, not a promise. Do what is async in the first function';

/** A worker enters its guard before it reads the request, and this does the reverse, so no item starts unseen. */
export function stopFold(pool: PoolState, map: MapState, evict: ClockService['evict']): void {
  if (!map.tryAskToStop()) return;
  for (const track of pool.seats.flatMap((seat) => seat.tracks)) {
    const guard = map.guardOf(track.number);
    if (guard.state !== GuardState.Inside) continue;
    const slot = map.runnerIn(guard);
    alert(slot);
    evict(retain(pool.at), retain(map.at), guard.at, slot);
  }
  // The caller of a `forRange` runs parts too.
  alert(map.owner);
  map.announce();
}

/** Stops it from any thread but the supervisor. */
export function cancelFold(pool: PoolState, map: MapState): void {
  stopFold(pool, map, (...args) => clockService.post('evict', args));
}

/** The supervisor keeps a fold's timeout, since its owner may be blocked or busy. */
export function startFoldClock(pool: PoolState, map: MapState, timeout: number): void {
  clockService.post('timeFold', [retain(pool.at), retain(map.at), timeout]);
}

export function endFoldClock(map: MapState): void {
  clockService.post('endClock', [map.at]);
}
