/** Keeping this thread's event loop alive during async waits, and letting it turn between them. */
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { AWAIT_TURN_EVERY_MS, OVERTAKE_TURN_MS } from '../base/budgets.js';
import { now, setImmediate } from '../base/deadline.js';

let anchor: MessagePort | undefined;
let holds = 0;

/** Keeps the event loop alive, which a pending `Atomics.waitAsync` does not. Pair it with `releaseLoop`. */
export function holdLoop(): void {
  holds++;
  anchor ??= new MessageChannel().port1;
  if (holds === 1) anchor.ref();
}

export function releaseLoop(): void {
  holds--;
  if (holds === 0) anchor!.unref();
}

let lastTurn = 0;
let askedAt = 0;
let isOverdue = false;
let calls = 0;
let turn: Promise<void> | undefined;

/** The clock is slow beside a wait that succeeds at once, so only every eighth reads it. */
function isTimeForClock(): boolean {
  calls = (calls + 1) & 7;
  return calls === 0;
}

/**
 * About once a millisecond, returns a promise for the event loop's next turn. Waits that succeed at once would
 * otherwise let a loop of `await`s starve timers and I/O. Until that turn every caller gets the same promise, which
 * keeps them in order.
 */
export function turnIfDue(): Promise<void> | undefined {
  return turn === undefined && isTimeForClock() ? turnAfterSlowStep() : turn;
}

/** As `turnIfDue`, but it reads the clock at every call. */
export function turnAfterSlowStep(): Promise<void> | undefined {
  if (turn !== undefined || now() - lastTurn <= AWAIT_TURN_EVERY_MS) return turn;
  askedAt = now();
  isOverdue = false;
  turn = new Promise((resolve) => {
    setImmediate(() => {
      turn = undefined;
      lastTurn = now();
      resolve();
    });
  });
  return turn;
}

/**
 * As `turnIfDue`, for callers whose order does not matter. While one waits for the turn, others go on for a little
 * longer, since a `Promise.all` has no loop to break and its thousands of callers would only pile up.
 */
export function turnForOne(): Promise<void> | undefined {
  if (turn === undefined) return turnIfDue();
  if (isTimeForClock() && now() - askedAt > OVERTAKE_TURN_MS) isOverdue = true;
  return isOverdue ? turn : undefined;
}
