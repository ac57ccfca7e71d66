/** The three public queues, over `channel.ts`. */
import { awaitDemand } from '../core/wait/await.js';
import { block } from '../core/wait/block.js';
import { fitsInBox } from '../core/memory/box.js';
import { checkInteger, checkNumber, checkOptional, checkOptions, show } from '../core/base/checks.js';
import {
  asyncLimitsOf,
  asyncTimeoutOf,
  type AsyncWaitOptions,
  timeoutOf,
  type WaitOptions,
} from '../core/base/deadline.js';
import { EmptyError, FullError, ShutDownError } from '../core/base/errors.js';
import { partsOf, Shareable } from '../core/memory/shareable.js';
import { consume, discard, encode, importsFor } from '../send/message.js';
import { ON_DEPOSIT } from '../send/common/registry.js';
import { Channel, CHANNEL_WORDS, itemIn, Taken } from './channel.js';
import { addHandle, Contents, setContents, trackHandle } from './container.js';

/** The extra option of a put to a `PriorityQueue`. */
export interface PriorityOptions {
  /** Lowest first. Default: the item, which must then be a number. */
  priority?: number | undefined;
}

const PUT_KEYS = { nowait: [], blocking: ['timeout'], async: ['timeout', 'signal'] };
const PRIORITY_KEYS = {
  nowait: ['priority'],
  blocking: ['timeout', 'priority'],
  async: ['timeout', 'signal', 'priority'],
};

/** @internal */
export let channelOf: (queue: Queue<unknown>) => Channel;

function contentsOf(queue: object): Contents {
  if (queue instanceof PriorityQueue) return Contents.Priority;
  return queue instanceof LifoQueue ? Contents.Lifo : Contents.Fifo;
}

/** A first-in, first-out queue for any number of producers and consumers. Items are copied, as arguments are. */
export class Queue<T = unknown> extends Shareable {
  readonly #channel: Channel;
  readonly #maxSize: number;
  readonly #keys: Record<keyof typeof PUT_KEYS, string[]>;
  readonly #taken = new Taken();

  /** @param maxSize The most items that it holds. Default: 0, which is no limit. */
  constructor(maxSize: number = 0) {
    const limit = maxSize === Infinity ? 0 : Math.max(0, checkInteger('maxSize', maxSize, -0x7fffffff));
    super(CHANNEL_WORDS, [limit]);
    const { words } = partsOf(this);
    const contents = contentsOf(this);
    setContents(words, contents);
    this.#channel = new Channel(words, limit);
    this.#maxSize = limit;
    this.#keys = contents === Contents.Priority ? PRIORITY_KEYS : PUT_KEYS;
    trackHandle(this, words);
  }

  static {
    channelOf = (queue) => queue.#channel;
  }

  /** How many items it holds now. */
  get size(): number {
    return this.#channel.store.size;
  }

  /** Whether it holds no item. */
  get empty(): boolean {
    return this.size === 0;
  }

  /** Whether a put would have to wait. */
  get full(): boolean {
    return this.#channel.isFull;
  }

  /** The most items that it holds, or 0 for no limit. */
  get maxSize(): number {
    return this.#maxSize;
  }

  /** How many items were put and not yet marked with `taskDone`. */
  get unfinished(): number {
    return this.#channel.unfinished;
  }

  /** Whether `shutdown` was called. */
  get isShutdown(): boolean {
    return this.#channel.store.isClosed;
  }

  /** Adds an item, and blocks while the queue is full. Throws `FullError` on timeout. */
  put(item: T, options?: WaitOptions): void {
    this.#put(item, timeoutOf(options, 'refuse', this.#keys.blocking), options);
  }

  /** Adds an item, or throws `FullError` at once. */
  putNowait(item: T, options?: object): void {
    checkOptions(options, this.#keys.nowait);
    this.#put(item, 0, options);
  }

  #put(item: T, timeout: number, options: object | undefined): void {
    const channel = this.#channel;
    const priority = this.#priority(item, options);
    const message = fitsInBox(item) ? 0 : encode(item, 'item');
    const number = message === 0 ? (item as number) : 0;
    let demand;
    try {
      if (!channel.notFull.isStarving && channel.tryPut(message, number, priority)) return;
      demand = channel.putting(message, number, priority);
      if (!block(demand, timeout)) throw this.#noRoom();
    } catch (error) {
      demand?.end();
      discard(message);
      throw error;
    }
  }

