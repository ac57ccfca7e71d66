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
interface CallQueue {
  first: Incoming | undefined;
  last: Incoming | undefined;
  /** How many of them are on the stack. */
  running: number;
}

function isAnyWaitedFor({ first }: CallQueue): boolean {
  let call = first;
  while (call && !call.isWaitedFor) call = call.next;
  return call !== undefined;
}

function mayStart(queue: CallQueue, wait: Demand | undefined): boolean {
  if (queue.running === 0) return true;
  if (!wait) return false;
  const { caller, isNested } = queue.last!.letter;
  return (isNested || isHeldUpBy(wait, (ident) => ident === caller)) && isAnyWaitedFor(queue);
}

export class CallQueues {
  /** By the caller's ident. */
  readonly #queues = new Map<number, CallQueue>();

  add(call: Incoming): void {
    const queue = this.#queues.get(call.letter.caller);
    if (!queue) {
      this.#queues.set(call.letter.caller, { first: call, last: call, running: 0 });
      return;
    }
    if (queue.last) queue.last.next = call;
    else queue.first = call;
    queue.last = call;
  }

  /** The oldest call that may start, inside this blocking wait if there is one. */
  next(wait?: Demand): Incoming | undefined {
    let oldest: Incoming | undefined;
    for (const queue of this.#queues.values()) {
      const { first } = queue;
      if (first && (!oldest || first.number < oldest.number) && mayStart(queue, wait)) oldest = first;
    }
    return oldest;
  }

  /** Runs the call that `next` gave. */
  run(call: Incoming): void {
    const { caller } = call.letter;
    const queue = this.#queues.get(caller)!;
    queue.first = call.next;
    if (!queue.first) queue.last = undefined;
    call.next = undefined;
    queue.running++;
    try {
      call.run();
    } finally {
      queue.running--;
      if (queue.running === 0 && !queue.first) this.#queues.delete(caller);
    }
  }

  abandon(): void {
    for (const { first } of this.#queues.values()) {
      for (let call = first; call; call = call.next) call.abandon();
    }
    this.#queues.clear();
  }
}
