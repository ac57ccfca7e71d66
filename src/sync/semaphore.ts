/** Semaphores: a count and a gate. */
import { awaitDemand } from '../core/wait/await.js';
import { block } from '../core/wait/block.js';
import { checkInteger } from '../core/base/checks.js';
import { asyncLimitsOf, type AsyncWaitOptions, timeoutOf, type WaitOptions } from '../core/base/deadline.js';
import { Gate, GATE_WORDS } from '../core/wait/gate.js';
import { partsOf } from '../core/memory/shareable.js';
import type { Demand } from '../core/wait/waiter.js';
import { LockableBase } from './lockable.js';

const PERMITS = 0;
const INITIAL = 1;

/** A count of permits. `acquire` takes one, and waits while there is none. */
export class Semaphore extends LockableBase {
  readonly #words = partsOf(this).words;
  readonly #permit: Demand = {
    kind: 'Semaphore',
    gate: new Gate(this.#words, 2),
    competes: true,
    ready: () => this.value > 0,
    attempt: () => this.tryAcquire(),
  };

  /** @param value The permits to start with. Default: 1. */
  constructor(value: number = 1) {
    checkInteger('value', value, 0);
    super(2 + GATE_WORDS, [], (words) => {
      words[INITIAL] = value;
      words[PERMITS] = value;
    });
  }

  /** The permits that are free now. */
  get value(): number {
    return Atomics.load(this.#words, PERMITS);
  }

  acquire(options?: WaitOptions): boolean {
    const timeout = timeoutOf(options, 'zero');
    return (!this.#permit.gate.isStarving && this.tryAcquire()) || block(this.#permit, timeout);
  }

  async acquireAsync(options?: AsyncWaitOptions): Promise<boolean> {
    return awaitDemand(this.#permit, asyncLimitsOf(options, 'zero'));
  }

  tryAcquire(): boolean {
    for (let permits = this.value; permits > 0; permits = this.value) {
      if (Atomics.compareExchange(this.#words, PERMITS, permits, permits - 1) === permits) return true;
    }
    return false;
  }

  /** Adds `n` permits. Default: 1. */
  release(n: number = 1): void {
    checkInteger('n', n, 1);
    const limit = this instanceof BoundedSemaphore ? this.#words[INITIAL] : 0x7fffffff;
    let permits: number;
    do {
      permits = this.value;
      if (permits + n > limit) throw new RangeError(`The semaphore was released too many times: its limit is ${limit}`);
    } while (Atomics.compareExchange(this.#words, PERMITS, permits, permits + n) !== permits);
    this.#permit.gate.wake(n);
  }

  /** @internal */
  protected describe(): string {
    return `value: ${this.value}`;
  }
}

/** A semaphore whose `release` throws a `RangeError` rather than exceed the initial value. */
export class BoundedSemaphore extends Semaphore {}
