/** Lets one thread wait until blocked threads have looked at their demands again, as `findDeadlocks` must. */
import { Global, mem } from '../memory/memory.js';
import { Gate } from './gate.js';

const gate = new Gate(mem, Global.LookGate);
let isWatching = false;

/** Tells the watchers that this thread has looked again, or has left its wait. */
export function announceLook(): void {
  // Two threads that both watch must not keep waking each other.
  if (!isWatching) gate.wakeAll();
}

/** Runs `wait` with the gate that each look of another thread wakes. */
export function watchLooks(wait: (gate: Gate) => void): void {
  isWatching = true;
  try {
    wait(gate);
  } finally {
    isWatching = false;
  }
}
