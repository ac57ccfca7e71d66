/** One map across machines. Items travel in chunks, one job each, and the input is read a bounded distance ahead. */
import { inspect } from 'node:util';
import { CLUSTER_CHUNK_MS, IDLE_INPUT_WAIT_MS, LEAST_CLUSTER_CHUNK_MS } from '../core/base/budgets.js';
import { alarm } from '../core/base/deadline.js';
import type { MapProgress } from '../index.js';
import { fromJson, type Json } from './data.js';
import { MAX_BYTES, type Outcome, pack, sizeOf } from './payload.js';

export interface MapPlan {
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
  values?: unknown[];
  failure?: { error: unknown };
}

const CHUNK_BYTES = 2 ** 20;
const MAX_CHUNK = 1000;
const CHUNKS_AHEAD = 64;
/** A known input is cut into at least this many chunks, as long as each has `LEAST_CLUSTER_CHUNK_MS` of work. */
const FEWEST_CHUNKS = 32;
/** So many single items go first, to learn their time. If none is back within `CLUSTER_CHUNK_MS`, single items are right. */
const PROBES = 4;

/** The errors of maps that nobody has begun to read. */
const unread = new Map<object, unknown>();

function reportUnread(): void {
  for (const error of unread.values()) process.stderr.write(`A map failed, and nobody read it:\n${inspect(error)}\n`);
  process.exitCode ||= 1;
}

export class ClusterMap<R> implements AsyncIterable<R> {
  readonly #plan: MapPlan;
  readonly #total: number | undefined;
  readonly #source: object;
  /** In the order of the input, until the reader has had them. */
  readonly #chunks: Chunk[] = [];
  #input: Iterator<unknown> | AsyncIterator<unknown> | undefined;
  #inputFailure: { error: unknown } | undefined;
  #open: Json[] = [];
  #openBytes = 0;
  #stopIdleAlarm: (() => void) | undefined;
  #itemsPerChunk = 1;
  #stopProbing: (() => void) | undefined;
  #read = 0;
  #given = 0;
  #completed = 0;
  #wakeReader: (() => void) | undefined;
  #wakeFeeder: (() => void) | undefined;
  #generator: AsyncGenerator<R, void, undefined> | undefined;

