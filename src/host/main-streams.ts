/**
 * The main thread's stdout and stderr. Node.js keeps what a full pipe does not take until this thread's event loop
 * turns, so other threads would overtake it. Here those writes stay asynchronous, and take their place in the lane.
 */
import { fstatSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';
import { mem } from '../core/memory/memory.js';
import {
  beginWrite,
  brokenPipe,
  hasFailed,
  isExiting,
  isWritten,
  Lane,
  laneOf,
  type Queued,
  writeFully,
} from '../core/process/output.js';
import { Process } from '../core/process/words.js';
import { holdLoop, releaseLoop } from '../core/wait/loop.js';

interface Chunk {
  readonly chunk: string | Uint8Array;
  readonly encoding: BufferEncoding;
}

type Stream = NodeJS.WriteStream & { _writableState: { buffered: Chunk[]; writing: boolean } };

function bytesOf({ chunk, encoding }: Chunk): Uint8Array {
  return typeof chunk === 'string' ? Buffer.from(chunk, encoding) : chunk;
}

function endHold(fd: number): void {
  const at = laneOf(fd) + Lane.Holds;
  if (Atomics.and(mem, at, ~fd) & fd) Atomics.notify(mem, at);
}

async function untilWritten(queued: Queued): Promise<void> {
  const at = queued.lane + Lane.Written;
  holdLoop();
  for (let seen = Atomics.load(mem, at); !isWritten(queued); seen = Atomics.load(mem, at))
    await Atomics.waitAsync(mem, at, seen).value;
  releaseLoop();
}

/** Takes over the writes of one of Node's streams, and leaves it its buffer, its callbacks and its `drain`. */
class PipeWriter {
  readonly #stream: Stream;
  readonly #fd: number;
  /** How many of the chunks in the stream's buffer have their place in the lane already. */
  #ahead = 0;
  #last: Queued | undefined;
  #error: Error | undefined;
  #watchesBuffer = false;

  constructor(stream: Stream, fd: number) {
    this.#stream = stream;
    this.#fd = fd;
    stream._write = (chunk, encoding, done) => this.#write([{ chunk, encoding }], done);
    stream._writev = (chunks, done) => this.#write(chunks, done);
    if (!stream._writableState.writing) return;
    // Node.js is in the middle of a write, which cannot be taken from it.
    Atomics.or(mem, laneOf(fd) + Lane.Holds, fd);
    this.#watchBuffer();
    stream.write('', (error) => (endHold(fd), error && (this.#ahead = 0)));
  }

  #send(chunks: Chunk[]): void {
    if (chunks.length === 0 || this.#error) return;
    const data = chunks.length === 1 ? bytesOf(chunks[0]) : Buffer.concat(chunks.map(bytesOf));
    try {
      if (isExiting()) writeFully(this.#fd, data);
      else this.#last = beginWrite(this.#fd, data) ?? this.#last;
    } catch (error) {
      this.#error = error as Error;
    }
  }

  #write(chunks: Chunk[], done: (error?: Error) => void): void {
    const fresh = chunks.slice(this.#ahead);
    this.#ahead = 0;
    endHold(this.#fd);
    this.#send(fresh);
    const last = this.#last;
    this.#last = undefined;
    const finish = (): void => {
      const error = this.#error ?? (last && hasFailed(last) ? brokenPipe() : undefined);
      // A stream that fails empties its buffer.
      if (error) [this.#ahead, this.#error, this.#last] = [0, undefined, undefined];
      done(error);
    };
    if (last === undefined || isWritten(last)) return finish();
    this.#watchBuffer();
    void untilWritten(last).then(() => process.nextTick(finish));
  }

  /** While a write is under way the stream only buffers later ones, where no other thread would see them. */
  #watchBuffer(): void {
    if (this.#watchesBuffer) return;
    this.#watchesBuffer = true;
    const stream = this.#stream;
    const { write } = stream;
    const own = stream._write;
    stream.write = (...args: unknown[]): boolean => {
      const hasRoom = Reflect.apply(write, stream, args) as boolean;
      const { buffered, writing } = stream._writableState;
      // Another copy of the library may have taken the stream over since.
      if (writing && stream._write === own) {
        this.#send(buffered.slice(this.#ahead));
        this.#ahead = buffered.length;
      }
      return hasRoom;
    };
  }
}

/** Something that is equal for two descriptors of one pipe. Windows' pipes always block. */
function pipeBehind(fd: number): string | undefined {
  try {
    const stats = fstatSync(fd, { bigint: true });
    const isPipe = process.platform !== 'win32' && (stats.isFIFO() || stats.isSocket());
    return isPipe ? `${stats.dev} ${stats.ino}` : undefined;
  } catch {
    return undefined;
  }
}

function shareSize(stream: NodeJS.WriteStream, fd: number): void {
  const share = (): void => mem.set([stream.columns, stream.rows], Process.Sizes + 2 * (fd - 1));
  share();
  stream.on('resize', share);
}

export function adoptStreams(): void {
  const pipes = [1, 2].map(pipeBehind);
  mem[Process.IsOnePipe] = Number(pipes[0] !== undefined && pipes[0] === pipes[1]);
  for (const [index, stream] of [process.stdout, process.stderr].entries()) {
    const fd = index + 1;
    if (stream.isTTY) shareSize(stream, fd);
    if (pipes[index] === undefined) continue;
    mem[laneOf(fd) + Lane.IsPipe] = 1;
    if (isMainThread && '_handle' in stream && '_writableState' in stream) new PipeWriter(stream as Stream, fd);
  }
}

/** Blocks until all that was written has left, since the supervisor ends with the process. */
export function flushStreams(): void {
  for (const fd of [1, 2]) endHold(fd);
  for (const fd of [1, 2]) {
    try {
      writeFully(fd, new Uint8Array());
    } catch {
      // Its reader has gone.
    }
  }
}
