/** A worker's stdin, which reads the process's own. Node's is empty. */
import { constants, createReadStream, fstatSync } from 'node:fs';
import { Readable } from 'node:stream';

interface Handle {
  reading: boolean;
  readStop?(): void;
}

let stdin: Readable | undefined;
let hasListeners = false;

/** It reads nothing until it is asked to, and lets the event loop go while it is paused. */
function onDemand(stream: Readable & { _handle?: Handle | null; _readableState?: { reading: boolean } }): Readable {
  const stop = (): void => {
    if (!stream._handle?.reading || stream.readableFlowing) return;
    stream._handle.reading = stream._readableState!.reading = false;
    stream._handle.readStop?.();
  };
  return stream.on('pause', () => process.nextTick(stop));
}

function openStdin(): Readable {
  const { isatty, ReadStream } = process.getBuiltinModule('node:tty');
  if (isatty(0)) return onDemand(new ReadStream(0));
  const stats = fstatSync(0);
  // On Windows, `isFIFO()` is false even for a pipe.
  const isPipe = (stats.mode & constants.S_IFMT) === constants.S_IFIFO;
  if (!isPipe && !stats.isSocket()) return createReadStream('', { fd: 0, autoClose: false });
  const options = { fd: 0, readable: true, writable: false, manualStart: true };
  const socket = new (process.getBuiltinModule('node:net').Socket)(options);
  // The descriptor is the process's, so the end of the input must not shut it down.
  (socket as unknown as { _writableState: { ended: boolean } })._writableState.ended = true;
  return onDemand(socket);
}

function openOrEmpty(): Readable {
  try {
    return Object.assign(openStdin(), { fd: 0 }).on('newListener', () => (hasListeners = true));
  } catch {
    return Readable.from([]);
  }
}

export function installStdin(): void {
  Object.defineProperty(process, 'stdin', { get: () => (stdin ??= openOrEmpty()), configurable: true });
}

/** Importing `node:process` opens it too, and that leaves nothing behind. */
export function wasStdinUsed(): boolean {
  return (
    stdin !== undefined && (hasListeners || stdin.readableDidRead || stdin.readableFlowing !== null || stdin.destroyed)
  );
}
