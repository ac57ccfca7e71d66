/** The reader's side of `stream`. The generator is a task, whose last argument is the buffer. */
import { inspect } from 'node:util';
import { WAIT_SPIN_US } from '../core/base/budgets.js';
import { CancelledError } from '../core/base/errors.js';
import { Spinner } from '../core/base/spin.js';
import { Tie } from '../core/memory/ties.js';
import { turnIfDue } from '../core/wait/loop.js';
import { consume, importsFor } from '../send/message.js';
import { Taken } from '../shared/channel.js';
import { type Awaited, type Source, sources, waitFor, waitForAsync } from '../future/inbox.js';
import { Outcome } from '../future/outcome.js';
import { fileFailure } from '../future/unread-failures.js';
import { READING, Reading } from './map/input.js';
import { interruptible, leavable } from './map/interruptible.js';
import { StreamBuffer, StreamFlag } from './state/stream-buffer.js';
import type { Submission, Submissions } from './submissions.js';

export interface StreamPlan {
  readonly target: Function;
  readonly args: readonly unknown[];
  readonly bufferSize: number;
  readonly timeout: number;
  readonly signal: AbortSignal | undefined;
}

const spinner = new Spinner(WAIT_SPIN_US);
/** A task with a signal is one that can be stopped. */
let neverAborted: AbortSignal | undefined;

/** One stream, until its reader has left. It does not refer to the reader's object, so that can be collected. */
export class OpenStream implements Source, Awaited {
  readonly kind = 'Future';
  readonly task: Submission;
  readonly listeners: Set<() => void> = new Set();
  isAttended = false;
  isClosed = false;
  #isFreed = false;
  readonly #buffer: StreamBuffer;
  readonly #grace: number;
  readonly #signal: AbortSignal | undefined;
  readonly #openStreams: Set<OpenStream>;

