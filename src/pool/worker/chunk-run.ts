/** The run of one chunk of a map's items. */
import { wrongType } from '../../core/base/checks.js';
import { now } from '../../core/base/deadline.js';
import { CancelledError } from '../../core/base/errors.js';
import { firstStrand, switchRun } from '../../core/wait/stop.js';
import { beginSpan, isRecording } from '../../diagnostics/marks.js';
import { leaveContexts } from '../../host/contexts.js';
import { consume, importsFor } from '../../send/message.js';
import { type Context, contextOf } from '../../send/propagate.js';
import { checkSetUp, prepareFor } from '../../thread/everywhere.js';
import type { Line } from '../state/line.js';
import { type MapCall, readMapCall } from '../state/map-call.js';
import type { MapState } from '../state/map-state.js';
import type { Page } from '../state/page.js';
import { Total } from '../state/pool-state.js';
import type { RunReport } from '../state/reports.js';
import type { Track } from '../state/track.js';
import { RUNNING_HERE, Status } from '../state/work.js';
import type { UrgentWork } from './dispatcher.js';
import { markStart, runNested } from './origins.js';
import { PoolRun } from './pool-run.js';
import type { WorkerState } from './worker-state.js';

/** The items of a page from `from` up to `to`. */
export interface Chunk {
  readonly page: Page;
  readonly from: number;
  readonly to: number;
  readonly track: Track;
  /** A nested chunk gives way to nothing. */
  readonly urgent?: UrgentWork;
  /** It runs inside a task that waits for it. That stays the current run, unless this one has a strand of its own. */
  readonly isNested: boolean;
}

interface MapFunctions extends MapCall {
  readonly mapId: number;
}

/** The next chunk of the same map takes over this one's functions, with their captures. */
let lastChunk: ChunkRun | undefined;

/** Starts afresh for a task, or for another map. */
export function forgetLastWork(): void {
  lastChunk = undefined;
  leaveContexts();
}

function explainStop(): CancelledError {
  return new CancelledError('The item was asked to stop: its map or fold failed, timed out or was cancelled');
}

export class ChunkRun extends PoolRun {
  protected readonly worker: WorkerState;
  protected readonly chunk: Chunk;
  protected readonly map: MapState;
  protected functions: MapFunctions | undefined;
  /** The propagated context of the item that is running. */
  protected context: Context | undefined;
  /** The item that it has claimed, or the chunk's end. */
  protected claimed = 0;
  /** The item whose outcome is being stored. */
  protected finishing = 0;
  readonly #line: Line;
  readonly #began = now();
  #importedFor = -1;
  #finished = 0;
  #uncounted = 0;
  #report: RunReport | undefined;
  #endSpan: (() => void) | undefined;

  constructor(worker: WorkerState, chunk: Chunk, map: MapState) {
    super(map.stopAddress, explainStop);
    this.worker = worker;
    this.chunk = chunk;
    this.map = map;
    this.#line = worker.pool.list.line;
    this.isStoppable = false;
  }

  /** Claims its first item. Call `run` next. */
  begin(): void {
    if (!this.chunk.isNested) ChunkRun.#enter(this);
    else if (this.strand !== firstStrand) switchRun(this);
    this.#claimFrom(this.chunk.from);
  }

