/**
 * Fresh answers to who is in a blocked thread's way. It notes that at each look, and a lock may have changed hands
 * since.
 */
import { DEADLOCK_LOOK_WAIT_MS } from '../core/base/budgets.js';
import { block, WaitMode } from '../core/wait/block.js';
import { watchLooks } from '../core/wait/looks.js';
import { alert, mySlot } from '../core/memory/thread-table.js';
import { blockingWaitOf, lookCountOf, waitSerialOf } from '../core/wait/wait-status.js';

/** A thread's blocking wait, as it was when the question was put. */
interface Blocked {
  readonly slot: number;
  readonly serial: number;
  readonly looks: number;
}

function isStillBlocked({ slot, serial }: Blocked): boolean {
  return blockingWaitOf(slot) !== undefined && waitSerialOf(slot) === serial;
}

/** Whether it has looked afresh. A look that was already under way may have read the old holder, so it takes two. */
function hasLooked({ slot, looks }: Blocked): boolean {
  return ((lookCountOf(slot) - looks) | 0) >= 2;
}

/** Makes the threads look again. Returns the holder that each saw, for those that stayed in one wait throughout. */
export function refreshWaits(slots: number[]): Map<number, number> {
  const blocked = slots
    .filter((slot) => slot !== mySlot)
    .map((slot) => ({ slot, serial: waitSerialOf(slot), looks: lookCountOf(slot) }))
    .filter(isStillBlocked);
  const ready = (): boolean => {
    const late = blocked.filter((wait) => isStillBlocked(wait) && !hasLooked(wait));
    for (const { slot } of late) alert(slot);
    return late.length === 0;
  };
  watchLooks((gate) => block({ kind: 'sleep', gate, ready, attempt: ready }, DEADLOCK_LOOK_WAIT_MS, WaitMode.Hidden));
  const seen = blocked.filter(hasLooked).map((wait) => ({ ...wait, holder: blockingWaitOf(wait.slot)?.holder ?? 0 }));
  return new Map(seen.filter(isStillBlocked).map(({ slot, holder }) => [slot, holder]));
}
