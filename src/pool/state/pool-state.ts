/** A pool: one counted block in the heap. Any thread can work on it, and none of them is in charge. */
import { ASYNC, BLOCKING } from '../../core/base/wait-kinds.js';
import { allocate, Block, cleared, release, retain } from '../../core/memory/heap.js';
import { mem, mem64 } from '../../core/memory/memory.js';
import { loadText, storeText } from '../../core/memory/text.js';
import { alertAll, deathCount, hasDied, me, ownSlot } from '../../core/memory/thread-table.js';
import { addWide, loadWide } from '../../core/memory/wide-count.js';
import type { Environment } from '../../core/process/worker-options.js';
import { Gate, GATE_WORDS } from '../../core/wait/gate.js';
import { wakeInbox } from '../../future/inbox-gate.js';
import { inheritHooks } from '../../thread/hooks.js';
import { allDone } from '../../thread/keep-alive.js';
import { assignToPool, createRecord, identOf, Kind, poolOf } from '../../thread/record.js';
import { type EnsureWorker, forEachRunning, launch, reserveSlot } from '../../thread/slots.js';
import { createKeyTable, seatInTable } from './keys.js';
import type { Page } from './page.js';
import { ReportList } from './reports.js';
import { Seat, seatWordsFor, tracksFor } from './seat.js';
import * as tasks from './task.js';
import { Status, trySwap } from './work.js';
import { WORK_LIST_WORDS, WorkList } from './work-list.js';

const enum Word {
  // Blocks that it holds.
  Initializer = 2,
  Finalizer,
  Prefix,
  Environment,
  Failure,
  Cause,
  WorkerReports,
  Keys,
  // Plain words.
  MaxWorkers,
  Limits,
  Health,
  Handles,
  MinWorkers,
  KilledLoaders,
  /** The ident of the one worker that is spinning for work. While there is one, a submit wakes nobody. */
  Spinner = 16,
  // Doubles.
  IdleTimeout = 20,
  MaxTasksPerWorker = 22,
  MaxPending = 24,
  StopGrace = 26,
  MaxHeapMbPerWorker = 28,
  // Plain words again.
  Concurrency = 30,
  IsActor,
  /** A wide count for each `Total`. */
  Totals = 32,
  List = 48,
}

const GATES = Word.List + WORK_LIST_WORDS;
/** The seats begin on a cache line. */
const SEATS = Math.ceil((GATES + 4 * GATE_WORDS) / 16) * 16;

export const enum Health {
  Good,
  Broken,
  Terminated,
}

/** The ways in which tasks and items are counted when they end. */
export const enum Total {
  Completed,
  Failed,
  Cancelled,
}

export interface PoolRules {
  readonly minWorkers: number;
  readonly maxWorkers: number;
  readonly concurrency: number;
  readonly idleTimeout: number;
  readonly maxTasksPerWorker: number;
  readonly maxHeapMbPerWorker: number;
  readonly maxPending: number;
  readonly stopGrace: number;
}

/** What each worker of a pool is made with. The numbers are addresses, or 0. */
export interface WorkerSetUp {
  readonly prefix: string;
  readonly environment?: Environment | undefined;
  readonly limits: number;
  readonly initializer: number;
  readonly finalizer: number;
  /** Its one worker is never replaced or stopped by force, and `initializer` is the block of `actor/state.ts`. */
  readonly isActor?: boolean;
}

/** How a worker comes to be. The supervisor has its own way, since it takes no latch and cannot send itself requests. */
export interface WorkerStart {
  ensureWorker?: EnsureWorker;
  prepare(record: number): void;
}

const USUAL_START: WorkerStart = { prepare: inheritHooks };

export class PoolState {
  readonly at: number;
  readonly seats: readonly Seat[];
  readonly list: WorkList;
  /** Where idle workers wait. */
  readonly workGate: Gate;
  /** Where workers wait that have runs under way, and could have more. */
  readonly busyGate: Gate;
  /** Woken when a worker leaves. */
  readonly exitGate: Gate;
  /** Woken when the backlog shrinks, in a pool with `maxPending`. */
  readonly roomGate: Gate;
  readonly maxPending: number;
  readonly concurrency: number;

