/** A cluster as the scheduler of a map. Items travel in chunks, one job each, and are read a bounded distance ahead. */
import { inspect } from 'node:util';
import { CLUSTER_CHUNK_MS, IDLE_INPUT_WAIT_MS, LEAST_CLUSTER_CHUNK_MS } from '../core/base/budgets.js';
import { alarm } from '../core/base/deadline.js';
import type { MapProgress } from '../index.js';
import { Feeder, type Scheduler, type Thrown } from '../pool/input/feeder.js';
import { type Items, Reading, totalOf } from '../pool/input/items.js';
import { fromJson, type Json } from './data.js';
import { MAX_DATA_BYTES, type Outcome, pack, type Packed, sizeOf } from './payload.js';

export interface ClusterMapPlan {
  readonly chunkSize: number | undefined;
  readonly bufferSize: number | undefined;
  readonly isOrdered: boolean;
  readonly onProgress: ((progress: MapProgress) => void) | undefined;
  run(items: Json[], signal: AbortSignal): Promise<Outcome>;
  /** No more chunks will be run. */
  onInputEnd(): void;
}

interface Chunk {
  readonly count: number;
  readonly controller: AbortController;
  /** Its results up to the first failure, once its job has ended. */
  values?: unknown[];
  failure?: Thrown;
}

/** The bounds of a chunk whose size the user did not choose. */
const CHUNK_BYTES = 2 ** 20;
const MAX_CHUNK = 1000;
const CHUNKS_AHEAD = 64;
/** A known input is cut into at least this many chunks, as long as each has `LEAST_CLUSTER_CHUNK_MS` of work. */
const FEWEST_CHUNKS = 32;
/** So many single items go first, to learn their time. If none is back in a chunk's time, single items are right. */
const PROBES = 4;

/** The errors of maps that nobody has begun to read. */
const unread = new Map<object, unknown>();

function reportFailure(heading: string, error: unknown): void {
  process.stderr.write(`${heading}:\n${inspect(error)}\n`);
  process.exitCode ||= 1;
}

function reportUnread(): void {
  for (const error of unread.values()) reportFailure('A map failed, and nobody read it', error);
}

function packItem(item: unknown, index: number): Packed {
  return pack(item, `items[${index}]`);
}

/** Copies all items now, and gives the copies later. An item that cannot be sent throws at its own position. */
function copyWhole(items: Iterable<unknown>): Iterable<Packed> {
  const copies: Packed[] = [];
  let failure: Thrown | undefined;
  try {
    for (const item of items) copies.push(packItem(item, copies.length));
  } catch (error) {
    failure = { error };
  }
  function* give(): Generator<Packed> {
    yield* copies;
    if (failure) throw failure.error;
  }
  return give();
}

export class ClusterMap<R> implements Scheduler, AsyncIterable<R> {
  /** Whether the input was copied at the call, as a pool copies an array. It then runs even if no result is read. */
  readonly isWhole: boolean;
  readonly #plan: ClusterMapPlan;
  readonly #total: number | undefined;
  readonly #input: Feeder;
  /** In the order of the input, until the reader has had them. */
  readonly #chunks: Chunk[] = [];
  #inputFailure: Thrown | undefined;
  /** The items of the next chunk. */
  #batch: Json[] = [];
  #batchBytes = 0;
  #cancelIdleAlarm: (() => void) | undefined;
  #cancelProbeAlarm: (() => void) | undefined;
  #itemsPerChunk = 1;
  #unfinishedChunks = 0;
  #taken = 0;
  #completed = 0;
  #reported = 0;
  #wakeReader: (() => void) | undefined;
  #loop: AsyncGenerator<R, void, undefined> | undefined;

