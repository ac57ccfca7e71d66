/** A Windows console reads a descriptor's bytes in an old code page. Only a terminal stream gives it Unicode. */
import type { WriteStream } from 'node:tty';

const streams = new Map<number, WriteStream | undefined>();

function open(fd: number): WriteStream | undefined {
  const tty = process.getBuiltinModule('node:tty');
  if (!tty.isatty(fd)) return undefined;
  // A console that has closed is like a broken pipe: there is nobody to tell.
  return new tty.WriteStream(fd).on('error', () => {});
}

/** The stream, if the descriptor is a console of Windows. Its writes are done when they return. */
export function windowsConsole(fd: number): WriteStream | undefined {
  if (process.platform !== 'win32') return undefined;
  if (!streams.has(fd)) streams.set(fd, open(fd));
  return streams.get(fd);
}