  constructor(at: number) {
    this.at = at;
    const length = mem[at + Word.MaxWorkers];
    const concurrency = mem[at + Word.Concurrency];
    const seatWords = seatWordsFor(concurrency);
    this.concurrency = concurrency;
    this.seats = Array.from({ length }, (_, index) => new Seat(at + SEATS + index * seatWords, index, concurrency));
    this.maxPending = this.#double(Word.MaxPending);
    this.list = new WorkList(at + Word.List, this.seats, this.maxPending);
    this.workGate = new Gate(mem, at + GATES);
    this.exitGate = new Gate(mem, at + GATES + GATE_WORDS);
    this.roomGate = new Gate(mem, at + GATES + 2 * GATE_WORDS);
    this.busyGate = new Gate(mem, at + GATES + 3 * GATE_WORDS);
  }

  /** Takes over the references to the two messages. The caller gets one reference to the pool. */
  static create(rules: PoolRules, setUp: WorkerSetUp): PoolState {
    const words = SEATS + rules.maxWorkers * seatWordsFor(rules.concurrency);
    const at = cleared(allocate(words, Word.MaxWorkers - Block.Holds), words);
    mem[at + Word.Initializer] = setUp.initializer;
    mem[at + Word.Finalizer] = setUp.finalizer;
    mem[at + Word.Prefix] = storeText(setUp.prefix);
    if (setUp.environment) mem[at + Word.Environment] = storeText(JSON.stringify(setUp.environment));
    mem[at + Word.WorkerReports] = ReportList.create().at;
    mem[at + Word.IsActor] = Number(setUp.isActor === true);
    mem[at + Word.Limits] = setUp.limits;
    mem[at + Word.MaxWorkers] = rules.maxWorkers;
    mem[at + Word.Concurrency] = rules.concurrency;
    mem[at + Word.MinWorkers] = rules.minWorkers;
    mem64[(at + Word.IdleTimeout) >> 1] = rules.idleTimeout;
    mem64[(at + Word.MaxTasksPerWorker) >> 1] = rules.maxTasksPerWorker;
    mem64[(at + Word.MaxHeapMbPerWorker) >> 1] = rules.maxHeapMbPerWorker;
    mem64[(at + Word.MaxPending) >> 1] = rules.maxPending;
    mem64[(at + Word.StopGrace) >> 1] = rules.stopGrace;
    return new this(at);
  }

  // Settings.

