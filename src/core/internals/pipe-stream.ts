/** Takes over the writes of the main thread's stdout or stderr, and leaves it its buffer, its callbacks and its `drain`. */
import { probe } from './probe.js';

/** One write, as a stream buffers it. */
export interface Chunk {
  readonly chunk: string | Uint8Array;
  readonly encoding: BufferEncoding;
}

export type WriteChunks = (chunks: Chunk[], done: (error?: Error) => void) => void;

type Stream = NodeJS.WriteStream & { _writableState: { buffered: Chunk[]; writing: boolean } };

const writableState = probe({
  name: 'writable._writableState',
  find() {
    const { Writable } = process.getBuiltinModule('node:stream');
    const state = (new Writable() as Stream)._writableState;
    return Array.isArray(state.buffered) && state.writing === false ? state : undefined;
  },
  loss:
    "When stdout or stderr is a full pipe, a thread's output may overtake the main thread's. Where the order matters, " +
    'write from one thread',
});

/** Whether it is the stream that Node.js makes for a pipe, with the private fields that `PipeStream` needs. */
export function canTakeOver(stream: NodeJS.WriteStream): boolean {
  return stream instanceof process.getBuiltinModule('node:net').Socket && writableState() !== undefined;
}

export class PipeStream {
  readonly #stream: Stream;
  readonly #writeChunks: WriteChunks;
  #watchesBuffer = false;
  #bytesTaken = 0;

  /** From now on `writeChunks` does the stream's writing. */
  constructor(stream: NodeJS.WriteStream, writeChunks: WriteChunks) {
    this.#stream = stream as Stream;
    this.#writeChunks = (chunks, done) => {
      for (const { chunk, encoding } of chunks) this.#bytesTaken += Buffer.byteLength(chunk, encoding);
      writeChunks(chunks, done);
    };
    stream._write = (chunk, encoding, done) => this.#writeChunks([{ chunk, encoding }], done);
    stream._writev = this.#writeChunks;
    // Node.js counts only what is buffered, and what has passed through its own handle.
    const counted = (): number =>
      Reflect.get(Object.getPrototypeOf(stream) as object, 'bytesWritten', stream) as number;
    Object.defineProperty(stream, 'bytesWritten', { configurable: true, get: () => counted() + this.#bytesTaken });
  }

  /** Whether a write is under way. The stream only buffers later ones until that is done. */
  get isWriting(): boolean {
    return this.#stream._writableState.writing;
  }

  /** After each write that the stream only buffers, calls `listener` with all that is buffered. Only the first listener counts. */
  watchBuffer(listener: (buffered: Chunk[]) => void): void {
    if (this.#watchesBuffer) return;
    this.#watchesBuffer = true;
    const stream = this.#stream;
    const { write } = stream;
    stream.write = (...args: unknown[]): boolean => {
      const hasRoom = Reflect.apply(write, stream, args) as boolean;
      // Another copy of the library may have taken the stream over since.
      if (this.isWriting && stream._writev === this.#writeChunks) listener(stream._writableState.buffered);
      return hasRoom;
    };
  }
}
