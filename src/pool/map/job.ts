/** One map, on the thread that called it: it feeds the input to the pool, and gathers the results. */
import { types } from 'node:util';
import { allocate, cleared, release } from '../../core/memory/heap.js';
import { latched } from '../../core/memory/latch.js';
import { mem } from '../../core/memory/memory.js';
import { mySlot, nextId } from '../../core/memory/thread-table.js';
import { encode, Readers } from '../../send/message.js';
import { type Source, sources } from '../../future/inbox.js';
import { describeError, fileFailure, markRead } from '../../future/unread-failures.js';
import { ownPool, help, mustHelp, waitsForItself } from '../state/helping.js';
import { Failed, OwnedPage } from './pages.js';
import { refusalOf } from '../state/pool-errors.js';
import { Health, type PoolState } from '../state/pool-state.js';
import { hasRoom, roomIn } from '../state/room.js';
import { Chunk } from '../worker/run-chunk.js';
import { chunkSizeOf } from '../worker/take.js';
import { Job, Page, RUNNING_HERE, Status } from '../state/work.js';

export interface MapPlan {
  /** 0 for the default. */
  readonly chunkSize: number;
  readonly bufferSize: number;
  readonly isOrdered: boolean;
  readonly isSpread: boolean;
  /** Nobody will feed it, so it is submitted whole even past `maxPending`. */
  readonly isWhole?: boolean;
}

/** How far ahead a lazy input is read by default: a few chunks for each worker, within this bound. */
const CHUNKS_AHEAD = 4;
const MOST_AHEAD = 4096;
const FIRST_PAGE = 30;

function sizeOf(items: Iterable<unknown>): number | undefined {
  if (Array.isArray(items) || types.isTypedArray(items)) return items.length;
  return types.isSet(items) ? items.size : undefined;
}

function fits(pool: PoolState, items: number): boolean {
  return items === 0 || hasRoom(pool, items - 1);
}

function unreadMessage(fn: Function, read: number): string {
  return (
    `Nobody read the results of map(${fn.name || '…'}), so only the first ${read} items of its input were run. ` +
    'Loop over them with for or for await: awaiting the map itself reads nothing'
  );
}

export class MapJob implements Source {
  /** Kept, so that the pool stays open for the rest of the input. */
  readonly client: object;
  readonly total: number | undefined;
  /** Results and `Failed`s that have not been given out, from `#given` on. */
  results: unknown[] = [];
  /** Called after a collection that had news. */
  onNews: (() => void) | undefined;
  readonly #pool: PoolState;
  readonly #plan: MapPlan;
  readonly #pages: OwnedPage[] = [];
  #job: number;
  #input: Iterator<unknown> | undefined;
  /** An error of the input, which comes after all the results. */
  #finalError: Failed | undefined;
  /** The unread failure of a map that has input left, until somebody begins to read it. */
  #unreadNotice = 0;
  #isAttended = false;
  #given = 0;
  #read = 0;
  #ahead = 0;
  #epoch = 0;
  #completed = 0;
  /** Whether the pool is broken, and all the pages so far have been failed for that. */
  #isDrained = false;

