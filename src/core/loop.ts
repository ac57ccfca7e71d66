/** Good manners towards this thread's event loop. */
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { now, setImmediate } from './deadline.js';

let anchor: MessagePort | undefined;
let holds = 0;

/** Keeps the event loop alive, which a pending `Atomics.waitAsync` does not. Pair it with `releaseLoop`. */
export function holdLoop(): void {
  if (holds++ === 0) (anchor ??= new MessageChannel().port1).ref();
}

export function releaseLoop(): void {
  if (--holds === 0) anchor!.unref();
}

const TURN_EVERY = 1;
let lastTurn = 0;
let calls = 0;
let turn: Promise<void> | undefined;

/**
 * Waits that succeed at once would let a loop of `await`s starve timers and I/O. About once a millisecond this
 * returns a promise for the loop's next turn. Until then every caller gets that promise, which keeps them in order.
 */
export function turnIfDue(): Promise<void> | undefined {
  if (turn === undefined && ++calls % 8 === 0 && now() - lastTurn > TURN_EVERY) {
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
