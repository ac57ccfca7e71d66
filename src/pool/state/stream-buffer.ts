/** What the two ends of a `stream` share: a queue in a heap block. The reader waits in its inbox, as for any result. */
import { fitsInBox } from '../../core/memory/box.js';
import { allocate, cleared, Finalizer, setFinalizer } from '../../core/memory/heap.js';
import { hold, releaseHolding } from '../../core/memory/holdings.js';
import { mem } from '../../core/memory/memory.js';
import { hasDied, me, mySlot } from '../../core/memory/thread-table.js';
import { YIELDED } from '../../send/common/refusal.js';
import { discard, encode } from '../../send/message.js';
import { Channel, CHANNEL_WORDS } from '../../shared/channel.js';
import { BODY } from '../../shared/container.js';
import { Fifo } from '../../shared/fifo.js';
import { wakeInbox } from '../../future/inbox-gate.js';
import { fileFailure, markRead } from '../../future/unread-failures.js';

const enum StreamWord {
  /** It holds the unread failure of a stream that nobody has begun to read. */
  Notice = 2,
  ReaderSlot,
  ReaderIdent,
  Limit,
  Flags,
  /** The most items, while the reader waits for a batch. */
  Capacity,
  /** How many items the writer would make a batch of, or 0. It is only a hint. */
  BatchSize,
  /** While the reader waits for a batch, that one's size. Otherwise 0, and each item wakes it. */
  WakeAt,
  Channel = 16,
}

export const enum StreamFlag {
  /** The stream has a timeout or a signal. */
  HasLimit = 1,
  /** The reader waits for the pool's end, so it will make no more room. */
  IsForsaken = 2,
  /** The reader has left, and the generator's `finally` has been reached. */
  IsCleaningUp = 4,
  /** The reader is a task of the same pool, and runs the generator itself. */
  IsLocal = 8,
  /** Somebody has begun to read it, or it has ended. */
  NeedsNoNotice = 16,
}

const DEFAULT_LIMIT = 16;
const DEFAULT_CAPACITY = 1024;

/** Frees the items that are left in a stream's block, which nobody else can reach. */
export function releaseStreamItems(at: number): void {
  new Fifo(mem, at + StreamWord.Channel + BODY).dispose();
}

export class StreamBuffer {
  readonly at: number;
  readonly channel: Channel;
  readonly #holding: number;
  readonly #limit: number;
  readonly #capacity: number;
  readonly #readerSlot: number;

  /** Takes over a reference to the block. */
  constructor(at: number) {
    this.at = at;
    this.#holding = hold(at);
    this.#limit = mem[at + StreamWord.Limit];
    this.#capacity = mem[at + StreamWord.Capacity];
    this.#readerSlot = mem[at + StreamWord.ReaderSlot];
    this.channel = new Channel(
      mem.subarray(at + StreamWord.Channel, at + StreamWord.Channel + CHANNEL_WORDS),
      this.#capacity,
    );
  }

  /** @param limit 0 for the default, which alone a batch may exceed. */
  static create(limit: number): StreamBuffer {
    const at = cleared(allocate(StreamWord.Channel + CHANNEL_WORDS, 1), StreamWord.Channel + CHANNEL_WORDS);
    mem[at + StreamWord.ReaderSlot] = mySlot;
    mem[at + StreamWord.ReaderIdent] = me.ident;
    mem[at + StreamWord.Limit] = limit || DEFAULT_LIMIT;
    mem[at + StreamWord.Capacity] = limit || DEFAULT_CAPACITY;
    return new StreamBuffer(setFinalizer(at, Finalizer.Stream));
  }

  has(flag: StreamFlag): boolean {
    return (Atomics.load(mem, this.at + StreamWord.Flags) & flag) !== 0;
  }

  raise(flag: StreamFlag): void {
    Atomics.or(mem, this.at + StreamWord.Flags, flag);
    this.channel.notFull.wakeAll();
  }

  /** Has the stream reported as a failure unless `dropNotice` is called, before or after. A second call does nothing. */
  fileNotice(name: string): void {
    if (Atomics.load(mem, this.at + StreamWord.Notice) !== 0) return;
    const remedy = 'Loop over it with for or for await: awaiting the stream itself reads nothing';
    const notice = fileFailure('A stream did not finish:\n', `Nobody read stream(${name || '…'}). ${remedy}`);
    Atomics.store(mem, this.at + StreamWord.Notice, notice);
    if (this.has(StreamFlag.NeedsNoNotice)) markRead(notice);
  }

  dropNotice(): void {
    Atomics.or(mem, this.at + StreamWord.Flags, StreamFlag.NeedsNoNotice);
    markRead(Atomics.load(mem, this.at + StreamWord.Notice));
  }

  get isReadHere(): boolean {
    return this.#readerSlot === mySlot;
  }

  get isReaderDead(): boolean {
    return hasDied(mem[this.at + StreamWord.ReaderIdent]);
  }

  get isClosed(): boolean {
    return this.channel.store.isClosed;
  }

  /** For the one writer, who therefore needs no latch. */
  get hasRoom(): boolean {
    return this.channel.store.hasRoom(this.#limit);
  }

  /** Whether the writer may go past the limit, since the reader waits for a batch. This room can vanish at any time. */
  get hasRoomInBatch(): boolean {
    return this.channel.store.hasRoom(2 * Atomics.load(mem, this.at + StreamWord.WakeAt));
  }

  /** There must be room. Throws `ShutDownError` if the reader has left. */
  put(item: unknown): void {
    const message = fitsInBox(item) ? 0 : encode(item, YIELDED);
    try {
      this.channel.tryPut(message, message === 0 ? (item as number) : 0, 0);
    } catch (error) {
      discard(message);
      throw error;
    }
    const wakeAt = Atomics.load(mem, this.at + StreamWord.WakeAt);
    if (wakeAt === 0 || this.channel.store.size >= wakeAt) wakeInbox(this.#readerSlot);
  }

  /** Whether items come too slowly to keep the reader busy, and too quickly to wake it for each. */
  get isWorthBatching(): boolean {
    return mem[this.at + StreamWord.BatchSize] > 1;
  }

  /** A batch leaves the writer as much room again, in which it goes on while the reader wakes. */
  suggestBatch(size: number): void {
    const fitting = Math.floor(Math.min(size, this.#capacity / 2));
    if (fitting !== mem[this.at + StreamWord.BatchSize]) mem[this.at + StreamWord.BatchSize] = fitting;
  }

  /** Has the reader woken only by a batch. It must then wait with a timeout, and look again once it has switched this off. */
  set wantsBatch(wantsBatch: boolean) {
    Atomics.store(mem, this.at + StreamWord.WakeAt, wantsBatch ? mem[this.at + StreamWord.BatchSize] : 0);
  }

  /** For the reader, or for the writer once the reader is dead: drops the items, and wakes the writer. */
  close(dropsNotice: boolean = true): void {
    if (dropsNotice) this.dropNotice();
    this.channel.shutdown(true);
    this.channel.store.dispose();
  }

  release(): void {
    releaseHolding(this.#holding);
  }
}