  constructor(items: Iterable<unknown> | AsyncIterable<unknown>, plan: MapPlan) {
    this.#plan = plan;
    this.#source = Object(items) as object;
    this.#total =
      Array.isArray(items) || ArrayBuffer.isView(items)
        ? (items as unknown[]).length
        : items instanceof Set
          ? items.size
          : undefined;
    const isAsync = Symbol.asyncIterator in this.#source;
    this.#input = isAsync
      ? (items as AsyncIterable<unknown>)[Symbol.asyncIterator]()
      : (items as Iterable<unknown>)[Symbol.iterator]();
    if (plan.chunkSize === undefined) this.#stopProbing = alarm(CLUSTER_CHUNK_MS, () => this.#endProbing());
    queueMicrotask(() => void this.#feed(isAsync));
  }

  get #chunkSize(): number {
    const { chunkSize, bufferSize = Infinity } = this.#plan;
    return chunkSize ?? Math.ceil(Math.min(this.#itemsPerChunk, bufferSize / 4));
  }

  #endProbing(): void {
    if (this.#stopProbing === undefined) return;
    this.#stopProbing();
    this.#stopProbing = undefined;
    this.#wakeFeeder?.();
  }

  get #isFull(): boolean {
    const { bufferSize } = this.#plan;
    if (this.#stopProbing && this.#chunks.length >= PROBES) return true;
    if (bufferSize === undefined) return this.#chunks.length >= CHUNKS_AHEAD;
    return (
      this.#read - this.#given + (this.#open.length === 0 ? Math.min(this.#chunkSize, bufferSize) : 1) > bufferSize
    );
  }

  async #feed(isAsync: boolean): Promise<void> {
    try {
      while (this.#input) {
        if (this.#isFull) {
          this.#flush();
          await new Promise<void>((wake) => (this.#wakeFeeder = wake));
          this.#wakeFeeder = undefined;
          continue;
        }
        const next = this.#input.next();
        const step = isAsync ? await next : (next as IteratorResult<unknown>);
        if (step.done) this.#input = undefined;
        else if (this.#input) this.#add(step.value);
      }
    } catch (error) {
      if (this.#input) this.cutOff(error);
    }
    this.#endInput();
  }

  #add(item: unknown): void {
    const [json, bytes] = pack(item, `items[${this.#read}]`);
    if (this.#openBytes + bytes > (this.#plan.chunkSize ? MAX_BYTES - 64 : CHUNK_BYTES)) this.#flush();
    this.#read++;
    this.#openBytes += bytes + 1;
    if (this.#open.push(json) >= this.#chunkSize) this.#flush();
    else this.#stopIdleAlarm ??= alarm(IDLE_INPUT_WAIT_MS, () => this.#flush());
  }

  #flush(): void {
    const items = this.#open;
    this.#stopIdleAlarm?.();
    [this.#open, this.#openBytes, this.#stopIdleAlarm] = [[], 0, undefined];
    if (items.length === 0) return;
    const chunk: Chunk = { count: items.length, controller: new AbortController() };
    this.#chunks.push(chunk);
    this.#plan
      .run(items, chunk.controller.signal)
      .then((outcome) => this.#arrive(chunk, outcome))
      .catch((error: unknown) => void Object.assign(chunk, { values: [], failure: { error } }))
      .finally(() => this.#announce(chunk.failure));
  }

  #arrive(chunk: Chunk, { values, error, ms = 0 }: Outcome): void {
    chunk.values = values.map(fromJson);
    if (error !== undefined) chunk.failure = { error: fromJson(error) };
    this.#completed += values.length + Number(error !== undefined);
    const fitting = chunk.count * Math.min(CLUSTER_CHUNK_MS / ms, CHUNK_BYTES / sizeOf(values));
    const share = Math.max((this.#total ?? Infinity) / FEWEST_CHUNKS, (chunk.count * LEAST_CLUSTER_CHUNK_MS) / ms);
    this.#itemsPerChunk = Math.max(1, Math.floor(Math.min(MAX_CHUNK, fitting, share)));
    this.#endProbing();
  }

  #announce(failure: { error: unknown } | undefined): void {
    if (failure && this.#generator === undefined && !unread.has(this)) {
      if (unread.set(this, failure.error).size === 1) process.on('exit', reportUnread);
    }
    this.#wakeReader?.();
  }

  #endInput(): void {
    this.#stopProbing?.();
    this.#flush();
    this.#plan.onInputEnd();
    this.#announce(this.#inputFailure);
  }

  /** Reads no more of the input. The results so far are followed by `error`. */
  cutOff(error: unknown): void {
    if (this.#input === undefined) return;
    this.#inputFailure = { error };
    this.#closeInput().catch(() => {});
  }

  async #closeInput(): Promise<void> {
    const input = this.#input;
    if (input === undefined) return;
    this.#input = undefined;
    this.#endInput();
    const isReading = this.#wakeFeeder === undefined;
    this.#wakeFeeder?.();
    // The iterator of an idle stream or generator would close only after its next item.
    (this.#source as { destroy?(): void }).destroy?.();
    const closed = Promise.resolve(input.return?.());
    if (isReading) closed.catch(() => {});
    else await closed;
  }

  /** Loops that run at the same time share one generator, which serves them in turn. */
  [Symbol.asyncIterator](): AsyncGenerator<R, void, undefined> {
    if (unread.delete(this) && unread.size === 0) process.off('exit', reportUnread);
    return (this.#generator ??= this.#generate());
  }

  async *#generate(): AsyncGenerator<R, void, undefined> {
    const chunks = this.#chunks;
    try {
      for (let reported = 0; chunks.length > 0 || this.#input;) {
        if (this.#completed > reported)
          this.#plan.onProgress?.call(undefined, { completed: (reported = this.#completed), total: this.#total });
        const chunk = this.#plan.isOrdered ? chunks[0] : chunks.find(({ values }) => values);
        if (chunk?.values === undefined) {
          await new Promise<void>((wake) => (this.#wakeReader = wake));
          continue;
        }
        yield* chunk.values as R[];
        if (chunk.failure) throw chunk.failure.error;
        chunks.splice(chunks.indexOf(chunk), 1);
        this.#given += chunk.count;
        this.#wakeFeeder?.();
      }
      if (this.#inputFailure) throw this.#inputFailure.error;
    } finally {
      this.#open = [];
      for (const { controller } of chunks.splice(0)) controller.abort();
      await this.#closeInput();
    }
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
