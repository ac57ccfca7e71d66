/** Sleeping, as a wait that a request to stop can break. */
import { awaitDemand } from './await.js';
import { block } from './block.js';
import { checkNumber } from '../base/checks.js';
import { asyncTimeoutOf } from '../base/deadline.js';
import { Gate, GATE_WORDS } from './gate.js';
import type { Demand } from './waiter.js';

const never = (): boolean => false;

/** A demand that is never met, at a gate that nobody wakes. */
export function nothing(): Demand {
  return { kind: 'sleep', gate, isLong: true, attempt: never, ready: never };
}

const gate = new Gate(new Int32Array(GATE_WORDS), 0);

function checkDuration(ms: number): number {
  return Math.max(0, checkNumber('ms', ms));
}

/** Blocks this thread for `ms` milliseconds. A request to stop wakes it with `CancelledError`. */
export function sleep(ms: number): void {
  block(nothing(), checkDuration(ms));
}

/** The async twin of `sleep`. The event loop turns at least once. */
export async function sleepAsync(ms: number, options?: { signal?: AbortSignal | undefined }): Promise<void> {
  asyncTimeoutOf(options, 'zero', ['signal']);
  await awaitDemand(nothing(), { timeout: checkDuration(ms) || Number.MIN_VALUE, signal: options?.signal });
}
