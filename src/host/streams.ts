/** A worker's stdout and stderr. Node's own go through the parent's event loop, and are lost while that is blocked. */
import { Writable } from 'node:stream';
import { program } from '../core/process/program.js';
import { mem } from '../core/memory/memory.js';
import { writeFully } from '../core/process/output.js';
import { Process, tellFirstThread } from '../core/process/words.js';

const TERMINAL_METHODS = ['clearLine', 'clearScreenDown', 'cursorTo', 'moveCursor', 'getWindowSize'] as const;

function isBrokenPipe(error: unknown): boolean {
  return (error as NodeJS.ErrnoException | null | undefined)?.code === 'EPIPE';
}

/** A closed pipe that this thread does not listen for is the main thread's to handle, or to end the process with. */
class OutputStream extends Writable {
  readonly _isStdio = true;
  readonly fd: number;

  constructor(fd: number) {
    super({ highWaterMark: Number.MAX_SAFE_INTEGER });
    this.fd = fd;
  }

  override _write(chunk: Buffer, _: string, done: (error?: Error) => void): void {
    try {
      writeFully(this.fd, chunk);
    } catch (error) {
      if (!isBrokenPipe(error)) throw error;
      // The console listens during each of its writes, only to ignore what it hears.
      if (this.listeners('error').some(({ name }) => name !== 'noop')) return done(error as Error);
      tellFirstThread(this.fd);
    }
    done();
  }

  /** As with Node's own, a failed write leaves it open. */
  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    done(error);
    if (isBrokenPipe(error)) (this as unknown as { _undestroy(): void })._undestroy();
  }

  override emit(event: string | symbol, ...args: unknown[]): boolean {
    if (event !== 'error' || !isBrokenPipe(args[0]) || this.listenerCount(event) > 0) return super.emit(event, ...args);
    tellFirstThread(this.fd);
    return false;
  }
}

function openStream(fd: number): Writable {
  const stream = new OutputStream(fd);
  const terminal = program().terminals[fd - 1];
  if (!terminal) return stream;
  const { prototype } = process.getBuiltinModule('node:tty').WriteStream;
  for (const name of TERMINAL_METHODS) Reflect.set(stream, name, prototype[name]);
  for (const [index, name] of ['columns', 'rows'].entries()) {
    const set = (value: unknown): unknown => Object.defineProperty(stream, name, { value, writable: true });
    const get = (): number => mem[Process.Sizes + 2 * (fd - 1) + index];
    Object.defineProperty(stream, name, { get, set, enumerable: true, configurable: true });
  }
  return Object.assign(stream, { isTTY: true, getColorDepth: prototype.getColorDepth, hasColors: prototype.hasColors });
}

/** Node.js goes on telling `process.stdout` about its own stream, through a method with a private symbol. */
function standInFor(original: Writable, stream: Writable): Writable {
  for (const key of Object.getOwnPropertySymbols(Object.getPrototypeOf(original))) {
    const method: unknown = Reflect.get(original, key);
    if (typeof method === 'function') Object.defineProperty(stream, key, { value: method.bind(original) });
  }
  return stream;
}

const originals: object[] = [];

/** Whether it is the port by which Node's own streams reach the parent. */
export function isStdioPort(port: object): boolean {
  return originals.some((stream) =>
    Object.getOwnPropertySymbols(stream).some((key) => Reflect.get(stream, key) === port),
  );
}

const streams: (Writable | undefined)[] = [];

function isInUse(stream: Writable | undefined): boolean {
  if (!stream?.writable) return false;
  const hasListeners = (stream as Writable & { _eventsCount: number })._eventsCount > 0;
  return hasListeners || stream.writableCorked > 0 || stream.write !== Writable.prototype.write;
}

/** Whether a thread has left one of them with a listener, corked, or with another `write`. */
export function areStreamsInUse(): boolean {
  return streams.some(isInUse);
}

export function installStreams(): void {
  for (const [index, name] of (['stdout', 'stderr'] as const).entries()) {
    const original = process[name];
    originals.push(original);
    // A worker that is reused may find that its last thread ended or destroyed the stream.
    const get = (): Writable => {
      const stream = streams[index];
      const isOpen = stream && (stream.writable || isBrokenPipe(stream.errored));
      return isOpen ? stream : (streams[index] = standInFor(original, openStream(index + 1)));
    };
    Object.defineProperty(process, name, { get, configurable: true });
    // Under `--frozen-intrinsics` only the console's own setter works.
    if (!Reflect.defineProperty(console, `_${name}`, { get, configurable: true }))
      Reflect.set(console, `_${name}`, get());
  }
}
