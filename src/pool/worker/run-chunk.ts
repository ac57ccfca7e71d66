/** Running a chunk of a map's items. Each result replaces its input in the page. */
import { blockIn, fillBox, fitsInBox, numberIn } from '../../core/memory/box.js';
import { isThenable, wrongType } from '../../core/base/checks.js';
import { now } from '../../core/base/deadline.js';
import { release } from '../../core/memory/heap.js';
import { Global, mem } from '../../core/memory/memory.js';
import { ThreadExit } from '../../core/wait/stop.js';
import { leaveContexts } from '../../host/contexts.js';
import { consume, encodeResult, importsFor, open, Readers } from '../../send/message.js';
import { forgetCaptures, lostWrite, watchesBytes } from '../../send/codec/read-only.js';
import { markRead } from '../../future/unread-failures.js';
import { checkSetUp, prepareFor } from '../../thread/everywhere.js';
import { follow, packFailure } from './calling.js';
import { type Combine, Folding } from './folding.js';
import { markStart } from './origins.js';
import { started } from './retirement.js';
import { ownSeat } from '../state/helping.js';
import { Pool, type PoolState, Seat } from '../state/pool-state.js';
import { beginSpan } from '../../diagnostics/marks.js';
import { announce, Item, itemAt, Job, Page, RUNNING_HERE, Status, swapStatus } from '../state/work.js';

type Mapper = (...args: unknown[]) => unknown;

/** The function of the map that this worker ran last, with its captures. */
let last: { id: number; fn: Mapper; combine: Combine | undefined } | undefined;

/** Starts afresh for a task, or for another map. */
export function forgetLastWork(): void {
  last = undefined;
  forgetCaptures();
  leaveContexts();
}

export class Chunk {
  readonly #pool: PoolState;
  readonly #job: number;
  readonly #end: number;
  readonly #isNested: boolean;
  readonly #began = now();
  readonly #folding: Folding | undefined;
  #fn: Mapper | undefined;
  #item: number;
  #importedFor = 0;
  #mark = 0;
  #ran = 0;
  #uncounted = 0;
  #ended: (() => void) | undefined;

