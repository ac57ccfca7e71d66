/** Which workers have something to do before the process ends, such as an `exit` listener or a pool's finalizer. */
import { mem, ROOT_SLOT } from '../memory/memory.js';
import { alertAll, mySlot, unpark } from '../memory/thread-table.js';
import { Process } from './words.js';

let hasWork = false;

function hasBit(bits: number, slot: number): boolean {
  return (Atomics.load(mem, bits + (slot >> 5)) & (1 << slot)) !== 0;
}

/** From now on the process dismisses this worker before it exits, and waits for it. */
export function noteExitWork(): void {
  if (!hasWork) Atomics.or(mem, Process.ExitWork + (mySlot >> 5), 1 << mySlot);
  hasWork = true;
}

/** For the first thread, as the process exits: `isDismissed` holds from now on, and every wait looks again. */
export function beginDismissal(): void {
  Atomics.store(mem, Process.IsExiting, 1);
  alertAll();
}

export function endDismissal(): void {
  Atomics.store(mem, Process.IsExiting, 0);
}

/** Whether this worker must end now, since the process is exiting. Ask only where it can end: a yes begins its exit work. */
export function isDismissed(): boolean {
  if (!hasWork || Atomics.load(mem, Process.IsExiting) === 0) return false;
  beginExitWork();
  return true;
}

/** This worker is on its way out, so a process that exits waits for as long as that takes. */
export function beginExitWork(): void {
  Atomics.or(mem, Process.ExitBegun + (mySlot >> 5), 1 << mySlot);
}

export function hasExitWork(slot: number): boolean {
  return hasBit(Process.ExitWork, slot);
}

export function hasBegunExitWork(slot: number): boolean {
  return hasBit(Process.ExitBegun, slot);
}

/** Ends the first thread's wait for the slot's worker, which has exited. */
export function clearExitWork(slot: number): void {
  if (!hasExitWork(slot)) return;
  for (const bits of [Process.ExitWork, Process.ExitBegun]) Atomics.and(mem, bits + (slot >> 5), ~(1 << slot));
  unpark(ROOT_SLOT);
}
