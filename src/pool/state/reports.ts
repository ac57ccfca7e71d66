/**
 * What workers tell a thread that publishes a pool's events. None of this is made without a subscriber.
 *
 * A report is a counted block about one task, chunk or worker. A task's report goes out with the task. The others come
 * back on a report list, which a map or a pool holds and one thread reads. Adding to it takes no latch.
 */
import { processClock } from '../../core/base/deadline.js';
import {
  allocate,
  cleared,
  defineFinalizer,
  Finalizer,
  release,
  retain,
  setFinalizer,
} from '../../core/memory/heap.js';
import { hold, releaseHolding } from '../../core/memory/holdings.js';
import { blocksFrom, pushBlock } from '../../core/memory/linked-stack.js';
import { mem, mem64 } from '../../core/memory/memory.js';
import { loadText, storeText } from '../../core/memory/text.js';
import { hasDied, me, mySlot, slotAt } from '../../core/memory/thread-table.js';
import { wakeInbox } from '../../future/inbox-gate.js';
import { Status } from './work.js';

const enum Word {
  /** The one block that it holds. */
  Reason = 2,
  Next,
  /** A `WorkerChange`, or a chunk's `Status`. It is written last. */
  State,
  /** The ident of the worker, once it has begun. */
  Worker,
  WorkerIndex,
  Items,
  /** Two doubles. */
  BeganAt = 8,
  EndedAt = 10,
  Place = 12,
  Size,
}

const enum List {
  Newest = 2,
  ReaderSlot,
  ReaderIdent,
  IsRead,
  Size,
}

export const enum WorkerChange {
  Start,
  Retire,
  Die,
}

export class Report {
  readonly at: number;

  constructor(at: number) {
    this.at = at;
  }

  /** The caller gets one reference. */
  static create(): Report {
    return new Report(cleared(allocate(Word.Size, 1), Word.Size));
  }

  /** Undefined until a worker has begun the work. */
  get workerIndex(): number | undefined {
    return Atomics.load(mem, this.at + Word.Worker) === 0 ? undefined : mem[this.at + Word.WorkerIndex];
  }

  /** How long the work has waited and run. What has not begun or ended yet does so now. */
  timesSince(submittedAt: number): { waitMs: number; runMs: number } {
    const now = processClock();
    if (this.workerIndex === undefined) return { waitMs: now - submittedAt, runMs: 0 };
    const beganAt = mem64[(this.at + Word.BeganAt) >> 1];
    const endedAt =
      Atomics.load(mem, this.at + Word.State) === Status.Pending ? now : mem64[(this.at + Word.EndedAt) >> 1];
    return { waitMs: beganAt - submittedAt, runMs: endedAt - beganAt };
  }

  /** How a chunk has ended, or `Pending`. */
  get status(): Status {
    const hasWorkerDied = hasDied(mem[this.at + Word.Worker]);
    return Atomics.load(mem, this.at + Word.State) || (hasWorkerDied ? Status.Died : Status.Pending);
  }

  /** Of a chunk: how many items have ended. */
  get items(): number {
    return mem[this.at + Word.Items];
  }

  /** Of a chunk: where in its map it begins. */
  get place(): number {
    return mem[this.at + Word.Place];
  }

  get change(): WorkerChange {
    return mem[this.at + Word.State];
  }

  get reason(): string | undefined {
    const text = mem[this.at + Word.Reason];
    return text === 0 ? undefined : loadText(text);
  }
}

/** A worker's side of the report on a task or chunk that it has begun. */
export class RunReport {
  readonly at: number;
  readonly #holding: number;
  /** The slot to wake at its end, unless the work's own outcome does that. */
  readonly #reader: number | undefined;
  #status = Status.Value;

  /** Takes over a reference to the report. */
  constructor(at: number, workerIndex: number, reader?: number) {
    this.at = at;
    this.#holding = hold(at);
    this.#reader = reader;
    mem64[(at + Word.BeganAt) >> 1] = processClock();
    mem[at + Word.WorkerIndex] = workerIndex;
    Atomics.store(mem, at + Word.Worker, me.ident);
  }

  /** The first failure among a chunk's items is the chunk's outcome. */
  addItems(count: number, status: Status): void {
    if (this.#status === Status.Value) this.#status = status;
    mem[this.at + Word.Items] += count;
  }

  /** Call it once, before the outcome shows. */
  end(): void {
    mem64[(this.at + Word.EndedAt) >> 1] = processClock();
    Atomics.store(mem, this.at + Word.State, this.#status);
    releaseHolding(this.#holding);
    if (this.#reader !== undefined) wakeInbox(this.#reader);
  }
}

export class ReportList {
  readonly at: number;

  constructor(at: number) {
    this.at = at;
  }

  /** A list that only this thread may read. The caller gets one reference. */
  static create(): ReportList {
    const at = setFinalizer(cleared(allocate(List.Size, 0), List.Size), Finalizer.Reports);
    mem[at + List.ReaderSlot] = mySlot;
    mem[at + List.ReaderIdent] = me.ident;
    return new ReportList(at);
  }

  get isMine(): boolean {
    return mem[this.at + List.ReaderIdent] === me.ident;
  }

  /** Whether its thread is reading it. A pool may outlive that thread. */
  get isRead(): boolean {
    if (Atomics.load(mem, this.at + List.IsRead) === 0) return false;
    const ident = mem[this.at + List.ReaderIdent];
    return slotAt(mem[this.at + List.ReaderSlot]).ident === ident && !hasDied(ident);
  }

  set isRead(isRead: boolean) {
    Atomics.store(mem, this.at + List.IsRead, Number(isRead));
  }

  reportWorker(workerIndex: number, change: WorkerChange, reason?: string): void {
    if (!this.isRead) return;
    const { at } = Report.create();
    if (reason !== undefined) mem[at + Word.Reason] = storeText(reason);
    mem[at + Word.State] = change;
    mem[at + Word.Worker] = me.ident;
    mem[at + Word.WorkerIndex] = workerIndex;
    pushBlock(this.at + List.Newest, at, Word.Next);
    wakeInbox(mem[this.at + List.ReaderSlot]);
  }

  /** The report is on the list from its beginning, so that the reader hears of a chunk whose worker dies. */
  beginChunk(workerIndex: number, place: number): RunReport {
    const { at } = Report.create();
    mem[at + Word.Place] = place;
    const report = new RunReport(retain(at), workerIndex, mem[this.at + List.ReaderSlot]);
    pushBlock(this.at + List.Newest, at, Word.Next);
    return report;
  }

  /** Empties it. The caller gets a reference to each report, the oldest first. */
  take(): Report[] {
    if (Atomics.load(mem, this.at + List.Newest) === 0) return [];
    return blocksFrom(Atomics.exchange(mem, this.at + List.Newest, 0), Word.Next).map((at) => new Report(at));
  }
}

defineFinalizer(Finalizer.Reports, (at) => {
  for (const report of new ReportList(at).take()) release(report.at);
});
