/**
 * Reads a map's input for a scheduler, as far as that has room. It hands each item over before it asks for the next,
 * since a source may use its buffer again.
 */
import { INPUT_CLOSING_GRACE_MS } from '../../core/base/budgets.js';
import { wrongType } from '../../core/base/checks.js';
import { alarm } from '../../core/base/deadline.js';
import { turnAfterSlowStep } from '../../core/wait/loop.js';
import { type AsyncInput, type Items, NOT_YET, openAsync, openUndecided, Reading } from './items.js';

/** What was thrown, which may be any value. */
export interface Thrown {
  readonly error: unknown;
}

/** What has a map's items run: on a pool, or on a cluster. */
export interface Scheduler {
  /** Asked before each item is read. After a no, reading goes on at the next `feed`. */
  hasRoom(): boolean;
  /** Copies an item. If it throws, the input is closed and ends with that error. */
  add(item: unknown, index: number): void;
  /** The input has ended or failed. It is not called after `close` or `drop`. */
  end(failure: Thrown | undefined): void;
  /** Closing the input has failed, and no caller is there to get the error. */
  closeFailed(error: unknown): void;
}

export class Feeder {
  /** How many items have been handed over. */
  count = 0;
  /** Whether more items may come. */
  isOpen = false;
  /** Whether it is reading now, and not waiting for room. */
  isRunning = false;
  reading: Reading;
  readonly #scheduler: Scheduler;
  /** Kept while it may still be opened another way. */
  #items: Items | undefined;
  #iterator: Iterator<unknown> | undefined;
  #asyncInput: AsyncInput | undefined;
  #isAwaitingItem = false;
  #closing: Promise<void> | undefined;
  /** Where an error of the closing goes while a caller of `closed` waits. */
  #closeErrors: unknown[] | undefined;

  constructor(reading: Reading, scheduler: Scheduler) {
    this.reading = reading;
    this.#scheduler = scheduler;
  }

  get isAsync(): boolean {
    return this.reading === Reading.Async;
  }

  get isUndecided(): boolean {
    return this.reading === Reading.Either && this.isOpen;
  }

  open(items: Items): void {
    const { reading } = this;
    this.#items = reading === Reading.Either || reading === Reading.BlockingFirst ? items : undefined;
    if (reading === Reading.Async) this.#asyncInput = openAsync(items as AsyncIterable<unknown>);
    else if (reading === Reading.Either) this.#iterator = openUndecided(items as Iterable<unknown>);
    else this.#iterator = (items as Iterable<unknown>)[Symbol.iterator]();
    this.isOpen = true;
  }

  /** Makes an input that has both ways follow the way in which the results are read. */
  decide(isAsync: boolean): void {
    const items = this.#items;
    if (items === undefined || this.isRunning || !(isAsync || this.isUndecided)) return;
    this.reading = isAsync ? Reading.Async : Reading.Blocking;
    try {
      this.open(items);
    } catch (error) {
      this.#end({ error });
    }
  }

  /** Reads while the scheduler has room. An async input goes on after this has returned. */
  feed(): void {
    if (!this.isOpen || this.isRunning || !this.#scheduler.hasRoom()) return;
    this.isRunning = true;
    if (this.#asyncInput) void this.#readAsync(this.#asyncInput);
    else this.#readBlocking(this.#iterator!);
  }

  #readBlocking(iterator: Iterator<unknown>): void {
    try {
      do {
        const step = iterator.next() as IteratorResult<unknown> | undefined;
        if (step === undefined) throw new TypeError("The input's next() returned undefined");
        if (step === NOT_YET) break;
        if (step.done) return this.#end(undefined);
        this.#add(step.value);
      } while (this.isOpen && this.#scheduler.hasRoom());
    } catch (error) {
      // An iterator that throws has closed itself.
      return this.#end({ error });
    } finally {
      this.isRunning = false;
    }
    // A generator cannot be closed while it runs, so that was left to this loop.
    try {
      if (!this.isOpen) iterator.return?.();
    } catch (error) {
      this.#scheduler.closeFailed(error);
    }
  }

  async #readAsync(input: AsyncInput): Promise<void> {
    do {
      let step: IteratorResult<unknown>;
      this.#isAwaitingItem = true;
      try {
        step = await input.next();
        if (Object(step) !== step) throw wrongType("The result of the input's next()", 'an object', step);
      } catch (error) {
        if (this.isOpen) input.cleanUp?.();
        return this.#end({ error });
      } finally {
        this.#isAwaitingItem = false;
      }
      if (step.done) return this.#end(undefined);
      this.#add(step.value);
      const turn = turnAfterSlowStep();
      if (turn) await turn;
    } while (this.isOpen && this.#scheduler.hasRoom());
    this.isRunning = false;
  }

  #add(item: unknown): void {
    if (!this.isOpen) return;
    try {
      this.#scheduler.add(item, this.count);
      this.count++;
    } catch (error) {
      if (!this.#tryStop()) return;
      this.#scheduler.end({ error });
      if (this.#asyncInput) this.#closing = this.#closeAsync(this.#asyncInput);
    }
  }

  #end(failure: Thrown | undefined): void {
    if (this.#tryStop()) this.#scheduler.end(failure);
  }

  /** Returns whether it was open. */
  #tryStop(): boolean {
    const wasOpen = this.isOpen;
    this.isOpen = false;
    this.#items = undefined;
    this.#iterator = undefined;
    return wasOpen;
  }

  /** Reads no more, and closes the input. It throws what an iterator's `return` throws. */
  close(): void {
    const iterator = this.#iterator;
    if (!this.#tryStop()) return;
    if (this.#asyncInput) this.#closing = this.#closeAsync(this.#asyncInput);
    else if (!this.isRunning) iterator!.return?.();
  }

  /**
   * Reads no more, and runs no code of the user's now. An async input may have a descriptor, so it is closed soon.
   * An iterator is left, as any other that nobody finishes.
   */
  drop(): void {
    const input = this.#asyncInput;
    if (this.#tryStop() && input) queueMicrotask(() => void this.#closeAsync(input));
  }

  /** A source that is in the middle of an item may never close, so the wait for it is bounded. */
  #closeAsync(input: AsyncInput): Promise<void> {
    const isBusy = this.#isAwaitingItem;
    const close = async (): Promise<void> => {
      await input.close(isBusy);
    };
    const closed = close().catch((error: unknown) => {
      if (this.#closeErrors) this.#closeErrors.push(error);
      else this.#scheduler.closeFailed(error);
    });
    if (!isBusy) return closed;
    return new Promise((resolve) => {
      const cancelAlarm = alarm(INPUT_CLOSING_GRACE_MS, resolve);
      void closed.then(cancelAlarm).then(resolve);
    });
  }

  /** Settles as the closing of an async input does, like the end of a `for await` that is left. */
  async closed(): Promise<void> {
    const errors: unknown[] = [];
    this.#closeErrors = errors;
    await this.#closing;
    this.#closeErrors = undefined;
    if (errors.length > 0) throw errors[0];
  }
}
