/** The run of one chunk of a fold. It combines neighbouring results into one, and can be stopped. */
import { FOLD_REPORT_EVERY_MS } from '../../core/base/budgets.js';
import { now } from '../../core/base/deadline.js';
import { alert } from '../../core/memory/thread-table.js';
import type { MapCall } from '../state/map-call.js';
import { Status, WorkKind } from '../state/work.js';
import { type Chunk, ChunkRun } from './chunk-run.js';
import { type Folder, folderFor } from './folder.js';
import { ListingRun } from './listing-run.js';
import { type LoopSide, PartRun, runLoopParts } from './parts.js';
import type { WorkerState } from './worker-state.js';

/** The result of an item that has gone into the next one's, or of a part with no items. No other result is this number in a box. */
const FOLDED = NaN;

class FoldRun extends ChunkRun {
  /** A `forRange` has none. */
  #folder: Folder | undefined;
  /** The part that it is running, if the input splits. */
  #part: PartRun | undefined;
  #reportAt = 0;

  override begin(): void {
    // A nested chunk has no guard: a worker is not killed for it under the task that waits.
    if (!this.chunk.isNested) this.guard = this.map.enterGuard(this.chunk.track.number);
    super.begin();
    if (this.isOver) this.guard?.leave();
  }

  /** Where another worker is in the way, it moves to the middle of what is left: two that took turns could fold nothing. */
  protected override choose(wanted: number): number {
    const { page, from, to } = this.chunk;
    if (this.isRequested) return this.endPending(from, Status.Cancelled);
    if (wanted < to && page.isPending(wanted)) return super.choose(wanted);
    const pending = page.pendingIn(from, to);
    return super.choose(pending[pending.length >> 1] ?? to);
  }

  protected override get mayBeStopped(): boolean {
    return true;
  }

  protected override callWith(call: MapCall, input: unknown): unknown {
    if (call.loopSize !== undefined) return runLoopParts(call, this.map, this, input as LoopSide);
    const place = this.placeOf(this.claimed);
    this.#folder ??= folderFor(call, place === 0);
    if (call.positions === undefined) return this.#folder.apply(input);
    this.#part = new PartRun(call, input as number, this.#folder, this.map, place, this);
    return this.#part.run();
  }

  /** Outside its guard, so that to stop this fold kills no worker in other work. */
  override async pause(): Promise<void> {
    this.guard!.leave();
    await super.pause();
    this.guard!.enter();
  }

  protected override get itemsInCall(): number {
    return this.#part?.done ?? 1;
  }

  protected override finish(status: Status, value: unknown): void {
    if (status === Status.Error) return this.#finishFailed(value);
    try {
      if (this.#part === undefined) this.#keep(value);
      // A part that was cut short must not pass for a whole one, unless an earlier failure hides it anyway.
      else if (this.#part.done < this.#part.length && this.isRequested) throw this.error();
    } catch (error) {
      return this.#finishFailed(error);
    }
    super.finish(status, this.#folder?.partial);
  }

  /** `combine` runs here, in the context of the item that it takes in. */
  #keep(value: unknown): void {
    const folder = this.#folder;
    if (folder && this.context) this.context(folder.keep.bind(folder, value));
    else folder?.keep(value);
  }

  #finishFailed(error: unknown): void {
    const { owner } = this.map;
    super.finish(Status.Error, error);
    // The caller of a `forRange` may be waiting for something else, in a part of its own.
    if (this.functions?.loopSize !== undefined) alert(owner);
  }

  /** A result stays here if the very next item runs here too. */
  protected override store(status: Status, value: unknown): Status {
    const folder = this.#folder;
    if (folder === undefined) return super.store(status, value);
    const goesOn = !this.isOver && this.claimed === this.finishing + 1;
    if (status === Status.Value && goesOn) {
      this.storeResult(0, FOLDED);
      return Status.Value;
    }
    const isEmpty = status === Status.Value && !folder.hasPartial;
    folder.partial = undefined;
    folder.hasPartial = false;
    if (!isEmpty) return super.store(status, value);
    // The chunk's last store also checks the captures.
    const stored = super.store(status, 0);
    if (stored === Status.Value) this.storeResult(0, FOLDED);
    return stored;
  }

  protected override get reader(): undefined {
    return undefined;
  }

  /** A failure stops the rest, so it is told at once. */
  protected override isNews(status: Status): boolean {
    if (status === Status.Error) return true;
    if (!this.map.isEager || now() < this.#reportAt) return false;
    this.#reportAt = now() + FOLD_REPORT_EVERY_MS;
    return true;
  }

  protected override end(): void {
    this.guard?.leave();
    super.end();
  }
}

/** Makes the kind of run that the chunk's map asks for, and claims its first item. */
export function beginChunk(worker: WorkerState, chunk: Chunk): ChunkRun {
  const { map } = chunk.page;
  const MapRun = map.listsResults ? ListingRun : ChunkRun;
  const run = map.kind === WorkKind.Fold ? new FoldRun(worker, chunk, map) : new MapRun(worker, chunk, map);
  run.begin();
  return run;
}
