/** Catching a quick outcome for an async waiter, which saves it a trip through the event loop. */
import { RESULT_NAP_MS, RESULT_SPIN_US } from '../core/base/budgets.js';
import { block, WaitMode } from '../core/wait/block.js';
import { Backoff, Spinner } from '../core/base/spin.js';
import { mySlot } from '../core/memory/thread-table.js';
import { inboxGate } from './inbox-gate.js';
import type { FutureState } from './outcome.js';

const gate = inboxGate(mySlot);
const spinner = new Spinner(RESULT_SPIN_US);
const naps = new Backoff();

/** A spin fails when the worker is still waking, or needs this very core. A nap gives it the time and the core. */
export function spinForResult(state: FutureState): void {
  if (state.isLong || spinner.until(state) || !state.isLoneTask || !naps.allows()) return;
  const look = (): boolean => state.look();
  const hasCome = block({ kind: 'Future', gate, ready: look, attempt: look }, RESULT_NAP_MS, WaitMode.Hidden);
  if (hasCome) naps.noteHit();
  else naps.noteMiss();
}
