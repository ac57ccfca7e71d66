/** A worker's stdout and stderr. Node's own go through the parent's event loop, and are lost while that is blocked. */
import { Writable } from 'node:stream';
import { isConsoleErrorListener, replaceOutputStreams, standInFor, tryReopen } from '../core/internals/stdio.js';
import { reportClosedPipe } from '../core/process/closed-pipes.js';
import { STDERR, STDOUT } from '../core/process/lane.js';
import { writeFully } from '../core/process/output.js';
import { program } from '../core/process/program.js';
import { terminalSize } from '../core/process/terminal-size.js';

const TERMINAL_METHODS = [
  'clearLine',
  'clearScreenDown',
  'cursorTo',
  'moveCursor',
  'getWindowSize',
  'getColorDepth',
  'hasColors',
] as const;

function isBrokenPipe(error: unknown): boolean {
  return (error as NodeJS.ErrnoException | null | undefined)?.code === 'EPIPE';
}

/** A closed pipe that this thread does not listen for is the main thread's to handle, or to end the process with. */
class OutputStream extends Writable {
  readonly fd: number;
  #isLost = false;

  constructor(fd: number) {
    super({ highWaterMark: Number.MAX_SAFE_INTEGER });
    this.fd = fd;
  }

  /** Whether it takes writes, or will again once it has reported a closed pipe. */
  static isOpen(stream: OutputStream): boolean {
    return stream.writable || (isBrokenPipe(stream.errored) && !stream.#isLost);
  }

  override _write(chunk: Buffer, _: string, done: (error?: Error) => void): void {
    try {
      writeFully(this.fd, chunk);
    } catch (error) {
      if (!isBrokenPipe(error)) throw error;
      if (!this.listeners('error').every(isConsoleErrorListener)) return done(error as Error);
      reportClosedPipe(this.fd);
    }
    done();
  }

  /** As with Node's own, a failed write leaves it open. */
  override _destroy(error: Error | null, done: (error: Error | null) => void): void {
    done(error);
    if (isBrokenPipe(error)) this.#isLost = !tryReopen(this);
  }

  override emit(event: string | symbol, ...args: unknown[]): boolean {
    const isUnheard = event === 'error' && isBrokenPipe(args[0]) && this.listenerCount(event) === 0;
    if (!isUnheard) return super.emit(event, ...args);
    reportClosedPipe(this.fd);
    return false;
  }
}

function makeTerminal(stream: OutputStream): void {
  const { prototype } = process.getBuiltinModule('node:tty').WriteStream;
  for (const name of TERMINAL_METHODS) Reflect.set(stream, name, prototype[name]);
  for (const name of ['columns', 'rows'] as const) {
    const get = (): number => terminalSize(stream.fd)[name];
    const set = (value: unknown): unknown => Object.defineProperty(stream, name, { value, writable: true });
    Object.defineProperty(stream, name, { get, set, enumerable: true, configurable: true });
  }
  Reflect.set(stream, 'isTTY', true);
}

/** Those of stdout and stderr, once they are asked for. */
const streams: (OutputStream | undefined)[] = [];

/** Opens a new one if need be: a worker that is reused may find that its last thread ended or destroyed the stream. */
function streamFor(fd: number): Writable {
  const index = fd - STDOUT;
  const known = streams[index];
  if (known && OutputStream.isOpen(known)) return known;
  const stream = new OutputStream(fd);
  if (program().terminals[index]) makeTerminal(stream);
  standInFor(fd === STDOUT ? 'stdout' : 'stderr', stream);
  streams[index] = stream;
  return stream;
}

function isInUse(stream: Writable | undefined): boolean {
  if (!stream?.writable) return false;
  return stream.eventNames().length > 0 || stream.writableCorked > 0 || stream.write !== Writable.prototype.write;
}

/** Whether a thread has left one of them with a listener, corked, or with another `write`. */
export function areStreamsInUse(): boolean {
  return streams.some(isInUse);
}

export function installStreams(): void {
  replaceOutputStreams({ stdout: () => streamFor(STDOUT), stderr: () => streamFor(STDERR) });
}
