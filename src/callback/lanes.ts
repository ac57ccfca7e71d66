/**
 * The calls that an owner has taken and not started, and which of them may start.
 *
 * They start in the order of their arrival. But while a call waits, the next ones of the same caller are held back, as
 * they would be if it called the function directly: they would otherwise pile up on the stack, and end in reverse. They
 * do start if the caller waits for them, and the running call may be waiting for that caller.
 */
import { type Demand, isHeldUpBy } from '../core/wait/waiter.js';
import type { Incoming } from './incoming.js';

/** One caller's calls. */
interface Lane {
  first: Incoming | undefined;
  last: Incoming | undefined;
  /** How many of them are on the stack. */
  running: number;
}

function isAnyWaitedFor({ first }: Lane): boolean {
  let call = first;
  while (call && !call.isWaitedFor) call = call.next;
  return call !== undefined;
}

function mayStart(lane: Lane, wait: Demand | undefined): boolean {
  if (lane.running === 0) return true;
  if (!wait) return false;
  const { caller, isNested } = lane.last!.letter;
  return (isNested || isHeldUpBy(wait, (ident) => ident === caller)) && isAnyWaitedFor(lane);
}

export class Lanes {
  /** By the caller's ident. */
  readonly #lanes = new Map<number, Lane>();

  add(call: Incoming): void {
    const lane = this.#lanes.get(call.letter.caller);
    if (!lane) {
      this.#lanes.set(call.letter.caller, { first: call, last: call, running: 0 });
      return;
    }
    if (lane.last) lane.last.next = call;
    else lane.first = call;
    lane.last = call;
  }

  /** The oldest call that may start, inside this blocking wait if there is one. */
  next(wait?: Demand): Incoming | undefined {
    let oldest: Incoming | undefined;
    for (const lane of this.#lanes.values()) {
      const { first } = lane;
      if (first && (!oldest || first.number < oldest.number) && mayStart(lane, wait)) oldest = first;
    }
    return oldest;
  }

  /** Runs the call that `next` gave. */
  run(call: Incoming): void {
    const { caller } = call.letter;
    const lane = this.#lanes.get(caller)!;
    lane.first = call.next;
    if (!lane.first) lane.last = undefined;
    call.next = undefined;
    lane.running++;
    try {
      call.run();
    } finally {
      lane.running--;
      if (lane.running === 0 && !lane.first) this.#lanes.delete(caller);
    }
  }

  abandon(): void {
    for (const { first } of this.#lanes.values()) {
      for (let call = first; call; call = call.next) call.abandon();
    }
    this.#lanes.clear();
  }
}
