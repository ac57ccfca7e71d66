/**
 * Where a queue's items lie. The two counts are the whole truth: a put or a get happens at the one store that raises
 * its count, so a thread that dies at any other instruction has either done it all or done nothing.
 */
import { blockIn } from '../core/memory/box.js';
import { release } from '../core/memory/heap.js';
import { latched } from '../core/memory/latch.js';
import { carry, loadWide } from '../core/memory/wide-count.js';

/**
 * The words of a store and its subclasses. Each end has its own cache lines, and what the other end reads has a line to
 * itself.
 */
export const enum StoreWord {
  PutLatch = 0,
  KnownGets = 2,
  PutEnd = 4,
  /** This and `Gets` are wide counts, of two words. */
  Puts = 16,
  GetLatch = 32,
  KnownPuts = 33,
  GetEnd = 34,
  Gets = 48,
  IsClosed = 64,
  Size = 80,
}

export const STORE_WORDS: number = StoreWord.Size;

export function sizeOfStore(words: Int32Array, at: number): number {
  for (;;) {
    const gets = Atomics.load(words, at + StoreWord.Gets);
    const puts = Atomics.load(words, at + StoreWord.Puts);
    if (puts === gets || Atomics.load(words, at + StoreWord.Gets) === gets) return (puts - gets) | 0;
  }
}

export abstract class Store {
  readonly words: Int32Array;
  readonly at: number;
  readonly putLatch: number;
  readonly getLatch: number;

  constructor(words: Int32Array, at: number, { hasOneLatch }: { hasOneLatch: boolean }) {
    this.words = words;
    this.at = at;
    this.putLatch = at + StoreWord.PutLatch;
    this.getLatch = hasOneLatch ? this.putLatch : at + StoreWord.GetLatch;
  }

  /** Under the put latch: makes room for one item, and returns the address of its box. This alone can throw. */
  abstract reserve(priority: number): number;
  /** Under the put latch: adds the item that was written to the reserved box. */
  abstract commit(): void;
  /** Under the get latch: the address of the next item's box, or 0 if there is none. */
  abstract front(): number;
  /** Under the get latch: removes the item that `front` gave. */
  abstract drop(): void;
  /** Gives back the memory of a store that is empty, and that nobody else can reach. */
  protected abstract shrink(): void;

  get size(): number {
    return sizeOfStore(this.words, this.at);
  }

  /**
   * Whether it has no item, by a test cheap enough to spin on. It can be out of date only by gets that have just
   * happened.
   */
  get isEmpty(): boolean {
    return this.words[this.at + StoreWord.Gets] === this.puts;
  }

  get puts(): number {
    return Atomics.load(this.words, this.at + StoreWord.Puts);
  }

  /** As `puts`, but it does not wrap. */
  get totalPuts(): number {
    return loadWide(this.words, this.at + StoreWord.Puts);
  }

  get isClosed(): boolean {
    return Atomics.load(this.words, this.at + StoreWord.IsClosed) !== 0;
  }

  /** As `isClosed`, by the plain read that will do under the put latch. */
  get refusesPuts(): boolean {
    return this.words[this.at + StoreWord.IsClosed] !== 0;
  }

  /**
   * Under the put latch: whether it has fewer than `limit` items. It looks at the other end only when its last look no
   * longer shows room.
   */
  hasRoom(limit: number): boolean {
    const { words, at } = this;
    const puts = words[at + StoreWord.Puts];
    if (((puts - words[at + StoreWord.KnownGets]) | 0) < limit) return true;
    const gets = Atomics.load(words, at + StoreWord.Gets);
    words[at + StoreWord.KnownGets] = gets;
    return ((puts - gets) | 0) < limit;
  }

  /** Refuses further puts: none succeeds after this returns. */
  close(): void {
    latched(this.words, this.putLatch, () => this.markClosed());
  }

  /** As `close`, for the supervisor, which takes no latch. A put that is under way may still succeed. */
  markClosed(): void {
    Atomics.store(this.words, this.at + StoreWord.IsClosed, 1);
  }

  protected raise(count: StoreWord.Puts | StoreWord.Gets): void {
    const old = this.words[this.at + count];
    Atomics.store(this.words, this.at + count, old + 1);
    carry(this.words, this.at + count, old, 1);
  }

  /** Frees everything. Nobody else may be able to reach the store. */
  dispose(): void {
    for (let box = this.front(); box !== 0; box = this.front()) {
      const block = blockIn(box);
      this.drop();
      release(block);
    }
    this.shrink();
  }
}