  constructor(pool: PoolState, fn: Function, items: Iterable<unknown>, plan: MapPlan, client: object) {
    this.client = client;
    if (pool.health !== Health.Good || pool.list.isClosed) throw refusalOf(pool);
    this.#pool = pool;
    this.total = sizeOf(items);
    if (plan.bufferSize === 0 && !plan.isWhole && !fits(pool, this.total ?? 0))
      plan = { ...plan, bufferSize: pool.maxPending + pool.seats.length * (plan.chunkSize || 1) };
    this.#plan = plan;
    const call = encode(fn, fn, Readers.Many);
    const job = (this.#job = cleared(allocate(Job.Words, 1), Job.Words));
    mem.set([call, nextId(), mySlot, plan.chunkSize, Number(plan.isSpread)], job + Job.Call);
    sources.add(this);
    try {
      this.#input = items[Symbol.iterator]();
      if (this.total === undefined || plan.bufferSize !== 0) this.feed();
      else
        for (let size = FIRST_PAGE; this.#input; size *= 4)
          this.#addPage(Math.min(size, this.total - this.#read + 1), true);
      if (this.hasUnreadInput)
        this.#unreadNotice = fileFailure('A map did not finish:\n', unreadMessage(fn, this.#read));
    } catch (error) {
      this.cancel();
      throw error;
    }
    this.#finishIfDone();
  }

  /** Whether some of the input has not been read, so that the map cannot finish without its reader. */
  get hasUnreadInput(): boolean {
    return this.#input !== undefined;
  }

  get hasStarted(): boolean {
    return this.results.length > 0 || this.#pages[0]?.isUntouched !== true;
  }

  get hasResult(): boolean {
    return this.#given < this.results.length;
  }

  /** Whether no more results will be added. */
  get isComplete(): boolean {
    return this.#job === 0;
  }

  get completed(): number {
    return this.isComplete ? this.#completed : Atomics.load(mem, this.#job + Job.Completed);
  }

  get hasNews(): boolean {
    return (
      this.isComplete ||
      Atomics.load(mem, this.#job + Job.Epoch) !== this.#epoch ||
      (this.#pool.health === Health.Broken && !this.#isDrained)
    );
  }

  /** Workers announce whole chunks, unless this is set. */
  set isEager(isEager: boolean) {
    if (!this.isComplete) Atomics.store(mem, this.#job + Job.IsEager, Number(isEager));
  }

  get hasChunks(): boolean {
    return !this.isComplete && chunkSizeOf(this.#job) > 1;
  }

  /** Somebody is looking after it. */
  markAttended(): void {
    this.#isAttended = true;
    release(markRead(this.#unreadNotice));
    this.#unreadNotice = 0;
  }

  nextResult(): unknown {
    const result = this.results[this.#given];
    this.results[this.#given++] = undefined;
    if (this.#given === this.results.length) this.#given = this.results.length = 0;
    this.#ahead--;
    if (result instanceof Failed) throw result.read();
    return result;
  }

  /** Tops up a lazy input, in batches of a quarter of the buffer or more. */
  feed(): void {
    if (this.#input === undefined) return;
    const { bufferSize, chunkSize } = this.#plan;
    const workers = this.#pool.seats.length;
    const wanted = chunkSizeOf(this.#job) * workers * CHUNKS_AHEAD;
    const limit = bufferSize || (chunkSize ? wanted : Math.max(workers * CHUNKS_AHEAD, Math.min(wanted, MOST_AHEAD)));
    if (limit - this.#ahead < Math.max(Math.min(chunkSize, limit), limit / 4)) return;
    try {
      for (let count; this.#input && (count = this.#mayRead(limit)) > 0;) this.#addPage(count, false);
    } catch (error) {
      this.#closeInput();
      this.#finalError = new Failed(error, 0);
    }
    this.#finishIfDone();
  }

  /**
   * How many items to read now: whole chunks, as far as the buffer and the pool have room. A map whose reader has
   * nothing to wait for reads one item even with no room, so it needs no wake-up, and other submitters cannot starve it.
   */
  #mayRead(limit: number): number {
    const count = Math.min(limit - this.#ahead, roomIn(this.#pool));
    if (this.#ahead === 0) return this.#isAttended ? Math.max(1, count) : count;
    return count < Math.min(this.#plan.chunkSize, limit, this.#pool.maxPending) ? 0 : count;
  }

  #addPage(wanted: number, isAllOrNothing: boolean): void {
    const { chunkSize } = this.#plan;
    // A chunk lies in one page.
    const whole = Math.min(Math.max(wanted, 1), Math.max(Page.Capacity, chunkSize));
    const fitted =
      chunkSize === 0
        ? whole
        : isAllOrNothing
          ? Math.ceil(whole / chunkSize) * chunkSize
          : whole - (whole % chunkSize) || whole;
    const capacity = Math.min(fitted, (this.total ?? Infinity) - this.#read + 1, 2 ** 22);
    const page = new OwnedPage(this.#pool, this.#job, Math.max(capacity, 1));
    this.#pages.push(page);
    try {
      do this.#readInto(page);
      while (this.#input && page.count < capacity);
    } catch (error) {
      if (isAllOrNothing) throw error;
      this.#closeInput();
      this.#finalError = new Failed(
        error,
        fileFailure('The input of a map failed, and nobody read the error:\n', describeError(error)),
      );
    }
    this.#ahead += page.count;
    this.#isDrained = false;
    try {
      if (page.count > 0) return page.submit();
    } catch (error) {
      this.#pages.pop()!.cancel();
      throw error;
    }
    this.#pages.pop()!.cancel();
  }

  #readInto(page: OwnedPage): void {
    const input = this.#input!;
    // An iterator that throws has closed itself.
    this.#input = undefined;
    const step = input.next();
    if (step.done) return;
    this.#input = input;
    page.add(step.value, this.#read++);
    if (this.#read === this.total && this.#plan.bufferSize !== 0) this.#input = undefined;
  }

  #closeInput(): void {
    const input = this.#input;
    this.#input = undefined;
    input?.return?.();
  }

  collect(): void {
    if (!this.isComplete && this.hasNews) this.takeResults();
  }

  takeResults(): void {
    if (this.isComplete) return;
    if ((this.#isDrained = this.#pool.health === Health.Broken)) this.#pool.drain(Status.Broken);
    this.#epoch = Atomics.load(mem, this.#job + Job.Epoch);
    const pages = this.#pages;
    for (let i = 0; i < pages.length && !pages[i].isUntouched;) {
      const page = pages[i];
      page.takeResults(this.results, this.#plan.isOrdered);
      if (page.first === page.count) release(pages.splice(i, 1)[0].at);
      else if (this.#plan.isOrdered) break;
      else i++;
    }
    this.#finishIfDone();
    this.onNews?.();
  }

  /** In a worker of the same pool, runs the next item here. Returns whether it did. */
  help(timeout: number, isAsync: boolean): boolean {
    if (ownPool !== this.#pool.at) return false;
    const isStuck = (): boolean => this.#pages.some((page) => page.find(RUNNING_HERE) >= 0);
    const page =
      isStuck() || !mustHelp(this.#pool, timeout !== Infinity)
        ? undefined
        : this.#pages.find((p) => p.find(Status.Pending) >= 0);
    const index = page?.find(Status.Pending) ?? -1;
    if (page && index >= 0) {
      page.helped = index + 1;
      help(page.at, () => new Chunk(this.#pool, page.at, index, index + 1, true).run());
    }
    if (!isAsync && isStuck()) throw waitsForItself();
    return page !== undefined;
  }

  #finishIfDone(): void {
    if (this.isComplete || this.#input !== undefined || this.#pages.length > 0) return;
    if (this.#finalError) this.results.push(this.#finalError);
    this.#completed = Atomics.load(mem, this.#job + Job.Completed);
    release(this.#job);
    this.#job = 0;
    sources.delete(this);
  }

  /** Reads no more of the input. The results so far are followed by `error`. */
  cutOffInput(error: Error): void {
    this.markAttended();
    this.#finalError = new Failed(error, 0);
    try {
      this.#closeInput();
    } finally {
      this.#finishIfDone();
    }
  }

  /** Returns whether it did. Workers take chunks under the same latch. */
  cancelUnlessStarted(): boolean {
    return latched(mem, this.#pool.list.getLatch, () => !this.hasStarted && (this.cancel(), true));
  }

  /** The reader has left. What it did not get to counts as cancelled, failures included. */
  cancel(): void {
    for (const page of this.#pages.splice(0)) page.cancel();
    try {
      this.#closeInput();
    } finally {
      this.#finishIfDone();
      for (const result of this.results) if (result instanceof Failed) result.read();
      this.#given = this.results.length = 0;
    }
  }

  abandon(): void {
    for (const page of this.#pages) release(page.at);
  }
}