  constructor(items: Items, plan: ClusterMapPlan) {
    this.#plan = plan;
    this.#total = totalOf(items);
    this.isWhole = this.#total !== undefined && plan.bufferSize === undefined;
    const source = this.isWhole ? copyWhole(items as Iterable<unknown>) : items;
    this.#input = new Feeder(Symbol.asyncIterator in Object(source) ? Reading.Async : Reading.Blocking, this);
    this.#input.open(source);
    if (plan.chunkSize === undefined) this.#cancelProbeAlarm = alarm(CLUSTER_CHUNK_MS, () => this.#endProbing());
    queueMicrotask(() => this.#input.feed());
  }

  get #chunkSize(): number {
    const { chunkSize, bufferSize = Infinity } = this.#plan;
    return chunkSize ?? Math.ceil(Math.min(this.#itemsPerChunk, bufferSize / 4));
  }

  #endProbing(): void {
    this.#cancelProbeAlarm?.();
    this.#cancelProbeAlarm = undefined;
    this.#input.feed();
  }

  get #isFull(): boolean {
    const { bufferSize } = this.#plan;
    if (this.#cancelProbeAlarm && this.#chunks.length >= PROBES) return true;
    if (this.isWhole) return this.#unfinishedChunks >= CHUNKS_AHEAD;
    if (bufferSize === undefined) return this.#chunks.length >= CHUNKS_AHEAD;
    // A chunk is begun only if all of it fits.
    const needed = this.#batch.length === 0 ? Math.min(this.#chunkSize, bufferSize) : 1;
    return this.#input.count - this.#taken + needed > bufferSize;
  }

  hasRoom(): boolean {
    if (!this.#isFull) return true;
    this.#flush();
    return false;
  }

  add(item: unknown, index: number): void {
    const { json, bytes } = this.isWhole ? (item as Packed) : packItem(item, index);
    if (this.#batchBytes + bytes > (this.#plan.chunkSize ? MAX_DATA_BYTES : CHUNK_BYTES)) this.#flush();
    this.#batch.push(json);
    this.#batchBytes += bytes + 1;
    if (this.#batch.length >= this.#chunkSize) this.#flush();
    else this.#cancelIdleAlarm ??= alarm(IDLE_INPUT_WAIT_MS, () => this.#flush());
  }

  end(failure: Thrown | undefined): void {
    this.#inputFailure = failure;
    this.#cancelProbeAlarm?.();
    this.#flush();
    this.#plan.onInputEnd();
    this.#announce(failure);
  }

  closeFailed(error: unknown): void {
    reportFailure('Closing the input of a map failed', error);
  }

  /** Reads no more of the input, which must be open. The results so far are followed by `error`. */
  cutOffInput(error: unknown): void {
    this.end({ error });
    try {
      this.#input.close();
    } catch (closeError) {
      this.closeFailed(closeError);
    }
  }

  #flush(): void {
    const items = this.#batch;
    this.#cancelIdleAlarm?.();
    this.#cancelIdleAlarm = undefined;
    this.#batch = [];
    this.#batchBytes = 0;
    if (items.length > 0) void this.#runChunk(items);
  }

  async #runChunk(items: Json[]): Promise<void> {
    const chunk: Chunk = { count: items.length, controller: new AbortController() };
    this.#chunks.push(chunk);
    this.#unfinishedChunks++;
    try {
      const { values, error, ms = 0 } = await this.#plan.run(items, chunk.controller.signal);
      chunk.values = values.map(fromJson);
      if (error !== undefined) chunk.failure = { error: fromJson(error) };
      this.#completed += values.length + (chunk.failure ? 1 : 0);
      this.#learnCost(ms / chunk.count, sizeOf(values) / chunk.count);
    } catch (error) {
      chunk.values = [];
      chunk.failure = { error };
      // The job itself has failed, and so would those for the rest of the input.
      if (this.#input.isOpen) this.cutOffInput(error);
    }
    this.#unfinishedChunks--;
    this.#input.feed();
    this.#announce(chunk.failure);
  }

  #learnCost(itemMs: number, resultBytes: number): void {
    const fitting = Math.min(CLUSTER_CHUNK_MS / itemMs, CHUNK_BYTES / resultBytes);
    const share = Math.max((this.#total ?? Infinity) / FEWEST_CHUNKS, LEAST_CLUSTER_CHUNK_MS / itemMs);
    this.#itemsPerChunk = Math.max(1, Math.floor(Math.min(MAX_CHUNK, fitting, share)));
    if (this.#cancelProbeAlarm) this.#endProbing();
  }

  /** Wakes the reader. While there is none, the first failure is kept, to be printed at the exit. */
  #announce(failure: Thrown | undefined): void {
    if (failure && this.#loop === undefined && !unread.has(this)) {
      if (unread.size === 0) process.on('exit', reportUnread);
      unread.set(this, failure.error);
    }
    this.#wakeReader?.();
  }

  /** Loops that run at the same time share one generator, which serves them in turn. */
  [Symbol.asyncIterator](): AsyncGenerator<R, void, undefined> {
    unread.delete(this);
    if (unread.size === 0) process.off('exit', reportUnread);
    this.#loop ??= this.#read();
    return this.#loop;
  }

  async *#read(): AsyncGenerator<R, void, undefined> {
    const chunks = this.#chunks;
    try {
      while (chunks.length > 0 || this.#input.isOpen) {
        this.#reportProgress();
        const chunk = this.#plan.isOrdered ? chunks[0] : chunks.find(({ values }) => values);
        if (chunk?.values === undefined) {
          await new Promise<void>((wake) => {
            this.#wakeReader = wake;
          });
          continue;
        }
        yield* chunk.values as R[];
        if (chunk.failure) throw chunk.failure.error;
        chunks.splice(chunks.indexOf(chunk), 1);
        this.#taken += chunk.count;
        this.#input.feed();
      }
      if (this.#inputFailure) throw this.#inputFailure.error;
    } finally {
      await this.#leave();
    }
  }

  #reportProgress(): void {
    const { onProgress } = this.#plan;
    if (this.#completed === this.#reported) return;
    this.#reported = this.#completed;
    onProgress?.({ completed: this.#completed, total: this.#total });
  }

  async #leave(): Promise<void> {
    this.#batch = [];
    for (const { controller } of this.#chunks.splice(0)) controller.abort();
    if (!this.#input.isOpen) return;
    this.end(undefined);
    this.#input.close();
    await this.#input.closed();
  }

  async toArrayAsync(): Promise<R[]> {
    const results: R[] = [];
    for await (const result of this) results.push(result);
    return results;
  }

  [inspect.custom](): string {
    return 'ClusterResults { read them with for await, or toArrayAsync() }';
  }
}
