/** Good manners towards this thread's event loop. */
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { AWAIT_TURN_EVERY_MS, OVERTAKE_TURN_MS } from '../base/budgets.js';
import { now, setImmediate } from '../base/deadline.js';

let anchor: MessagePort | undefined;
let holds = 0;

/** Keeps the event loop alive, which a pending `Atomics.waitAsync` does not. Pair it with `releaseLoop`. */
export function holdLoop(): void {
  if (holds++ === 0) (anchor ??= new MessageChannel().port1).ref();
}

export function releaseLoop(): void {
  if (--holds === 0) anchor!.unref();
}

let lastTurn = 0;
let askedAt = 0;
let isOverdue = false;
let calls = 0;
let turn: Promise<void> | undefined;

/**
 * Waits that succeed at once would let a loop of `await`s starve timers and I/O. About once a millisecond this
 * returns a promise for the loop's next turn. Until then every caller gets that promise, which keeps them in order.
 * @param mayBeSlow Reads the clock now, and not only at every eighth call.
 */
export function turnIfDue(mayBeSlow: boolean = false): Promise<void> | undefined {
  if (turn === undefined && (++calls % 8 === 0 || mayBeSlow) && now() - lastTurn > AWAIT_TURN_EVERY_MS) {
    askedAt = now();
    isOverdue = false;
    turn = new Promise((resolve) => {
      setImmediate(() => {
        turn = undefined;
        lastTurn = now();
        resolve();
      });
    });
  }
  return turn;
}

/**
 * As `turnIfDue`, for callers whose order does not matter. While one waits for the turn, others go on for a little
 * longer, since a `Promise.all` has no loop to break and its thousands of callers would only pile up.
 */
export function turnForOne(): Promise<void> | undefined {
  if (turn === undefined) return turnIfDue();
  if (++calls % 8 === 0 && now() - askedAt > OVERTAKE_TURN_MS) isOverdue = true;
  return isOverdue ? turn : undefined;
}
