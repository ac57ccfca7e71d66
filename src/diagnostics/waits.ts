/** A blocked thread notes who is in its way each time it looks. A lock may have changed hands since, so it is asked again. */
import { DEADLOCK_LOOK_WAIT_MS } from '../core/base/budgets.js';
import { block, WaitMode } from '../core/wait/block.js';
import { watchLooks } from '../core/wait/looks.js';
import { mem } from '../core/memory/memory.js';
import { alert, mySlot, Slot, slotBase } from '../core/memory/thread-table.js';

function waitWord(slot: number, word: Slot): number {
  return Atomics.load(mem, slotBase(slot) + word);
}

/** Makes the threads look again. Returns the holder that each saw, for those that stayed in one wait throughout. */
export function refreshWaits(slots: number[]): Map<number, number> {
  const others = slots.filter((slot) => slot !== mySlot);
  const blocked = others
    .map((slot) => ({ slot, serial: waitWord(slot, Slot.WaitSerial), looks: waitWord(slot, Slot.Looks) }))
    .filter(({ slot }) => waitWord(slot, Slot.WaitKind) !== 0);
  const isStill = ({ slot, serial }: (typeof blocked)[number]): boolean =>
    waitWord(slot, Slot.WaitKind) !== 0 && waitWord(slot, Slot.WaitSerial) === serial;
  // A look that was already under way may have read the old holder, so it takes two.
  const hasLooked = (wait: (typeof blocked)[number]): boolean =>
    ((waitWord(wait.slot, Slot.Looks) - wait.looks) | 0) >= 2;
  const ready = (): boolean => {
    const late = blocked.filter((wait) => isStill(wait) && !hasLooked(wait));
    for (const { slot } of late) alert(slot);
    return late.length === 0;
  };
  watchLooks((gate) => block({ kind: 'sleep', gate, ready, attempt: ready }, DEADLOCK_LOOK_WAIT_MS, WaitMode.Hidden));
  const seen = blocked.filter(hasLooked).map((wait) => ({ ...wait, holder: waitWord(wait.slot, Slot.WaitHolder) }));
  return new Map(seen.filter(isStill).map(({ slot, holder }) => [slot, holder]));
}
