/** A pool is one counted block in the heap. Any thread can work on it, and none of them is in charge. */
import { blockIn, fillBox } from '../../core/memory/box.js';
import { Gate, GATE_WORDS } from '../../core/wait/gate.js';
import { allocate, Block, cleared, release, retain } from '../../core/memory/heap.js';
import { latch, latched, unlatch } from '../../core/memory/latch.js';
import { Global, mem, mem64 } from '../../core/memory/memory.js';
import { alertAll, hasDied, me, myBase, Slot } from '../../core/memory/thread-table.js';
import { loadText, storeText } from '../../core/memory/text.js';
import { addWide } from '../../core/memory/wide-count.js';
import { Fifo } from '../../shared/fifo.js';
import { StoreWord } from '../../shared/store.js';
import { inheritHooks } from '../../thread/hooks.js';
import { allDone } from '../../thread/keep-alive.js';
import { createRecord, Field, Kind } from '../../thread/record.js';
import { forEachRunning, launch, reserveNewSlot, reserveSlot } from '../../thread/slots.js';
import { Backlog } from './backlog.js';
import type { Page as PageBlock } from './page.js';
import { announce, endPendingItem, endTask, isTask, itemAt, Page, Status } from './work.js';

export const enum Pool {
  // Blocks that it holds.
  Initializer = 2,
  Finalizer,
  Prefix,
  /** For a broken pool: the entry among the unread failures, and the error if there is one. */
  Failure,
  Cause,
  // Plain words.
  MaxWorkers,
  Limits,
  Health,
  Handles,
  MinWorkers,
  /** How many workers were killed for loading too long. */
  KilledLoaders,
  /** The ident of the one worker that is spinning for work. While there is one, a submit wakes nobody. */
  Spinner = 16,
  // Doubles.
  IdleTimeout = 20,
  MaxTasksPerWorker = 22,
  MaxPending = 24,
  StopGrace = 26,
  // Wide counts.
  Completed = 32,
  Failed = 34,
  Cancelled = 36,
  Backlog = 40,
  List = 48,
  Gates = 48 + StoreWord.Size,
}

export const enum Health {
  Good,
  Broken,
  Terminated,
}

/** A place for one worker. */
export const enum Seat {
  /** The worker, or the thread that is starting it. The seat is vacant if this is 0 or has died. */
  Ident,
  /** The chunk that it works through. Set and cleared under the list's get latch. */
  Page,
  From,
  To,
  IsSetUp,
  /** How many waits for room in this pool the worker is in. */
  RoomWaits,
  /** Its worker's stream has been waiting for its reader for a long time. */
  IsPaused,
  /** Items that have succeeded and are not in the pool's counts yet. It has a cache line of its own. */
  Uncounted = 16,
  Words = 32,
}

const SEATS = Pool.Gates + 3 * GATE_WORDS;

export interface PoolRules {
  readonly minWorkers: number;
  readonly maxWorkers: number;
  readonly idleTimeout: number;
  readonly maxTasksPerWorker: number;
  readonly maxPending: number;
  readonly stopGrace: number;
}

export function createPool(
  rules: PoolRules,
  prefix: string,
  limits: number,
  initializer: number,
  finalizer: number,
): number {
  const words = SEATS + rules.maxWorkers * Seat.Words;
  const pool = cleared(allocate(words, Pool.MaxWorkers - Block.Holds), words);
  mem[pool + Pool.Initializer] = initializer;
  mem[pool + Pool.Finalizer] = finalizer;
  mem[pool + Pool.Prefix] = storeText(prefix);
  mem[pool + Pool.MaxWorkers] = rules.maxWorkers;
  mem[pool + Pool.MinWorkers] = rules.minWorkers;
  mem64.set(
    [rules.idleTimeout, rules.maxTasksPerWorker, rules.maxPending, rules.stopGrace],
    (pool + Pool.IdleTimeout) >> 1,
  );
  mem[pool + Pool.Limits] = limits;
  return pool;
}

/** How a worker comes to be. The supervisor has its own way, since it takes no latch and cannot send itself requests. */
export interface WorkerStart {
  ensureWorker?: (slot: number) => void;
  giveHooks(record: number): void;
}

const USUAL_START: WorkerStart = { giveHooks: inheritHooks };

