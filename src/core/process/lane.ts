/**
 * The shared state of one output descriptor. What a full pipe does not take is queued with the supervisor under a
 * serial number, and so is all that follows until the supervisor has caught up.
 */
import { latched } from '../memory/latch.js';
import { mem } from '../memory/memory.js';
import { Process } from './words.js';

export const STDOUT = 1;
export const STDERR = 2;

const enum Word {
  Latch,
  IsPipe,
  /** The last serial given out, and the last whose bytes have left. */
  Queued,
  Written,
  /** Counts the supervisor's writes that failed. */
  Failures,
  /** A bit for each descriptor on which Node.js still has output from before the first thread. */
  Holds,
  Count = 8,
}

export class Lane {
  /** The descriptor to which the supervisor writes. */
  readonly fd: number;
  readonly #at: number;

  constructor(fd: number) {
    this.fd = fd;
    this.#at = Process.Lanes + (fd - STDOUT) * Word.Count;
  }

  /** Runs `write` under the latch that keeps writes whole and in order. */
  latched<T>(write: () => T): T {
    return latched(mem, this.#at + Word.Latch, write);
  }

  get isPipe(): boolean {
    return mem[this.#at + Word.IsPipe] !== 0;
  }

  markAsPipe(): void {
    mem[this.#at + Word.IsPipe] = 1;
  }

  /** Whether earlier output has yet to leave, so that a write must queue. */
  get isBehind(): boolean {
    const hasQueue = Atomics.load(mem, this.#at + Word.Queued) !== Atomics.load(mem, this.#at + Word.Written);
    return hasQueue || this.isHeld;
  }

  /** Gives a write its place in the queue. */
  nextSerial(): number {
    return (Atomics.add(mem, this.#at + Word.Queued, 1) + 1) | 0;
  }

  isWritten(serial: number): boolean {
    return ((Atomics.load(mem, this.#at + Word.Written) - serial) | 0) >= 0;
  }

  async untilWritten(serial: number): Promise<void> {
    for (;;) {
      const written = Atomics.load(mem, this.#at + Word.Written);
      if (this.isWritten(serial)) return;
      await Atomics.waitAsync(mem, this.#at + Word.Written, written).value;
    }
  }

  /** The supervisor's side: all up to this serial has left. */
  markWritten(serial: number): void {
    if (!this.isWritten(serial)) Atomics.store(mem, this.#at + Word.Written, serial);
    Atomics.notify(mem, this.#at + Word.Written);
  }

  /** Gives up what was queued with a supervisor that has died. */
  dropQueue(): void {
    this.markWritten(Atomics.load(mem, this.#at + Word.Queued));
  }

  get failures(): number {
    return Atomics.load(mem, this.#at + Word.Failures);
  }

  countFailure(): void {
    Atomics.add(mem, this.#at + Word.Failures, 1);
  }

  /** Whether the queue waits for output that Node.js itself is writing for the main thread. */
  get isHeld(): boolean {
    return Atomics.load(mem, this.#at + Word.Holds) !== 0;
  }

  beginHold(fd: number): void {
    Atomics.or(mem, this.#at + Word.Holds, fd);
  }

  endHold(fd: number): void {
    const holds = Atomics.and(mem, this.#at + Word.Holds, ~fd);
    if (holds & fd) Atomics.notify(mem, this.#at + Word.Holds);
  }

  /** The supervisor's side: waits for the holds to end, and ends those that stand still for `timeout` milliseconds. */
  async untilNotHeld(timeout: number): Promise<void> {
    for (;;) {
      const holds = Atomics.load(mem, this.#at + Word.Holds);
      if (holds === 0) return;
      const outcome = await Atomics.waitAsync(mem, this.#at + Word.Holds, holds, timeout).value;
      if (outcome === 'timed-out') Atomics.store(mem, this.#at + Word.Holds, 0);
    }
  }
}

const outLane = new Lane(STDOUT);
const errorLane = new Lane(STDERR);

/** Stdout and stderr are one pipe, and so share a lane from now on. */
export function setOnePipe(): void {
  mem[Process.IsOnePipe] = 1;
}

export function laneOf(fd: number): Lane {
  return fd === STDERR && mem[Process.IsOnePipe] === 0 ? errorLane : outLane;
}