  /** Makes it the current run, and the worker's last chunk. */
  static #enter(run: ChunkRun): void {
    if (lastChunk?.functions?.mapId === run.map.id) {
      run.functions = lastChunk.functions;
      run.captures = lastChunk.captures;
    } else forgetLastWork();
    lastChunk = run;
    switchRun(run);
  }

  protected get isOver(): boolean {
    return this.claimed === this.chunk.to;
  }

  /** The item to try next, or the chunk's end. */
  protected choose(wanted: number): number {
    const { to } = this.chunk;
    return wanted === to || this.map.wants(this.placeOf(wanted)) ? wanted : this.endPending(wanted, Status.Dropped);
  }

  protected placeOf(index: number): number {
    return this.chunk.page.placeOf(index);
  }

  /** Ends the items from `from` on that have not started, and returns the chunk's end. */
  protected endPending(from: number, status: Status): number {
    const { page, to } = this.chunk;
    const ended = page.pendingIn(from, to).filter((index) => page.tryEndPending(index, status, 0));
    this.worker.pool.countCancelled(ended.length);
    this.worker.pool.madeRoom();
    return to;
  }

  #claimFrom(wanted: number): void {
    const { page, to } = this.chunk;
    let index = this.choose(wanted);
    while (index < to && !page.tryClaim(index)) index = this.choose(index + 1);
    this.claimed = index;
    if (index === to) return;
    this.worker.started++;
    this.worker.pool.tookWork();
  }

  /** Runs the items that nobody else has started. Returns a promise if it has to wait for anything. */
  run(): Promise<void> | undefined {
    if (this.isOver) return undefined;
    this.#report = this.map.reports?.beginChunk(this.worker.seat.index, this.placeOf(this.claimed));
    const imports = this.chunk.isNested ? undefined : prepareFor(this.map.call);
    const wait = imports ? this.#awaitImports(imports) : this.#runUntilWait();
    return wait && this.#runAfter(wait);
  }

  async #runAfter(first: Promise<unknown>): Promise<void> {
    for (let wait: Promise<unknown> | undefined = first; wait; wait = this.#runUntilWait()) await wait;
  }

  #runUntilWait(): Promise<unknown> | undefined {
    this.mark = markStart();
    while (!this.isOver) {
      const imports = this.#importsOfItem();
      const wait = imports ? this.#awaitImports(imports) : this.callAndFinish();
      if (wait) return wait;
    }
    return undefined;
  }

  /** An import that nothing is left to finish fails the item. */
  #awaitImports(imports: Promise<void>): Promise<unknown> {
    this.isStoppable = false;
    return this.follow(imports).catch((error: unknown) => this.fail(error));
  }

  /** An import that fails is not tried again: reading the item then throws its error. */
  #importsOfItem(): Promise<void> | undefined {
    const message = this.chunk.page.messageOf(this.claimed);
    if (message === 0 || this.chunk.isNested || this.#importedFor === this.claimed) return undefined;
    this.#importedFor = this.claimed;
    return importsFor(message);
  }

  protected call(): unknown {
    const { page } = this.chunk;
    const message = page.messageOf(this.claimed);
    this.isStoppable = false;
    const input = message === 0 ? page.numberOf(this.claimed) : consume(message);
    checkSetUp();
    this.functions ??= this.#readFunctions();
    this.context = contextOf(this.map.call);
    this.isStoppable = this.mayBeStopped;
    if (this.#finished === 0 && isRecording()) this.#endSpan = beginSpan('task', `map ${this.functions.fn.name}`);
    return this.context ? this.#callIn(this.context, input) : this.callWith(this.functions, input);
  }

  #callIn(context: Context, input: unknown): unknown {
    return context(() => this.callWith(this.functions!, input));
  }

  /** Whether a request to stop can come, once the item's modules are loaded. */
  protected get mayBeStopped(): boolean {
    return this.map.hasLimit;
  }

  protected callWith({ fn, positions }: MapCall, input: unknown): unknown {
    if (positions) {
      const part = positions.partOf(input as number, (input as number) + 1);
      return fn(part.at(part.first));
    }
    if (!this.map.isSpread) return fn(input);
    if (!Array.isArray(input)) throw wrongType('Each item of starmap', 'an array of arguments', input);
    return fn(...(input as unknown[]));
  }

  /** Whether a part is to pause before its next item. */
  get mustPause(): boolean {
    return this.#line.isMixed && this.chunk.urgent?.isWaiting() === true;
  }

  /** Lets urgent work run, in the middle of a part. */
  pause(): Promise<void> {
    return runNested(() => this.chunk.urgent!.run(), false);
  }

  /** How many of the user's items the last call has done. A part has many. */
  protected get itemsInCall(): number {
    return 1;
  }

  #readFunctions(): MapFunctions {
    // A spread would give each map's object a shape of its own, which slows the reads that every item makes.
    return Object.assign(readMapCall(this.map.call), { mapId: this.map.id });
  }

  /** The next item is claimed first, so that what is done once a chunk is done before its last result shows. */
  protected finish(status: Status, value: unknown): void {
    const { page } = this.chunk;
    const index = this.claimed;
    this.finishing = index;
    if (status === Status.Error) this.map.noteFailure(this.placeOf(index));
    if (this.chunk.urgent?.mustGiveWay()) this.claimed = this.chunk.to;
    else this.#claimFrom(index + 1);
    const { isOver } = this;
    const stored = this.store(status, value);
    this.#finished++;
    if (stored === Status.Value) {
      const items = this.itemsInCall;
      this.#uncounted += items;
      this.chunk.track.addUncounted(items);
    } else this.map.noteFailure(this.placeOf(index));
    if (this.#report) this.#reportItem(this.#report, stored, value);
    if (isOver) this.end();
    if (!page.tryMove(index, RUNNING_HERE, stored)) page.discardOutcome(index, stored);
    if (!isOver && !this.isNews(stored)) return;
    this.#countSuccesses();
    this.map.announce();
  }

  #reportItem(report: RunReport, status: Status, value: unknown): void {
    if (status === Status.Value) report.addItems(this.itemsInCall, status);
    else report.addItems(1, this.caused(value) ? Status.Cancelled : status);
  }

  /** Whether the owner is to hear of an item before the chunk's end. */
  protected isNews(_status: Status): boolean {
    return this.map.isEager;
  }

  /** Called before the outcome of its last item shows. */
  protected end(): void {
    this.isStoppable = false;
    this.map.noteCost((now() - this.#began) / this.#finished);
    this.#countSuccesses();
    this.#endSpan?.();
    this.#report?.end();
  }

  #countSuccesses(): void {
    if (this.#uncounted === 0) return;
    this.chunk.track.addUncounted(-this.#uncounted);
    this.worker.pool.count(Total.Completed, this.#uncounted);
    this.map.addCompleted(this.#uncounted);
    this.#uncounted = 0;
  }

  protected get reader(): number | undefined {
    return this.map.owner;
  }

  protected storeResult(message: number, number: number): void {
    this.chunk.page.setOutcome(this.finishing, message, number);
  }

  protected storeError(message: number, failure: number): void {
    this.chunk.page.setOutcome(this.finishing, message, 0);
    this.chunk.page.setFailure(this.finishing, failure);
    this.worker.pool.count(Total.Failed, 1);
    this.map.addCompleted(1);
  }
}
