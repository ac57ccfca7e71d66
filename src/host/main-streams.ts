/**
 * The main thread's stdout and stderr. Node.js keeps what a full pipe does not take until this thread's event loop
 * turns, so other threads would overtake it. Here those writes stay asynchronous, and take their place in the lane.
 */
import { fstatSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { isExiting } from '../core/internals/exit.js';
import { canTakeOver, type Chunk, PipeStream } from '../core/internals/pipe-stream.js';
import { laneOf, setOnePipe, STDERR, STDOUT } from '../core/process/lane.js';
import { beginWrite, brokenPipe, hasFailed, isWritten, type Queued, writeFully } from '../core/process/output.js';
import { shareTerminalSize } from '../core/process/terminal-size.js';
import { holdLoop, releaseLoop } from '../core/wait/loop.js';

function bytesOf({ chunk, encoding }: Chunk): Uint8Array {
  return typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
}

async function untilWritten({ lane, serial }: Queued): Promise<void> {
  holdLoop();
  await lane.untilWritten(serial);
  releaseLoop();
}

/** Does the writing for one of Node's streams. */
class PipeWriter {
  readonly #stream: PipeStream;
  readonly #fd: number;
  /** How many of the chunks in the stream's buffer have their place in the lane already. */
  #sentChunks = 0;
  #lastQueued: Queued | undefined;
  #error: Error | undefined;

  constructor(stream: NodeJS.WriteStream, fd: number) {
    this.#stream = new PipeStream(stream, (chunks, done) => this.#write(chunks, done));
    this.#fd = fd;
    if (!this.#stream.isWriting) return;
    // Node.js is in the middle of a write, which cannot be taken from it.
    laneOf(fd).beginHold(fd);
    this.#stream.watchBuffer(this.#sendBuffered);
    stream.write('', (error) => {
      laneOf(fd).endHold(fd);
      if (error) this.#sentChunks = 0;
    });
  }

  #send(chunks: Chunk[]): void {
    if (chunks.length === 0 || this.#error) return;
    const data = chunks.length === 1 ? bytesOf(chunks[0]) : Buffer.concat(chunks.map(bytesOf));
    try {
      if (isExiting()) writeFully(this.#fd, data);
      else this.#lastQueued = beginWrite(this.#fd, data) ?? this.#lastQueued;
    } catch (error) {
      this.#error = error as Error;
    }
  }

  /** Gives the stream's buffered writes their place at once, since no other thread would see them there. */
  readonly #sendBuffered = (buffered: Chunk[]): void => {
    this.#send(buffered.slice(this.#sentChunks));
    this.#sentChunks = buffered.length;
  };

  #write(chunks: Chunk[], done: (error?: Error) => void): void {
    const unsent = chunks.slice(this.#sentChunks);
    this.#sentChunks = 0;
    laneOf(this.#fd).endHold(this.#fd);
    this.#send(unsent);
    const queued = this.#lastQueued;
    this.#lastQueued = undefined;
    if (queued === undefined || isWritten(queued)) return this.#finish(queued, done);
    this.#stream.watchBuffer(this.#sendBuffered);
    void untilWritten(queued).then(() => process.nextTick(() => this.#finish(queued, done)));
  }

  #finish(queued: Queued | undefined, done: (error?: Error) => void): void {
    const error = this.#error ?? (queued && hasFailed(queued) ? brokenPipe() : undefined);
    if (error) {
      // A stream that fails empties its buffer.
      this.#sentChunks = 0;
      this.#error = undefined;
      this.#lastQueued = undefined;
    }
    done(error);
  }
}

/** Something that is equal for two descriptors of one pipe. Undefined for all else, and on Windows, whose pipes block. */
function pipeBehind(fd: number): string | undefined {
  try {
    const stats = fstatSync(fd, { bigint: true });
    const isPipe = process.platform !== 'win32' && (stats.isFIFO() || stats.isSocket());
    return isPipe ? `${stats.dev} ${stats.ino}` : undefined;
  } catch {
    return undefined;
  }
}

function adoptStream(stream: NodeJS.WriteStream, fd: number, pipe: string | undefined): void {
  if (stream.isTTY) shareTerminalSize(stream, fd);
  if (pipe === undefined) return;
  laneOf(fd).markAsPipe();
  if (isMainThread && canTakeOver(stream)) new PipeWriter(stream, fd);
}

export function adoptStreams(): void {
  const outPipe = pipeBehind(STDOUT);
  const errorPipe = pipeBehind(STDERR);
  if (outPipe !== undefined && outPipe === errorPipe) setOnePipe();
  adoptStream(process.stdout, STDOUT, outPipe);
  adoptStream(process.stderr, STDERR, errorPipe);
}

/** Blocks until all that was written has left, since the supervisor ends with the process. */
export function flushStreams(): void {
  for (const fd of [STDOUT, STDERR]) laneOf(fd).endHold(fd);
  for (const fd of [STDOUT, STDERR]) {
    try {
      writeFully(fd, new Uint8Array());
    } catch {
      // Its reader has gone.
    }
  }
}
