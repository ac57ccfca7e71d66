/**
 * Publishes `treadle:task` and `treadle:worker` from the workers' reports. Reports are read in collections, and the
 * subscribers run later, as done callbacks do. Nothing here keeps the event loop alive.
 */
import { channel, type Channel } from 'node:diagnostics_channel';
import { processClock } from '../../core/base/deadline.js';
import { publishCatching } from '../../core/internals/channels.js';
import { release, retain } from '../../core/memory/heap.js';
import { hold, releaseHolding } from '../../core/memory/holdings.js';
import { boot } from '../../core/memory/memory.js';
import { collectInBackground, queueCallback, type Source, sources } from '../../future/inbox.js';
import { reportFailure } from '../../future/unread-failures.js';
import { PoolState } from './pool-state.js';
import { Report, ReportList } from './reports.js';
import { Status } from './work.js';

/** A message on the channel `treadle:task`: a task, a stream, an actor's call or a map's chunk has ended. */
export interface TaskEvent {
  /** The pool's thread name prefix, or the actor's name. */
  readonly pool: string;
  /** The name of the function or method. */
  readonly name: string;
  /** `'cancelled'` includes an abort. */
  readonly outcome: 'value' | 'error' | 'timeout' | 'cancelled' | 'died';
  /** Milliseconds from the submit until a worker took it. */
  readonly waitMs: number;
  /** Milliseconds from then until its outcome. */
  readonly runMs: number;
  /** `undefined` if it never started. */
  readonly workerIndex: number | undefined;
  /** Only a chunk has it: how many items it started. */
  readonly items?: number;
}

/** A message on the channel `treadle:worker`. */
export interface WorkerEvent {
  /** The pool's thread name prefix, or the actor's name. */
  readonly pool: string;
  /** As `workerIndex()` in that worker. */
  readonly workerIndex: number;
  /** What has happened. */
  readonly event: 'start' | 'retire' | 'die';
  /** For `'retire'`, the option behind it, or `'shutdown'`. For `'die'`, a sentence. */
  readonly reason: string | undefined;
}

/** By `WorkerChange`. */
const CHANGES = ['start', 'retire', 'die'] as const;
const OUTCOMES = new Map<Status, TaskEvent['outcome']>([
  [Status.Value, 'value'],
  [Status.TimedOut, 'timeout'],
  [Status.Cancelled, 'cancelled'],
  [Status.Dropped, 'cancelled'],
  [Status.Died, 'died'],
]);

export const taskEvents: Channel = channel('treadle:task');
const workerEvents = channel('treadle:worker');

/** A program that listens for uncaught exceptions gets a subscriber's, as on any channel. No other is ended by one. */
function subscriberThrew(error: unknown): void {
  const ownListeners = boot ? 1 : 0;
  if (process.listenerCount('uncaughtException') <= ownListeners)
    return reportFailure("Uncaught error in a subscriber to a pool's events:\n", error);
  process.nextTick(() => {
    throw error;
  });
}

function publishSoon(to: Channel, event: TaskEvent | WorkerEvent): void {
  queueCallback(() => publishCatching(to, event, subscriberThrew));
}

function eventOf(pool: PoolState, name: string, status: Status, report: Report, submittedAt: number): TaskEvent {
  const outcome = OUTCOMES.get(status) ?? 'error';
  return { pool: pool.prefix, name, outcome, ...report.timesSince(submittedAt), workerIndex: report.workerIndex };
}

/** The event of one task, from its submit until it is published. */
export class TaskWatch {
  readonly report: Report = Report.create();
  readonly #holding = hold(this.report.at);
  readonly #submittedAt = processClock();
  readonly #stopCollecting = collectInBackground();
  readonly #pool: PoolState;
  readonly #name: string;

  constructor(pool: PoolState, name: string) {
    this.#pool = pool;
    this.#name = name;
  }

