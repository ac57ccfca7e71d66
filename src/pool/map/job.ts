/** One map, on the thread that called it: it feeds the input to the pool, and gathers the results. */
import { types } from 'node:util';
import { onAbort } from '../../core/base/abort.js';
import { DeadlockError } from '../../core/base/errors.js';
import { allocate, cleared, retain } from '../../core/memory/heap.js';
import { hold, letGo } from '../../core/memory/holdings.js';
import { latched } from '../../core/memory/latch.js';
import { mem } from '../../core/memory/memory.js';
import { mySlot, nextId } from '../../core/memory/thread-table.js';
import { Tie } from '../../core/memory/ties.js';
import { nearest } from '../../core/memory/wide-count.js';
import { checkItem } from '../../send/warnings/check-call.js';
import { begin, finish, putCallee, Readers } from '../../send/message.js';
import { type Source, sources } from '../../future/inbox.js';
import { describeError, fileFailure, reportFailure } from '../../future/unread-failures.js';
import { ownPool, help, mustHelp, waitsForItself } from '../state/helping.js';
import { createGuards, foldService, stopFold } from '../state/fold.js';
import { type Items, openAsync, openUndecided, Reading, readingOf, type SyncInput } from './input.js';
import { Failed, OwnedPage } from './pages.js';
import { type MapPlan, pageSize } from './plan.js';
import { bytesOf, Pump } from './pump.js';
import { ReadAhead } from './read-ahead.js';
import { refusalOf } from '../state/pool-errors.js';
import { Health, type PoolState } from '../state/pool-state.js';
import { hasRoom } from '../state/room.js';
import { Chunk } from '../worker/run-chunk.js';
import { guardService } from '../worker/run-task.js';
import { chunkSizeOf } from '../worker/take.js';
import { Job, RUNNING_HERE, Status } from '../state/work.js';

const FIRST_PAGE = 30;

function sizeOf(items: Items): number | undefined {
  if (Array.isArray(items) || types.isTypedArray(items)) return items.length;
  return types.isSet(items) ? items.size : undefined;
}

function fits(pool: PoolState, items: number): boolean {
  return items === 0 || hasRoom(pool, items - 1);
}

function encodeCall(fn: Function, { fold }: MapPlan): number {
  const encoder = begin(Readers.Many);
  putCallee(encoder, fn);
  if (fold) putCallee(encoder, fold.combine, 'combine');
  return finish(encoder);
}

