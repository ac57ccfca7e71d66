/**
 * A pool's work list: tasks and pages in the order of their coming, and the chunks that the seats have cut from them.
 * It has one reference to each. Work that has been claimed or ended out of turn stays on it until it is at the front.
 *
 * A chunk is only a hint of which items to try, since each is claimed when it starts. So a worker with nothing to do
 * can share another's chunk, and no item waits behind a long one.
 */
import { blockIn, fillBox } from '../../core/memory/box.js';
import { release } from '../../core/memory/heap.js';
import { latch, latched, tryLatch, unlatch } from '../../core/memory/latch.js';
import { mem } from '../../core/memory/memory.js';
import { Fifo } from '../../shared/fifo.js';
import { STORE_WORDS } from '../../shared/store.js';
import { Page } from './page.js';
import type { Seat } from './seat.js';
import * as tasks from './task.js';
import { Status, trySwap, WorkKind } from './work.js';

/**
 * Two hints about the backlog, in a pool with `maxPending`. A counter would go wrong for good when a thread died between
 * starting a task and counting it. So the list itself is counted, and these keep that rare.
 */
const enum Word {
  /** The backlog is no larger than this. Written under the put latch. */
  Bound,
  Shape,
  Fifo = 16,
}

const enum Shape {
  /** The list holds pending tasks only, so its size is the backlog. */
  Even,
  /** It may hold pages, or tasks that have left the backlog out of turn. */
  Uneven,
  /** As `Uneven`, unless the count that is under way finds otherwise. */
  Counting,
}

export const WORK_LIST_WORDS: number = Word.Fifo + STORE_WORDS;

/** What `take` gives where it gives no task. */
export const enum Taken {
  Nothing = 0,
  /** A chunk, which is now in the seat. */
  Chunk = -1,
}

export interface Census {
  pending: number;
  running: number;
  /** There are no pages, and every task on the list is pending. */
  isEven: boolean;
}

export class WorkList {
  readonly #at: number;
  readonly #fifo: Fifo;
  readonly #seats: readonly Seat[];
  readonly #maxPending: number;

  constructor(at: number, seats: readonly Seat[], maxPending: number) {
    this.#at = at;
    this.#fifo = new Fifo(mem, at + Word.Fifo);
    this.#seats = seats;
    this.#maxPending = maxPending;
  }

  /** The address by which a thread that knows nothing of pools can tell whether it is empty. */
  get storeAddress(): number {
    return this.#fifo.at;
  }

  /** How many tasks and pages it has. */
  get size(): number {
    return this.#fifo.size;
  }

  /** Cheap enough to spin on. It can be out of date only by work that has just been taken. */
  get isEmpty(): boolean {
    return this.#fifo.isEmpty;
  }

  get isClosed(): boolean {
    return this.#fifo.isClosed;
  }

  /** Whether a worker that spins should stop and look. */
  get isWorthALook(): boolean {
    return !this.#fifo.isEmpty || this.#fifo.refusesPuts;
  }

  /** No push succeeds after this returns. */
  close(): void {
    this.#fifo.close();
  }

  /** The same with no latch, for when nobody is left who could push. */
  closeUnreachable(): void {
    this.#fifo.markClosed();
  }

