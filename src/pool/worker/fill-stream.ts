/** A worker's side of `stream`: it runs the generator, and pauses it while the buffer is full. */
import { SLOW_STREAM_ITEM_US, STREAM_BATCH_MS, STREAM_PAUSE_MS, STREAM_STALL_MS } from '../../core/base/budgets.js';
import { isThenable, wrongType } from '../../core/base/checks.js';
import { now } from '../../core/base/deadline.js';
import { ThreadError } from '../../core/base/errors.js';
import { warn } from '../../core/process/warnings.js';
import { awaitDemand } from '../../core/wait/await.js';
import { block } from '../../core/wait/block.js';
import type { Run } from '../../core/wait/stop.js';
import type { Demand } from '../../core/wait/waiter.js';
import { type StreamBuffer, StreamFlag } from '../state/stream-buffer.js';
import type { WorkerState } from './worker-state.js';

/** Waits until the demand for room in the buffer is met. */
export type Pause = (buffer: StreamBuffer, room: Demand) => Promise<void>;

interface Stream {
  readonly buffer: StreamBuffer;
  readonly run: Run;
  readonly worker: WorkerState;
  /** The name of its function. */
  readonly name: string;
  readonly pause: Pause | undefined;
}

type Source = Partial<Iterable<unknown> & AsyncIterable<unknown>> | undefined;

const NOT_READ = 'The pool was shut down before this stream was read. Read it to its end first, or leave its loop';

/** A prime, so that a generator that fetches pages is not timed at each page's start. */
const TIMED_EVERY = 13;

/** It is met by room in the buffer, and also when no more will be made. */
function roomIn(buffer: StreamBuffer): Demand {
  const ready = (): boolean => buffer.hasRoom || buffer.isClosed;
  const attempt = (): boolean => {
    if (!ready() && buffer.isReaderDead) buffer.close();
    return ready() || buffer.has(StreamFlag.IsForsaken);
  };
  return { kind: 'Queue', gate: buffer.channel.notFull, ready, attempt };
}

function warnIfStalled({ worker: { pool }, name }: Stream): void {
  if (!pool.seats.every((seat) => seat.isPaused) || pool.list.census().pending === 0) return;
  const remedy = pool.isActor
    ? `Raise the actor's concurrency above ${pool.concurrency}, or leave it at 1, where a paused stream gives way.`
    : `Raise maxWorkers above ${pool.maxWorkers}, or give streams a pool of their own.`;
  warn(
    'TREADLE_PAUSED',
    `stream(${name || '…'})`,
    'Tasks cannot start, since every worker of the pool is held by a stream that waits for its reader. A reader that ' +
      `waits for such a task waits for ever. ${remedy}`,
  );
}

/**
 * The timeouts of the waits in one pause. Room is announced, so they only set when to think of a warning. After the
 * first the process may exit, since a reader that still wants the stream keeps it alive.
 */
function* pauseTimeouts(stream: Stream): Generator<number> {
  const { worker } = stream;
  const { seat } = worker;
  yield stream.buffer.isReadHere ? Infinity : STREAM_PAUSE_MS;
  worker.addPausedStreams(1);
  try {
    for (let timeout = STREAM_STALL_MS; ; timeout *= 2) {
      yield timeout;
      seat.isPaused = worker.isFullOfPausedStreams;
      warnIfStalled(stream);
    }
  } finally {
    seat.isPaused = false;
    worker.addPausedStreams(-1);
  }
}

function pause(stream: Stream, room: Demand): void {
  for (const timeout of pauseTimeouts(stream)) if (block(room, timeout)) return;
}

/** An async generator's timers and I/O go on while it is paused, and so do a reader and other tasks on this thread. */
async function pauseAsync(stream: Stream, room: Demand): Promise<void> {
  for (const timeout of pauseTimeouts(stream)) if (await awaitDemand(room, { timeout })) return;
}

/** Times a few of a generator's steps, and tells its reader whether to wait for batches. */
class Pace {
  readonly #buffer: StreamBuffer;
  #steps = 0;
  #began = 0;
  #wasSlow = false;

  constructor(buffer: StreamBuffer) {
    this.#buffer = buffer;
  }

  beginStep(): void {
    this.#steps++;
    if (this.#steps % TIMED_EVERY === 0) this.#began = now();
  }

  /** One slow step may be chance, so it takes two. */
  endStep(): void {
    if (this.#steps % TIMED_EVERY !== 0) return;
    const ms = now() - this.#began;
    const isSlow = ms > SLOW_STREAM_ITEM_US / 1000;
    this.#buffer.suggestBatch(isSlow && this.#wasSlow ? STREAM_BATCH_MS / ms : 0);
    this.#wasSlow = isSlow;
  }
}

async function fill(stream: Stream, source: Source): Promise<void> {
  const { buffer, run } = stream;
  const isAsync = typeof source?.[Symbol.iterator] !== 'function';
  if (isAsync && typeof source?.[Symbol.asyncIterator] !== 'function')
    throw wrongType('What the function of a stream returns', 'a generator, or another iterable', source);
  const iterator = isAsync ? source![Symbol.asyncIterator]!() : source![Symbol.iterator]!();
  const room = roomIn(buffer);
  const isLocal = buffer.isReadHere;
  const pace = new Pace(buffer);
  const mayBlock = !isAsync && !isLocal && stream.worker.pool.concurrency === 1 && !stream.pause;
  let isSuspended = true;
  try {
    for (;;) {
      let isFull = !buffer.hasRoom && !buffer.hasRoomInBatch;
      if (isFull) {
        if (mayBlock) pause(stream, room);
        else await (stream.pause?.(buffer, room) ?? pauseAsync(stream, room));
        // If it is still full, no more room will be made. That is no harm if the generator has nothing more to give.
        isFull = !buffer.hasRoom;
      }
      if (buffer.isClosed || run.isRequested) return;
      isSuspended = false;
      pace.beginStep();
      const step = (isAsync ? await iterator.next() : iterator.next()) as IteratorResult<unknown>;
      if (step.done) return;
      isSuspended = true;
      if (isFull) throw new ThreadError(NOT_READ);
      buffer.put(step.value);
      pace.endStep();
    }
  } catch (error) {
    const isCausedByLeaving = buffer.isClosed && (isSuspended || run.caused(error));
    if (!isCausedByLeaving) throw error;
  } finally {
    if (isSuspended) {
      // The generator's `finally` may wait.
      run.beginCleanUp();
      if (buffer.isClosed) buffer.raise(StreamFlag.IsCleaningUp);
      await iterator.return?.();
    }
  }
}

/** Puts what `fn(...args)` yields into the buffer, and then releases the buffer. */
export async function fillStream(stream: Stream, fn: Function, args: unknown[]): Promise<void> {
  const { buffer } = stream;
  if (buffer.isReadHere) buffer.raise(StreamFlag.IsLocal);
  try {
    buffer.fileNotice(fn.name);
    const source = Reflect.apply(fn, undefined, args) as unknown;
    await fill(stream, (isThenable(source) ? await source : source) as Source);
  } finally {
    if (!buffer.isClosed) buffer.dropNotice();
    buffer.release();
  }
}
