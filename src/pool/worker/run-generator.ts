/** A worker's side of `stream`: it runs the generator, and pauses it while the buffer is full. */
import { STREAM_PAUSE_MS, WAIT_SPIN_US } from '../../core/base/budgets.js';
import { isThenable, wrongType } from '../../core/base/checks.js';
import { ThreadError } from '../../core/base/errors.js';
import { awaitDemand } from '../../core/wait/await.js';
import { block } from '../../core/wait/block.js';
import { Spinner } from '../../core/base/spin.js';
import { running, type StopScope } from '../../core/wait/stop.js';
import type { Demand } from '../../core/wait/waiter.js';
import { type StreamBuffer, StreamFlag } from '../state/stream-buffer.js';
import { longPause } from './long-pause.js';

type Source = Partial<Iterable<unknown> & AsyncIterable<unknown>> | undefined;

const NOT_READ = 'The pool was shut down before this stream was read. Read it to its end first, or leave its loop';

const spinner = new Spinner(WAIT_SPIN_US);

function roomIn(buffer: StreamBuffer): Demand {
  const ready = (): boolean => buffer.hasRoom || buffer.isClosed;
  const attempt = (): boolean => {
    if (ready()) return true;
    if (buffer.isReaderDead) return (buffer.close(), true);
    return buffer.has(StreamFlag.IsForsaken);
  };
  return { kind: 'Queue', gate: buffer.channel.notFull, ready, attempt };
}

function pause(room: Demand, name: string): void {
  if (!block(room, STREAM_PAUSE_MS)) for (const timeout of longPause(name)) if (block(room, timeout)) return;
}

/** An async generator's timers and I/O go on while it is paused. */
async function pauseAsync(room: Demand, name: string, isLocal: boolean): Promise<void> {
  if (await awaitDemand(room, { timeout: isLocal ? Infinity : STREAM_PAUSE_MS })) return;
  for (const timeout of longPause(name)) if (await awaitDemand(room, { timeout })) return;
}

async function fill(buffer: StreamBuffer, source: Source, scope: StopScope, name: string): Promise<void> {
  const isAsync = typeof source?.[Symbol.iterator] !== 'function';
  if (isAsync && typeof source?.[Symbol.asyncIterator] !== 'function')
    throw wrongType('What the function of a stream returns', 'a generator, or another iterable', source);
  const iterator = isAsync ? source![Symbol.asyncIterator]!() : source![Symbol.iterator]!();
  const [room, isLocal] = [roomIn(buffer), buffer.isReadHere];
  let isSuspended = true;
  try {
    for (;;) {
      let isFull = !buffer.hasRoom;
      if (isFull) {
        if (!isAsync && !isLocal) pause(room, name);
        else if (isLocal || !spinner.until(room)) await pauseAsync(room, name, isLocal);
        // No more room will be made, which is no harm if the generator has nothing more to give.
        isFull = !buffer.hasRoom;
      }
      if (buffer.isClosed || scope.isRequested) return;
      isSuspended = false;
      const step = (isAsync ? await iterator.next() : iterator.next()) as IteratorResult<unknown>;
      if (step.done) return;
      isSuspended = true;
      if (isFull) throw new ThreadError(NOT_READ);
      buffer.put(step.value);
    }
  } catch (error) {
    if (!buffer.isClosed || !(isSuspended || scope.caused(error))) throw error;
  } finally {
    if (isSuspended) {
      // Its `finally` may wait.
      scope.isSpent = scope.isCleaningUp = true;
      if (buffer.isClosed) buffer.raise(StreamFlag.IsCleaningUp);
      await iterator.return?.();
    }
  }
}

/** Takes over the reference to the buffer. */
export async function runGenerator(buffer: StreamBuffer, fn: Function, args: unknown[]): Promise<void> {
  const scope = running.scope!;
  if (buffer.isReadHere) buffer.raise(StreamFlag.IsLocal);
  try {
    const source = Reflect.apply(fn, undefined, args) as unknown;
    await fill(buffer, (isThenable(source) ? await source : source) as Source, scope, fn.name);
  } finally {
    if (!buffer.isClosed) buffer.dropNotice();
    buffer.release();
  }
}
