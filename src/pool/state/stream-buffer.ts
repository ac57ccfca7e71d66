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
import { markRead } from '../../future/unread-failures.js';

const enum StreamWord {
  /** It holds the unread failure of a stream that nobody has begun to read. */
  Notice = 2,
  ReaderSlot,
  ReaderIdent,
  Limit,
  Flags,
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
}

/** Frees the items that are left in a stream's block, which nobody else can reach. */
export function releaseStreamItems(at: number): void {
  new Fifo(mem, at + StreamWord.Channel + BODY).dispose();
}

export class StreamBuffer {
  readonly at: number;
  readonly channel: Channel;
  readonly #holding: number;
  readonly #limit: number;
  readonly #readerSlot: number;

  /** Takes over a reference to the block. */
  constructor(at: number) {
    this.at = at;
    this.#holding = hold(at);
    this.#limit = mem[at + StreamWord.Limit];
    this.#readerSlot = mem[at + StreamWord.ReaderSlot];
    this.channel = new Channel(
      mem.subarray(at + StreamWord.Channel, at + StreamWord.Channel + CHANNEL_WORDS),
      this.#limit,
    );
  }

  /** Takes over the reference to `notice`. */
  static create(limit: number, notice: number): StreamBuffer {
    const at = cleared(allocate(StreamWord.Channel + CHANNEL_WORDS, 1), StreamWord.Channel + CHANNEL_WORDS);
    mem[at + StreamWord.Notice] = notice;
    mem[at + StreamWord.ReaderSlot] = mySlot;
    mem[at + StreamWord.ReaderIdent] = me.ident;
    mem[at + StreamWord.Limit] = limit;
    return new StreamBuffer(setFinalizer(at, Finalizer.Stream));
  }

  has(flag: StreamFlag): boolean {
    return (Atomics.load(mem, this.at + StreamWord.Flags) & flag) !== 0;
  }

  raise(flag: StreamFlag): void {
    Atomics.or(mem, this.at + StreamWord.Flags, flag);
    this.channel.notFull.wakeAll();
  }

  dropNotice(): void {
    markRead(mem[this.at + StreamWord.Notice]);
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

  /** There must be room. Throws `ShutDownError` if the reader has left. */
  put(item: unknown): void {
    const message = fitsInBox(item) ? 0 : encode(item, YIELDED);
    try {
      this.channel.tryPut(message, message === 0 ? (item as number) : 0, 0);
    } catch (error) {
      discard(message);
      throw error;
    }
    wakeInbox(this.#readerSlot);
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
