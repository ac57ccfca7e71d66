/** The reader's side of `stream`. The generator runs as a task, and puts what it yields into a buffer. */
import { inspect } from 'node:util';
import { STREAM_BATCH_MS } from '../core/base/budgets.js';
import { CancelledError } from '../core/base/errors.js';
import { Backoff } from '../core/base/spin.js';
import type { WaitKind } from '../core/base/wait-kinds.js';
import { Tie } from '../core/memory/ties.js';
import type { IsStuck } from '../core/wait/waiter.js';
import { consume, importsFor } from '../send/message.js';
import { Taken } from '../shared/channel.js';
import { type Awaited, type DeadlockCheck, type Source, sources } from '../future/inbox.js';
import { Outcome } from '../future/outcome.js';
import { READING, Reading } from './input/items.js';
import { type Cursor, NONE, Reader } from './results/reader.js';
import { type News, type Steps, Wait } from './results/steps.js';
import { StreamBuffer, StreamFlag } from './state/stream-buffer.js';
import type { Submission, Submissions } from './submissions.js';

export interface StreamPlan {
  readonly target: Function;
  readonly args: readonly unknown[];
  /** 0 for the default. */
  readonly bufferSize: number;
  readonly timeout: number;
  readonly signal: AbortSignal | undefined;
  readonly priority: number;
  /** The target may turn out to be no generator, so its worker files the notice of an unread stream. */
  readonly isTentative?: boolean;
}

/** One stream, until its reader has left. It does not refer to the reader's object, so that can be collected. */
export class OpenStream implements Source, News, Cursor {
  isAttended = false;
  isClosed = false;
  /** Gives an error to throw after the last item of a task that has succeeded. */
  errorAtEnd: (() => Error | undefined) | undefined;
  #isFreed = false;
  readonly #task: Submission;
  readonly #buffer: StreamBuffer;
  readonly #grace: number;
  readonly #signal: AbortSignal | undefined;
  readonly #openStreams: Set<OpenStream>;
  readonly #listeners = new Set<() => void>();
  readonly #taken = new Taken();
  /** No batch comes from a generator that waits for its reader's answer to each item. */
  readonly #batching = new Backoff();
  /** The loading of the modules that the item in `#taken` needs, from `take` to `waitAndTake`. */
  #imports: Promise<void> | undefined;