function unreadMessage(fn: Function, read: number): string {
  return (
    `Nobody read the results of map(${fn.name || '…'}), so only the first ${read || 'few'} items of its input were run. ` +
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
  /** Its last reader got an error and left it running, so a shutdown that ends it is no news. */
  isGivenUp = false;
  readonly #pool: PoolState;
  readonly #plan: MapPlan;
  readonly #pages: OwnedPage[] = [];
  #job: number;
  readonly #holding: number;
  /** Kept while it may still be opened another way. */
  #items: Items | undefined;
  #reading: Reading;
  #input: SyncInput | undefined;
  #pump: Pump | undefined;
  #ignoreSignal: (() => void) | undefined;
  /** An error of the input, which comes after all the results. */
  #finalError: Failed | undefined;
  /** The unread failure of a map that has input left, until somebody begins to read it. */
  #unreadNotice: Failed | undefined;
  /** Nothing is left that could read its results. */
  #isAbandoned = false;
  #isAttended = false;
  /** The function, until it has been checked with the first item. */
  #unchecked: Function | undefined;
  #given = 0;
  #read = 0;
  readonly #ahead: ReadAhead;
  #epoch = 0;
  #completed = 0;
  /** Whether the pool is broken, and all the pages so far have been failed for that. */
  #isDrained = false;

  constructor(pool: PoolState, fn: Function, items: Items, plan: MapPlan, client: object) {
    this.client = client;
    this.#reading = readingOf(items);
    if (pool.health !== Health.Good || pool.list.isClosed) throw refusalOf(pool);
    this.#pool = pool;
    this.total = sizeOf(items);
    if (plan.bufferSize === 0 && !plan.isWhole && !fits(pool, this.total ?? 0))
      plan = { ...plan, bufferSize: pool.maxPending + pool.seats.length * (plan.chunkSize || 1) };
    this.#plan = plan;
    this.#ahead = new ReadAhead(pool, plan);
    const { fold, signal } = plan;
    const call = encodeCall(fn, plan);
    this.#unchecked = fn;
    const guards = fold ? createGuards(pool.seats.length) : 0;
    const job = (this.#job = cleared(allocate(Job.Words, 2), Job.Words));
    mem.set([call, guards, nextId(), mySlot, plan.chunkSize, Number(plan.isSpread)], job + Job.Call);
    this.#holding = hold(job);
    if (fold?.reportsProgress) this.isEager = true;
    if (fold && fold.timeout !== Infinity) foldService.post('timeFold', [retain(pool.at), retain(job), fold.timeout]);
    sources.add(this);
    try {
      this.#open(items);
      if (signal?.aborted) this.#abort();
      else if (this.total === undefined || plan.bufferSize !== 0) this.feed();
      else
        for (let size = FIRST_PAGE; this.#input; size *= 4)
          this.#addPage(Math.min(size, this.total - this.#read + 1), true);
      if (this.hasUnreadInput)
        this.#unreadNotice = new Failed(
          undefined,
          fileFailure('A map did not finish:\n', unreadMessage(fn, this.#read)),
        );
    } catch (error) {
      this.cancel();
      throw error;
    }
    if (signal && !signal.aborted && !this.isComplete) this.#ignoreSignal = onAbort(signal, () => this.#abort());
    this.#finishIfDone();
  }

  #open(items: Items): void {
    const reading = this.#reading;
    this.#items = reading === Reading.Either || reading === Reading.BlockingFirst ? items : undefined;
    if (reading === Reading.Either) this.#input = openUndecided(items);
    else if (reading !== Reading.Async) this.#input = (items as Iterable<unknown>)[Symbol.iterator]();
    else {
      const consumer = {
        allowance: () => this.#allowance(),
        check: (item: unknown) => this.#check(item),
        take: () => this.#takeFromPump(),
      };
      this.#input = this.#pump = new Pump(openAsync(items as AsyncIterable<unknown>), consumer, this.#read);
    }
  }

  /** Decides how an input that has both ways is read. Call `feed` next. */
  beginReading(isAsync: boolean): void {
    this.markAttended();
    if ((this.isGivenUp = !isAsync && this.isAsync)) {
      throw new DeadlockError(
        "The input is async, and cannot be read while this thread blocks. Use for await or toArrayAsync() on a map's " +
          'results, and await on a future',
      );
    }
    const items = this.#items;
    if (items === undefined || this.#input === undefined || (!isAsync && !this.isUndecided)) return;
    this.#reading = isAsync ? Reading.Async : Reading.Blocking;
    this.#open(items);
  }

  get isAsync(): boolean {
    return this.#reading === Reading.Async;
  }

  get isUndecided(): boolean {
    return this.#reading === Reading.Either && this.hasUnreadInput;
  }

  /** How another map should read this one's results. */
  get readingOfResults(): Reading {
    return this.isAsync || this.isUndecided ? this.#reading : Reading.BlockingFirst;
  }

  get mayNeedHelp(): boolean {
    return ownPool === this.#pool.at;
  }

  /** Changes whenever results or items have passed. */
  get epoch(): number {
    return this.#epoch + this.#read;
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
    return this.isComplete ? this.#completed : nearest(this.#read, Atomics.load(mem, this.#job + Job.Completed));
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
    this.#dropNotice();
  }

  #dropNotice(): void {
    this.#unreadNotice?.read();
    this.#unreadNotice = undefined;
  }

  nextResult(): unknown {
    const { signal } = this.#plan;
    if (signal?.aborted) {
      this.cancel();
      throw signal.reason;
    }
    const result = this.results[this.#given];
    this.results[this.#given++] = undefined;
    if (this.#given === this.results.length) this.#given = this.results.length = 0;
    this.#ahead.items--;
    if (result instanceof Failed) throw result.read();
    return result;
  }

  /** Returns the results of a wait that was given up. They count as read ahead, and the next reader gets them first. */
  putBack(results: unknown[]): void {
    this.results = results.concat(this.results.slice(this.#given));
    this.#given = 0;
    this.#ahead.items += results.length;
    this.isGivenUp = true;
  }

  /** Any failure so far, in or out of its turn. */
  takeFailure(): Failed | undefined {
    let failed = this.results.find((result) => result instanceof Failed);
    for (let i = 0; !failed && this.#pages[i]?.isUntouched === false; i++) failed = this.#pages[i].takeFailure();
    return failed;
  }

  /** Tops up a lazy input, in batches of a quarter of the buffer or more. */
  feed(): void {
    if (this.#input === undefined) return;
    if (this.#pump) return this.#pump.resume();
    const ahead = this.#ahead;
    const limit = ahead.limit(this.#job, ahead.itemBytes, false);
    if (ahead.isLow(limit)) this.#addPages(() => ahead.allowance(limit, this.#isAttended));
  }

  #addPages(wanted: () => number): void {
    try {
      for (let count; this.#input && (count = wanted()) > 0 && this.#addPage(count, false););
    } catch (error) {
      this.#closeInput();
      this.#finalError = new Failed(error, 0);
    }
    this.#finishIfDone();
  }

  #allowance(): number {
    const ahead = this.#ahead;
    const limit = ahead.limit(this.#job, this.#itemBytes, this.#pump !== undefined && this.#read === 0);
    const count = ahead.isLow(limit) ? ahead.allowance(limit, this.#isAttended) : 0;
    if (count <= 0 && this.#isAbandoned) queueMicrotask(() => this.collect());
    return count;
  }

  #takeFromPump(): void {
    const pump = this.#pump!;
    this.#addPages(() => (pump.hasNews ? Math.max(1, pump.size) : 0));
    if (this.#input === undefined) this.#dropNotice();
    if (this.isComplete || this.mayNeedHelp) this.onNews?.();
  }

  /** Returns whether the input had any item. */
  #addPage(wanted: number, isAllOrNothing: boolean): boolean {
    const capacity = Math.min(
      pageSize(this.#plan, wanted, isAllOrNothing),
      (this.total ?? Infinity) - this.#read + 1,
      2 ** 22,
    );
    const page = new OwnedPage(this.#pool, this.#job, Math.max(capacity, 1));
    this.#pages.push(page);
    try {
      while (this.#readInto(page) && page.count < capacity);
    } catch (error) {
      if (isAllOrNothing) throw error;
      this.#closeInput();
      this.#finalError = new Failed(
        error,
        fileFailure('The input of a map failed, and nobody read the error:\n', describeError(error)),
      );
    }
    this.#ahead.items += page.count;
    this.#isDrained = false;
    try {
      if (page.count > 0) return (page.submit(), true);
    } catch (error) {
      this.#pages.pop()!.cancel();
      throw error;
    }
    this.#pages.pop()!.cancel();
    return false;
  }

  /** Returns whether the input may have another item now. */
  #readInto(page: OwnedPage): boolean {
    const input = this.#input!;
    // An iterator that throws has closed itself.
    this.#input = undefined;
    const step = input.next();
    if (step === undefined && !this.#items && !this.#pump) throw new TypeError("The input's next() returned undefined");
    if (step?.done) return false;
    this.#input = input;
    if (step === undefined) return false;
    this.#check(step.value);
    const { value } = step;
    if (typeof value !== 'number') this.#ahead.itemBytes = bytesOf(value);
    page.add(value, this.#read++);
    if (this.#read === this.total && this.#plan.bufferSize !== 0) this.#input = undefined;
    return this.#input !== undefined;
  }

  #check(item: unknown): void {
    const fn = this.#unchecked;
    if (fn === undefined) return;
    this.#unchecked = undefined;
    checkItem(fn, this.#plan.isSpread && Array.isArray(item) ? item : [item]);
  }

  #closeInput(): void {
    const input = this.#input;
    this.#input = undefined;
    input?.return?.();
  }

  /** Settles once an async input that was closed has done so. */
  inputClosed(): Promise<void> | undefined {
    return this.#pump?.closed();
  }

  collect(): void {
    if (this.#isAbandoned && this.hasUnreadInput && !this.#pump?.isRunning) this.#dropInput();
    if (!this.isComplete && this.hasNews) this.takeResults();
  }

  /** Once `reader` has been collected, it reads as far ahead as it would have, runs those items, and ends. */
  endWith(reader: object): void {
    if (!this.hasUnreadInput) return;
    new Tie(reader, () => {
      this.#isAbandoned = true;
      this.results = [];
      if (this.#pump) queueMicrotask(() => this.collect());
    });
  }

  /** It may have been abandoned, and only a collection can show that. So what it has read ahead counts towards one. */
  countReadAhead(): void {
    if (this.hasUnreadInput) this.#ahead.countTowardsCollection(this.#itemBytes);
  }

  get #itemBytes(): number {
    return this.#pump?.itemBytes ?? this.#ahead.itemBytes;
  }

  /** An async input may have a descriptor, so it is closed. An iterator is left, as any other that nobody finishes. */
  #dropInput(): void {
    const pump = this.#pump;
    this.#input = this.#unreadNotice = undefined;
    if (pump) queueMicrotask(() => pump.return());
    this.#finishIfDone();
  }

  takeResults(): void {
    if (this.isComplete) return;
    if ((this.#isDrained = this.#pool.health === Health.Broken)) this.#pool.drain(Status.Broken);
    this.#epoch = Atomics.load(mem, this.#job + Job.Epoch);
    const pages = this.#pages;
    for (let i = 0; i < pages.length && !pages[i].isUntouched;) {
      const page = pages[i];
      page.takeResults(this.results, this.#plan.isOrdered);
      if (page.first === page.count) pages.splice(i, 1)[0].release();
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
    this.#completed = this.completed;
    if ((this.#plan.fold?.timeout ?? Infinity) !== Infinity) foldService.post('endFold', [this.#job]);
    this.#ignoreSignal?.();
    this.#items = undefined;
    if (this.#isAbandoned) this.results = [];
    letGo(this.#holding);
    this.#job = 0;
    sources.delete(this);
  }

  /** Reads no more of the input. The results so far are followed by `error`. */
  cutOffInput(error: unknown): void {
    this.markAttended();
    if (this.#pool.isOpen) this.#pump?.flush();
    if (this.hasUnreadInput) this.#finalError = new Failed(error, 0);
    try {
      this.#closeInput();
    } finally {
      this.#finishIfDone();
      this.onNews?.();
    }
  }

  #abort(): void {
    try {
      this.cancel();
    } catch (error) {
      reportFailure('Closing the input of a map failed:\n', error);
    }
    this.results.push(new Failed(this.#plan.signal!.reason, 0));
    this.onNews?.();
  }

  /** Returns whether it did. Workers take chunks under the same latch. */
  cancelUnlessStarted(): boolean {
    return latched(mem, this.#pool.list.getLatch, () => !this.hasStarted && (this.cancel(), true));
  }

  /** The reader has left. What it did not get to counts as cancelled, failures included. */
  cancel(): void {
    this.#dropNotice();
    if (this.#plan.fold && !this.isComplete)
      stopFold(this.#pool.at, this.#job, (...args) => guardService.post('evict', args));
    for (const page of this.#pages.splice(0)) page.cancel();
    try {
      this.#closeInput();
    } finally {
      this.#finishIfDone();
      for (const result of this.results) if (result instanceof Failed) result.read();
      this.#given = this.results.length = 0;
    }
  }

  /** The supervisor drops its holdings. */
  abandon(): void {}
}
