/**
 * A regular file, as it was when a reading of it began. Each read opens it anew and checks that it is still that file.
 * So any thread can read it, and no descriptor is left open, wherever a reader stops.
 */
import fs from 'node:fs';
import { ThreadError } from '../../core/base/errors.js';

/** So many bytes from each end tell a file that has grown from one that was written again. */
const SAMPLE_BYTES = 256;

/** The text of a larger block would be too large for V8's young heap, and each would need new pages from the system. */
export const BLOCK_BYTES: number = 2 ** 16;

export interface FixedFile {
  readonly path: string;
  readonly size: number;
  readonly inode: number;
  readonly modified: number;
  readonly sample: string;
}

/** Reads `length` bytes from a position, into the start of `room` if that is given. */
export type ReadAt = (position: number, length: number, room?: Buffer) => Buffer;

/** Gives fewer bytes only at the file's end. */
function readFully(descriptor: number, position: number, length: number, room?: Buffer): Buffer {
  const bytes = room?.subarray(0, length) ?? Buffer.allocUnsafe(length);
  let filled = 0;
  while (filled < length) {
    const count = fs.readSync(descriptor, bytes, filled, length - filled, position + filled);
    if (count === 0) return bytes.subarray(0, filled);
    filled += count;
  }
  return bytes;
}

function sampleOf(descriptor: number, size: number): string {
  const length = Math.min(size, SAMPLE_BYTES);
  return [0, size - length].map((position) => readFully(descriptor, position, length).toString('latin1')).join('');
}

function withDescriptor<T>(path: string, use: (descriptor: number) => T): T {
  const descriptor = fs.openSync(path, 'r');
  try {
    return use(descriptor);
  } finally {
    fs.closeSync(descriptor);
  }
}

/** Undefined for what has no length that can be trusted: a pipe, a device, or a file that the system makes up. */
export function fixFile(path: string): FixedFile | undefined {
  const kind = fs.statSync(path);
  if (kind.isDirectory()) {
    const error = new Error(`EISDIR: ${path} is a folder, and has no lines. Give the path of a file in it`);
    throw Object.assign(error, { code: 'EISDIR', path });
  }
  if (!kind.isFile()) return undefined;
  return withDescriptor(path, (descriptor) => {
    const { size, ino, mtimeMs } = fs.fstatSync(descriptor);
    const sample = sampleOf(descriptor, size);
    const isWhole = size > 0 && sample.length === 2 * Math.min(size, SAMPLE_BYTES);
    return isWhole ? { path, size, inode: ino, modified: mtimeMs, sample } : undefined;
  });
}

function changedError({ path }: FixedFile, how: string, cause?: unknown): ThreadError {
  const message = `${path} ${how} while its lines were being read. Read it again, or read a copy that nothing changes`;
  return new ThreadError(message, cause === undefined ? undefined : { cause });
}

function checkUnchanged(file: FixedFile, descriptor: number): void {
  const { size, ino, mtimeMs } = fs.fstatSync(descriptor);
  if (ino !== file.inode) throw changedError(file, 'was replaced');
  if (size < file.size) throw changedError(file, 'shrank');
  const isTouched = mtimeMs !== file.modified || size !== file.size;
  if (isTouched && sampleOf(descriptor, file.size) !== file.sample) throw changedError(file, 'was replaced');
}

/** Lends the file to `use`, and throws if it has changed by the time that returns. To grow is no change. */
export function readFrom<T>(file: FixedFile, use: (read: ReadAt) => T): T {
  try {
    return withDescriptor(file.path, (descriptor) => {
      const result = use((position, length, room) => {
        const bytes = readFully(descriptor, position, length, room);
        if (bytes.length < length) throw changedError(file, 'shrank');
        return bytes;
      });
      checkUnchanged(file, descriptor);
      return result;
    });
  } catch (error) {
    throw (error as NodeJS.ErrnoException).code === 'ENOENT' ? changedError(file, 'was removed', error) : error;
  }
}