export class PoolState {
  readonly at: number;
  readonly list: Fifo;
  readonly workGate: Gate;
  /** Woken when a worker leaves. */
  readonly exitGate: Gate;
  /** Woken when fewer tasks wait. */
  readonly roomGate: Gate;
  readonly seats: number[];
  readonly maxPending: number;
  /** Only a pool with `maxPending` has one. */
  readonly backlog: Backlog | undefined;

  constructor(at: number) {
    this.at = at;
    this.list = new Fifo(mem, at + Pool.List);
    this.workGate = new Gate(mem, at + Pool.Gates);
    this.exitGate = new Gate(mem, at + Pool.Gates + GATE_WORDS);
    this.seats = Array.from({ length: mem[at + Pool.MaxWorkers] }, (_, index) => at + SEATS + index * Seat.Words);
    this.roomGate = new Gate(mem, at + Pool.Gates + 2 * GATE_WORDS);
    this.maxPending = mem64[(at + Pool.MaxPending) >> 1];
    const pagesInSeats = (): number[] => this.seats.map((seat) => mem[seat + Seat.Page]).filter((page) => page !== 0);
    this.backlog = this.maxPending === Infinity ? undefined : new Backlog(at + Pool.Backlog, this.list, pagesInSeats);
  }

  get maxWorkers(): number {
    return this.seats.length;
  }

  get failure(): number {
    return mem[this.at + Pool.Failure];
  }

  get isClosed(): boolean {
    return this.list.isClosed;
  }

  countCancelled(count: number): void {
    this.count(Pool.Cancelled, count);
  }

  failWorkIfBroken(): boolean {
    if (this.health !== Health.Broken) return false;
    this.drain(Status.Broken);
    return true;
  }

  whileNothingStarts<T>(section: () => T): T {
    return latched(mem, this.list.getLatch, section);
  }

  submitPage(page: PageBlock): boolean {
    if (!this.push(retain(page.at))) {
      release(page.at);
      return false;
    }
    for (let left = Math.min(page.count, this.maxWorkers); left > 0; left--) this.wakeWorker();
    return true;
  }

  get idleTimeout(): number {
    return mem64[(this.at + Pool.IdleTimeout) >> 1];
  }

  get maxTasksPerWorker(): number {
    return mem64[(this.at + Pool.MaxTasksPerWorker) >> 1];
  }

  get stopGrace(): number {
    return mem64[(this.at + Pool.StopGrace) >> 1];
  }

  get isOpen(): boolean {
    return this.health === Health.Good && !this.list.isClosed;
  }

  /** Whether the seat is to have a worker even with no work. The first seats are, and they fill first. */
  keeps(seat: number): boolean {
    return seat < this.at + SEATS + mem[this.at + Pool.MinWorkers] * Seat.Words && this.isOpen;
  }

  /** A worker has started a task or an item. */
  tookWork(): void {
    if (this.backlog !== undefined) this.roomGate.wakeAll();
  }

  /** Work has stopped waiting, though it may still be on the list. */
  madeRoom(): void {
    this.backlog?.markUneven();
    this.tookWork();
  }

  get health(): Health {
    return Atomics.load(mem, this.at + Pool.Health);
  }

  get isOver(): boolean {
    const isGood = this.health === Health.Good;
    if ((isGood && !this.list.isEmpty) || !this.seats.every(isVacant)) return false;
    // A dead worker's seat is vacant a moment before its thread shows as ended, and before its chunk is taken up.
    let hasWorker = false;
    this.forEachWorker(() => (hasWorker = true));
    return !hasWorker && !(isGood && this.seats.some((seat) => Atomics.load(mem, seat + Seat.Page) !== 0));
  }

  forEachWorker(visit: (record: number) => void): void {
    forEachRunning((record) => {
      if (mem[record + Field.Kind] === Kind.PoolWorker && mem[record + Field.Job] === this.at) visit(record);
    });
  }

  count(counter: Pool.Completed | Pool.Failed | Pool.Cancelled, n: number): void {
    if (n !== 0) addWide(mem, this.at + counter, n);
  }

  /** Adds work, with one reference for the list. Returns false if the pool is shut down, or too full for a task. */
  push(work: number, beforeCommit?: () => void): boolean {
    const { list, backlog } = this;
    latch(mem, list.putLatch);
    try {
      if (list.refusesPuts) return false;
      if (backlog !== undefined) {
        if (isTask(work) && backlog.count(this.maxPending) >= this.maxPending) return false;
        backlog.add(work);
      }
      fillBox(list.reserve(), work, 0);
      beforeCommit?.();
      list.commit();
    } finally {
      unlatch(mem, list.putLatch);
    }
    return true;
  }

