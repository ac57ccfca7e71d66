/**
 * A pool's work list: the line of tasks and pages that any worker may take, each seat's pinned tasks, and the chunks
 * that the seats have cut. It has one reference to each. Work that has been claimed or ended out of turn stays on it
 * until it is at the front.
 *
 * A chunk is only a hint of which items to try, since each is claimed when it starts. So a worker with nothing to do
 * can share another's chunk, and no item waits behind a long one.
 */
import { blockIn } from '../../core/memory/box.js';
import { release } from '../../core/memory/heap.js';
import { latch, latched, tryLatch, unlatch } from '../../core/memory/latch.js';
import { mem } from '../../core/memory/memory.js';
import type { Fifo } from '../../shared/fifo.js';
import type { Store } from '../../shared/store.js';
import { append, frontOf, Line, LINE_WORDS } from './line.js';
import { Page } from './page.js';
import { createPin, NO_KEY, type PinRoute, type Route, setTaskOfPin, taskOfPin } from './pin.js';
import type { Seat } from './seat.js';
import * as tasks from './task.js';
import type { Track } from './track.js';
import { Status, trySwap, WorkKind } from './work.js';

/**
 * Two hints about the backlog, in a pool with `maxPending`. A counter would go wrong for good when a thread died between
 * starting a task and counting it. So the list itself is counted, and these keep that rare.
 */
const enum Word {
  /** The backlog is no larger than this. Written under the put latch. */
  Bound,
  Shape,
  Line = 16,
}

const enum Shape {
  /** The list holds pending tasks only, so its size is the backlog. */
  Even,
  /** It may hold pages, pins, or tasks that have left the backlog out of turn. */
  Uneven,
  /** As `Uneven`, unless the count that is under way finds otherwise. */
  Counting,
}

export const WORK_LIST_WORDS: number = Word.Line + LINE_WORDS;

/** What `take` gives where it gives no task. */
export const enum Taken {
  Nothing = 0,
  /** A chunk, which is now on the track. */
  Chunk = -1,
  /** Work that had been claimed or ended out of turn. Try again. */
  Stale = -2,
}

export interface Census {
  pending: number;
  running: number;
  /** There are no pages or pins, and every task on the list is pending. */
  isEven: boolean;
}

export class WorkList {
  readonly line: Line;
  readonly #at: number;
  readonly #fifo: Fifo;
  readonly #seats: readonly Seat[];
  readonly #maxPending: number;

  constructor(at: number, seats: readonly Seat[], maxPending: number) {
    this.#at = at;
    this.line = new Line(at + Word.Line);
    this.#fifo = this.line.fifo;
    this.#seats = seats;
    this.#maxPending = maxPending;
  }

  /** The address by which a thread that knows nothing of pools can tell whether it is empty. */
  get storeAddress(): number {
    return this.#fifo.at;
  }

  /** How many tasks and pages its line has. */
  get size(): number {
    return this.line.size;
  }

  /** Whether its line is. Cheap enough to spin on, and out of date only by work that has just been taken. */
  get isEmpty(): boolean {
    return this.line.isEmpty;
  }

  get isClosed(): boolean {
    return this.#fifo.isClosed;
  }

  /** Whether a worker that spins should stop and look. */
  get isWorthALook(): boolean {
    return !this.line.isEmpty || this.#fifo.refusesPuts;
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
    for (const seat of this.#seats) {
      for (const track of seat.tracks) track.releaseChunk();
      seat.pins.dispose();
    }
    this.line.dispose();
  }

  /** Adds a task or a page, and takes over a reference to it. It refuses both when it is closed, and a task when it is full. */
  tryPush(work: number, route?: Route, beforeCommit?: () => void): boolean {
    const fifo = this.#fifo;
    latch(mem, fifo.putLatch);
    try {
      if (fifo.refusesPuts) return false;
      if (this.#maxPending !== Infinity && !this.#tryAddToBacklog(work, route?.pin)) return false;
      if (route?.pin) this.#pin(work, route.pin, route.priority, beforeCommit);
      else this.line.push(work, route?.priority ?? 0, beforeCommit);
      return true;
    } finally {
      unlatch(mem, fifo.putLatch);
    }
  }

  #pin(task: number, route: PinRoute, priority: number, beforeCommit: (() => void) | undefined): void {
    this.line.markMixed();
    const pin = createPin(route, priority, this.line.nextTurn(priority));
    const { pins } = route.seat;
    const attach = (): void => {
      beforeCommit?.();
      setTaskOfPin(pin, task);
    };
    try {
      latched(mem, pins.putLatch, () => append(pins, pin, 0, attach));
    } catch (error) {
      release(pin);
      throw error;
    }
  }

