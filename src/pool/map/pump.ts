/**
 * Reads an async input ahead of its map. Each item is copied as it comes, since a source may use its buffer again.
 * The copies go to the map in batches: when the allowance is used up, and whenever the event loop turns.
 */
import { INPUT_CLOSING_GRACE_MS } from '../../core/base/budgets.js';
import { fitsInBox } from '../../core/memory/box.js';
import { wrongType } from '../../core/base/checks.js';
import { alarm, setImmediate } from '../../core/base/deadline.js';
import { release } from '../../core/memory/heap.js';
import { turnIfDue } from '../../core/wait/loop.js';
import { encodeNow } from '../../send/message.js';
import { reportFailure } from '../../future/unread-failures.js';
import { type AsyncInput, DONE, type SyncInput } from './input.js';
import { Encoded } from './pages.js';

export interface Consumer {
  /** How many more items may be read now. */
  allowance(): number;
  /** Sees each item before it is copied. */
  check(item: unknown): void;
  /** Takes all that `next` has. */
  take(): void;
}

/** The size of an item that is text or bytes, and otherwise 0. */
export function bytesOf(item: unknown): number {
  return typeof item === 'string' ? item.length : ArrayBuffer.isView(item) ? item.byteLength : 0;
}

export class Pump implements SyncInput {
  /** The size of the last item, if that was text or bytes. */
  itemBytes = 0;
  readonly #input: AsyncInput;
  readonly #consumer: Consumer;
  #batch: (number | Encoded)[] = [];
  #taken = 0;
  #index: number;
  #allowed = 0;
  #isRunning = false;
  #isBusy = false;
  #isFlushDue = false;
  #isOver = false;
  /** How the input ended, until the consumer has heard it. */
  #end: { error: unknown } | typeof DONE | undefined;
  #closing: Promise<void> | undefined;
  #onCloseError: ((error: unknown) => void) | undefined;

  constructor(input: AsyncInput, consumer: Consumer, firstIndex: number) {
    this.#input = input;
    this.#consumer = consumer;
    this.#index = firstIndex;
  }

  /** How many items `next` has. */
  get size(): number {
    return this.#batch.length - this.#taken;
  }

  /** Whether it is reading, and not waiting for room. */
  get isRunning(): boolean {
    return this.#isRunning;
  }

  get hasNews(): boolean {
    return this.size > 0 || this.#end !== undefined;
  }

  next(): IteratorResult<unknown> | undefined {
    if (this.size > 0) return { value: this.#batch[this.#taken++] };
    const end = this.#end;
    this.#end = undefined;
    if (end && 'error' in end) throw end.error;
    return end;
  }

  /** Goes on reading, if there is room. */
  resume(): void {
    if (!this.#isRunning && !this.#isOver && (this.#allowed = this.#consumer.allowance()) > 0) void this.#run();
  }

  flush(): void {
    if (!this.hasNews) return;
    this.#consumer.take();
    this.#batch = [];
    this.#taken = 0;
    if (!this.#isOver) this.#allowed = this.#consumer.allowance();
  }

  async #run(): Promise<void> {
    this.#isRunning = true;
    while (this.#allowed > 0 && !this.#isOver) {
      let step: IteratorResult<unknown>;
      this.#isBusy = true;
      try {
        step = await this.#input.next();
        if (Object(step) !== step) throw wrongType("The result of the input's next()", 'an object', step);
      } catch (error) {
        this.#isBusy = false;
        if (!this.#isOver) this.#input.cleanUp?.();
        return this.#finish({ error });
      }
      this.#isBusy = false;
      if (step.done || this.#isOver) return this.#finish(DONE);
      this.#add(step.value);
      const turn = turnIfDue(true);
      if (turn) await turn;
    }
    this.#isRunning = false;
    // Results may have been read while it waited for its turn.
    this.resume();
  }

  #add(value: unknown): void {
    try {
      this.#consumer.check(value);
      this.#batch.push(fitsInBox(value) ? value : new Encoded(encodeNow(value, ~this.#index)));
    } catch (error) {
      this.#close();
      return this.#finish({ error });
    }
    this.#index++;
    this.itemBytes = bytesOf(value);
    if (--this.#allowed <= 0) return this.flush();
    if (this.#isFlushDue) return;
    this.#isFlushDue = true;
    setImmediate(() => ((this.#isFlushDue = false), this.flush()));
  }

  #finish(end: { error: unknown } | typeof DONE): void {
    if (this.#isOver) return;
    this.#isOver = true;
    this.#end = end;
    this.flush();
  }

  /** Drops what was read, and closes the input. */
  return(): void {
    for (const item of this.#batch.splice(this.#taken)) if (item instanceof Encoded) release(item.message);
    this.#end = undefined;
    if (this.#isOver) return;
    this.#isOver = true;
    this.#close();
  }

  #close(): void {
    const isBusy = this.#isBusy;
    const close = async (): Promise<void> => void (await this.#input.close(isBusy));
    const closed = close().catch((error: unknown) =>
      this.#onCloseError ? this.#onCloseError(error) : reportFailure('Closing the input of a map failed:\n', error),
    );
    this.#closing = !isBusy
      ? closed
      : new Promise((resolve) => void closed.then(alarm(INPUT_CLOSING_GRACE_MS, resolve)).then(resolve));
  }

  /** Settles as closing the input does, like the end of a `for await` that is left. */
  async closed(): Promise<void> {
    const errors: unknown[] = [];
    this.#onCloseError = (error) => errors.push(error);
    await this.#closing;
    this.#onCloseError = undefined;
    if (errors.length > 0) throw errors[0];
  }
}
