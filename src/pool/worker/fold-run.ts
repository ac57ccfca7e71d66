/** The run of one chunk of a fold. It combines neighbouring results into one, and can be stopped. */
import { FOLD_REPORT_EVERY_MS } from '../../core/base/budgets.js';
import { callSync } from '../../core/base/checks.js';
import { now } from '../../core/base/deadline.js';
import { COMBINE_IS_ASYNC } from '../state/fold.js';
import type { Guard } from '../state/guard.js';
import { Status, WorkKind } from '../state/work.js';
import { type Chunk, ChunkRun } from './chunk-run.js';
import type { WorkerState } from './worker-state.js';

/** The result of an item that has gone into the next one's. No other result is this number in a box. */
const FOLDED = NaN;

class FoldRun extends ChunkRun {
  /** A nested chunk has none, since it is stopped with the task that waits for it. */
  #guard: Guard | undefined;
  /** What the items just before this one have given together. */
  #partial: unknown;
  #hasPartial = false;
  #reportAt = 0;

  override begin(): void {
    if (!this.chunk.isNested) this.#guard = this.map.enterGuard(this.worker.seat.index);
    super.begin();
    if (this.isOver) this.#leaveGuard();
  }

  /** Where another worker is in the way, it moves to the middle of what is left: two that took turns could fold nothing. */
  protected override choose(wanted: number): number {
    const { page, from, to } = this.chunk;
    if (this.isRequested) return this.#cancelRest();
    if (wanted < to && page.isPending(wanted)) return wanted;
    const pending = page.pendingIn(from, to);
    return pending[pending.length >> 1] ?? to;
  }

  #cancelRest(): number {
    const { page, from, to } = this.chunk;
    const cancelled = page.pendingIn(from, to).filter((index) => page.tryEndPending(index, Status.Cancelled, 0));
    this.worker.pool.countCancelled(cancelled.length);
    this.worker.pool.madeRoom();
    return to;
  }

  protected override beginItem(): void {
    this.isStoppable = true;
  }

  protected override finish(status: Status, value: unknown): void {
    if (status === Status.Error || !this.#hasPartial) return super.finish(status, value);
    let combined: unknown;
    try {
      combined = callSync(COMBINE_IS_ASYNC, this.functions!.combine!, this.#partial, value);
    } catch (error) {
      return super.finish(Status.Error, error);
    }
    super.finish(status, combined);
  }

  /** A result stays here if the very next item runs here too. */
  protected override store(status: Status, value: unknown): Status {
    this.#hasPartial = status === Status.Value && !this.isOver && this.claimed === this.finishing + 1;
    this.#partial = this.#hasPartial ? value : undefined;
    if (!this.#hasPartial) return super.store(status, value);
    this.storeResult(0, FOLDED);
    return Status.Value;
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
    this.#leaveGuard();
    super.end();
  }

  #leaveGuard(): void {
    this.#guard?.leave();
    this.isStoppable = false;
  }
}

/** Makes the kind of run that the chunk's map asks for, and claims its first item. */
export function beginChunk(worker: WorkerState, chunk: Chunk): ChunkRun {
  const { map } = chunk.page;
  const run = map.kind === WorkKind.Fold ? new FoldRun(worker, chunk, map) : new ChunkRun(worker, chunk, map);
  run.begin();
  return run;
}
