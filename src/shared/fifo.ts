/** First in, first out: a chain of segments in the heap, with a latch for each end. */
import { allocate, free } from '../core/memory/heap.js';
import { tryLatch, unlatch } from '../core/memory/latch.js';
import { mem } from '../core/memory/memory.js';
import { Store, StoreWord } from './store.js';

const enum Segment {
  Next = 2,
  /** The number of its first item. */
  Base = 3,
  Boxes = 4,
  Words = 256,
  Capacity = (256 - 4) / 2,
}

/**
 * A young store frees its last segment whenever it runs empty, since a thread that blocks runs no finalizers, and
 * may make short-lived queues without end. An old one keeps it, so that its two ends stay out of each other's way.
 */
const YOUNG = 4096;

/** The last item that a reader has seen, and its segment, which is 0 before the first. */
export interface Bookmark {
  segment: number;
  number: number;
}

export class Fifo extends Store {
  constructor(words: Int32Array, at: number) {
    super(words, at, { hasOneLatch: false });
  }

  reserve(): number {
    const { words, at } = this;
    const puts = words[at + StoreWord.Puts];
    const last = words[at + StoreWord.PutEnd];
    const index = last === 0 ? Segment.Capacity : (puts - mem[last + Segment.Base]) | 0;
    if (index < Segment.Capacity) return last + Segment.Boxes + 2 * index;
    const segment = allocate(Segment.Words, 0);
    mem[segment + Segment.Base] = puts;
    if (last === 0) words[at + StoreWord.GetEnd] = segment;
    else mem[last + Segment.Next] = segment;
    words[at + StoreWord.PutEnd] = segment;
    return segment + Segment.Boxes;
  }

  commit(): void {
    this.raise(StoreWord.Puts);
  }

  front(): number {
    const { words, at } = this;
    const gets = words[at + StoreWord.Gets];
    if (gets === words[at + StoreWord.KnownPuts]) {
      const { puts } = this;
      words[at + StoreWord.KnownPuts] = puts;
      if (gets === puts) return 0;
    }
    const first = words[at + StoreWord.GetEnd];
    const index = (gets - mem[first + Segment.Base]) | 0;
    if (index < Segment.Capacity) return first + Segment.Boxes + 2 * index;
    const next = mem[first + Segment.Next];
    words[at + StoreWord.GetEnd] = next;
    free(first);
    return next + Segment.Boxes;
  }

  drop(): void {
    const { words, at } = this;
    this.raise(StoreWord.Gets);
    const gets = words[at + StoreWord.Gets];
    const mayShrink = gets >>> 0 <= YOUNG && gets === words[at + StoreWord.KnownPuts];
    if (!mayShrink || !tryLatch(words, this.putLatch)) return;
    if (this.isEmpty) this.shrink();
    unlatch(words, this.putLatch);
  }

  /** Under the get latch: the boxes of the items after the bookmark, oldest first. It moves the bookmark to each. */
  *boxes(bookmark: Bookmark = { segment: 0, number: 0 }): Generator<number> {
    if (this.front() === 0) return;
    const { words, at, puts, gets } = this;
    words[at + StoreWord.KnownPuts] = puts;
    if (bookmark.segment === 0 || !this.has(bookmark.number)) {
      bookmark.segment = words[at + StoreWord.GetEnd];
      bookmark.number = (gets - 1) | 0;
    }
    const index = (): number => (bookmark.number - mem[bookmark.segment + Segment.Base]) | 0;
    while (((bookmark.number + 1) | 0) !== puts) {
      bookmark.number = (bookmark.number + 1) | 0;
      if (index() === Segment.Capacity) bookmark.segment = mem[bookmark.segment + Segment.Next];
      yield bookmark.segment + Segment.Boxes + 2 * index();
    }
  }

  /** Under the get latch: the number of the oldest item. Items are numbered by the puts before them. */
  get gets(): number {
    return this.words[this.at + StoreWord.Gets];
  }

  /** Under the get latch: whether the item that was put with this number is still there. */
  has(number: number): boolean {
    return ((number - this.gets) | 0) >= 0;
  }

  protected shrink(): void {
    const segment = this.words[this.at + StoreWord.PutEnd];
    this.words[this.at + StoreWord.PutEnd] = 0;
    if (segment !== 0) free(segment);
  }
}
