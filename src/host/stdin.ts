/** A worker's stdin, which reads the process's own. Node's is empty. */
import { constants, createReadStream, fstatSync } from 'node:fs';
import { Readable } from 'node:stream';
import { openInputPipe, replaceStdin, stopReadingWhenPaused } from '../core/internals/stdin.js';

let stdin: Readable | undefined;
let hasListeners = false;

function isPipe(fd: number): boolean {
  const stats = fstatSync(fd);
  // On Windows, `isFIFO()` is false even for a pipe.
  return (stats.mode & constants.S_IFMT) === constants.S_IFIFO || stats.isSocket();
}

function openStdin(): Readable {
  const tty = process.getBuiltinModule('node:tty');
  const isTerminal = tty.isatty(0);
  if (!isTerminal && !isPipe(0)) return createReadStream('', { fd: 0, autoClose: false });
  const socket = isTerminal ? new tty.ReadStream(0) : openInputPipe();
  stopReadingWhenPaused(socket);
  return socket;
}

function openOrEmpty(): Readable {
  try {
    const stream = Object.assign(openStdin(), { fd: 0 });
    return stream.on('newListener', () => {
      hasListeners = true;
    });
  } catch {
    return Readable.from([]);
  }
}

export function installStdin(): void {
  replaceStdin(() => {
    stdin ??= openOrEmpty();
    return stdin;
  });
}

/** Whether a thread has read it or listened to it. Importing `node:process` opens it too, which leaves nothing behind. */
export function wasStdinUsed(): boolean {
  if (stdin === undefined) return false;
  return hasListeners || stdin.readableDidRead || stdin.readableFlowing !== null || stdin.destroyed;
}
