/** Tells which descriptors belong to a file stream alone, so that they can be closed if its worker goes. */
import type { EventEmitter } from 'node:events';
import fs from 'node:fs';
import { symbolHolding, wrapMethod } from './patch.js';
import { probe } from './probe.js';

type FileStream = (fs.ReadStream | fs.WriteStream) & { fd: number | null; autoClose: boolean };
type Done = (error?: Error | null) => void;

export interface DescriptorListeners {
  /** The stream has opened a descriptor that no other code knows. */
  own(stream: object, fd: number): void;
  /** It is about to close that descriptor, or other code has read its number. It may come for any stream, and twice. */
  disown(stream: object): void;
}

const streamPrototypes = probe({
  name: 'fs.WriteStream.prototype._construct',
  find() {
    const prototypes = [fs.ReadStream.prototype, fs.WriteStream.prototype];
    return prototypes.every((prototype) => typeof prototype._construct === 'function') ? prototypes : undefined;
  },
  loss: 'A file stream that is open when its thread ends or dies keeps its descriptor. Close streams before that',
});

let isInsideStream = false;

/** An `open` listener is given the descriptor, and a stream with an `fs` option may have no real one. */
function keepsDescriptorPrivate(stream: FileStream): boolean {
  const usesRealFiles = symbolHolding(stream, fs) !== undefined;
  return usesRealFiles && stream.autoClose && stream.listenerCount('open') === 0;
}

/** Code that has read the number may pass it to another thread, so the descriptor is then no longer the stream's. */
function ownUntilRead(stream: FileStream, { own, disown }: DescriptorListeners): void {
  let { fd } = stream;
  if (fd === null) return;
  own(stream, fd);
  Object.defineProperty(stream, 'fd', {
    get() {
      if (!isInsideStream) disown(stream);
      return fd;
    },
    set(value: number | null) {
      fd = value;
    },
  });
}

function callInsideStream(method: Function, stream: FileStream, args: unknown[]): unknown {
  const wasInside = isInsideStream;
  isInsideStream = true;
  try {
    return Reflect.apply(method, stream, args);
  } finally {
    isInsideStream = wasInside;
  }
}

export function watchFileStreams(listeners: DescriptorListeners): void {
  const construct = (method: Function, stream: FileStream, [done]: unknown[]): void => {
    const opensFile = typeof stream.fd !== 'number';
    method.call(stream, (error?: Error | null) => {
      if (opensFile && typeof stream.fd === 'number' && keepsDescriptorPrivate(stream)) {
        (stream as EventEmitter).prependOnceListener('ready', () => ownUntilRead(stream, listeners));
      }
      (done as Done)(error);
    });
  };
  const destroy = (method: Function, stream: FileStream, args: unknown[]): void => {
    listeners.disown(stream);
    Reflect.apply(method, stream, args);
  };
  for (const prototype of streamPrototypes() ?? []) {
    for (const name of ['_read', '_write', '_writev']) {
      if (Object.hasOwn(prototype, name)) wrapMethod(prototype, name, callInsideStream);
    }
    wrapMethod(prototype, '_construct', construct);
    wrapMethod(prototype, '_destroy', destroy);
  }
}