  publish(status: Status): void {
    publishSoon(taskEvents, eventOf(this.#pool, this.#name, status, this.report, this.#submittedAt));
    this.drop();
  }

  /** The task was refused. */
  drop(): void {
    releaseHolding(this.#holding);
    this.#stopCollecting();
  }
}

/** Reads a report list in each collection, until it stops. It keeps the pool's block, but not the pool open. */
abstract class ListReader implements Source {
  readonly list: ReportList;
  protected readonly pool: PoolState;
  readonly #holdings: number[];
  readonly #stopCollecting = collectInBackground();

  /** Takes over a reference to the list. */
  constructor(pool: PoolState, list: ReportList) {
    this.pool = pool;
    this.list = list;
    this.#holdings = [hold(list.at), hold(retain(pool.at))];
    list.isRead = true;
    sources.add(this);
  }

  abstract collect(): void;

  protected stop(): void {
    this.list.isRead = false;
    sources.delete(this);
    this.#stopCollecting();
    this.#holdings.splice(0).forEach(releaseHolding);
  }

  /** At this worker's exit, the supervisor drops the holdings. */
  abandon(): void {}
}

/** Only the low 32 bits of a place count. */
function beginsBy(page: { place: number }, place: number): boolean {
  return ((place - page.place) | 0) >= 0;
}

/** The events of one map's chunks. It outlasts a map that was left, for as long as items of that still run. */
export class ChunkWatch extends ListReader {
  readonly #name: string;
  /** When each page was submitted, and where in the map it begins. */
  readonly #pages: { place: number; submittedAt: number }[] = [];
  /** The chunks that have not ended, each with its holding. */
  readonly #running = new Map<Report, number>();
  #isMapOver = false;

  constructor(pool: PoolState, name: string) {
    super(pool, ReportList.create());
    this.#name = name;
  }

  /** @param oldestPlace No chunk will begin before this place any more. */
  notePage(place: number, oldestPlace: number): void {
    this.collect();
    const needed = [oldestPlace, ...[...this.#running.keys()].map((report) => report.place)];
    while (this.#pages.length > 1 && needed.every((each) => beginsBy(this.#pages[1], each))) this.#pages.shift();
    this.#pages.push({ place, submittedAt: processClock() });
  }

  /** No more chunks will start an item. */
  endMap(): void {
    this.#isMapOver = true;
    this.collect();
  }

  collect(): void {
    for (const report of this.list.take()) this.#running.set(report, hold(report.at));
    for (const [report, holding] of this.#running) {
      const { status, place } = report;
      if (status === Status.Pending) continue;
      const items = report.items + Number(status === Status.Died);
      const { submittedAt } = this.#pages.findLast((page) => beginsBy(page, place)) ?? this.#pages[0];
      publishSoon(taskEvents, { ...eventOf(this.pool, this.#name, status, report, submittedAt), items });
      this.#running.delete(report);
      releaseHolding(holding);
    }
    if (this.#isMapOver && this.#running.size === 0) this.stop();
  }
}

class WorkerWatch extends ListReader {
  collect(): void {
    const isLast = !workerEvents.hasSubscribers || (!this.pool.isOpen && this.pool.isOver);
    for (const { at, workerIndex, change, reason } of this.list.take()) {
      publishSoon(workerEvents, { pool: this.pool.prefix, workerIndex: workerIndex!, event: CHANGES[change], reason });
      release(at);
    }
    if (isLast) this.stop();
  }
}

/** Begins to publish the events of the pool's workers, if this thread has made the pool and now has a subscriber. */
export function watchWorkers(pool: PoolState): void {
  if (!workerEvents.hasSubscribers) return;
  const { workerReports } = pool;
  if (workerReports.isRead || !workerReports.isMine) return;
  retain(workerReports.at);
  // The pool's own object is tied to its handles, and must not be kept.
  new WorkerWatch(new PoolState(pool.at), workerReports);
}