  #tryAddToBacklog(work: number, pin: PinRoute | undefined): boolean {
    if (!tasks.isTask(work)) {
      this.markUneven();
      mem[this.#at + Word.Bound] += new Page(work).count;
      return true;
    }
    const isBroadcast = pin?.key === NO_KEY;
    if (this.#countBacklog(this.#maxPending) >= this.#maxPending && !isBroadcast) return false;
    if (pin) this.markUneven();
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
      for (const work of this.line.works()) {
        if (tasks.isTask(work)) note(tasks.statusOf(work));
        else pages.add(work);
      }
      for (const box of this.#seats.flatMap((seat) => [...seat.pins.boxes()])) {
        if (tasks.statusOf(taskOfPin(blockIn(box))) === Status.Pending) census.pending++;
        census.isEven = false;
      }
      for (const track of this.#seats.flatMap((seat) => seat.tracks)) {
        const { page, task } = track;
        if (page) pages.add(page.at);
        // A task that has just left its track may have been freed, and its block used again.
        if (task !== 0 && tasks.statusOf(task) >= Status.Running && track.task === task) census.running++;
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

  /** Puts the next work on a free track: a task, which is claimed and returned, or a chunk of at most `most` items. */
  take(seat: Seat, track: Track, most: number): number | Taken {
    latch(mem, this.#fifo.getLatch);
    try {
      for (;;) {
        const taken = this.takeFront(track, most);
        if (taken === Taken.Nothing) return this.shareChunk(seat, track, most);
        if (taken !== Taken.Stale) return taken;
      }
    } finally {
      unlatch(mem, this.#fifo.getLatch);
    }
  }

  /** The first step of `take`, while nothing starts: one try at the front of the line. */
  takeFront(track: Track, most: number): number | Taken {
    const { leader } = this.line;
    const work = frontOf(leader);
    if (work === 0) return Taken.Nothing;
    if (!tasks.isTask(work)) return this.#cutChunk(track, leader, new Page(work), most);
    // It is noted first, so that the supervisor finds a task that was claimed, wherever this thread dies.
    track.task = work;
    const isClaimed = tasks.tryClaim(work);
    this.line.drop(leader);
    if (isClaimed) return work;
    track.releaseTask(work);
    return Taken.Stale;
  }

  #cutChunk(track: Track, leader: Store, page: Page, most: number): Taken {
    const { cursor: from, count, map } = page;
    // The longer a fold's chunk, the fewer partial results cross. Idle workers share it.
    const size = map.kind === WorkKind.Fold && !map.hasFixedChunks ? count : map.chunkSize;
    const to = Math.min(count, from + size, from + most);
    track.assignChunk(page, from, to);
    page.cursor = to;
    if (to === count) {
      this.line.drop(leader);
      release(page.at);
    }
    return Taken.Chunk;
  }

  /** The second step of `take`, while nothing starts: a part of another track's chunk. */
  shareChunk(taker: Seat, track: Track, most: number): Taken {
    for (const seat of this.#seats) {
      for (const other of seat.tracks) {
        const spare = spareItems(seat, other, taker);
        if (spare.length === 0) continue;
        const from = spare[spare.length >> 1];
        track.assignChunk(other.page!, from, Math.min(spare.at(-1)! + 1, from + most));
        return Taken.Chunk;
      }
    }
    return Taken.Nothing;
  }

  /** Whether some chunk has items that the worker in this seat could take, or with no seat, any worker. */
  hasItemsToShare(taker?: Seat): boolean {
    const hasSpare = (seat: Seat): boolean => seat.tracks.some((track) => spareItems(seat, track, taker).length > 0);
    return this.whileNothingStarts(() => this.#seats.some(hasSpare));
  }

  leaveChunk(track: Track): void {
    this.whileNothingStarts(() => track.releaseChunk());
  }

  /** Lets go of the task of a worker that has died. Call it before anybody can take over that worker's latches. */
  leaveTaskForDead(seat: Seat, track: Track): void {
    // Under the latch, the reference may still have been the list's.
    const diedInTake = Atomics.load(mem, this.#fifo.getLatch) >> 1 === seat.occupant;
    track.releaseTask(diedInTake ? 0 : track.task);
  }

  /** Removes work from the front of the line, for as long as `isDoneWith` says so. Under the get latch. */
  #removeWhile(isDoneWith: (work: number) => boolean): void {
    for (;;) {
      const { leader } = this.line;
      const work = frontOf(leader);
      if (work === 0 || !isDoneWith(work)) return;
      this.line.drop(leader);
      release(work);
    }
  }

  /** Frees the tasks at the front that their submitters have given up, since no worker may come for them soon. */
  removeGivenUp(): void {
    const isGivenUp = (status: Status): boolean => status === Status.Cancelled || status === Status.Dropped;
    this.whileNothingStarts(() => {
      this.#removeWhile((work) => tasks.isTask(work) && isGivenUp(tasks.statusOf(work)));
      if (this.line.isMixed) this.#seats.forEach(removeSpentPins);
    });
  }

  /**
   * Ends the backlog in the seats and in the first `most` tasks and pages of the line, and returns how large it was.
   * Call it while nothing starts.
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
      for (const track of seat.tracks) {
        const { page } = track;
        if (page) endPage(page);
        if (seat.isVacant) track.releaseChunk();
      }
      ended += endPins(seat, status, failure);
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

function removePinsWhile({ pins }: Seat, isDoneWith: (task: number) => boolean): void {
  for (let pin = frontOf(pins); pin !== 0 && isDoneWith(taskOfPin(pin)); pin = frontOf(pins)) {
    pins.drop();
    release(pin);
  }
}

/** Frees the seat's oldest pins, as far as their tasks wait no more. Call it while nothing starts. */
export function removeSpentPins(seat: Seat): void {
  removePinsWhile(seat, (task) => tasks.statusOf(task) !== Status.Pending);
}

/** As `endBacklog`, for the pinned tasks of one seat. */
export function endPins(seat: Seat, status: Status, failure: number): number {
  let ended = 0;
  removePinsWhile(seat, (task) => {
    if (tasks.tryEndPending(task, status, failure)) ended++;
    return true;
  });
  return ended;
}

const NO_ITEMS: readonly number[] = [];

/** The items of a chunk that another track may take. A chunk of a size that the user chose stays with its worker. */
function spareItems(seat: Seat, track: Track, taker: Seat | undefined): readonly number[] {
  const { page } = track;
  if (!page || (page.map.hasFixedChunks && seat !== taker && !seat.isVacant)) return NO_ITEMS;
  return page.pendingIn(track.from, track.to);
}