  /** The async twin of `put`. The item is copied at the call. */
  async putAsync(item: T, options?: AsyncWaitOptions): Promise<void> {
    const timeout = asyncTimeoutOf(options, 'refuse', this.#keys.async);
    const priority = this.#priority(item, options);
    const message = fitsInBox(item) ? 0 : encode(item, 'item');
    const demand = this.#channel.putting(message, message === 0 ? (item as number) : 0, priority);
    try {
      if (!(await awaitDemand(demand, { timeout, signal: options?.signal }))) throw this.#noRoom();
    } catch (error) {
      demand.end();
      discard(message);
      throw error;
    }
  }

  #priority(item: T, options: (WaitOptions & PriorityOptions) | undefined): number {
    if (this.#keys !== PRIORITY_KEYS) return 0;
    if (options?.priority !== undefined) return checkNumber('priority', options.priority);
    if (typeof item === 'number') return checkNumber('priority', item);
    throw new TypeError(`Only a number is its own priority. Give ${show(item)} one with put(item, { priority })`);
  }

  #noRoom(): FullError {
    return new FullError(`The queue is full: it holds its maxSize of ${this.#maxSize}`);
  }

  /** Removes the next item, and blocks while there is none. Throws `EmptyError` on timeout. */
  get(options?: WaitOptions): T {
    return this.#get(timeoutOf(options, 'refuse'));
  }

  /** Removes the next item, or throws `EmptyError` at once. */
  getNowait(): T {
    return this.#get(0);
  }

  #get(timeout: number): T {
    const channel = this.#channel;
    let taken = this.#taken;
    if (channel.notEmpty.isStarving || !channel.tryGet(taken)) {
      taken = new Taken();
      if (!block(channel.getting(taken), timeout)) throw new EmptyError('The queue is empty');
    }
    return itemIn(taken) as T;
  }

  /** The async twin of `get`. */
  async getAsync(options?: AsyncWaitOptions): Promise<T> {
    const settings = asyncLimitsOf(options, 'refuse');
    const taken = new Taken();
    if (!(await awaitDemand(this.#channel.getting(taken), settings))) throw new EmptyError('The queue is empty');
    if (taken.message === 0) return taken.number as T;
    const imports = importsFor(taken.message);
    if (imports) await imports;
    return consume(taken.message) as T;
  }

  /** Marks one item as dealt with, for `join`. Throws a `RangeError` if called more often than `put`. */
  taskDone(): void {
    if (!this.#channel.tryFinishOne()) throw new RangeError('taskDone() was called more times than there were items');
  }

  /** Blocks until every item has been marked with `taskDone`. Returns false on timeout. */
  join(options?: WaitOptions): boolean {
    return block(this.#channel.joining(), timeoutOf(options, 'refuse'));
  }

  /** The async twin of `join`. */
  async joinAsync(options?: AsyncWaitOptions): Promise<boolean> {
    return awaitDemand(this.#channel.joining(), asyncLimitsOf(options, 'refuse'));
  }

  /**
   * Makes puts throw `ShutDownError`, and gets too once the queue is empty. Those that wait are woken.
   * With `immediate`, the items that are left are dropped and count as done.
   */
  shutdown(options?: { immediate?: boolean | undefined }): void {
    checkOptions(options, ['immediate']);
    checkOptional('immediate', options?.immediate, 'boolean');
    this.#channel.shutdown(options?.immediate === true);
  }

  /** Gets items until the queue is shut down and empty. */
  *[Symbol.iterator](): Generator<T, void, undefined> {
    try {
      for (;;) yield this.get();
    } catch (error) {
      if (!(error instanceof ShutDownError)) throw error;
    }
  }

  /** The async twin of iterating. */
  async *[Symbol.asyncIterator](): AsyncGenerator<T, void, undefined> {
    try {
      for (;;) yield this.getAsync();
    } catch (error) {
      if (!(error instanceof ShutDownError)) throw error;
    }
  }

  /** @internal */
  [ON_DEPOSIT](): void {
    addHandle(partsOf(this).words);
  }

  /** @internal */
  protected describe(): string {
    return `size: ${this.size}${this.#maxSize ? `/${this.#maxSize}` : ''}${this.isShutdown ? ', shut down' : ''}`;
  }
}

/** A queue that gives the newest item first. */
export class LifoQueue<T = unknown> extends Queue<T> {}

/** A queue that gives the item of lowest priority first, and items of equal priority in order. */
export class PriorityQueue<T = unknown> extends Queue<T> {
  override put(item: T, options?: WaitOptions & PriorityOptions): void {
    super.put(item, options);
  }

  override putNowait(item: T, options?: PriorityOptions): void {
    super.putNowait(item, options);
  }

  override putAsync(item: T, options?: AsyncWaitOptions & PriorityOptions): Promise<void> {
    return super.putAsync(item, options);
  }
}