  constructor(submissions: Submissions, plan: StreamPlan, openStreams: Set<OpenStream>) {
    const { target, args, timeout, signal } = plan;
    const remedy = 'Loop over it with for or for await: awaiting the stream itself reads nothing';
    const notice = fileFailure('A stream did not finish:\n', `Nobody read stream(${target.name || '…'}). ${remedy}`);
    const buffer = (this.#buffer = StreamBuffer.create(plan.bufferSize, notice));
    if (timeout !== Infinity || signal) buffer.raise(StreamFlag.HasLimit);
    try {
      neverAborted ??= new AbortController().signal;
      this.task = submissions.submit(target, [...args, buffer], timeout, signal ?? neverAborted);
    } catch (error) {
      buffer.dropNotice();
      buffer.release();
      throw error;
    }
    this.task.subscribe(() => this.#isFreed || buffer.dropNotice());
    this.#grace = submissions.pool.stopGrace;
    this.#signal = signal;
    this.#openStreams = openStreams.add(this);
    sources.add(this);
  }

  attend(): void {
    this.isAttended = true;
    if (!this.isClosed) this.#buffer.dropNotice();
  }

  /** Makes the generator fail where it would have paused. */
  forsake(): void {
    if (!this.isClosed) this.#buffer.raise(StreamFlag.IsForsaken);
  }

  get #hasItem(): boolean {
    return !this.#buffer.channel.store.isEmpty;
  }

  ready(): boolean {
    return this.isClosed || this.#hasItem || this.task.outcome !== Outcome.None || this.task.ready();
  }

  look(): boolean {
    return this.isClosed || this.#hasItem || this.task.look();
  }

  collect(): void {
    if (this.listeners.size > 0 && this.look()) for (const listener of this.listeners) listener();
  }

  /** Returns false if there is no item now. */
  take(taken: Taken): boolean {
    if (this.isClosed) return false;
    this.#signal?.throwIfAborted();
    return this.#buffer.channel.tryGet(taken);
  }

  /** Whether all items have been taken. Then it throws the task's error, if there is one. */
  isAtEnd(): boolean {
    if (this.isClosed) return true;
    if (!this.task.isDone || this.#hasItem) return false;
    const error = this.task.read();
    if (this.task.outcome !== Outcome.Value) throw error;
    return true;
  }

  close(): void {
    if (this.isClosed) return;
    this.isClosed = true;
    this.#buffer.close();
    if (!this.task.isDone) this.task.cancel();
    if (!this.task.isDone) this.task.askToStop();
    this.collect();
  }

  /**
   * Closes it, and gives the timeouts of the waits for the task's end. A generator that has reached its `finally` may
   * take its time, as it could on this thread. One that does not get there is aborted.
   */
  *leave(isAsync: boolean): Generator<number> {
    if (this.#isFreed) return;
    this.close();
    const has = (flag: StreamFlag): boolean => !this.#isFreed && this.#buffer.has(flag);
    const { task } = this;
    try {
      if (!task.isDone && (isAsync || !has(StreamFlag.IsLocal))) {
        yield this.#grace;
        if (!task.isDone && has(StreamFlag.IsCleaningUp)) yield Infinity;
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

export class StreamReader<T> implements Iterable<T>, AsyncIterable<T> {
  readonly [READING]: Reading = Reading.Either;
  readonly #stream: OpenStream;
  #generator: AsyncGenerator<T, void, undefined> | undefined;

  constructor(stream: OpenStream) {
    this.#stream = stream;
    new Tie(this, stream.abandon.bind(stream));
  }

  [Symbol.iterator](): Generator<T, void, undefined> {
    return leavable(this.#generateBlocking(), () => this.#leave());
  }

  *#generateBlocking(): Generator<T, void, undefined> {
    const [stream, taken] = [this.#stream, new Taken()];
    stream.attend();
    try {
      for (;;) {
        if (stream.take(taken)) yield (taken.message === 0 ? taken.number : consume(taken.message)) as T;
        else if (spinner.until(stream) && !stream.task.isDone && !stream.isClosed) continue;
        else if (stream.isAtEnd()) return;
        else {
          if (!stream.task.isDone) stream.task.prepareToWait(Infinity, false);
          waitFor(stream, Infinity);
        }
      }
    } finally {
      this.#leave();
    }
  }

  #leave(): void {
    for (const timeout of this.#stream.leave(false)) waitFor(this.#stream.task, timeout);
  }

  /** Loops that run at the same time share one generator, which serves them in turn. */
  [Symbol.asyncIterator](): AsyncGenerator<T, void, undefined> {
    const interrupt = (): void => this.#stream.close();
    return (this.#generator ??= interruptible(this.#generate(), interrupt, () => this.#leaveAsync()));
  }

  async *#generate(): AsyncGenerator<T, void, undefined> {
    const [stream, taken] = [this.#stream, new Taken()];
    stream.attend();
    try {
      for (;;) {
        if (stream.take(taken)) {
          const imports = taken.message === 0 ? undefined : importsFor(taken.message);
          if (imports) await imports;
          yield (taken.message === 0 ? taken.number : consume(taken.message)) as T;
          const turn = turnIfDue();
          if (turn) await turn;
        } else if (spinner.until(stream) && !stream.task.isDone && !stream.isClosed) continue;
        else {
          if (stream.task.isDone) await stream.task.load();
          if (stream.isAtEnd()) return;
          if (!stream.task.isDone) stream.task.prepareToWait(Infinity, true);
          await waitForAsync(stream, this.#subscribe, Infinity);
        }
      }
    } finally {
      await this.#leaveAsync();
    }
  }

  /** An abort settles the task outside any collection. */
  readonly #subscribe = (listener: () => void): (() => void) => {
    const { listeners, task } = this.#stream;
    const unsubscribe = task.subscribe(listener);
    listeners.add(listener);
    return () => (unsubscribe(), listeners.delete(listener));
  };

  async #leaveAsync(): Promise<void> {
    const { task } = this.#stream;
    for (const timeout of this.#stream.leave(true))
      await waitForAsync(task, (listener) => task.subscribe(listener), timeout);
  }

  [inspect.custom](): string {
    return `Stream { ${this.#stream.isClosed ? 'closed' : 'Read its items with for or for await'} }`;
  }
}