  /** @param isNested It runs inside a task that waits for it, whose captures must stay watched. */
  constructor(pool: PoolState, page: number, from: number, to: number, isNested: boolean) {
    this.#pool = pool;
    this.#job = mem[page + Page.Job];
    this.#end = itemAt(page, to);
    this.#isNested = isNested;
    if (mem[this.#job + Job.Guards] !== 0)
      this.#folding = new Folding(pool, this.#job, itemAt(page, from), this.#end, isNested);
    if (last?.id === mem[this.#job + Job.Id]) this.#use(last.fn, last.combine);
    else if (!isNested) forgetLastWork();
    this.#item = this.#claim(itemAt(page, from));
    if (this.#item === 0) this.#folding?.leave();
  }

  #use(fn: Mapper, combine: Combine | undefined): Mapper {
    if (this.#folding) this.#folding.combine = combine;
    return (this.#fn = fn);
  }

  /** The first item from here on that nobody else has started, or 0. */
  #claim(from: number): number {
    const folding = this.#folding;
    for (let item = from; (item = folding ? folding.next(item) : item) < this.#end; item += Item.Words) {
      if (!swapStatus(item + Item.Status, Status.Pending, RUNNING_HERE)) continue;
      started.count++;
      this.#pool.tookWork();
      return item;
    }
    return 0;
  }

  /** Returns a promise if it has to wait for anything. */
  run(): Promise<void> | undefined {
    if (this.#item === 0) return undefined;
    const imports = this.#isNested ? undefined : prepareFor(mem[this.#job + Job.Call]);
    const waiting = imports ? this.#awaitImports(imports) : this.#runOn();
    return waiting && this.#runLater(waiting);
  }

  async #runLater(first: Promise<void>): Promise<void> {
    for (let waiting: Promise<void> | undefined = first; waiting; waiting = this.#runOn()) await waiting;
  }

  /** Runs items until one is async. */
  #runOn(): Promise<void> | undefined {
    this.#mark = markStart();
    while (this.#item !== 0) {
      const imports = blockIn(this.#item + Item.Box) === 0 ? undefined : this.#importsOfItem();
      if (imports) return this.#awaitImports(imports);
      let result: unknown;
      try {
        result = this.#call(this.#item);
      } catch (error) {
        this.#finish(Status.Error, error);
        continue;
      }
      if (isThenable(result)) return this.#finishLater(result);
      this.#finish(Status.Value, result);
    }
    return undefined;
  }

  /** An import that nothing is left to finish fails the item. */
  #awaitImports(imports: Promise<void>): Promise<void> {
    return (follow(imports, false) as Promise<void>).catch((error: unknown) => this.#finish(Status.Error, error));
  }

  /** An import that fails is not tried again: reading the item then throws its error. */
  #importsOfItem(): Promise<void> | undefined {
    if (this.#isNested || this.#importedFor === this.#item) return undefined;
    return importsFor(blockIn((this.#importedFor = this.#item) + Item.Box));
  }

  #finishLater(result: PromiseLike<unknown>): Promise<void> {
    return follow(result, false, this.#mark).then(
      (value) => this.#finish(Status.Value, value),
      (error) => this.#finish(Status.Error, error),
    );
  }

  #call(item: number): unknown {
    const message = blockIn(item + Item.Box);
    const input = message === 0 ? numberIn(item + Item.Box) : consume(message);
    checkSetUp();
    const fn = this.#fn ?? this.#load();
    this.#folding?.beginItem();
    if (this.#ran === 0 && mem[Global.IsRecording] !== 0) this.#ended = beginSpan('task', `map ${fn.name}`);
    if (mem[this.#job + Job.IsSpread] === 0) return fn(input);
    if (!Array.isArray(input)) throw wrongType('Each item of starmap', 'an array of arguments', input);
    return fn(...(input as unknown[]));
  }

  #load(): Mapper {
    const decoder = open(mem[this.#job + Job.Call], Readers.Many);
    const fn = decoder.value() as Mapper;
    const combine = this.#folding && (decoder.value() as Combine);
    if (!this.#isNested) last = { id: mem[this.#job + Job.Id], fn, combine };
    return this.#use(fn, combine);
  }

  /** The next item is claimed first, so that what is done once a chunk is done before its last result shows. */
  #finish(status: Status, value: unknown): void {
    const item = this.#item;
    const folding = this.#folding;
    if (status === Status.Error && value instanceof ThreadExit) [status, value] = [Status.Value, undefined];
    try {
      if (folding && status === Status.Value) value = folding.add(value);
    } catch (error) {
      [status, value] = [Status.Error, error];
    }
    const isLast = (this.#item = this.#claim(item + Item.Words)) === 0;
    if (folding?.keep(value, status === Status.Value && this.#item === item + Item.Words))
      fillBox(item + Item.Box, 0, NaN);
    else if (status === Status.Value && !isLast && fitsInBox(value)) fillBox(item + Item.Box, 0, value);
    else status = this.#store(item, status, value, isLast);
    if (isLast) folding?.leave();
    this.#ran++;
    if (status === Status.Value) {
      this.#uncounted++;
      mem[ownSeat + Seat.Uncounted]++;
    }
    if (isLast) this.#measure();
    if (!swapStatus(item + Item.Status, RUNNING_HERE, status)) {
      release(blockIn(item + Item.Box));
      if (status === Status.Error) release(markRead(mem[item + Item.Failure]));
    }
    const isWanted = Atomics.load(mem, this.#job + Job.IsEager) !== 0 && folding?.isReportDue() !== false;
    if (!isLast && !isWanted && !(folding && status === Status.Error)) return;
    this.#count();
    announce(this.#job);
  }

  #store(item: number, status: Status, value: unknown, isLast: boolean): Status {
    if (status === Status.Value) {
      try {
        const lost = isLast && watchesBytes() ? lostWrite() : undefined;
        if (lost) throw lost;
        const reader = this.#folding ? undefined : mem[this.#job + Job.Owner];
        if (fitsInBox(value)) fillBox(item + Item.Box, 0, value);
        else fillBox(item + Item.Box, encodeResult(value, reader), 0);
        return status;
      } catch (error) {
        value = error;
      }
    }
    const [message, entry] = packFailure(value);
    fillBox(item + Item.Box, message, 0);
    mem[item + Item.Failure] = entry;
    this.#pool.count(Pool.Failed, 1);
    Atomics.add(mem, this.#job + Job.Completed, 1);
    return Status.Error;
  }

  #count(): void {
    if (this.#uncounted === 0) return;
    mem[ownSeat + Seat.Uncounted] -= this.#uncounted;
    this.#pool.count(Pool.Completed, this.#uncounted);
    Atomics.add(mem, this.#job + Job.Completed, this.#uncounted);
    this.#uncounted = 0;
  }

  #measure(): void {
    mem[this.#job + Job.Cost] = Math.min(2e9, Math.max(1, ((now() - this.#began) * 1e6) / this.#ran));
    this.#count();
    this.#ended?.();
  }
}