  constructor(submissions: Submissions, plan: StreamPlan, openStreams: Set<OpenStream>) {
    const { target, args, timeout, signal, priority } = plan;
    const buffer = StreamBuffer.create(plan.bufferSize);
    if (!plan.isTentative) buffer.fileNotice(target.name);
    if (timeout !== Infinity || signal) buffer.raise(StreamFlag.HasLimit);
    try {
      this.#task = submissions.submitStream(target, args, buffer, { timeout, signal, priority });
    } catch (error) {
      buffer.dropNotice();
      buffer.release();
      throw error;
    }
    this.#task.subscribe(() => {
      if (!this.#isFreed) buffer.dropNotice();
    });
    this.#buffer = buffer;
    this.#grace = submissions.pool.stopGrace;
    this.#signal = signal;
    this.#openStreams = openStreams;
    openStreams.add(this);
    sources.add(this);
  }

  get task(): Submission {
    return this.#task;
  }

  get kind(): WaitKind {
    return this.#task.kind;
  }

  holder(): number {
    return (this.#task as Awaited).holder?.() ?? 0;
  }

  get deadlockCheck(): DeadlockCheck | undefined {
    return (this.#task as Awaited).deadlockCheck;
  }

  /** Makes the generator fail where it would have paused. */
  forsake(): void {
    if (!this.isClosed) this.#buffer.raise(StreamFlag.IsForsaken);
  }

  get #hasItem(): boolean {
    return !this.#buffer.channel.store.isEmpty;
  }

  ready(): boolean {
    return this.isClosed || this.#hasItem || this.#task.outcome !== Outcome.None || this.#task.ready();
  }

  isHeldUpBy(isStuck: IsStuck): boolean {
    return this.#task.isHeldUpBy(isStuck);
  }

  look(): boolean {
    return this.isClosed || this.#hasItem || this.#task.look();
  }

  /** An abort settles the task outside any collection, so the listener hears from the task too. */
  subscribe(listener: () => void): () => void {
    const unsubscribeFromTask = this.#task.subscribe(listener);
    this.#listeners.add(listener);
    return () => {
      unsubscribeFromTask();
      this.#listeners.delete(listener);
    };
  }

  collect(): void {
    if (this.#listeners.size > 0 && this.look()) for (const listener of this.#listeners) listener();
  }

  begin(): void {
    this.isAttended = true;
    if (!this.isClosed) this.#buffer.dropNotice();
  }

  take(isAsync: boolean): unknown {
    if (!this.#tryGet()) return NONE;
    const { message } = this.#taken;
    if (message === 0) return this.#taken.number;
    this.#imports = isAsync ? importsFor(message) : undefined;
    return this.#imports ? NONE : consume(message);
  }

  #tryGet(): boolean {
    if (this.isClosed) return false;
    this.#signal?.throwIfAborted();
    return this.#buffer.channel.tryGet(this.#taken);
  }

  *waitAndTake(isAsync: boolean): Steps<unknown> {
    const task = this.#task;
    for (let isFirstWait = true; this.#imports === undefined; isFirstWait = false) {
      if (isAsync && task.isDone) yield task.load();
      if (this.#isAtEnd()) return NONE;
      if (!task.isDone) task.prepareToWait(Infinity, isAsync);
      if (isFirstWait && this.#mayBatch()) yield* this.#waitForBatch();
      else yield new Wait(this, Infinity);
      const item = this.take(isAsync);
      if (item !== NONE) return item;
    }
    const imports = this.#imports;
    const { message } = this.#taken;
    this.#imports = undefined;
    yield imports;
    return consume(message);
  }

  #mayBatch(): boolean {
    return !this.isClosed && this.#buffer.isWorthBatching && !this.#hasItem && this.#batching.allows();
  }

  *#waitForBatch(): Steps<void> {
    this.#buffer.wantsBatch = true;
    try {
      yield new Wait(this, STREAM_BATCH_MS);
    } finally {
      if (!this.#isFreed) this.#buffer.wantsBatch = false;
    }
    if (!this.#isFreed && this.#buffer.channel.store.size > 1) this.#batching.noteHit();
    else this.#batching.noteMiss();
  }

  /** Whether all items have been taken. Then it throws the task's error, if there is one. */
  #isAtEnd(): boolean {
    if (this.isClosed) return true;
    if (!this.#task.isDone || this.#hasItem) return false;
    const error = this.#task.read();
    if (this.#task.outcome !== Outcome.Value) throw error;
    const refusal = this.errorAtEnd?.();
    if (refusal) throw refusal;
    return true;
  }

  /** Closes the buffer, and asks the generator to stop. */
  interrupt(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.#buffer.close();
    if (!this.#task.isDone) this.#task.cancel();
    if (!this.#task.isDone) this.#task.askToStop();
    this.collect();
  }

  /**
   * Closes it, and waits for the task's end. A generator that has reached its `finally` may take its time, as it could
   * on this thread. One that does not get there is aborted.
   */
  *leave(isAsync: boolean): Steps<void> {
    if (this.#isFreed) return;
    this.interrupt();
    const has = (flag: StreamFlag): boolean => !this.#isFreed && this.#buffer.has(flag);
    const task = this.#task;
    try {
      if (!task.isDone && (isAsync || !has(StreamFlag.IsLocal))) {
        yield new Wait(task, this.#grace);
        if (!task.isDone && has(StreamFlag.IsCleaningUp)) yield new Wait(task, Infinity);
      }
      if (has(StreamFlag.IsCleaningUp) && task.isDone && task.outcome === Outcome.Error) throw task.read();
    } finally {
      // An eviction would kill the thread that runs a local generator.
      if (!task.isDone && !has(StreamFlag.IsLocal)) task.abort(new CancelledError('The stream was left'));
      if (task.isDone) task.read();
      this.#free();
    }
  }

  /** Nobody can read it any more. A failure, or the notice that it was never read, stays to be printed. */
  abandon(): void {
    if (this.#isFreed) return;
    this.isClosed = true;
    this.#buffer.close(this.isAttended);
    this.#free();
  }

  #free(): void {
    if (this.#isFreed) return;
    this.#isFreed = true;
    this.#buffer.release();
    this.#openStreams.delete(this);
    sources.delete(this);
  }
}

export class StreamReader<T> extends Reader<T> {
  readonly [READING]: Reading = Reading.Either;
  readonly #stream: OpenStream;

  constructor(stream: OpenStream) {
    super(stream);
    this.#stream = stream;
    new Tie(this, stream.abandon.bind(stream));
  }

  [inspect.custom](): string {
    return `Stream { ${this.#stream.isClosed ? 'closed' : 'Read its items with for or for await'} }`;
  }
}