  /** Frees everything. Nobody else may be able to reach the pool. */
  dispose(): void {
    for (const seat of this.#seats) seat.releaseChunk();
    this.#fifo.dispose();
  }

  /** Adds a task or a page, and takes over a reference to it. It refuses both when it is closed, and a task when it is full. */
  tryPush(work: number, beforeCommit?: () => void): boolean {
    const fifo = this.#fifo;
    latch(mem, fifo.putLatch);
    try {
      if (fifo.refusesPuts) return false;
      if (this.#maxPending !== Infinity && !this.#tryAddToBacklog(work)) return false;
      fillBox(fifo.reserve(), work, 0);
      beforeCommit?.();
      fifo.commit();
      return true;
    } finally {
      unlatch(mem, fifo.putLatch);
    }
  }

  #tryAddToBacklog(work: number): boolean {
    if (!tasks.isTask(work)) {
      this.markUneven();
      mem[this.#at + Word.Bound] += new Page(work).count;
      return true;
    }
    if (this.#countBacklog(this.#maxPending) >= this.#maxPending) return false;
    mem[this.#at + Word.Bound]++;
    return true;
  }

  /** Work has left the backlog, though it may still be on the list. */
  markUneven(): void {
    Atomics.store(mem, this.#at + Word.Shape, Shape.Uneven);
  }

  /** How many tasks and items wait, in a pool with `maxPending`. An answer below `exactFrom` may be too high. */
  backlog(exactFrom: number): number {
    return latched(mem, this.#fifo.putLatch, () => this.#countBacklog(exactFrom));
  }

  #countBacklog(exactFrom: number): number {
    const bound = this.#at + Word.Bound;
    const shape = this.#at + Word.Shape;
    if (Atomics.load(mem, shape) === Shape.Even) mem[bound] = this.size;
    else if (mem[bound] >= exactFrom) {
      Atomics.store(mem, shape, Shape.Counting);
      const { pending, isEven } = this.census();
      mem[bound] = pending;
      if (isEven) trySwap(shape, Shape.Counting, Shape.Even);
    }
    return mem[bound];
  }

  /** Counts the work itself, which costs a submit nothing and stays true whoever dies. */
  census(): Census {
    const census = { pending: 0, running: 0, isEven: true };
    const note = (status: Status): void => {
      if (status === Status.Pending) census.pending++;
      else census.isEven = false;
      if (status >= Status.Running) census.running++;
    };
    return this.whileNothingStarts(() => {
      const pages = new Set<number>();
      for (const box of this.#fifo.boxes()) {
        const work = blockIn(box);
        if (tasks.isTask(work)) note(tasks.statusOf(work));
        else pages.add(work);
      }
      for (const seat of this.#seats) {
        const { page, task } = seat;
        if (page) pages.add(page.at);
        // A task that has just left its seat may have been freed, and its block used again.
        if (task !== 0 && tasks.statusOf(task) >= Status.Running && seat.task === task) census.running++;
      }
      for (const at of pages) {
        const page = new Page(at);
        for (let index = 0; index < page.count; index++) note(page.statusOf(index));
        census.isEven = false;
      }
      return census;
    });
  }

  /** Runs `section` under the latch with which workers take work. It must run no code of the user's. */
  whileNothingStarts<T>(section: () => T): T {
    return latched(mem, this.#fifo.getLatch, section);
  }

  /** The same for the supervisor, which must not wait for a latch. */
  tryWhileNothingStarts(section: () => void): boolean {
    if (!tryLatch(mem, this.#fifo.getLatch)) return false;
    try {
      section();
      return true;
    } finally {
      unlatch(mem, this.#fifo.getLatch);
    }
  }

  /** Puts the next work into the seat: a task, which is claimed and returned, or a chunk of at most `most` items. */
  take(seat: Seat, most: number): number | Taken {
    latch(mem, this.#fifo.getLatch);
    try {
      // A worker that died in this seat may have left a chunk.
      if (seat.page) return Taken.Chunk;
      return this.#takeFront(seat, most) || this.#shareChunk(seat, most);
    } finally {
      unlatch(mem, this.#fifo.getLatch);
    }
  }

  /** The oldest task or page, or 0. */
  #front(): number {
    const box = this.#fifo.front();
    return box === 0 ? 0 : blockIn(box);
  }

  #takeFront(seat: Seat, most: number): number | Taken {
    for (let work = this.#front(); work !== 0; work = this.#front()) {
      if (!tasks.isTask(work)) return this.#cutChunk(seat, new Page(work), most);
      // It is noted first, so that the supervisor finds a task that was claimed, wherever this thread dies.
      seat.task = work;
      const isClaimed = tasks.tryClaim(work);
      this.#fifo.drop();
      if (isClaimed) return work;
      this.leaveTask(seat, work);
    }
    return Taken.Nothing;
  }

  #cutChunk(seat: Seat, page: Page, most: number): Taken {
    const { cursor: from, count, map } = page;
    // The longer a fold's chunk, the fewer partial results cross. Idle workers share it.
    const size = map.kind === WorkKind.Fold && !map.hasFixedChunks ? count : map.chunkSize;
    const to = Math.min(count, from + size, from + most);
    seat.assignChunk(page, from, to);
    page.cursor = to;
    if (to === count) {
      this.#fifo.drop();
      release(page.at);
    }
    return Taken.Chunk;
  }

  #shareChunk(seat: Seat, most: number): Taken {
    for (const other of this.#seats) {
      const spare = spareItems(other);
      if (spare.length === 0) continue;
      const from = spare[spare.length >> 1];
      seat.assignChunk(other.page!, from, Math.min(spare.at(-1)! + 1, from + most));
      return Taken.Chunk;
    }
    return Taken.Nothing;
  }

  /** Whether some seat's chunk has items that another worker could take. */
  get hasItemsToShare(): boolean {
    return this.whileNothingStarts(() => this.#seats.some((seat) => spareItems(seat).length > 0));
  }

  leaveTask(seat: Seat, task: number): void {
    seat.task = 0;
    release(task);
  }

  leaveChunk(seat: Seat): void {
    this.whileNothingStarts(() => seat.releaseChunk());
  }

  /** Does `leaveTask` for a worker that has died. Call it before anybody can take over that worker's latches. */
  leaveTaskForDead(seat: Seat): void {
    // Under the latch, the reference may still have been the list's.
    const diedInTake = Atomics.load(mem, this.#fifo.getLatch) >> 1 === seat.occupant;
    this.leaveTask(seat, diedInTake ? 0 : seat.task);
  }

  /** Removes work from the front, for as long as `isDoneWith` says so. Under the get latch. */
  #removeWhile(isDoneWith: (work: number) => boolean): void {
    for (let work = this.#front(); work !== 0 && isDoneWith(work); work = this.#front()) {
      this.#fifo.drop();
      release(work);
    }
  }

  /** Frees the tasks at the front that their submitters have given up, since no worker may come for them soon. */
  removeGivenUp(): void {
    const isGivenUp = (status: Status): boolean => status === Status.Cancelled || status === Status.Dropped;
    this.whileNothingStarts(() => this.#removeWhile((work) => tasks.isTask(work) && isGivenUp(tasks.statusOf(work))));
  }

  /**
   * Ends the backlog in the seats and in the oldest `most` tasks and pages, and returns how large it was. Call it while
   * nothing starts.
   * @param failure The entry among the unread failures that they all get, or 0.
   */
  endBacklog(status: Status, failure: number, most: number): number {
    let ended = 0;
    const endPage = (page: Page): void => {
      page.cursor = page.count;
      for (let index = 0; index < page.count; index++) if (page.tryEndPending(index, status, failure)) ended++;
      page.map.announce();
    };
    for (const seat of this.#seats) {
      const { page } = seat;
      if (page) endPage(page);
      if (seat.isVacant) seat.releaseChunk();
    }
    let left = most;
    this.#removeWhile((work) => {
      if (left === 0) return false;
      left--;
      if (!tasks.isTask(work)) endPage(new Page(work));
      else if (tasks.tryEndPending(work, status, failure)) ended++;
      return true;
    });
    return ended;
  }
}

const NO_ITEMS: readonly number[] = [];

/** The items of the seat's chunk that another worker may take. A chunk of a size that the user chose stays whole. */
function spareItems(seat: Seat): readonly number[] {
  const { page } = seat;
  if (!page || (page.map.hasFixedChunks && !seat.isVacant)) return NO_ITEMS;
  return page.pendingIn(seat.from, seat.to);
}
