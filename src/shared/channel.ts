/** The algorithm behind the queues: a store, and a gate for each fact that threads wait for. */
import { blockIn, fillBox, numberIn } from '../core/memory/box.js';
import { ShutDownError } from '../core/base/errors.js';
import { Gate, GATE_WORDS } from '../core/wait/gate.js';
import { release } from '../core/memory/heap.js';
import { hold, unhold } from '../core/memory/holdings.js';
import { latch, unlatch } from '../core/memory/latch.js';
import { carry, loadWide } from '../core/memory/wide-count.js';
import type { Demand } from '../core/wait/waiter.js';
import { consume, seal } from '../send/message.js';
import { BODY, storeIn } from './container.js';
import { type Store, STORE_WORDS } from './store.js';

/** Counts the calls of `taskDone`, in two words. */
const DONE = BODY + STORE_WORDS;
const GATES = DONE + 16;
export const CHANNEL_WORDS: number = GATES + 3 * GATE_WORDS;

/** An item on its way out: a message, or a number if that is 0. */
export class Taken {
  message = 0;
  /** It starts as a fraction, so that V8 keeps the field a double from the first. */
  number = 0.5;
}

/** Reads the item, and frees its message. */
export function itemIn({ message, number }: Taken): unknown {
  return message === 0 ? number : consume(message);
}

export class Channel {
  readonly store: Store;
  readonly notEmpty: Gate;
  readonly notFull: Gate;
  readonly #allDone: Gate;
  readonly #words: Int32Array;
  readonly #limit: number;

  /** @param limit 0 for none. */
  constructor(words: Int32Array, limit: number) {
    this.store = storeIn(words);
    this.notEmpty = new Gate(words, GATES);
    this.notFull = new Gate(words, GATES + GATE_WORDS);
    this.#allDone = new Gate(words, GATES + 2 * GATE_WORDS);
    this.#words = words;
    this.#limit = limit;
  }

  get isFull(): boolean {
    return this.#limit !== 0 && this.store.size >= this.#limit;
  }

  get unfinished(): number {
    for (;;) {
      const done = loadWide(this.#words, DONE);
      const puts = this.store.totalPuts;
      if (Atomics.load(this.#words, DONE) === (done | 0)) return puts - done;
    }
  }

  tryPut(message: number, number: number, priority: number): boolean {
    const { store } = this;
    latch(this.#words, store.putLatch);
    try {
      if (store.refusesPuts) throw new ShutDownError('The queue is shut down, so it takes no more items');
      if (this.#limit !== 0 && !store.hasRoom(this.#limit)) return false;
      const box = store.reserve(priority);
      fillBox(box, message === 0 ? 0 : seal(message), number);
      store.commit();
    } finally {
      unlatch(this.#words, store.putLatch);
    }
    this.notEmpty.wake(1);
    return true;
  }

  tryGet(taken: Taken): boolean {
    if (this.tryRemove(taken)) return true;
    if (!this.store.isClosed) return false;
    // The last put may have come between the two looks.
    if (this.tryRemove(taken)) return true;
    throw new ShutDownError('The queue is shut down, and has no items left');
  }

  /** As `tryGet`, but a queue that is shut down and empty is only empty. */
  tryRemove(taken: Taken): boolean {
    const { store } = this;
    latch(this.#words, store.getLatch);
    try {
      const box = store.front();
      if (box === 0) return false;
      taken.message = blockIn(box);
      if (taken.message === 0) taken.number = numberIn(box);
      store.drop();
    } finally {
      unlatch(this.#words, store.getLatch);
    }
    if (this.#limit !== 0) this.notFull.wake(1);
    return true;
  }

  /** The wait for room. Call `end` when the wait is over. Until then, the message is freed if this thread is killed. */
  putting(message: number, number: number, priority: number): Demand & { end(): void } {
    let holding = 0;
    const end = (): void => {
      unhold(holding);
      holding = 0;
    };
    const ready = (): boolean => !this.isFull || this.store.refusesPuts;
    return {
      kind: 'Queue',
      gate: this.notFull,
      competes: true,
      ready,
      end,
      attempt: () => {
        end();
        if (this.tryPut(message, number, priority)) return true;
        holding = hold(message);
        return false;
      },
    };
  }

  getting(taken: Taken): Demand {
    const ready = (): boolean => !this.store.isEmpty || this.store.isClosed;
    return { kind: 'Queue', gate: this.notEmpty, competes: true, ready, attempt: () => this.tryGet(taken) };
  }

  joining(): Demand {
    const ready = (): boolean => this.unfinished === 0;
    return { kind: 'Queue', gate: this.#allDone, ready, attempt: ready };
  }

  /** Counts one item as done. Returns false if none is unfinished. */
  tryFinishOne(): boolean {
    for (;;) {
      const done = Atomics.load(this.#words, DONE);
      if (done === this.store.puts && this.unfinished === 0) return false;
      if (Atomics.compareExchange(this.#words, DONE, done, done + 1) !== done) continue;
      carry(this.#words, DONE, done, 1);
      if (((done + 1) | 0) === this.store.puts) this.#allDone.wakeAll();
      return true;
    }
  }

  shutdown(dropsItems: boolean): void {
    this.store.close();
    const taken = new Taken();
    while (dropsItems && this.tryRemove(taken)) {
      release(taken.message);
      this.tryFinishOne();
    }
    this.notEmpty.wakeAll();
    this.notFull.wakeAll();
  }
}
