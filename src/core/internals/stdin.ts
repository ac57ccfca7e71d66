/** Gives a worker a stdin that takes no input, and keeps nothing alive, while nobody reads it. */
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import { reportMissing } from './probe.js';

interface SocketFields {
  _handle: { reading?: boolean; readStop(): void } | null;
  _readableState: { reading: boolean };
}

export function replaceStdin(get: () => Readable): void {
  Object.defineProperty(process, 'stdin', { get, configurable: true });
}

/** A socket for the pipe on descriptor 0, which reads nothing until it is asked to. */
export function openInputPipe(): Socket {
  const options = { fd: 0, readable: true, writable: false, manualStart: true };
  return new (process.getBuiltinModule('node:net').Socket)(options);
}

function canStopReading(socket: Socket): boolean {
  const { _handle: handle, _readableState: state } = socket as Partial<SocketFields>;
  return typeof handle?.readStop === 'function' && typeof state?.reading === 'boolean';
}

function stopReading(socket: Socket): void {
  const { _handle: handle, _readableState: state } = socket as unknown as SocketFields;
  if (!handle?.reading || socket.readableFlowing) return;
  handle.reading = false;
  state.reading = false;
  handle.readStop();
}

/** A paused socket goes on filling its buffer, and keeps the event loop alive. This one stops. */
export function stopReadingWhenPaused(socket: Socket): void {
  if (canStopReading(socket)) {
    socket.on('pause', () => process.nextTick(stopReading, socket));
    return;
  }
  socket.on('pause', () => {
    reportMissing(
      'socket._handle.readStop',
      'A thread that has paused process.stdin may take more input than it reads. Read all input in one thread',
    );
    socket.unref();
  });
  socket.on('resume', () => socket.ref());
}