  #double(word: Word): number {
    return mem64[(this.at + word) >> 1];
  }

  get maxWorkers(): number {
    return this.seats.length;
  }

  /** How many tasks or items it can have under way. */
  get capacity(): number {
    return this.maxWorkers * this.concurrency;
  }

  /** One more than the highest number that a track of it can have. */
  get trackCount(): number {
    return this.maxWorkers * tracksFor(this.concurrency);
  }

  get idleTimeout(): number {
    return this.#double(Word.IdleTimeout);
  }

  get maxTasksPerWorker(): number {
    return this.#double(Word.MaxTasksPerWorker);
  }

  get maxHeapMbPerWorker(): number {
    return this.#double(Word.MaxHeapMbPerWorker);
  }

  get #environment(): Environment | undefined {
    const text = mem[this.at + Word.Environment];
    return text === 0 ? undefined : (JSON.parse(loadText(text)) as Environment);
  }

  /** Whether an idle worker will not do, since it has the modules, the heap and the environment of earlier threads. */
  get needsFreshWorkers(): boolean {
    const recycles = this.maxTasksPerWorker !== Infinity || this.maxHeapMbPerWorker !== Infinity;
    return recycles || mem[this.at + Word.Environment] !== 0;
  }

  get stopGrace(): number {
    return this.#double(Word.StopGrace);
  }

  get limits(): number {
    return mem[this.at + Word.Limits];
  }

  get isActor(): boolean {
    return mem[this.at + Word.IsActor] !== 0;
  }

  get prefix(): string {
    return loadText(mem[this.at + Word.Prefix]);
  }

  get workerReports(): ReportList {
    return new ReportList(mem[this.at + Word.WorkerReports]);
  }

  get initializer(): number {
    return mem[this.at + Word.Initializer];
  }

  get finalizer(): number {
    return mem[this.at + Word.Finalizer];
  }

  // Its life.

  get health(): Health {
    return Atomics.load(mem, this.at + Word.Health);
  }

  get isClosed(): boolean {
    return this.list.isClosed;
  }

  get isOpen(): boolean {
    return this.health === Health.Good && !this.isClosed;
  }

  /** Whether no work is left to run, and no worker is left. */
  get isOver(): boolean {
    const isGood = this.health === Health.Good;
    if ((isGood && !this.list.isEmpty) || !this.isVacant) return false;
    // A dead worker's seat is vacant a moment before its thread shows as ended, and before its chunk is taken up.
    const workers: number[] = [];
    this.forEachWorker((record) => workers.push(record));
    return workers.length === 0 && !(isGood && this.seats.some((seat) => seat.hasOwnWork));
  }

  /** Changes the count of its handles, and returns the new one. See `lifetime.ts`. */
  addHandles(count: number): number {
    return Atomics.add(mem, this.at + Word.Handles, count) + count;
  }

  get hasHandles(): boolean {
    return mem[this.at + Word.Handles] !== 0;
  }

  close(): void {
    this.list.close();
    this.roomGate.wakeAll();
    this.workGate.wakeAll();
    this.busyGate.wakeAll();
  }

  markTerminated(): void {
    trySwap(this.at + Word.Health, Health.Good, Health.Terminated);
  }

  /** Takes over both references, unless the pool has failed before. It takes no latch: see `failWorkIfBroken`. */
  tryMarkBroken(failure: number, cause: number): boolean {
    if (!trySwap(this.at + Word.Failure, 0, failure)) return false;
    mem[this.at + Word.Cause] = cause;
    trySwap(this.at + Word.Health, Health.Good, Health.Broken);
    alertAll();
    return true;
  }

  /** A broken pool's entry among the unread failures. */
  get failure(): number {
    return mem[this.at + Word.Failure];
  }

  /** The message of the error that broke it, or 0 if a worker's death did. */
  get cause(): number {
    return mem[this.at + Word.Cause];
  }

  // Its work.

  total(total: Total): number {
    return loadWide(mem, this.at + Word.Totals + 2 * total);
  }

  count(total: Total, count: number): void {
    if (count !== 0) addWide(mem, this.at + Word.Totals + 2 * total, count);
  }

  countCancelled(count: number): void {
    this.count(Total.Cancelled, count);
  }

  /** Ends a running task. It is counted first, so that whoever sees the outcome finds it counted. */
  tryEndTask(task: number, from: Status, to: Status): boolean {
    const total = to === Status.Value ? Total.Completed : Total.Failed;
    this.count(total, 1);
    if (tasks.tryEnd(task, from, to)) return true;
    this.count(total, -1);
    return false;
  }

  /** Clears up after a task that its submitter has ended before it started. */
  discardUnstarted(task: number): void {
    this.madeRoom();
    release(tasks.takeCall(task));
    this.list.removeGivenUp();
    if (this.list.isEmpty) this.announceNoWork();
  }

  /** Adds the page, and finds workers for it. Returns false if the pool is shut down. */
  submitPage(page: Page): boolean {
    if (!this.list.tryPush(retain(page.at), { priority: page.map.priority })) {
      release(page.at);
      return false;
    }
    // Workers that have yet to start must boot side by side, and not each when the last is up.
    for (let left = Math.min(page.count, this.maxWorkers); left > 0; left--) this.wakeWorker();
    return true;
  }

  whileNothingStarts<T>(section: () => T): T {
    return this.list.whileNothingStarts(section);
  }

  /** A worker has started a task or an item. */
  tookWork(): void {
    if (this.maxPending !== Infinity) this.roomGate.wakeAll();
  }

  /** Work has left the backlog out of turn. */
  madeRoom(): void {
    if (this.maxPending === Infinity) return;
    this.list.markUneven();
    this.roomGate.wakeAll();
  }

  /** Ends all work that has not started. */
  drain(status: Status.Cancelled | Status.Broken): void {
    const total = status === Status.Broken ? Total.Failed : Total.Cancelled;
    this.whileNothingStarts(() => this.count(total, this.list.endBacklog(status, 0, Infinity)));
    this.workGate.wakeAll();
    this.announceNoWork();
  }

  /** Whoever finds work pending in a broken pool fails it all. Returns whether the pool is broken. */
  failWorkIfBroken(): boolean {
    if (this.health !== Health.Broken) return false;
    this.drain(Status.Broken);
    return true;
  }

  /** The list has been emptied by somebody who is no worker. It may have been all that held up a shutdown, or the exit. */
  announceNoWork(): void {
    this.exitGate.wakeAll();
    allDone.gate.wakeAll();
  }

  // Its workers.

  /** Sees to it that some worker looks at the list. Whoever takes work and leaves more behind calls it again. */
  wakeWorker(): void {
    if (!this.#hasSpinner && !this.workGate.wakeFirst()) this.addWorker(this.seats);
    if (this.concurrency > 1) this.busyGate.wakeAll();
  }

  /** Sees to it that the worker in this very seat looks at its pins, in whichever of the pool's waits it is. */
  wakeSeat(seat: Seat): void {
    this.addWorker([seat]);
    const { slot } = seat;
    if (slot === 0) return;
    this.workGate.wakeThread(slot, BLOCKING);
    this.workGate.wakeThread(slot, ASYNC);
    if (this.concurrency > 1) this.busyGate.wakeThread(slot, ASYNC);
    wakeInbox(slot);
  }

  /** The vacant seats whose work no other worker can finish. */
  get seatsInNeed(): Seat[] {
    return this.seats.filter((seat) => seat.isVacant && seat.hasOwnWork);
  }

  /** The seat of the key with this hash, which stays the same for the life of the pool. */
  seatOfKey(hash: number): Seat {
    const keys = this.at + Word.Keys;
    if (Atomics.load(mem, keys) === 0) {
      const table = createKeyTable(this.maxWorkers);
      if (!trySwap(keys, 0, table)) release(table);
    }
    return seatInTable(mem[keys], this.seats, hash);
  }

  get #hasSpinner(): boolean {
    return Atomics.load(mem, this.at + Word.Spinner) !== 0;
  }

  get hasIdleWorker(): boolean {
    return this.list.isEmpty && (this.#hasSpinner || this.workGate.hasWaiters);
  }

  /** Makes this worker the one that spins, which must look at the list once more after it has stopped. */
  tryStartSpinning(): boolean {
    const spinner = this.at + Word.Spinner;
    return mem[spinner] === 0 && this.list.isEmpty && trySwap(spinner, 0, me.ident);
  }

  /** Does nothing unless the worker with this ident is the one that spins. */
  stopSpinning(ident: number): void {
    trySwap(this.at + Word.Spinner, ident, 0);
  }

  /** Whether every seat is vacant. */
  get isVacant(): boolean {
    return this.seats.every((seat) => seat.isVacant);
  }

  seatAt(address: number): Seat {
    return this.seats[(address - this.at - SEATS) / seatWordsFor(this.concurrency)];
  }

  /** Whether the seat is to have a worker even with no work. The first seats are, and they fill first. */
  keeps(seat: Seat): boolean {
    return seat.index < mem[this.at + Word.MinWorkers] && this.isOpen;
  }

  /** How many workers were killed for loading a task's modules too long. Only the supervisor uses it. */
  get killedLoaders(): number {
    return mem[this.at + Word.KilledLoaders];
  }

  set killedLoaders(count: number) {
    mem[this.at + Word.KilledLoaders] = count;
  }

  forEachWorker(visit: (record: number) => void): void {
    forEachRunning((record) => {
      if (poolOf(record) === this.at) visit(record);
    });
  }

  /** Starts a worker in the first of these seats that is vacant. It throws only if some work then has no worker at all. */
  addWorker(seats: readonly Seat[], start: WorkerStart = USUAL_START): void {
    // Every submit to a busy pool comes here.
    const hasAnyDied = deathCount() !== 0;
    for (const seat of seats) {
      const { occupant } = seat;
      if (occupant !== 0 && !(hasAnyDied && hasDied(occupant))) continue;
      // If this thread dies while it keeps the seat, the supervisor starts the worker.
      ownSlot.startsFor = this.at;
      try {
        if (seat.tryPass(occupant, me.ident)) return this.#fill(seat, start);
      } finally {
        ownSlot.startsFor = 0;
      }
    }
  }

  #fill(seat: Seat, start: WorkerStart): void {
    if (this.health !== Health.Good || (this.isActor && seat.isSetUp)) return this.vacate(seat, me.ident);
    try {
      seat.reset();
      const worker = this.launchWorker(seat, start);
      seat.tryPass(me.ident, worker);
    } catch (error) {
      this.vacate(seat, me.ident);
      if (this.isVacant || seat.pins.size !== 0) throw error;
    }
  }

  /** Starts a thread for a seat that this one keeps, and returns its ident. */
  protected launchWorker(seat: Seat, start: WorkerStart): number {
    const name = this.isActor ? this.prefix : `${this.prefix}_${seat.index}`;
    const record = createRecord(Kind.PoolWorker, name, false);
    try {
      assignToPool(record, retain(this.at), seat.at, me.ident);
      start.prepare(record);
      const wish = {
        isFresh: this.needsFreshWorkers,
        environment: this.#environment,
        ensureWorker: start.ensureWorker,
      };
      launch(reserveSlot(this.limits, wish), record, this.list.storeAddress, seat.pins.at);
      return identOf(record);
    } finally {
      release(record);
    }
  }

  vacate(seat: Seat, ident: number): void {
    seat.tryPass(ident, 0);
    this.exitGate.wakeAll();
  }
}