  /** Sees to it that some worker looks at the list. Whoever takes work and leaves more behind calls it again. */
  wakeWorker(): void {
    if (Atomics.load(mem, this.at + Pool.Spinner) === 0 && !this.workGate.wakeFirst()) this.addWorker();
  }

  /** Starts a worker in a vacant seat, if there is one. It throws only if the pool then has no worker at all. */
  addWorker(start: WorkerStart = USUAL_START, seats: number[] = this.seats): void {
    for (const seat of seats) {
      const ident = mem[seat + Seat.Ident];
      if (ident !== 0 && (mem[Global.Deaths] === 0 || !hasDied(ident))) continue;
      Atomics.store(mem, myBase + Slot.StartsFor, this.at);
      try {
        if (Atomics.compareExchange(mem, seat + Seat.Ident, ident, me.ident) !== ident) continue;
        if (this.health === Health.Good) return this.#startWorker(seat, start);
      } catch (error) {
        this.vacate(seat, me.ident);
        if (this.seats.every(isVacant)) throw error;
        return;
      } finally {
        Atomics.store(mem, myBase + Slot.StartsFor, 0);
      }
      return this.vacate(seat, me.ident);
    }
  }

  #startWorker(seat: number, start: WorkerStart): void {
    const record = createRecord(
      Kind.PoolWorker,
      `${loadText(mem[this.at + Pool.Prefix])}_${this.seats.indexOf(seat)}`,
      false,
    );
    try {
      mem[record + Field.Job] = retain(this.at);
      mem[record + Field.Seat] = seat;
      mem[record + Field.Starter] = me.ident;
      mem[seat + Seat.IsSetUp] = mem[seat + Seat.RoomWaits] = mem[seat + Seat.IsPaused] = 0;
      start.giveHooks(record);
      // A worker that is used again has the modules of its earlier threads.
      const reserve = this.maxTasksPerWorker === Infinity ? reserveSlot : reserveNewSlot;
      launch(reserve(mem[this.at + Pool.Limits], start.ensureWorker), record, this.list.at);
      Atomics.compareExchange(mem, seat + Seat.Ident, me.ident, mem[record + Field.Ident]);
    } finally {
      release(record);
    }
  }

  vacate(seat: number, ident: number): void {
    Atomics.compareExchange(mem, seat + Seat.Ident, ident, 0);
    this.exitGate.wakeAll();
  }

  close(): void {
    this.list.close();
    this.roomGate.wakeAll();
    this.workGate.wakeAll();
  }

  /** Takes no latch. Whoever then looks at a task of this pool fails all that are pending. */
  markBroken(failure: number, cause: number): boolean {
    if (Atomics.compareExchange(mem, this.at + Pool.Failure, 0, failure) !== 0) return false;
    mem[this.at + Pool.Cause] = cause;
    Atomics.compareExchange(mem, this.at + Pool.Health, Health.Good, Health.Broken);
    alertAll();
    return true;
  }

  /** Ends all work that has not started. */
  drain(status: Status.Cancelled | Status.Broken): void {
    const counter = status === Status.Broken ? Pool.Failed : Pool.Cancelled;
    const end = (work: number): void => {
      if (isTask(work)) return this.count(counter, Number(endTask(work, Status.Pending, status)));
      const count = mem[work + Page.Count];
      for (let i = 0; i < count; i++) this.count(counter, Number(endPendingItem(itemAt(work, i), status)));
      mem[work + Page.Cursor] = count;
      announce(mem[work + Page.Job]);
    };
    latched(mem, this.list.getLatch, () => {
      for (const seat of this.seats) if (mem[seat + Seat.Page] !== 0) end(mem[seat + Seat.Page]);
      for (let box; (box = this.list.front()) !== 0;) {
        const work = blockIn(box);
        end(work);
        this.list.drop();
        release(work);
      }
    });
    this.workGate.wakeAll();
    this.exitGate.wakeAll();
    // An idle worker's backlog may have been all that kept the process alive.
    allDone.gate.wakeAll();
  }
}

export function isVacant(seat: number): boolean {
  const ident = Atomics.load(mem, seat + Seat.Ident);
  return ident === 0 || hasDied(ident);
}
