/** A worker's side of `supervisor/owned-files.ts`: a file stream that is left open, or killed, leaks no descriptor. */
import type { EventEmitter } from 'node:events';
import fs from 'node:fs';
import { mySlot } from '../core/memory/thread-table.js';
import { client } from '../core/process/link.js';
import { type FileService, identityOf } from '../supervisor/owned-files.js';

type FileStream = (fs.ReadStream | fs.WriteStream) & { fd: number | null; autoClose: boolean };
type Done = (error?: Error | null) => void;

const supervisor = client<FileService>();
const descriptors = new WeakMap<object, number>();

export function ownFile(owner: object, fd: number): void {
  disownFile(owner);
  const identity = identityOf(fd);
  if (identity === undefined) return;
  descriptors.set(owner, fd);
  supervisor.post('ownFile', [mySlot, fd, identity]);
}

export function disownFile(owner: object): void {
  const fd = descriptors.get(owner);
  if (descriptors.delete(owner)) supervisor.post('disownFile', [mySlot, fd!]);
}

/** An `open` listener is given the descriptor, and a stream with an `fs` option may have no real one. */
function keepsItToItself(stream: FileStream): boolean {
  const isReal = Object.getOwnPropertySymbols(stream).some((key) => Reflect.get(stream, key) === fs);
  return isReal && stream.autoClose && stream.listenerCount('open') === 0;
}

let isInsideStream = false;

/** Code that has read the number may pass it to another thread, so the descriptor is then no longer the stream's. */
function ownUntilRead(stream: FileStream): void {
  let { fd } = stream;
  ownFile(stream, fd!);
  Object.defineProperty(stream, 'fd', {
    get: () => (isInsideStream || disownFile(stream), fd),
    set: (value: number | null) => void (fd = value),
  });
}

function asStream(method: Function, self: unknown, args: unknown[]): unknown {
  const was = isInsideStream;
  isInsideStream = true;
  try {
    return Reflect.apply(method, self, args);
  } finally {
    isInsideStream = was;
  }
}

export function watchFileStreams(): void {
  for (const { prototype } of [fs.ReadStream, fs.WriteStream]) {
    const { _construct: construct, _destroy: destroy } = prototype;
    if (construct === undefined) continue;
    for (const name of ['_read', '_write', '_writev'].filter((own) => Object.hasOwn(prototype, own)))
      Reflect.set(prototype, name, new Proxy(Reflect.get(prototype, name) as Function, { apply: asStream }));
    Reflect.set(prototype, '_construct', function (this: FileStream, done: Done): void {
      const opensIt = typeof this.fd !== 'number';
      construct.call(this, (error) => {
        if (opensIt && typeof this.fd === 'number' && keepsItToItself(this))
          (this as EventEmitter).prependOnceListener('ready', () => this.fd === null || ownUntilRead(this));
        done(error);
      });
    });
    Reflect.set(prototype, '_destroy', function (this: FileStream, error: Error | null, done: Done): void {
      disownFile(this);
      destroy.call(this, error, done);
    });
  }
}
